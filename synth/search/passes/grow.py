"""Add two-qubit gates until the goal is met."""

import logging
import math
from dataclasses import replace

from synth import tuning
from synth.pool import Pool
from synth.search.ansatz import Ansatz
from synth.search.archive import Archive
from synth.search.moves import add, added_up_to
from synth.search.passes.anneal import anneal
from synth.search.walkers import Walker

_log = logging.getLogger("qfisynth")
_FIT_CALLS = 50  # about, without two-qubit gates


def without_cnots(found: Archive, pool: Pool, starts: int = 4 * tuning.WALKERS) -> Archive:
    """Add the best circuit that has no two-qubit gate, such as a spin echo."""
    task = found.task
    affordable = 4 * task.fit_work / (_FIT_CALLS * task.cost(task.skeleton))
    count = max(2, int(min(starts, affordable)))
    fits = pool.run_round(lambda w: w.fit(task, task.skeleton.redrawn(w.rng)), count)
    return Archive(task, [*found, *fits])


def grow(
    found: Archive,
    pool: Pool,
    work: float = math.inf,
    most: int = 10**9,
    resume: bool = False,
) -> Archive:
    """Add gates until the goal is met, a limit is reached, or more stop helping.

    It starts from none, unless it is to `resume` from the best so far.
    """
    task = replace(found.task, max_cnots=min(most, found.task.max_cnots))

    def job(walker: Walker) -> Ansatz:
        start = task.skeleton if walker.index % 4 == 3 else best
        ansatz = added_up_to(task.within_width(size), start, size, walker)
        ansatz = ansatz.redrawn(walker.rng) if walker.index % 2 else ansatz
        return walker.fit(task, ansatz, patience=10)

    with pool.recording(found) as found:
        best = (found if resume else without_cnots(Archive(task), pool, tuning.WALKERS)).best
        size, idle, end = best.cnots, 0, pool.work + work
        while best.value < task.goal and size < task.max_cnots and task.has_pairs:
            widest = task.within_width(size).max_qubits == task.max_qubits
            stalled = idle >= tuning.IDLE_STEPS and widest and size > tuning.SMALL
            if pool.stopped() or pool.work > end or stalled:
                break
            size = min(task.max_cnots, size + 1 + size // 4)
            before, starts = pool.work, pool.run_round(job)
            pause = min(end - pool.work, (tuning.LOOK_WORK - 1) * (pool.work - before))
            grown = anneal(task, pool, starts, tuning.LOOK_EFFORT, pause)
            slight = grown.value - best.value < tuning.IDLE_GAIN * (task.ceiling - best.value)
            idle = idle + 1 if slight else 0
            if grown.value > best.value + 1e-9:
                best = grown
            if size > tuning.SMALL:
                _log.info("  %d CNOTs give up %.1e", best.cnots, 1 - best.value)
    return found


def lengthen(found: Archive, pool: Pool) -> Archive:
    """Add a few gates at a time to the nearest circuit, and anneal it after each step."""
    task, idle = replace(found.task, frugal=False), 0

    def job(walker: Walker) -> Ansatz:
        trials = [added_up_to(narrow, best, size, walker), best]
        while trials[1].cnots + 2 <= size and task.has_pairs:  # pairs that cancel keep the value
            trials[1] = add(narrow, trials[1], walker, twice=True)
        fits = [walker.fit(narrow, trial, limit=40) for trial in trials]
        return walker.fit(narrow, task.best_of(fits), patience=10)

    with pool.recording(found) as found:
        best = found.best
        while best.value < task.goal and idle < tuning.IDLE_STEPS and not pool.stopped():
            narrow = replace(task, max_qubits=min(task.max_qubits, best.width + (idle > 1)))
            before, size = pool.work, min(task.max_cnots, best.cnots + 2 + best.cnots // 10)
            starts = pool.run_round(job)
            grown = anneal(narrow, pool, starts, tuning.LOOK_EFFORT, pool.work - before)
            slight = grown.value - best.value < tuning.HOPEFUL_GAIN * (task.goal - best.value)
            best, idle = grown if not slight else best, idle + 1 if slight else 0
    return found


def settle(found: Archive, share: float) -> Archive:
    """Replace a goal that is out of reach by this share of the best value that is not."""
    top = found.best.value
    return found if found.reached else found.but(goal=top * share, ceiling=top)
