"""This pass gives the last touches to a circuit that the search has chosen.

Converging can push the information into ever rarer outcomes, for a gain that nobody could measure.
So a step is kept only if it passes the caller's test, `sound`.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from synth import tuning
from synth.pool import Pool
from synth.search.ansatz import Ansatz
from synth.search.archive import Archive
from synth.search.task import Task
from synth.search.walkers import Walker, steers

Soundness = Callable[[Ansatz], bool]


def _anything(ansatz: Ansatz) -> bool:
    return True


def polish(task: Task, ansatz: Ansatz, walker: Walker, sound: Soundness = _anything) -> Ansatz:
    """Converge the angles."""
    near, top = task.ceiling - (task.ceiling - ansatz.value) / 3, task.ceiling - tuning.CONVERGED
    for goal in [math.inf] if task.priced else [near, top]:
        polished = walker.fit(
            replace(task, goal=goal), ansatz, patience=1e9 if task.priced else 1e7
        )
        if not sound(polished):
            break
        ansatz = polished
    return ansatz


def strip(
    task: Task,
    ansatz: Ansatz,
    walker: Walker,
    sound: Soundness = _anything,
    work: float | None = None,
    guide: Task | None = None,
) -> Ansatz:
    """Delete each one-qubit gate that the others can make up for, refitting to `guide` first."""
    loss, patience = tuning.NEGLIGIBLE[task.priced], tuning.STRIP_PATIENCE[task.priced]
    floor = ansatz.value - min(loss, max(ansatz.value - task.goal, 0) or loss)
    usual = tuning.BRIEF_STRIP_WORK if steers(task, ansatz) else tuning.STRIP_WORK[task.priced]
    end = walker.work + task.brevity * (usual if work is None else work)
    ansatz = ansatz.with_least_angles(task.gate)
    for position in ansatz.gates[::-1]:
        if walker.stopped() or walker.work > end or len(ansatz.ops) == 1:
            break
        if task.priced:  # a gate's error goes with it, and that gain is not to be spent on the next
            floor = ansatz.value * (1 - loss)
        trial = ansatz.without_gate(position)
        if guide is not None:
            trial = walker.fit(guide, trial, patience=100, limit=200)
        keep = replace(task, goal=floor, dual=None)
        trial = walker.fit(keep, trial, to_beat=floor, patience=patience, limit=200 * patience)
        if trial.value >= floor and sound(trial):
            ansatz = trial
    return ansatz


def finish(
    task: Task, ansatz: Ansatz, pool: Pool, sound: Soundness = _anything, work: float | None = None
) -> Ansatz:
    """Converge a circuit, and delete the one-qubit gates that it can do without."""
    return pool.run_one(lambda w: strip(task, polish(task, ansatz, w, sound), w, sound, work))


def finish_all(found: Archive, pool: Pool) -> Archive:
    """Converge the best circuit of each size, and delete the one-qubit gates that do not pay."""
    task, rising = found.task, found.rising()

    def job(walker: Walker) -> Ansatz:
        return polish(task, strip(task, polish(task, rising[walker.index], walker), walker), walker)

    return Archive(task, pool.run_round(job, len(rising)))
