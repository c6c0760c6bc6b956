"""Long sequential strategies: fit a few uses from scratch, then repeat teeth and refit."""

import logging
from collections.abc import Callable
from functools import partial

import numpy as np

from synth.search.ansatz import Ansatz, random_columns
from synth.search.kernel import USE
from synth.search.moves import best_of
from synth.search.task import Task
from synth.search.walkers import Walker, WalkerPool

_log = logging.getLogger("qfisynth")
_SEED_USES = 10  # random starts do well up to here, and fall far behind repeated teeth beyond
_PATIENCE = 3000  # long circuits climb slowly, and short patience would end each fit at once
_TOOTH_CNOTS = {1: 0, 2: 3, 3: 12}  # by qubits: about what a generic tooth needs
_FRESH_ROUNDS, _SEED_ROUNDS = 3, 7  # random starts find the basin, then redrawn teeth improve it
_SEED_WORK, _REDRAW_WORK = 60, 500  # past these, the rest is better spent on lengthening
_GROWTH = 5  # repeating more than one tooth in five starts the fit too far from its optimum


def _ends(ansatz: Ansatz) -> list[int]:
    """Where each tooth starts, and where the last use ends."""
    return [0, *(np.flatnonzero(ansatz.ops[:, 0] == USE) + 1).tolist()]


def _from_scratch(tasks: list[Task], cnots: int, walker: Walker) -> Ansatz:
    task = tasks[walker.index // 2 % len(tasks)]
    pairs, ansatz = task.pairs(task.max_qubits), task.skeleton
    order = walker.rng.integers(len(pairs) or 1, size=cnots) if walker.index % 2 else range(cnots)
    for use in range(len(task.open_teeth) if pairs else 0):
        for index in order:
            end = _ends(ansatz)[use + 1] - 1
            ansatz = ansatz.inserted(end, pairs[index % len(pairs)], random_columns(walker.rng, 2))
    return walker.fit(task, ansatz.redrawn(walker.rng), patience=_PATIENCE, limit=500)


def _one_tooth_redrawn(task: Task, ansatz: Ansatz, walker: Walker) -> Ansatz:
    ends = _ends(ansatz)
    tooth = walker.rng.integers(len(ends) - 1)
    trial = ansatz.redrawn(walker.rng, slice(ends[tooth], ends[tooth + 1]))
    return best_of([ansatz, walker.fit(task, trial, patience=_PATIENCE, limit=500)])


def _repeated(task: Task, ansatz: Ansatz, count: int, walker: Walker) -> Ansatz:
    ends = _ends(ansatz)
    first = walker.rng.integers(1, len(ends) - count)
    rows = np.r_[: ends[first + count], ends[first] : ends[-1]]
    longer = Ansatz(ansatz.ops[rows], ansatz.columns[rows], ansatz.width)
    return walker.fit(task, longer, patience=_PATIENCE, limit=1 if walker.stopped() else 3000)


def lengthen(
    tasks_for: Callable[[int], list[Task]], uses: int, pool: WalkerPool, effort: float
) -> Ansatz:
    """The best circuit found. `tasks_for` gives the variants to try for a number of uses."""
    length = min(uses, _SEED_USES)
    tasks = tasks_for(length)
    task = tasks[0]
    cnots = min(
        _TOOTH_CNOTS.get(task.max_qubits, 10 * task.max_qubits - 10), task.max_cnots // uses
    )
    best = best_of(pool.run_round(partial(_from_scratch, tasks, cnots)))
    for stage in range(1, round(_SEED_ROUNDS * effort)):
        if pool.stopped() or pool.work > _SEED_WORK * effort:
            break
        fresh = stage < _FRESH_ROUNDS * effort
        job = (
            partial(_from_scratch, tasks, cnots)
            if fresh
            else partial(_one_tooth_redrawn, task, best)
        )
        best = best_of([best, *pool.run_round(job)])
    best = pool.run_one(lambda walker: walker.fit(task, best, patience=_PATIENCE))
    while length < uses:
        count = min(length // _GROWTH, uses - length)
        length += count
        _log.info("  fitting %d of %d uses", length, uses)
        pool.found.clear()
        task = tasks_for(length)[0]
        best = best_of(pool.run_round(partial(_repeated, task, best, count)))
        if not pool.stopped() and pool.work < _REDRAW_WORK * effort:
            best = best_of(pool.run_round(partial(_one_tooth_redrawn, task, best)))
    return best
