"""Whole calls of `design` at default settings. Usage: designs.py [PART ...] [--rows PATTERN]

The parts are dynamic, three, four, wide and built_in.
"""

import argparse
import logging
import re
from functools import partial

from harness import header, row, timed

import qfisynth as qs

RELAXATION = partial(qs.channels.relaxation, t1=1, t2=1.1, t=0.3, phi=0)
UNFLAGGED = {"relaxation": RELAXATION} | {
    f"random {k}": partial(qs.channels.random, k) for k in range(10)
}
BUILT_IN = {
    "amplitude_damping": (0.5,),
    "dephasing": (0.1,),
    "transverse_dephasing": (0.1,),
    "depolarising": (0.1,),
    "pauli": (0.05, 0.02, 0.1),
    "relaxation": (3, 4),
    "erasure": (0.2,),
    "swap_noise": (),
    "random": (),
    "telegraph": (0.25, -0.75),
    "swap_memory": (),
    "gaussian_offset": (0.3,),
}


def titles():
    header(
        "Row",
        "Route",
        "CNOTs",
        "Qubits",
        "Given up",
        "Seconds",
        "Readout",
        "Measured share",
        "Seconds, readout",
    )


def measured(title, channel, uses, family="seq", **options):
    made, seconds = timed(qs.design, channel, uses, family, **options)
    cnots, more = timed(lambda: made.readout_cnots)
    lost, share = 1 - made.qfi / made.upper_bound, made.fisher_information() / made.upper_bound
    row(
        title,
        made.route,
        made.cnots,
        made.qubits,
        f"{lost:.1e}",
        seconds,
        cnots,
        f"{share:.7f}",
        more,
    )


def dynamic(pattern, **options):
    titles()
    for p in 0.25, 0.5, 0.75:
        for uses in range(2, 9):
            measured(f"damping {p}, {uses}", qs.channels.amplitude_damping(p), uses, dynamic=True)
    header("Uses", "Attained, for each use", "Seconds", "Circuit", "Seconds", "MB of QASM")
    channel = qs.channels.amplitude_damping(0.25)
    for uses in 20, 50:
        reached, seconds = timed(getattr, qs.bounds(channel, uses), "attained")
        made, more = timed(qs.design, channel, uses, dynamic=True)
        row(
            uses,
            f"{reached / uses:.3f}",
            seconds,
            f"{made.qfi / uses:.3f}",
            more,
            len(made.qasm(measure=True)) / 1e6,
        )
    reached, seconds = timed(getattr, qs.bounds(channel, 1000), "attained")
    row(1000, f"{reached / 1000:.3f}", seconds, "", "", "")


def unflagged(uses, tolerance, pattern, **options):
    titles()
    for name in filter(re.compile(pattern).search, UNFLAGGED):
        measured(name, UNFLAGGED[name](), uses, tolerance=tolerance, **options)


def wide(pattern, **options):
    titles()
    for uses, chosen in (8, False), (8, True), (20, False), (50, False):
        measured(
            f"{uses}{', dynamic' * chosen}",
            qs.channels.amplitude_damping(0.5),
            uses,
            "par",
            dynamic=chosen,
        )


def built_in(pattern, **options):
    titles()
    for uses in range(1, 5):
        for name, settings in BUILT_IN.items():
            channel = getattr(qs.channels, name)(*settings)
            families = ["par", "seq"] + ["swi"] * (channel.d_in == channel.d_out) + ["sup"]
            for family in families if channel.environment is None else families[:2]:
                if re.search(pattern, title := f"{name}, {family} {uses}"):
                    measured(title, channel, uses, family, **options)


if __name__ == "__main__":
    parts = {
        "dynamic": dynamic,
        "three": partial(unflagged, 3, 1e-6),
        "four": partial(unflagged, 4, 1e-2),
        "wide": wide,
        "built_in": built_in,
    }
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--rows", default="", help="a regular expression that picks them")
    parser.add_argument("--effort", type=float, default=1.0)
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    for part in args.parts:
        parts[part](args.rows, effort=args.effort)
