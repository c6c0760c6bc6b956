"""The last touches to a circuit that the search has chosen."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from synth.search.ansatz import Ansatz
from synth.search.kernel import GATE
from synth.search.task import Task
from synth.search.walkers import Walker

_CONVERGED = 1e-11  # below this, a gain is lost in the rounding of the objective
_NEGLIGIBLE = 1e-9  # what a deleted gate may cost; the report's eight digits do not show it


def polish(task: Task, ansatz: Ansatz, walker: Walker, sound: Callable[[Ansatz], bool]) -> Ansatz:
    """Converge the angles.

    A step is kept only if it is `sound`: converging can push the information into ever rarer
    outcomes, for a gain that nobody could measure.
    """
    for goal in (task.ceiling - (task.ceiling - ansatz.value) / 3, task.ceiling - _CONVERGED):
        polished = walker.fit(replace(task, goal=goal), ansatz, patience=1e7)
        if not sound(polished):
            break
        ansatz = polished
    return ansatz


def strip(
    task: Task,
    ansatz: Ansatz,
    walker: Walker,
    sound: Callable[[Ansatz], bool],
    work: float,
    guide: Task | None = None,
) -> Ansatz:
    """Delete each one-qubit gate that the others can make up for, refitting to `guide` first."""
    floor = ansatz.value - min(_NEGLIGIBLE, max(ansatz.value - task.goal, 0) or _NEGLIGIBLE)
    keep, end = replace(task, goal=floor), walker.work + work
    for position in np.flatnonzero(ansatz.ops[:, 0] == GATE)[::-1]:
        if walker.stopped() or walker.work > end or len(ansatz.ops) == 1:
            break
        trial = ansatz.without_gate(position)
        if guide is not None:
            trial = walker.fit(guide, trial, patience=100, limit=200)
        trial = walker.fit(keep, trial, rival=floor, patience=2, limit=400)
        if trial.value >= floor and sound(trial):
            ansatz = trial
    return ansatz
