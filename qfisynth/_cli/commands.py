"""This is what each command does. It returns the exit status, and imports only what it needs."""

import inspect
import json
import logging
import sys
import warnings
from argparse import Namespace
from contextlib import ExitStack
from dataclasses import asdict
from typing import Any

import numpy as np

import qfisynth as qs
from optimize.channel import Dynamics
from optimize.errors import InputError, TooLargeError, one_of, whole_number
from optimize.families import FAMILIES
from optimize.optimum import InterruptedSolve
from qfisynth._api.named_channel import BUILT_INS
from qfisynth._cli.inputs import aim_given, channel_given, risk_given, sensor_given, source_given
from qfisynth._cli.output import given, require_free_picture, show
from qfisynth._cli.values import coupling_pairs, named_times, varied_settings, whole_numbers
from qfisynth._files.atomic import require_writable
from qfisynth._files.text import as_path
from qfisynth._reports.tables import text_table

_log = logging.getLogger("qfisynth")
_SEARCH = (
    "tolerance",
    "max_cnots",
    "max_qubits",
    "time_limit",
    "seed",
    "effort",
    "workers",
    "solver",
    "gates",
)


def _search_options(args: Namespace) -> dict[str, Any]:
    pairs = {"coupling_map": coupling_pairs(args.coupling_map)} if args.coupling_map else {}
    return {**given(args, *_SEARCH), **pairs}


def design(args: Namespace) -> int:
    from qfisynth._files.folder import require_free

    channel, family = channel_given(args), one_of("family", args.family, FAMILIES)
    uses, aim = whole_number("uses", args.uses, 1), aim_given(args, channel)
    if args.out:
        require_free(
            as_path(args.out), channel, uses, family, args.force, _conditions(channel, aim)
        )
    options = {**_search_options(args), **given(args, "method", "readout", "dynamic"), **aim}
    options |= given(args, "measured", "orders", "baseline")
    made = qs.design(channel, uses, family, **options)
    _log.info("verifying in Aer, and finding the readout")
    report = made.report()
    if args.out:
        made.save(args.out, overwrite=args.force)
        _log.info("saved in %s", args.out)
    from qfisynth._reports.summary import report_rows

    show(args, report, text_table(report_rows(report)))
    return int(not report["verified"] or _missed(made))


def _conditions(channel: Dynamics, aim: dict[str, Any]) -> Any:
    """Return the conditions that a design will have, as far as they tell it from another."""
    from qfisynth._api.options import checked_options

    setting = checked_options(aim).setting(channel)
    return setting.on(setting.best_qubits(1)).conditions


def _missed(made: Any) -> bool:
    """Say whether a target was missed.

    Under errors the optimum is only a ceiling, and so it is for the bits of a wide symmetric state.
    """
    from qfisynth._results.design import record_in

    record = record_in(made)
    return made.optimum is not None and not (
        made.optimal or record.conditions.fitted or record.wide
    )


def qfi(args: Namespace) -> int:
    from optimize.algorithm import undefined
    from qfisynth._api.ico import gap_sentence

    channel, found, refusals, interruption = channel_given(args), {}, [], None
    for family in [one_of("family", args.family, FAMILIES)] if args.family else FAMILIES:
        if not args.family and (reason := undefined(channel, family)):
            _log.warning("%s is left out. %s", FAMILIES[family].title, reason)
            continue
        try:
            options = {"solver": args.solver, "symmetry": not args.no_symmetry}
            options |= given(args, "tolerance", "time_limit")
            if args.family or family in ("swi", "sup"):
                options |= given(args, "orders")
            with warnings.catch_warnings(record=True, action="always") as caught:
                found[family] = qs.optimal_qfi(channel, args.uses, family, **options)
            for warning in caught:
                _log.warning("%s", warning.message)
        except InterruptedSolve as error:
            found[family], interruption = error.optimum, error
            break
        except TooLargeError as error:
            refusals.append(error)
    if not found:
        raise refusals[0]
    for refusal in refusals:
        _log.warning("%s", refusal)
    data = {
        k: {"qfi": best.qfi, "lower": best.lower, "upper": best.upper} for k, best in found.items()
    }
    rows = [
        (FAMILIES[k].title, f"{o.qfi:.8g}", f"{o.lower:.10g}", f"{o.upper:.10g}")
        for k, o in found.items()
    ]
    show(args, data, text_table([("family", "QFI", "lower", "upper"), *rows]))
    if interruption:
        raise interruption
    if "ico" in found and all(best.upper <= best.lower * (1 + 1e-5) for best in found.values()):
        gap = gap_sentence(found["sup"].qfi, found["ico"].qfi) if "sup" in found else "Sup has one."
        _log.info("No circuit is known for ICO. %s", gap)
    return int(bool(refusals) or not all(best.certified for best in found.values()))


