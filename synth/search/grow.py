"""Add CNOTs until the goal is met."""

import logging
from collections.abc import Iterable

from synth.search import tuning
from synth.search.anneal import anneal
from synth.search.ansatz import Ansatz
from synth.search.archive import Archive
from synth.search.models import cost
from synth.search.moves import added_up_to
from synth.search.task import Task
from synth.search.walkers import Walker, WalkerPool

_log = logging.getLogger("qfisynth")
_FIT_CALLS = 50  # about, without CNOTs


def without_cnots(task: Task, pool: WalkerPool, starts: int = tuning.WALKERS) -> Ansatz:
    def job(walker: Walker) -> Ansatz:
        return walker.fit(task, task.skeleton.redrawn(walker.rng))

    affordable = 4 * task.fit_work / (_FIT_CALLS * cost(task.model, task.skeleton))
    return task.best_of(pool.run_round(job, max(2, int(min(starts, affordable)))))


def grow(task: Task, pool: WalkerPool, work: float, earlier: Iterable[Ansatz] = ()) -> Archive:
    """It also ends at a limit, or when more CNOTs stop helping."""

    def job(walker: Walker) -> Ansatz:
        start = task.skeleton if walker.index % 4 == 3 else best
        ansatz = added_up_to(task.within_width(size), start, size, walker)
        return walker.fit(
            task, ansatz.redrawn(walker.rng) if walker.index % 2 else ansatz, patience=10
        )

    with pool.recording(earlier) as found:
        best = without_cnots(task, pool)
        size, idle, end = 0, 0, pool.work + work
        while best.value < task.goal and size < task.max_cnots and task.has_pairs:
            widest = task.within_width(size).max_qubits == task.max_qubits
            stalled = idle >= tuning.IDLE_STEPS and widest and size > tuning.SMALL
            if pool.stopped() or pool.work > end or stalled:
                break
            size = min(task.max_cnots, size + 1 + size // 4)
            before, starts = pool.work, pool.run_round(job)
            pause = min(end, before + tuning.LOOK_WORK * (pool.work - before))
            grown = anneal(task, pool, starts, tuning.LOOK_EFFORT, pause)
            slight = grown.value - best.value < tuning.IDLE_GAIN * (task.ceiling - best.value)
            idle = idle + 1 if slight else 0
            if grown.value > best.value + 1e-9:
                best = grown
            if size > tuning.SMALL:
                _log.info("  %d CNOTs give up %.1e", best.cnots, 1 - best.value)
    return found
