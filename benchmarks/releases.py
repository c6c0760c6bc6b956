"""This checkout beside another. Usage: releases.py OTHER_CHECKOUT [PATTERN] [SEEDS]

Each row of the other benchmarks that makes a circuit or an optimum is run in both, in turn and
through public names only. PATTERN is a regular expression that picks rows by name. With several
SEEDS, a cell gives the range over them. Times include the readout, wherever the row has one.
"""

import itertools
import json
import logging
import math
import os
import re
import subprocess
import sys
from functools import partial
from pathlib import Path

import risks
import whole
from harness import header, row, timed

import qfisynth as qs

HERE = Path(__file__).resolve().parent
CHANNELS = {
    "damping": partial(qs.channels.amplitude_damping, 0.5),
    "damping 0.25": partial(qs.channels.amplitude_damping, 0.25),
    "dephasing": partial(qs.channels.dephasing, 0.1),
    "dephasing 0.25": partial(qs.channels.dephasing, 0.25),
    "transverse": partial(qs.channels.transverse_dephasing, 0.1),
    "transverse 0.25": partial(qs.channels.transverse_dephasing, 0.25),
    "depolarising": partial(qs.channels.depolarising, 0.1),
    "relaxation": partial(qs.channels.relaxation, t1=1, t2=1.1, t=0.3, phi=0),
    "qutrit": partial(qs.channels.random, 0, dimension=3),
    "two-qubit": partial(qs.channels.random, 0, dimension=4),
    "telegraph": partial(qs.channels.telegraph, 0.25, -0.75),
    "swap_memory": qs.channels.swap_memory,
    "echo": lambda: qs.sequence(qs.channels.telegraph(0.25, 1, t=sign) for sign in (1, -1)),
    **{f"random {seed}": partial(qs.channels.random, seed) for seed in range(20)},
}
BUILT_IN = {"amplitude_damping": (0.5,), **whole.BUILT_IN}
GENERIC = "relaxation", *(f"random {seed}" for seed in range(10))
PLAIN = {"seed", "tolerance"}
BRIEF = {"time_limit": 10, "max_cnots": 200}
DESIGNS = [
    *[("damping", family, uses, {}) for uses in (2, 3, 4, 5) for family in ("seq", "sup")],
    *[("damping", "seq", uses, {}) for uses in (6, 7)],
    ("damping", "seq", 4, {"tolerance": 1e-2}),
    ("damping", "seq", 7, {"tolerance": 3e-2}),
    *[("damping", "seq", 4, {"method": method}) for method in ("narrow", "exact")],
    *[(name, "seq", 3, {}) for name in GENERIC],
    *[(f"random {k}", "seq", 4, {}) for k in range(5)],
    *[(name, "seq", 4, {"tolerance": 1e-2}) for name in GENERIC],
    *[(f"random {seed}", family, 2, {}) for family in ("seq", "sup") for seed in range(20)],
    *[
        (name, "seq", uses, {"tolerance": tolerance, **BRIEF})
        for name in ("dephasing", "transverse", "depolarising", "random 0")
        for uses, tolerance in ((2, 1e-6), (3, 1e-2), (4, 1e-2))
    ],
    *[("damping", family, 3, BRIEF) for family in ("par", "swi")],
    *[(name, "seq", 2, {"tolerance": 1e-3, **BRIEF}) for name in ("qutrit", "two-qubit")],
    ("damping 0.25", "seq", 20, {"max_qubits": 3}),
    *[("damping 0.25", "seq", uses, {"max_qubits": 4}) for uses in (20, 50, 1000, 3000)],
    ("transverse 0.25", "seq", 100, {"max_qubits": 4}),
    ("dephasing 0.25", "seq", 100, {"max_qubits": 5}),
    *[("damping", "par", uses, {}) for uses in (8, 20, 50)],
    *[("damping 0.25", "seq", uses, {"dynamic": True}) for uses in (8, 20, 50)],
    *[(name, "seq", uses, {}) for name in ("telegraph", "swap_memory") for uses in (2, 3)],
    *[("echo", "seq", uses, {}) for uses in (2, 4, 20)],
    *[("telegraph", "seq", uses, {"max_qubits": most}) for most in (3, 4) for uses in (20, 50)],
    *[(f"random {seed}", "seq", 2, {"spread": 0.1}) for seed in range(20)],
]
DEVICES = {"Torino": (24, 5, 60, 100), "Sherbrooke": (3, 40, 104), "Boston": (0, 43, 120, 2, 64)}


def designed(channel, uses, family, *, read=False, **options):
    made, seconds = timed(qs.design, channel, uses, family, **options)
    fitted, plain = {"errors", "backend", "spread", "prior"} & set(options), set(options) <= PLAIN
    read = read or fitted or (plain and (uses <= 3 or (uses, family) == (4, "seq")))
    readout, more = timed(lambda: made.readout_cnots if read else 0)
    return {
        "cnots": made.cnots,
        "readout": readout,
        "information": made.risk if "prior" in options else 1 / made.risk if fitted else made.qfi,
        "given up": 1 - made.qfi / made.upper_bound,
        "kept": 1 / made.risk / made.qfi if read and not fitted else math.nan,
        "seconds": seconds + more,
    }


def under_a_prior(name, family, seed):
    channel, options, _ = risks.CASES[name]
    return designed(channel, 2, family, seed=seed, **options)