def risk(args: Namespace) -> int:
    from optimize.algorithm import undefined

    channel, options, found, missed = channel_given(args), risk_given(args), {}, False
    for family in [one_of("family", args.family, FAMILIES)] if args.family else FAMILIES:
        try:
            if not args.family and (reason := undefined(channel, family)):
                _log.warning("%s is left out. %s", FAMILIES[family].title, reason)
                continue
            found[family] = qs.optimal_risk(
                channel, args.uses, family, solver=args.solver, **options
            )
        except TooLargeError as error:
            if not found:
                raise
            _log.warning("%s is left out: %s", FAMILIES[family].title, error)
            missed = True
    rows = [
        (FAMILIES[k].title, f"{best.lower:.10g}", f"{best.upper:.10g}") for k, best in found.items()
    ]
    show(
        args,
        {k: asdict(best) for k, best in found.items()},
        text_table([("family", "lower", "upper"), *rows]),
    )
    for note in dict.fromkeys(note for best in found.values() for note in best.notes):
        _log.warning("%s", note)
    return int(missed or not all(best.certified for best in found.values()))


def bounds(args: Namespace) -> int:
    channel = channel_given(args)
    if args.time_limit is not None and args.qubits is None:
        _log.warning("--time-limit has no effect without --qubits")
    found = qs.bounds(channel, args.uses)
    power, data = (
        "N" if found.scaling == "standard" else "N^2",
        {**asdict(found), "chained": found.chained, "attained": found.attained},
    )
    others = f"{found.iterative:.8g} (iterative), {found.sequential:.8g} (closed form)"
    rows = [
        ("Par at most", f"{found.parallel:.8g}"),
        ("Seq at most", f"{found.chained:.8g} (chained), {others}"),
    ]
    if found.attained is not None:
        rows.append(("Seq attains", f"{found.attained:.8g} (by measuring each jump)"))
    if args.qubits is not None:
        data["reached"] = qs.bounded_strategy(
            channel, args.uses, **given(args, "qubits", "time_limit")
        ).qfi
        rows.append(("Seq at least", f"{data['reached']:.8g} (on {args.qubits} qubits)"))
    rows.append(("for large N", f"{found.coefficient:.8g} {power} ({found.scaling} scaling)"))
    show(args, data, text_table(rows + [("note", note) for note in found.notes]))
    return 0


def frontier(args: Namespace) -> int:
    from qfisynth._results.frontier import points_of

    channel = channel_given(args)
    options = _search_options(args) | aim_given(args, channel)
    require_free_picture(args)
    if args.out:
        require_writable(as_path(args.out))
    result: Any
    if (
        args.backend
        and args.channel
        and not (risk_given(args) or np.ndim(channel.phi) or args.orders or args.baseline)
    ):
        result = qs.recommend(channel, args.uses, args.family, **options)
        front, named = result.frontier, {"best": result.best}
    else:
        result = front = qs.frontier(
            channel,
            args.uses,
            args.family,
            **options,
            **given(args, "measured", "orders", "baseline"),
        )
        named = {}
    show(args, result.report(), result)
    if args.plot:
        qs.plot.frontier(front, path=args.plot)
    if args.out:
        sized = {
            f"cnots-{cnots}": made for made, (cnots, _) in zip(front, points_of(front), strict=True)
        }
        for name, made in (sized | named).items():
            made.save(as_path(args.out) / name, overwrite=args.force)
    return int(_missed(front[-1]))


def recommend(args: Namespace) -> int:
    from qfisynth._files.folder import MAIN

    if args.out:
        require_writable(as_path(args.out))
        if (as_path(args.out) / MAIN).exists() and not args.force:
            raise InputError(f"{args.out} holds a design; choose another folder, or pass --force")
    uses = None if args.uses is None else whole_numbers("uses", args.uses)
    channel, aim = sensor_given(args)
    durations = None if args.durations is None else named_times(args.durations)
    result = qs.recommend(
        channel, uses, args.family, durations=durations, **aim, **_search_options(args)
    )
    show(args, result.report(), result)
    if args.out:
        result.best.save(args.out, overwrite=args.force)
        _log.info("saved in %s", args.out)
    return 0


