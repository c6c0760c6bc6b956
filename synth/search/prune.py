"""Take CNOTs and qubits away, for as long as a fit wins the goal back."""

import logging
import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

from synth.search import tuning
from synth.search.anneal import anneal
from synth.search.ansatz import Ansatz
from synth.search.archive import Archive
from synth.search.models import cost
from synth.search.moves import add, added_up_to, drop, drop_least_missed, drop_one_of_a_few
from synth.search.task import Task
from synth.search.walkers import Walker, WalkerPool

_log = logging.getLogger("qfisynth")


def prune(
    task: Task,
    pool: WalkerPool,
    earlier: Iterable[Ansatz],
    effort: float,
    work: float,
    *,
    qubits_too: bool = False,
) -> Archive:
    """From the smallest of the earlier circuits that meets the goal."""
    start, anneals = pool.work, len(task.open_teeth) <= tuning.ANNEALED_TEETH

    def end() -> float:
        worthwhile = effort * tuning.allowance(found.best(task.goal).cnots)
        return start + (min(work, worthwhile) if anneals else work)

    with pool.recording(earlier) as found:
        best, misses = _in_strides(task, pool, found, end()), 0
        while len(task.movable(best)) and pool.work <= end() and not pool.stopped():
            if anneals:
                until = end()
                anneal(task, pool, one_fewer(task, pool, best), effort, until)
            else:
                pool.run_round(partial(_any_one_fewer, task, best))
            best, previous = found.best(task.goal), best
            misses = misses + 1 if best.cnots == previous.cnots else 0
            if misses >= (1 if anneals else tuning.LONG_MISSES):
                break
            _report(best, pool)
        while (
            qubits_too and anneals and best.width > task.skeleton.width + 1 and not pool.stopped()
        ):
            narrower = replace(task, max_qubits=best.width - 1)
            until = pool.work + tuning.NARROW_SHARE * effort * tuning.allowance(best.cnots)
            starts = pool.run_round(partial(_one_qubit_fewer, narrower, best))
            anneal(narrower, pool, starts, effort / 3, until)
            best, previous = found.best(task.goal), best
            if best.width >= previous.width:
                break
    return found


def _in_strides(task: Task, pool: WalkerPool, found: Archive, end: float) -> Ansatz:
    """While a circuit has much to spare, take several CNOTs at a time."""
    best = found.best(task.goal)
    stride = min(len(task.movable(best)) // tuning.STRIDE, tuning.LONGEST_STRIDE)

    def job(walker: Walker) -> Ansatz:
        ansatz = best
        for _ in range(stride):
            positions = walker.rng.permutation(task.movable(ansatz))[:3].tolist()
            ansatz = drop_least_missed(task, ansatz, walker, positions)
            if walker.stopped():
                break
        return walker.fit(task, ansatz, to_beat=task.goal, patience=30)

    while stride > 1 and pool.work < end and not pool.stopped():
        pool.run_round(job, tuning.WALKERS // 2)
        best, previous = found.best(task.goal), best
        most = len(task.movable(best)) // tuning.STRIDE
        stride = stride // 2 if best.cnots == previous.cnots else min(stride, most)
        _report(best, pool)
    return best


def thin(task: Task, pool: WalkerPool, earlier: Iterable[Ansatz], patience: float) -> Archive:
    """Walk among circuits that meet a fine tolerance, until so much work has gained nothing.

    Such a circuit has hardly an angle to spare, and annealing seldom finds its way back to one.
    """

    def walk(walker: Walker) -> Ansatz:
        ansatz, misses = starts[walker.index], 0
        while len(task.movable(ansatz)) and walker.work < stint and not walker.stopped():
            if misses >= tuning.THIN_TRIES and ansatz.cnots < min(
                fewest + tuning.THIN_SLACK, task.max_cnots
            ):
                trial, misses = add(task, ansatz, walker), 0
            else:
                trial = drop_one_of_a_few(task, ansatz, walker)
            trial = walker.fit(task, trial, to_beat=task.goal, patience=30)
            ansatz, misses = (trial, 0) if trial.value >= task.goal else (ansatz, misses + 1)
        return ansatz

    with pool.recording(earlier) as found:
        best, gained = _in_strides(task, pool, found, math.inf), pool.work
        starts, stint = [best] * tuning.THIN_WALKERS, tuning.THIN_STINT * task.brevity
        while len(task.movable(best)) and pool.work < gained + patience and not pool.stopped():
            fewest = best.cnots
            starts = pool.run_round(walk, len(starts))
            if (best := found.best(task.goal)).cnots < fewest:
                gained = pool.work
                starts = [best if one.cnots > best.cnots + 1 else one for one in starts]
                _report(best, pool)
    return found


def one_fewer(task: Task, pool: WalkerPool, parent: Ansatz) -> list[Ansatz]:
    """Each walker drops the least missed of its share of the CNOTs."""

    def job(walker: Walker) -> Ansatz:
        movable = task.movable(parent)
        share = movable[walker.index % len(movable) :: tuning.WALKERS]
        positions = walker.rng.permutation(share)[: max(2, round(8 * task.brevity))].tolist()
        return walker.fit(task, drop_least_missed(task, parent, walker, positions), patience=10)

    return pool.run_round(job)


def shed(task: Task, pool: WalkerPool, ansatz: Ansatz, work: float) -> Ansatz:
    """Where each CNOT has a price, drop the least missed for as long as that gains."""
    end = pool.work + work
    while ansatz.cnots and pool.work < end and not pool.stopped():
        if cost(task.model, ansatz) * tuning.ROUND_FITS > work:
            break
        if task.worth(fewer := task.best_of(one_fewer(task, pool, ansatz))) <= task.worth(ansatz):
            break
        ansatz = fewer
    return ansatz


def _any_one_fewer(task: Task, parent: Ansatz, walker: Walker) -> Ansatz:
    fewer = drop(task, parent, walker.rng.choice(parent.entanglers))
    return walker.fit(task, fewer, to_beat=task.goal, patience=10, limit=600)


def _one_qubit_fewer(narrow: Task, parent: Ansatz, walker: Walker) -> Ansatz:
    ansatz, qubit = parent, parent.width - 1
    if narrow.edges is None:
        qubit = int(walker.rng.integers(narrow.skeleton.width, parent.width))
    for position in parent.entanglers[::-1]:
        if qubit in parent.ops[position, 1:]:
            ansatz = ansatz.removals(position)[0]
    return walker.fit(narrow, added_up_to(narrow, narrow.tidy(ansatz), parent.cnots, walker))


def _report(best: Ansatz, pool: WalkerPool) -> None:
    if pool.work > 5:
        _log.info("  %d CNOTs on %d qubits reach the goal", best.cnots, best.width)
