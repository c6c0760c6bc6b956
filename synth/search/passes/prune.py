"""Take two-qubit gates and qubits away, for as long as a fit wins the goal back."""

import logging
import math
from dataclasses import replace
from functools import partial

import numpy as np

from synth import tuning
from synth.pool import Pool
from synth.search.ansatz import Ansatz
from synth.search.archive import Archive
from synth.search.moves import (
    add,
    added_up_to,
    dispensable,
    drop,
    drop_least_missed,
    drop_one_of_a_few,
)
from synth.search.passes.anneal import anneal
from synth.search.starts.layers import layered
from synth.search.task import Task
from synth.search.walkers import Walker, steers

_log = logging.getLogger("qfisynth")


def prune(
    found: Archive, pool: Pool, work: float, effort: float = 1.0, *, qubits_too: bool = False
) -> Archive:
    """Drop a gate from the best circuit and anneal the rest, again and again."""
    task, start, effort = found.task, pool.work, effort * found.task.effort
    anneals = len(task.open_teeth) <= tuning.ANNEALED_TEETH

    def left() -> float:
        worthwhile = effort * tuning.allowance(found.best.cnots)
        return start + (min(work, worthwhile) if anneals else work) - pool.work

    with pool.recording(found) as found:
        best, misses = _in_strides(found, pool, left()), 0
        while len(task.movable(best)) and left() >= 0 and not pool.stopped():
            if anneals:
                allowed = left()
                anneal(task, pool, one_fewer(task, pool, best), effort, allowed)
            else:
                pool.run_round(partial(_any_one_fewer, task, best))
            best, previous = found.best, best
            misses = misses + 1 if best.cnots == previous.cnots else 0
            if misses >= (1 if anneals else tuning.LONG_MISSES):
                break
            _report(best, pool)
        while (
            qubits_too and anneals and best.width > task.skeleton.width + 1 and not pool.stopped()
        ):
            narrower = replace(task, max_qubits=best.width - 1)
            starts = pool.run_round(partial(_one_qubit_fewer, narrower, best))
            allowed = tuning.NARROW_SHARE * min(work, effort * tuning.allowance(best.cnots))
            anneal(narrower, pool, starts, effort / 3, allowed)
            best, previous = found.best, best
            if best.width >= previous.width:
                break
    return found


def shorten(found: Archive, pool: Pool, work: float) -> Archive:
    """Thin a long circuit, and anneal it briefly once it is short."""
    if found.best.cnots > tuning.ANNEALED_CNOTS:
        with pool.at_most(work):
            found = thin(found, pool, work / 2)
    if found.best.cnots > tuning.ANNEALED_CNOTS:
        return found
    return prune(found, pool, work, tuning.BRIEF_EFFORT)


