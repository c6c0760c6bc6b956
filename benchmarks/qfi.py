"""Time, memory and error of the optimal QFI. Usage: qfi.py [reach] [peer] [solvers]

`peer` needs QMetro++ (`pip install qmetro`). It is GPL, and only the benchmarks call it.
"""

import statistics
import sys

from harness import header, isolated, row, spread, timed

import qfisynth as qs

CHANNELS = {
    "damping": lambda: qs.channels.amplitude_damping(0.5),
    "telegraph": lambda: qs.channels.telegraph(0.25, -0.75),
    "random": lambda seed=0: qs.channels.random(seed),
    "qutrit": lambda: qs.channels.random(0, dimension=3),
}
REACH = {
    "damping": {"par": (50,), "seq": (10,), "swi": (30,), "sup": (10,), "ico": (14,)},
    "random": {"par": (12,), "seq": (4, 5), "swi": (20,), "sup": (5,), "ico": (3,)},
    "qutrit": {"seq": (4,)},
    "telegraph": {"par": (6,), "seq": (5,)},
}
PEER = [("damping", "seq", 4), ("random", "seq", 3), ("random", "par", 3), ("telegraph", "seq", 3)]


def repeated(solve, uses, runs):
    """Imports and first-call costs aside. Fewer runs if they are slow."""
    solve(1)
    results = [timed(solve, uses)]
    results += [timed(solve, uses) for _ in range(runs - 1 if results[0][1] < 1 else 0)]
    return results[0][0], [seconds for _, seconds in results]


def ours(name, family, uses, options=None, seed=(), runs=3):
    channel = CHANNELS[name](*seed)
    best, seconds = repeated(
        lambda n: qs.optimal_qfi(channel, n, family, **(options or {})), uses, runs
    )
    width = (best.upper - best.lower) / best.qfi
    return {"qfi": best.qfi, "width": width, "s": statistics.median(seconds)}


def both(name, family, uses, seed):
    """The two in turn in one process, each with its channel already built."""
    import qmetro

    channel = CHANNELS[name](*seed)
    if name == "telegraph":
        theirs = qmetro.par_dephasing(0.75, c=-0.75)
    else:
        theirs = qmetro.ParamChannel(krauses=list(channel.kraus), dkrauses=list(channel.derivative))
    solve = qmetro.mop_adaptive_qfi if family == "seq" else qmetro.mop_parallel_qfi
    solve(theirs, 2)
    found = ours(name, family, uses, seed=seed)
    qfi, seconds = timed(solve, theirs, uses)
    return {**found, "their s": seconds, "error": abs(qfi / found["qfi"] - 1)}


def cells(found):
    if "failed" in found:
        return [found["failed"]]
    return [f"{found['qfi']:.8g}", f"{found['width']:.0e}", found["s"], found["GB"]]


def reach():
    header("Channel", "Family", "Uses", "QFI", "Bracket", "Seconds", "GB")
    for name, families in REACH.items():
        for family, counts in families.items():
            for uses in counts:
                row(name, family, uses, *cells(isolated(ours, name, family, uses)))


def peer():
    header("Channel", "Family", "Uses", "Our s", "Their s", "Ratio", "Our error", "Their error")
    for name, family, uses in PEER:
        seeds = [(seed,) for seed in range(3)] if name == "random" else [()] * 3
        runs = [isolated(both, name, family, uses, seed, limit=60) for seed in seeds]
        done = [run for run in runs if "failed" not in run]
        times = (statistics.median(run[key] for run in done) for key in ("s", "their s"))
        errors = max(run["width"] for run in done) / 2, max(run["error"] for run in done)
        ratio = spread([run["their s"] / run["s"] for run in done])
        late = f"; {len(runs) - len(done)} over 60 s" * (len(done) < len(runs))
        row(name, family, uses, *times, ratio + late, *(f"{error:.0e}" for error in errors))


def solvers():
    names = ("interior", "clarabel", "scs")
    header("Channel", "Family", "Uses", *names)
    for problem in ("damping", "seq", 6), ("random", "seq", 3), ("random", "par", 3):
        runs = [isolated(ours, *problem, {"solver": name}, (), 1, limit=10) for name in names]
        row(*problem, *(r.get("failed") or f"{r['s']:.2g} s, {r['width']:.0e}" for r in runs))


if __name__ == "__main__":
    for part in sys.argv[1:] or ["reach", "peer", "solvers"]:
        globals()[part]()
