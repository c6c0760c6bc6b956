"""Fit the teeth together with a short readout.

The QFI leaves some angles of the teeth free. With a short readout, those angles decide whether the
information lands on likely outcomes or on rare ones, which device errors would swamp.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from synth.gates import Gates
from synth.objectives.qfi import Qfi
from synth.readout.search import Attempt, blurred, search_readout, simplified, with_random_readout
from synth.search.anneal import wander
from synth.search.ansatz import Ansatz
from synth.search.archive import Archive
from synth.search.kernel import Purified
from synth.search.models import scored
from synth.search.moves import neighbour
from synth.search.task import Task
from synth.search.walkers import Walker, WalkerPool

_WIDEST = 5  # on more qubits, a readout this short is too rare to look for
_STURDY = 0.85  # the share of the QFI that a readout must keep under a background of errors
_FEW, _SIBLING_WORK = 6, 0.02  # CNOTs up to which other layouts are quick to find, and the work
_WORK, _ROUNDS = 3, 6  # a separate search follows a failure, so this one stays brief


def with_readout(task: Task, teeth: Ansatz, pool: WalkerPool) -> tuple[Ansatz, list[Gates]] | None:
    """As many CNOTs and the same QFI, followed by a sturdy readout, if a very short one exists."""
    if not isinstance(task.model, Purified) or len(task.model.orbits) or teeth.width > _WIDEST:
        return None
    found = search_readout(_attempts(task, teeth, pool), pool, sturdiness=_STURDY * teeth.value)
    return found and simplified(*found, pool)


def _attempts(task: Task, teeth: Ansatz, pool: WalkerPool) -> Iterator[Attempt]:
    """One for each number of CNOTs in the readout."""
    measured = replace(
        task,
        model=scored(task.model, Qfi(), 1e-12),
        open_teeth=(len(teeth.uses),),
        max_qubits=teeth.width,
        max_cnots=10**6,
        goal=teeth.value - min(1e-8, abs(teeth.value - task.goal)),
    )
    layouts, end = [teeth], pool.work + _WORK * task.brevity

    def job(walker: Walker) -> Ansatz:
        start = with_random_readout(
            measured, layouts[-1 - walker.index % len(layouts)], cnots, walker
        )
        start = walker.fit(blurred(measured, teeth.width), start, patience=100)
        return walker.fit(measured, start, to_beat=measured.goal, patience=20)

    for cnots in range(teeth.width if measured.has_pairs else 1):
        trials: list[Ansatz] = []
        for number in range(_ROUNDS if cnots else 1):
            if pool.stopped() or pool.work > end:
                break
            none_yet = not Archive(trials).reaches(measured.goal)
            if cnots == 1 and number and none_yet and 1 < teeth.cnots <= _FEW:
                others = pool.run_round(partial(_sibling, task, teeth))
                layouts += [a for a in others if a.value >= task.goal and a.width == teeth.width]
            trials += pool.run_round(job)
        yield Attempt(measured, trials)


def _sibling(task: Task, teeth: Ansatz, walker: Walker) -> Ansatz:
    """Another layout that is as short. The readout that it needs may be shorter."""
    same_size = replace(task, max_qubits=teeth.width, max_cnots=teeth.cnots)
    start = walker.fit(same_size, neighbour(same_size, teeth, walker))
    return wander(same_size, start, walker, _SIBLING_WORK)