def _in_strides(found: Archive, pool: Pool, work: float = math.inf) -> Ansatz:
    """Take several gates at a time, while a circuit has much to spare."""
    task, best, end = found.task, found.best, pool.work + work
    stride = min(len(task.movable(best)) // tuning.STRIDE, tuning.LONGEST_STRIDE)
    steered = steers(task, best)

    def job(walker: Walker) -> Ansatz:
        ansatz = best
        for _ in range(stride):
            positions = dispensable(task, ansatz, walker)[: 1 if steered else 3]
            ansatz = drop_least_missed(task, ansatz, walker, positions)
            if walker.stopped():
                break
        return walker.fit(task, ansatz, to_beat=task.goal, patience=30)

    while stride > 1 and pool.work < end and not pool.stopped():
        pool.run_round(job, 2 if steered else tuning.WALKERS // 2)
        best, previous = found.best, best
        most = len(task.movable(best)) // tuning.STRIDE
        stride = stride // 2 if best.cnots == previous.cnots else min(stride, most)
        _report(best, pool)
    return best


def thin(found: Archive, pool: Pool, patience: float) -> Archive:
    """Walk among circuits that meet the goal, until so much work has gained nothing.

    A long one has hardly an angle to spare, and annealing seldom finds its way back to one.
    """
    task = found.task

    def walk(walker: Walker) -> tuple[Ansatz, int]:
        (ansatz, misses) = walks[walker.index]
        most = min(fewest + tuning.THIN_SLACK, task.max_cnots)
        while len(task.movable(ansatz)) and walker.work < stint and not walker.stopped():
            if misses >= tuning.THIN_TRIES and ansatz.cnots < most:
                trial, misses = add(task, ansatz, walker), 0
            else:
                trial = drop_one_of_a_few(task, ansatz, walker)
            trial = walker.fit(task, trial, to_beat=task.goal, patience=30)
            ansatz, misses = (trial, 0) if trial.value >= task.goal else (ansatz, misses + 1)
        return ansatz, misses

    with pool.recording(found) as found:
        best, gained = _in_strides(found, pool), pool.work
        walks = [(best, 0)] * tuning.THIN_WALKERS[steers(task, best)]
        stint = max(tuning.THIN_STINT * task.brevity, tuning.THIN_FITS * task.cost(best))
        while len(task.movable(best)) and pool.work < gained + patience and not pool.stopped():
            fewest = best.cnots
            walks = pool.run_round(walk, len(walks))
            if (best := found.best).cnots < fewest:
                gained = pool.work
                walks = [(best, 0) if one[0].cnots > best.cnots + 1 else one for one in walks]
                _report(best, pool)
    return found


def restart(found: Archive, pool: Pool) -> Archive:
    """Anneal fresh layouts of one gate fewer.

    Pruning alone stays in the basin where it starts, and basins differ by a quarter of the gates.
    """
    task, misses = found.task, 0

    def fresh(walker: Walker) -> Ansatz:
        shares = np.array_split(range(cnots - 1), len(task.open_teeth) - 1)
        teeth = [
            (count, min(2 * task.skeleton.width * (k + 1), task.max_qubits))
            for k, count in enumerate([1, *map(len, shares)])
        ]
        return walker.fit(task, layered(task, teeth, walker.rng))

    while misses < tuning.RESTART_MISSES * task.effort and not pool.stopped():
        cnots = found.best.cnots - 1
        if cnots < 1:
            break
        with pool.recording(found) as found:
            anneal(task, pool, pool.run_round(fresh), task.effort, tuning.RESTART_WORK)
        if found.best.cnots > cnots:
            misses += 1
        else:
            found, misses = prune(found, pool, tuning.DESCENT_WORK, 0.1), 0
    return found


def one_fewer(task: Task, pool: Pool, parent: Ansatz) -> list[Ansatz]:
    """Let each walker drop the least missed of its share of the gates."""

    def job(walker: Walker) -> Ansatz:
        movable = task.movable(parent)
        share = movable[walker.index % len(movable) :: tuning.WALKERS]
        positions = walker.rng.permutation(share)[: max(2, round(8 * task.brevity))].tolist()
        return walker.fit(task, drop_least_missed(task, parent, walker, positions), patience=10)

    return pool.run_round(job)


def shed(found: Archive, pool: Pool, work: float) -> Archive:
    """Drop the least missed gate for as long as that gains, where each has a price."""
    task, end, best = found.task, pool.work + work, found.task.best_of(found)
    with pool.recording(found) as found:
        while best.cnots and pool.work < end and not pool.stopped():
            if task.cost(best) * tuning.ROUND_FITS > work:
                break
            if task.worth(fewer := task.best_of(one_fewer(task, pool, best))) <= task.worth(best):
                break
            best = fewer
    return found


def _any_one_fewer(task: Task, parent: Ansatz, walker: Walker) -> Ansatz:
    fewer = drop(task, parent, walker.rng.choice(parent.entanglers))
    return walker.fit(task, fewer, to_beat=task.goal, patience=10, limit=600)


def _one_qubit_fewer(narrow: Task, parent: Ansatz, walker: Walker) -> Ansatz:
    ansatz, qubit = parent, parent.width - 1
    if narrow.edges is None:
        qubit = int(walker.rng.integers(narrow.skeleton.width, parent.width))
    for position in parent.entanglers[::-1]:
        if qubit in parent.ops[position, 1:]:
            ansatz = ansatz.removals(position, narrow.gate)[0]
    return walker.fit(narrow, added_up_to(narrow, narrow.tidy(ansatz), parent.cnots, walker))


def _report(best: Ansatz, pool: Pool) -> None:
    if pool.work > 5:
        _log.info("  %d CNOTs on %d qubits reach the goal", best.cnots, best.width)