def plain(name, family, uses, options, seed):
    return designed(CHANNELS[name](), uses, family, seed=seed, **options)


def built_in(name, family, uses, seed):
    return designed(getattr(qs.channels, name)(*BUILT_IN[name]), uses, family, read=True, seed=seed)


def under_errors(uses, memory, seed):
    errors = qs.Errors(0.01, readout=0.01, memory=qs.channels.amplitude_damping(memory, phi=0))
    return designed(CHANNELS["damping"](), uses, "seq", errors=errors, seed=seed)


def on_device(name, qubit, seed):
    from qiskit_ibm_runtime import fake_provider

    backend = getattr(fake_provider, f"Fake{name}")()
    known = backend.qubit_properties(qubit)
    channel = qs.channels.from_backend(backend, qubit, t=0.3 * min(known.t2, 2 * known.t1))
    return designed(channel, 2, "seq", backend=backend, seed=seed)


def optimum(name, family, uses, seed):
    best, seconds = timed(qs.optimal_qfi, CHANNELS[name](), uses, family)
    return {"information": best.qfi, "seconds": seconds}


def bounded(uses, qubits, seed):
    channel = CHANNELS["damping 0.25"]()
    best, seconds = timed(qs.bounded_strategy, channel, uses, qubits=qubits, seed=seed)
    return {"information": best.qfi, "seconds": seconds}


def rows():
    for name, family, uses, options in DESIGNS:
        shown = "".join(f", {key} {value}" for key, value in options.items() if key != "max_cnots")
        yield f"{name}, {family} {uses}{shown}", partial(plain, name, family, uses, options)
    for uses, name in itertools.product((1, 2, 3, 4), BUILT_IN):
        channel = getattr(qs.channels, name)(*BUILT_IN[name])
        switched = ["swi"] * (channel.d_in == channel.d_out) + ["sup"]
        for family in ["par", "seq"] + switched * (channel.environment is None):
            yield f"built-in {name}, {family} {uses}", partial(built_in, name, family, uses)
    for uses, memory in (2, 0), (2, 0.05), (2, 0.5), (3, 0.05), (3, 0.5):
        yield f"errors, seq {uses}, memory {memory}", partial(under_errors, uses, memory)
    for name, (_, _, families) in risks.CASES.items():
        for family in families:
            yield f"prior {name}, {family}", partial(under_a_prior, name, family)
    for name, qubits in DEVICES.items():
        for qubit in qubits:
            yield f"device {name} {qubit}", partial(on_device, name, qubit)
    for uses, qubits in (10, 3), (10, 4), (20, 4):
        yield f"isometries {uses}, qubits {qubits}", partial(bounded, uses, qubits)
    for case in ("damping", "seq", 10), ("damping", "ico", 14), ("random 0", "seq", 5):
        yield "optimum {}, {} {}".format(*case), partial(optimum, *case)


def serve():
    """Answer each line of input with one measurement, after loading every kernel."""
    logging.disable(logging.WARNING)
    for uses in 2, 3, 7:
        qs.design(CHANNELS["damping"](), uses, effort=0.01, max_qubits=5)
    qs.design(CHANNELS["telegraph"](), 8, effort=0.01, max_qubits=2)
    qs.design(CHANNELS["damping"](), 1, effort=0.01, errors=qs.Errors(0.01))
    qs.design(CHANNELS["random 1"](), 3, effort=0.01).circuit(measure=True)
    qs.design(CHANNELS["relaxation"](), 3, effort=0.01).circuit(measure=True)
    for options in risks.NORMAL, risks.FLAT:
        qs.design(CHANNELS["damping"](), 2, effort=0.01, **options)
    for qubits in 3, 4:
        qs.bounded_strategy(CHANNELS["damping"](), 2, qubits=qubits, effort=0.01)
    known = dict(rows())
    print("ready", flush=True)
    for line in sys.stdin:
        name, seed = json.loads(line)
        print(json.dumps(known[name](seed)), flush=True)


def server(checkout):
    process = subprocess.Popen(
        [sys.executable, __file__, "--serve"],
        env={**os.environ, "PYTHONPATH": str(checkout)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )
    process.stdout.readline()  # neither side is timed while the other still compiles

    def ask(name, seed):
        print(json.dumps([name, seed]), file=process.stdin, flush=True)
        return json.loads(process.stdout.readline())

    return ask


def span(runs, key):
    low, high = (f"{pick(run.get(key, math.nan) for run in runs):.7g}" for pick in (min, max))
    return low if low == high else f"{low} to {high}"


def compare(other, pattern="", seeds="1"):
    sides = [server(Path(other).resolve()), server(HERE.parent)]
    keys = "CNOTs", "Readout", "Information", "Given up", "Kept"
    header("Row", *(f"{key}, {side}" for key in (*keys, "Seconds") for side in "AB"), "A over B")
    for name in filter(re.compile(pattern).search, dict(rows())):
        runs = [[ask(name, seed) for ask in sides] for seed in range(int(seeds))]
        pair = list(zip(*runs, strict=True))
        before, after = (sum(run["seconds"] for run in side) / len(side) for side in pair)
        cells = [span(side, key.lower()) for key in keys for side in pair]
        row(name, *cells, before, after, before / after)


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["--serve"] else compare(*sys.argv[1:])