def evaluate(args: Namespace) -> int:
    channel = channel_given(args)
    options = given(args, "uses", "readout") | aim_given(args, channel)
    result = qs.evaluate(channel, args.teeth, args.family, **options)
    show(args, result.report(), result)
    return int(not result.verified)


def verify(args: Namespace) -> int:
    result = qs.load_design(args.design).verify()
    show(args, asdict(result), result)
    return int(not result.passed)


def export(args: Namespace) -> int:
    saved, options = (
        qs.load_design(args.design),
        given(args, "phi", "measure", "slots", "tooth", "circuit", "dialect"),
    )
    aim = aim_given(args, saved.channel)
    if not args.latex:
        sys.stdout.write(saved.qasm(args.qasm, **options, **aim))
    elif args.qasm or aim or set(options) - {"measure", "slots"}:
        raise InputError("--latex draws the design itself, so it goes only with --measure")
    else:
        print(saved.latex(measure=args.measure))
    return 0


def outcomes(args: Namespace) -> int:
    saved = qs.load_design(args.design)
    table = saved.outcomes(**given(args, "phi"), **aim_given(args, saved.channel))
    show(args, table, table)
    return 0


def simulate(args: Namespace) -> int:
    saved, simulation = qs.load_design(args.design), given(args, "shots", "phi", "seed", "photons")
    print(json.dumps(saved.simulate(**simulation, **aim_given(args, saved.channel)), indent=2))
    return 0


def estimate(args: Namespace) -> int:
    from circuits.estimation.digits import DETUNING_SIGN
    from qfisynth._files.counts import load_runs
    from qfisynth._results.design import record_in

    saved, simulation = qs.load_design(args.design), given(args, "shots", "phi", "seed")
    if args.counts and simulation:
        raise InputError(
            f"--{next(iter(simulation))} is for a simulation, and does not go with --counts"
        )
    if args.reverse_bits and not args.counts:
        raise InputError("--reverse-bits is for --counts; simulated counts are in order")
    aim = aim_given(args, saved.channel)
    bits = record_in(saved).measured.bits
    runs = [run for path in args.counts or () for run in load_runs(path, bits=bits)]
    counts = (runs[0] if len(runs) == 1 else runs) or saved.simulate(**simulation, **aim)
    result = saved.estimate(counts, reverse_bits=args.reverse_bits, **aim)
    sign = {"sign": DETUNING_SIGN} if getattr(result, "unit", "") else {}
    show(args, {**asdict(result), "interval": result.interval, **sign}, result)
    return 0


def sweep(args: Namespace) -> int:
    from qfisynth._sweep.table import csv_bytes

    require_free_picture(args)
    settings, uses = varied_settings(args.vary), whole_numbers("uses", args.uses)
    wanted = given(args, "tolerance", "orders", "gates") | (
        {"measured": True} if args.measured else {}
    )
    with ExitStack() as stack:
        executor = (
            stack.enter_context(_dask_client(args.dask)).get_executor() if args.dask else None
        )
        options = {
            "cnots": wanted or args.cnots,
            "out": args.out,
            "workers": args.workers,
            "executor": executor,
        }
        table = qs.sweep(
            source_given(args), settings, uses=uses, families=args.family.split(","), **options
        )
    print(table if args.out else csv_bytes(list(table[0]), table).decode().rstrip())
    if args.plot:
        qs.plot.hierarchy(table, path=args.plot)
    return int(any(row["error"] for row in table))


def _dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--dask needs the extra 'dask': pip install '.[dask]'") from None
    try:
        return Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None


def channels(args: Namespace) -> int:
    for name, build in BUILT_INS.items():
        if name == build.__name__:
            single = "estimate" in inspect.signature(build).parameters
            shared = ("phi", "t", "noise_first", "estimate") * single
            parameters = [
                p for p in inspect.signature(build).parameters.values() if p.name not in shared
            ]
            settings = (
                f"{p.name}={p.name.upper() if p.default is p.empty else p.default}"
                for p in parameters
            )
            about = " ".join(str(inspect.getdoc(build)).split())
            print(f"{name}:{','.join(settings)}\n    {about}")
    print(
        "\nThose with one unknown start with the signal exp(-i phi t Z/2).\nThey take phi=1, "
        "t=1, noise_first=false and "
        "estimate=phi,\nwhich names the unknown: estimate=p asks for the noise rate,\n"
        "and each use still rotates by phi t unless phi=0."
    )
    return 0
