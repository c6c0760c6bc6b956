"""Whole circuits, with `measured=True`. Usage: whole.py [PATTERN] [SEED]

PATTERN is a regular expression that picks rows by name. The share is that of the family's optimum
which Aer finds in the bits of the exported circuit. The time is that of `design` on both cores.
"""

import logging
import re
import sys
from functools import partial

from designs import BUILT_IN
from harness import header, row, timed

import qfisynth as qs

CHANNELS = {name: partial(getattr(qs.channels, name), *given) for name, given in BUILT_IN.items()}
DAMPING, WARM = (
    CHANNELS["amplitude_damping"],
    partial(qs.channels.amplitude_damping, 0.3, excited=0.1),
)


def rows():
    for uses in 3, 4:
        for seed in range(10):
            yield f"random {seed}, seq {uses}", partial(qs.channels.random, seed), uses, "seq", 1e-2
    for uses in range(1, 5):
        for name, channel in CHANNELS.items():
            for family in ("par", "seq", "sup")[: 2 + (uses > 1 and channel().environment is None)]:
                if (name, family) != ("random", "seq") or uses < 3:  # those are above
                    yield f"{name}, {family} {uses}", channel, uses, family, 1e-2
    yield "warm damping, sup 3", WARM, 3, "sup", 1e-2
    for family in "seq", "sup":
        yield f"amplitude_damping, {family} 2, fine", DAMPING, 2, family, 1e-6


def measure(pattern="", seed="0"):
    logging.disable(logging.WARNING)
    for family in "seq", "sup":  # these load the compiled kernels
        qs.design(DAMPING(), 3, family, measured=True, tolerance=0.02, effort=0.05)
    header(
        "Row",
        "Total",
        "Teeth",
        "SWITCH",
        "Readout",
        "Orders",
        "Qubits",
        "Share",
        "Seconds",
        "Shorter",
    )
    for name, channel, uses, family, tolerance in rows():
        if re.search(pattern, name):
            options = {"measured": True, "tolerance": tolerance, "seed": int(seed)}
            made, seconds = timed(qs.design, channel(), uses, family, **options)
            counts = made.total_cnots, made.cnots, made.switch_cnots, made.readout_cnots
            short = made.shorter
            share = f"{made.fisher_information() / made.upper_bound:.6f}"
            share += "" if made.optimum else " of a bound"
            other = (
                short
                and f"{short.total_cnots}, {short.fisher_information() / made.upper_bound:.4f}"
            )
            row(name, *counts, len(made.orders), made.qubits, share, seconds, other or "")


if __name__ == "__main__":
    measure(*sys.argv[1:])
