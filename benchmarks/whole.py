"""Whole circuits, with `measured=True`. Usage: whole.py PART [SEED]

The parts are damping, generic and built_in. The share is that of the family's optimum which Aer
finds in the bits of the exported circuit. The time is that of `design` on both cores.
"""

import logging
import statistics
import sys

from harness import header, row, timed

import qfisynth as qs

BUILT_IN = {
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
DAMPING = qs.channels.amplitude_damping(0.5)
SEED = 0


def whole(channel, uses, family, tolerance=1e-2):
    options = {"measured": True, "tolerance": tolerance, "seed": SEED}
    made, seconds = timed(qs.design, channel, uses, family, **options)
    return made, made.fisher_information() / made.upper_bound, seconds


def damping():
    titles = "CNOTs", "Teeth", "SWITCH", "Readout", "Share", "Gain", "Gain on Ramsey", "Seconds"
    header("Family", "Uses", "Tolerance", *titles)
    cases = [(family, uses, 1e-2) for family in ("par", "seq", "sup") for uses in (1, 2, 3, 4)]
    cases = [(DAMPING, *case, "") for case in cases if case[1] > 1 or case[0] == "seq"]
    cases += [(DAMPING, family, 2, 1e-6, "") for family in ("seq", "sup")]
    cases += [(qs.channels.amplitude_damping(0.3, excited=0.1), "sup", 3, 1e-2, ", warm")]
    for channel, family, uses, tolerance, remark in cases:
        made, share, seconds = whole(channel, uses, family, tolerance)
        counts = made.total_cnots, made.cnots, made.switch_cnots, made.readout_cnots
        gains = (f"{made.report()[key]:.2f}" for key in ("gain_on_best", "gain"))
        row(family + remark, uses, f"{tolerance:.0e}", *counts, f"{share:.6f}", *gains, seconds)


def generic():
    header("Uses", "CNOTs in all, for seeds 0 to 9", "Median", "Least share", "Seconds")
    for uses in 3, 4:
        runs = [whole(qs.channels.random(seed), uses, "seq") for seed in range(10)]
        designs, shares, seconds = zip(*runs, strict=True)
        totals = [made.total_cnots for made in designs]
        times = f"{min(seconds):.0f} to {max(seconds):.0f}"
        median = statistics.median(totals)
        row(uses, " ".join(map(str, totals)), median, f"{min(shares):.4f}", times)


def cell(made, share, seconds):
    text = f"{made.total_cnots}" + f", **{share:.3f}**" * (share < 0.99)
    text += " of a bound" * (share < 0.99 and not made.optimum)
    if short := made.shorter:
        text += f" ({short.total_cnots}, {short.fisher_information() / made.upper_bound:.3f})"
    return text + f", **{seconds:.0f} s**" * (seconds > 60)


def built_in():
    sizes = [("seq", 1), *((family, n) for family in ("par", "seq") for n in (2, 3, 4))]
    sizes += [("sup", uses) for uses in (2, 3, 4)]
    header("Channel", *(f"{family.title()} {uses}" for family, uses in sizes))
    for name, settings in BUILT_IN.items():
        channel, cells, in_turn = getattr(qs.channels, name)(*settings), [], {}
        for family, uses in sizes:
            if family == "sup" and channel.environment is not None:
                cells.append("")
                continue
            made, share, seconds = whole(channel, uses, family)
            if family == "seq":
                in_turn[uses] = share * made.upper_bound
            below = family == "sup" and share * made.upper_bound < in_turn[uses] * (1 - 1e-9)
            text = cell(made, share, seconds) + ", **below Seq**" * below
            in_generic = name == "random" and family == "seq" and uses > 2
            cells.append("" if in_generic else text)
        row(name, *cells)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    SEED = int(sys.argv[2]) if sys.argv[2:] else SEED
    for family in "seq", "sup":  # these load the compiled kernels
        qs.design(DAMPING, 3, family, measured=True, tolerance=0.02, effort=0.05)
    globals()[sys.argv[1]]()
