"""Fit the teeth together with a short readout.

The QFI leaves some angles of the teeth free. With a short readout, those angles decide whether the
information lands on likely outcomes or on rare ones, which device errors would swamp.
"""

from dataclasses import replace
from functools import partial

from synth.gates import Gates
from synth.search.ansatz import Ansatz
from synth.search.kernel import GATE, USE, Chain
from synth.search.moves import add, mutate, wander
from synth.search.round_angles import MOST_GATES, readable_teeth
from synth.search.simplify import polish, strip
from synth.search.task import Task
from synth.search.walkers import Walker, WalkerPool

_WIDEST = 5  # on more qubits, a readout this short is too rare to look for
_BACKGROUND = 0.05  # the share of shots that errors scatter, as on today's devices
_STURDY = 0.85  # the share of the QFI that a readout must keep under that background
_TIDYING_LOSS = 0.002  # what finishing may cost under that background
_FEW, _SIBLING_WORK = 6, 0.02  # CNOTs up to which other layouts are quick to find, and the work
_WORK, _ROUNDS = 3, 6  # a separate search follows a failure, so this one stays brief


def blurred(task: Task, width: int) -> Task:
    """The classical Fisher information under an even background of errors."""
    return replace(task, objective=task.objective._replace(floor=_BACKGROUND / 2**width))


def finish_sturdily(task: Task, best: Ansatz, pool: WalkerPool) -> tuple[Ansatz, list[Gates]]:
    noisy = blurred(task, best.width)
    least = (1 - _TIDYING_LOSS) * noisy.evaluate(best)

    def sturdy(trial: Ansatz) -> bool:
        return noisy.evaluate(trial) >= least

    bare = pool.run_one(
        lambda walker: strip(task, polish(task, best, walker, sturdy), walker, sturdy, 1, noisy)
    )
    short = (bare.ops[:, 0] == GATE).sum() <= MOST_GATES and not pool.stopped()
    return bare, readable_teeth(task, bare, sturdy) if short else bare.teeth()


def with_readout(task: Task, teeth: Ansatz, pool: WalkerPool) -> tuple[Ansatz, list[Gates]] | None:
    """The same layout and QFI, followed by a sturdy readout, if a very short one exists."""
    if isinstance(task.objective, Chain) or len(task.objective.orbits) or teeth.width > _WIDEST:
        return None
    measured = replace(
        task,
        objective=task.objective._replace(classical=True, floor=1e-12),
        open_teeth=(int((teeth.ops[:, 0] == USE).sum()),),
        max_qubits=teeth.width,
        goal=teeth.value - min(1e-8, abs(teeth.value - task.goal)),
    )
    noisy, end = blurred(measured, teeth.width), pool.work + _WORK
    layouts = [teeth]
    for cnots in range(teeth.width):
        passing: list[Ansatz] = []
        for number in range(_ROUNDS if cnots else 1):
            if pool.stopped() or pool.work > end or (cnots and not measured.pairs(teeth.width)):
                break
            if cnots == 1 and number and not passing and 1 < teeth.cnots <= _FEW:
                others = pool.run_round(partial(_sibling, task, teeth))
                layouts += [
                    own for own in others if own.value >= task.goal and own.width == teeth.width
                ]
            trials = pool.run_round(partial(_attempt, measured, layouts, cnots))
            passing += [trial for trial in trials if trial.value >= measured.goal]
        best = max(passing, key=noisy.evaluate, default=None)
        if best is not None and noisy.evaluate(best) > _STURDY * teeth.value:
            return finish_sturdily(measured, best, pool)
    return None


def _sibling(task: Task, teeth: Ansatz, walker: Walker) -> Ansatz:
    """Another layout that is as short. The readout that it needs may be shorter."""
    own = replace(task, max_qubits=teeth.width, max_cnots=teeth.cnots)
    return wander(own, walker.fit(own, mutate(own, teeth, walker)), walker, _SIBLING_WORK)


def _attempt(measured: Task, layouts: list[Ansatz], cnots: int, walker: Walker) -> Ansatz:
    teeth = layouts[-1 - walker.index % len(layouts)]
    turns = Ansatz.of([(GATE, qubit, 0) for qubit in range(teeth.width)], teeth.width)
    ansatz = teeth.then(turns)
    for _ in range(cnots):
        ansatz = add(measured, ansatz, walker)
    ansatz = ansatz.redrawn(walker.rng, slice(len(teeth.ops), None))
    ansatz = walker.fit(blurred(measured, teeth.width), ansatz, patience=100)
    return walker.fit(measured, ansatz, rival=measured.goal, patience=20)
