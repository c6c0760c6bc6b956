"""These are the commands and their flags."""

import argparse
from typing import Any, NoReturn

from optimize.errors import InputError
from qfisynth import __version__
from qfisynth._cli.values import backend_typed, orders_typed, true_value


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")


def _channel(parser: argparse.ArgumentParser, *, optional: bool = False) -> None:
    add = parser.add_argument
    purpose = "a file, or a built-in such as amplitude_damping:p=0.5"
    if optional:
        add("channel", nargs="?", help=f"{purpose}; without one, the backend's qubit as it waits")
    else:
        add("channel", help=purpose)
    add("--then", action="append", default=[], metavar="CHANNEL", help="for the next use, in turn")
    add("--project", action="store_true", help="move a measured matrix to the nearest channel")
    add("--choi-order", metavar="ORDER", help="input-output (Qiskit) or output-input (Cirq)")


def _problem(parser: argparse.ArgumentParser, *, optional: bool = False) -> None:
    _channel(parser, optional=optional)
    parser.add_argument("-n", "--uses", type=int, required=True, help="uses of the channel")
    parser.add_argument("--json", action="store_true", help="print JSON")


def _device(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("device").add_argument
    add(
        "--backend",
        type=backend_typed,
        metavar="NAME|FILE",
        help="trapped_ions, neutral_atoms, nv_centre, a machine's file, or one such as FakeTorino",
    )
    add("--probe-qubit", type=int, metavar="Q", help="the backend's qubit for the probe (its best)")
    add(
        "--process",
        action="append",
        metavar="DELAY|FILE",
        help="one use: 50us, 1600dt, 0.3T2, or a QASM file; several take turns",
    )


def _errors(parser: argparse.ArgumentParser) -> None:
    _device(parser)
    add = parser.add_argument_group("errors, in place of a backend").add_argument
    add("--cnot-error", type=float, metavar="P", help="depolarising after each CNOT")
    add("--gate-error", type=float, metavar="P", help="depolarising after each one-qubit gate")
    add("--readout-error", metavar="P[,P]", help="of a flipped bit, or P(1|0),P(0|1)")
    add("--by-angle", type=float, metavar="S", help="the share of --cnot-error that is by angle")
    add("--errors", metavar="FILE", help="all of these as JSON or YAML, also by qubit and pair")
    add("--emulated", action="store_true", default=None, help="put them on the emulated uses too")
    add("--memory", metavar="CHANNEL", help="the noise on waiting qubits, such as dephasing:p=0.01")


def _risk(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("a prior, or several parameters").add_argument
    add(
        "--prior",
        metavar="NAME:SETTINGS",
        help="from SciPy, as in norm:loc=1,scale=0.5, or values:0.9=1,1.1=3",
    )
    add("--cost", help="under a prior, squared (default) or periodic")
    add("--weight", metavar="W", help="its diagonal, as in 1,1,0, or its rows, as in 2,1/1,2")


def _aim(parser: argparse.ArgumentParser) -> None:
    _errors(parser)
    add = parser.add_argument
    add("--family", default="seq", help="par, seq (default), swi or sup")
    add("--spread", type=float, metavar="D", help="phi may lie this far from the working point")
    add(
        "--drift",
        nargs="?",
        const="",
        metavar="KIND=SIZE,...",
        help="allow for the backend's drift: the default, or as in t2=0.3,detuning=5kHz,shots=1e6",
    )
    _risk(parser)
    add("--objective", metavar="NAME=VALUE", help="any other objective that has been registered")


def _search(parser: argparse.ArgumentParser) -> None:
    _aim(parser)
    add = parser.add_argument_group("the probe qubit's own times, without a channel").add_argument
    add("--t1", metavar="TIME", help="in place of the calibration's, as in 150us")
    add("--t2", metavar="TIME", help="the same, from a Hahn echo")
    add("--t2-star", metavar="TIME", help="when Ramsey's contrast is 1/e")
    add = parser.add_argument
    add("--gates", help="the two-qubit gate: cx, cz, ecr, rzz or rxx (cx, or the machine's)")
    add(
        "--tolerance",
        type=float,
        help="share of the QFI that may be given up (1e-6; 1e-2 for a whole circuit by default)",
    )
    add(
        "--max-cnots",
        type=int,
        metavar="K",
        help="most CNOTs in the teeth; in all, where the readout is fitted with them",
    )
    add("--max-qubits", type=int, metavar="Q", help="most qubits in a tooth")
    add("--time-limit", type=float, metavar="SECONDS", help="for the search")
    add("--coupling-map", metavar="0-1,1-2", help="pairs that a CNOT may join; the probe is 0")
    add("--seed", type=int, help="of the search (0)")
    add("--effort", type=float, help="factor on the length of the search (1)")
    add("--workers", type=int, help="threads (one for each core)")
    add("--solver", help="auto (default), interior, clarabel, scs, mosek, ...")
    add("--force", action="store_true", help="replace files that are in the way")


def _orders(parser: argparse.ArgumentParser) -> None:
    purpose = "of a SWITCH: all, cyclic, or permutations that generate a group, as in 1,0,2/0,2,1"
    parser.add_argument("--orders", type=orders_typed, help=purpose)


def _whole(parser: argparse.ArgumentParser, action: Any = "store_true") -> None:
    purpose = "count the SWITCH and the readout, and keep the tolerance in what is measured"
    parser.add_argument("--measured", action=action, help=purpose)
    _orders(parser)


def _baseline(parser: argparse.ArgumentParser) -> None:
    purpose = "a circuit of your own with slot_k gates, to stand among the baselines"
    parser.add_argument("--baseline", action="append", metavar="FILE", help=purpose)


def _saved(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("design", help="a folder written by `design --out`")


def _simulation(parser: argparse.ArgumentParser) -> None:
    _saved(parser)
    _errors(parser)
    add = parser.add_argument
    add("--shots", type=int, help="to simulate (10000)")
    add("--phi", type=true_value, help="the true value to simulate (the working point)")
    add("--seed", type=int, help="of the simulation (0)")


def _witness(parser: argparse.ArgumentParser) -> None:
    _saved(parser)
    _errors(parser)
    add = parser.add_argument
    add("--beats", metavar="FAMILY", help="par, seq or swi (seq for Sup, and par otherwise)")
    add("--shots", type=int, help="of each circuit (enough for 5 sigma in nine runs of ten)")
    add("--out", metavar="FOLDER", help="save the plan here, with its circuits and checks")
    add("--force", action="store_true", help="replace files that are in the way")
    add("--json", action="store_true", help="print JSON")


def _result(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("plan", nargs="+", help="a folder written by `witness --out`")
    for name, whose in ("counts", "the two circuits"), ("checks", "the check circuits"):
        purpose = f"those of {whose}, in order ({name}*.json or .csv in the folder)"
        add(f"--{name}", action="extend", nargs="+", metavar="FILE", help=purpose)
    add("--reverse-bits", action="store_true", help="the counts have meas[0] first")
    add("--simulate", action="store_true", help="draw the counts from the plan's model")
    add("--plot", metavar="FILE", help="draw each measured value beside the bounds")
    add("--force", action="store_true", help="replace a picture that is in the way")
    add("--json", action="store_true", help="print JSON")


def parser() -> argparse.ArgumentParser:
    root = _Parser(prog="qfisynth", description="Optimal quantum-metrology strategies, as gates.")
    root.add_argument("--version", action="version", version=f"qfisynth {__version__}")
    commands = root.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        sub.add_argument("-q", "--quiet", action="store_true", help="print no progress")
        return sub

    _problem(
        sub := command("design", "compile the best strategy, and verify it in Aer"), optional=True
    )
    _search(sub)
    _whole(sub, argparse.BooleanOptionalAction)
    _baseline(sub)
    sub.add_argument("--method", help="search (default), narrow or exact")
    sub.add_argument("--readout", help="search or exact (as the method)")
    sub.add_argument(
        "--dynamic", action="store_true", help="measure on the way, to choose later gates"
    )
    sub.add_argument("--out", metavar="FOLDER", help="save the design here")

    _problem(sub := command("qfi", "the optimal QFI of each family, with a certified bracket"))
    sub.add_argument("--family", help="par, seq, swi, sup or ico (all)")
    sub.add_argument("--solver", default="auto", help="auto, interior, clarabel, scs, mosek, ...")
    sub.add_argument("--tolerance", type=float, help="a relative width of the bracket that will do")
    sub.add_argument("--time-limit", type=float, metavar="SECONDS", help="for each family")
    _orders(sub)
    sub.add_argument("--no-symmetry", action="store_true", help="ignore covariance and reality")

    _problem(
        sub := command("risk", "the least mean cost of each family, under a prior or a weight")
    )
    _risk(sub)
    sub.add_argument("--family", help="par, seq, swi, sup or ico (all)")
    sub.add_argument("--solver", default="auto", help="auto, interior, clarabel, scs, mosek, ...")
    _problem(sub := command("bounds", "upper bounds for any number of uses"))
    sub.add_argument(
        "--qubits", type=int, metavar="Q", help="also a lower bound, on so many qubits"
    )
    sub.add_argument("--time-limit", type=float, metavar="SECONDS", help="for the lower bound")

    _problem(sub := command("frontier", "the best design for each number of CNOTs"), optional=True)
    _search(sub)
    _whole(sub)
    _baseline(sub)
    sub.add_argument("--plot", metavar="FILE", help="draw it")
    sub.add_argument("--out", metavar="FOLDER", help="save each design in a folder below this")

    _channel(
        sub := command("recommend", "the uses, wait and design with the most information a second"),
        optional=True,
    )
    _search(sub)
    sub.add_argument("-n", "--uses", help="to choose from, such as 2 or 1..4 (1..3)")
    sub.add_argument(
        "--durations", metavar="NAME=TIME,...", help="of cnot, gate, readout, reset and use"
    )
    sub.add_argument("--out", metavar="FOLDER", help="save the best design here")
    sub.add_argument("--json", action="store_true", help="print JSON")

    _channel(sub := command("evaluate", "the QFI and the Fisher information of your own circuits"))
    _aim(sub)
    sub.add_argument("teeth", nargs="+", metavar="TOOTH", help="a QASM file for before each use")
    sub.add_argument("-n", "--uses", type=int, help="for Par, how many qubits are probes")
    sub.add_argument("--readout", metavar="FILE", help="the gates after the last use")
    sub.add_argument("--json", action="store_true", help="print JSON")

    _saved(sub := command("verify", "run a saved design in Aer"))
    sub.add_argument("--json", action="store_true", help="print JSON")

    _saved(sub := command("export", "print a saved design as OpenQASM"))
    sub.add_argument(
        "--qasm", type=int, choices=(2, 3), help="version (2, or 3 if it waits or chooses)"
    )
    sub.add_argument("--dialect", help="standard (default) or braket")
    sub.add_argument("--phi", type=true_value, help="the true value (the working point)")
    sub.add_argument("--measure", action="store_true", help="add the readout and measurements")
    _device(sub)
    sub.add_argument("--slots", action="store_true", help="leave an empty gate for each use")
    sub.add_argument("--circuit", type=int, metavar="K", help="this one of a cycle, counted from 1")
    sub.add_argument("--tooth", type=int, metavar="K", help="only this tooth, counted from 1")
    sub.add_argument("--latex", action="store_true", help="a drawing as LaTeX, in place of QASM")

    _saved(sub := command("outcomes", "each outcome, with its share of the Fisher information"))
    _errors(sub)
    sub.add_argument("--phi", type=true_value, help="the true value (the working point)")
    sub.add_argument("--json", action="store_true", help="print JSON")

    _simulation(sub := command("simulate", "print the counts of a simulated run, as JSON"))
    sub.add_argument("--photons", action="store_true", help="count photons, as on an NV centre")

    _simulation(sub := command("estimate", "estimate phi from counts, real or simulated"))
    sub.add_argument(
        "--counts",
        action="append",
        metavar="FILE",
        help="JSON or CSV from a job, or one for each circuit of a cycle; otherwise simulate",
    )
    sub.add_argument("--reverse-bits", action="store_true", help="the counts have meas[0] first")
    sub.add_argument("--json", action="store_true", help="print JSON")

    _witness(command("witness", "plan two circuits whose counts show that a family is beaten"))
    _result(command("result", "test the counts of a witness against its limit"))

    _channel(sub := command("sweep", "the QFI over settings, uses and families, as CSV"))
    add = sub.add_argument
    add(
        "--vary",
        action="append",
        default=[],
        metavar="NAME=VALUES",
        help="p=0:1:101, p=0.1,0.5 or seed=0..99",
    )
    add("-n", "--uses", required=True, help="2, or 2,3, or 1..6")
    add("--family", default="par,seq,swi,sup,ico", help="one or several, with commas (all)")
    add("--cnots", action="store_true", help="also compile each point, and count CNOTs")
    _whole(sub)
    add("--tolerance", type=float, help="share that each circuit may give up (1e-6)")
    add("--gates", help="the two-qubit gate that is counted (cx)")
    add("--out", metavar="FILE", help="write rows here as they finish, and resume from it")
    add("--workers", type=int, help="processes (one for each core)")
    add("--dask", metavar="ADDRESS", help="run on the Dask scheduler at this address")
    add("--plot", metavar="FILE", help="draw it")
    add("--force", action="store_true", help="replace a picture that is in the way")

    command("channels", "list the built-in channels")
    return root
