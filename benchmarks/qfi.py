"""Time, memory and error of the optimal QFI. Usage: qfi.py [reach] [peer] [solvers]

`peer` needs QMetro++ (`pip install qmetro`). It is GPL, and only the benchmarks call it.
"""

import sys

from harness import header, isolated, row, timed

import qfisynth as qs

REACH = {
    "damping": {
        "par": (10, 50),
        "seq": (6, 7),
        "swi": (10, 30),
        "sup": (6, 7),
        "ico": (8, 14),
    },
    "random": {"par": (6, 12), "seq": (3, 4), "swi": (6, 20), "sup": (3, 4), "ico": (3, 4)},
}


def channel(name):
    return qs.channels.amplitude_damping(0.5) if name == "damping" else qs.channels.random(0)


def fastest(solve, uses):
    """Imports and first-call costs aside, the best of three runs, or one if it is slow."""
    solve(1)
    runs = [timed(solve, uses)]
    runs += [timed(solve, uses) for _ in range(2 if runs[0][1] < 5 else 0)]
    return runs[0][0], min(seconds for _, seconds in runs)


def ours(name, family, uses, solver="auto"):
    best, seconds = fastest(lambda n: qs.optimal_qfi(channel(name), n, family, solver=solver), uses)
    return {"qfi": best.qfi, "width": (best.upper - best.lower) / best.qfi, "s": seconds}


def theirs(name, family, uses):
    import qmetro

    if name == "damping":
        own = qmetro.par_amp_damping(0.5, noise_first=False)
    else:
        kraus, derivative = channel(name).kraus, channel(name).derivative
        own = qmetro.ParamChannel(krauses=list(kraus), dkrauses=list(derivative))
    solve = qmetro.mop_adaptive_qfi if family == "seq" else qmetro.mop_parallel_qfi
    qfi, seconds = fastest(lambda n: solve(own, n), uses)
    return {"qfi": float(qfi), "s": seconds}


def reach():
    header("Channel", "Family", "Uses", "QFI", "Bracket", "Seconds", "GB")
    for name, families in REACH.items():
        for family, counts in families.items():
            for uses in counts:
                r = isolated(ours, name, family, uses)
                cells = (
                    [r["failed"]]
                    if "failed" in r
                    else [f"{r['qfi']:.8g}", f"{r['width']:.0e}", r["s"], r["GB"]]
                )
                row(name, family, uses, *cells)


def peer():
    header(
        "Channel",
        "Family",
        "Uses",
        "Our s",
        "Our GB",
        "Our error at most",
        "Their s",
        "Their GB",
        "Their error",
        "Ratio",
    )
    for name, counts in ("damping", (2, 3, 4, 5)), ("random", (2, 3)):
        for family in ("seq", "par"):
            for uses in counts:
                a, b = (
                    isolated(ours, name, family, uses),
                    isolated(theirs, name, family, uses, limit=40),
                )
                other = (
                    [b["failed"], "", "", ""]
                    if "failed" in b
                    else [b["s"], b["GB"], f"{abs(b['qfi'] / a['qfi'] - 1):.0e}", b["s"] / a["s"]]
                )
                row(name, family, uses, a["s"], a["GB"], f"{a['width'] / 2:.0e}", *other)


def solvers():
    names = ("interior", "clarabel", "scs")
    header("Channel", "Family", "Uses", *names)
    for problem in [
        ("damping", "seq", 4),
        ("damping", "seq", 6),
        ("random", "seq", 3),
        ("random", "par", 3),
    ]:
        runs = [isolated(ours, *problem, name, limit=20) for name in names]
        row(*problem, *(r.get("failed") or f"{r['s']:.2g} s, {r['width']:.0e}" for r in runs))


if __name__ == "__main__":
    for part in sys.argv[1:] or ["reach", "peer", "solvers"]:
        {"reach": reach, "peer": peer, "solvers": solvers}[part]()
