"""Long readouts for a fixed state, where growth gate by gate would be too slow."""

from dataclasses import replace
from functools import partial

import numpy as np

from synth.search.ansatz import Ansatz, random_columns
from synth.search.archive import Archive
from synth.search.starts.layers import joined, layers, ring
from synth.search.walkers import Walker, WalkerPool

_GROWTH = 1.6  # of the gates, from one try to the next
_HOPEFUL = 0.992  # a fit that cannot reach this ends early


def in_layers(found: Archive, pool: WalkerPool, cnots: int) -> Archive:
    """Fit ever more gates from random angles, while they are well short of the task's limit."""
    task = replace(found.task, fit_work=4 * found.task.fit_work)

    def job(walker: Walker) -> Ansatz:
        width = task.skeleton.width
        start = task.skeleton.then(Ansatz.of(ring(task, width, cnots, walker.index), width))
        return walker.fit(task, start.redrawn(walker.rng), to_beat=_HOPEFUL, patience=50)

    with pool.recording(found) as found:
        while _GROWTH * cnots < task.max_cnots and not (found.reached or pool.stopped()):
            pool.run_round(job, 2)
            cnots = round(_GROWTH * cnots)
    return found


def with_control_flags(found: Archive, pool: WalkerPool, flags: int) -> Archive:
    """Take the last qubits for flags: set the very last, and let all of them only control."""
    task, width = found.task, found.task.skeleton.width
    core = width - flags
    pairs = tuple((a, b) for b in range(core) for a in (*range(b), *range(core, width)))

    def job(cnots: int, walker: Walker) -> Ansatz:
        ops = [
            *joined([(0, width - 1)]),
            *layers(replace(task, edges=pairs), pairs, cnots, walker.rng),
        ]
        start = task.skeleton.then(Ansatz.of(ops, width))
        drawn = (start.ops[:, 1] < core) & (np.arange(len(start.ops)) > width)
        start.columns[drawn] = random_columns(walker.rng, int(drawn.sum()))
        return walker.fit(task, start, patience=20, limit=1000)

    with pool.recording(found) as found:
        for cnots in (5 * width, 10 * width) if 10 * width < task.max_cnots else ():
            if task.best_of(pool.run_round(partial(job, cnots), 4)).value > _HOPEFUL:
                break
    return found
