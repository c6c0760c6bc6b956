"""Fit the teeth together with a short readout.

The QFI leaves some angles of the teeth free. With a short readout, those angles decide whether the
information lands on likely outcomes or on rare ones, which device errors would swamp.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from synth.search.ansatz import Ansatz
from synth.search.crew import Crew, Walker
from synth.search.finish import polish, strip
from synth.search.kernel import GATE, USE
from synth.search.moves import add
from synth.search.task import Task

_WIDEST = 5


def blurred(task: Task, width: int) -> Task:
    """The classical Fisher information under a background of 5% of the shots."""
    return replace(task, objective=task.objective._replace(floor=0.05 / 2**width))


def finish_sturdily(task: Task, best: Ansatz, crew: Crew) -> Ansatz:
    noisy = blurred(task, best.width)
    least = 0.998 * noisy.evaluate(best)

    def sturdy(trial: Ansatz) -> bool:
        return noisy.evaluate(trial) >= least

    return crew.alone(
        lambda walker: strip(task, polish(task, best, walker, sturdy), walker, sturdy, 1, noisy)
    )


def with_readout(task: Task, teeth: Ansatz, crew: Crew) -> Ansatz | None:
    """The same layout and QFI, followed by a sturdy readout, if a very short one exists."""
    if task.maps is not None or len(task.objective.orbits) or teeth.width > _WIDEST:
        return None
    measured = replace(
        task,
        objective=task.objective._replace(classical=True, floor=1e-12),
        open_teeth=(int((teeth.ops[:, 0] == USE).sum()),),
        max_qubits=teeth.width,
        goal=teeth.value - min(1e-8, abs(teeth.value - task.goal)),
    )
    noisy, end = blurred(measured, teeth.width), crew.effort + 3
    for cnots in range(teeth.width):
        passing: list[Ansatz] = []
        for _ in range(4 if cnots else 1):
            if crew.stopped() or crew.effort > end or (cnots and not measured.pairs(teeth.width)):
                break
            trials = crew.round(partial(_attempt, measured, teeth, cnots))
            passing += [trial for trial in trials if trial.value >= measured.goal]
        best = max(passing, key=noisy.evaluate, default=None)
        if best is not None and noisy.evaluate(best) > 0.85 * teeth.value:
            return finish_sturdily(measured, best, crew)
    return None


def _attempt(measured: Task, teeth: Ansatz, cnots: int, walker: Walker) -> Ansatz:
    turns = Ansatz.of([(GATE, qubit, 0) for qubit in range(teeth.width)], teeth.width)
    ansatz = Ansatz(
        np.vstack([teeth.ops, turns.ops]), np.vstack([teeth.columns, turns.columns]), teeth.width
    )
    for _ in range(cnots):
        ansatz = add(measured, ansatz, walker)
    ansatz = ansatz.redrawn(walker.rng, slice(len(teeth.ops), None))
    ansatz = walker.fit(blurred(measured, teeth.width), ansatz, patience=100)
    return walker.fit(measured, ansatz, rival=measured.goal, patience=20)
