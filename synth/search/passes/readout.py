"""Choose and finish a last tooth, the readout, so that errors would harm it least.

The information leaves some angles free. Those decide whether it lands on likely outcomes or on rare
ones, which the errors of a device would swamp.
"""

from dataclasses import replace
from functools import partial
from typing import cast

from synth.gates import Gates
from synth.pool import Pool
from synth.search.ansatz import Ansatz
from synth.search.archive import Archive
from synth.search.kernel import Purified
from synth.search.models import blurred, scored
from synth.search.moves import neighbour
from synth.search.passes.anneal import wander
from synth.search.passes.finish import polish, strip
from synth.search.passes.round_angles import readable_teeth
from synth.search.starts.layers import layered_ending
from synth.search.task import Task
from synth.search.walkers import Walker

_BACKGROUND = 0.05  # the share of shots that errors scatter, as on today's devices
_TIDYING_LOSS = 0.002  # what finishing may cost under that background
_STURDY = 0.85  # the share of the QFI that a very short readout must keep under it
SHORT = 20  # gates; a longer circuit loses more to its errors than its last digits could gain
_WIDEST = 5  # qubits of teeth, past which a very short readout is too rare
_FEW, _SIBLING_WORK = 6, 0.01  # gates up to which other layouts are quick to find, and the work
_WORK, _ROUNDS = 1.0, 6  # a separate search follows a failure, so this one stays brief
_VARIANTS, _VARIANT_WORK = 8, 0.4  # rounds of equally short readouts, and their work


def with_last_tooth(task: Task, teeth: Ansatz, floor: float = 1e-12) -> Task:
    """Return the task of adding a readout to these teeth, whose angles may change with it."""
    return replace(
        task,
        model=scored(cast(Purified, task.model), floor),
        skeleton=task.skeleton.widened(teeth.width),
        open_teeth=(len(teeth.uses),),
        max_qubits=teeth.width,
        max_cnots=10**9,
    )


def _blurred(task: Task, width: int) -> Task:
    """Return the same task under an even background of errors."""
    return replace(task, model=blurred(cast(Purified, task.model), width, _BACKGROUND), dual=None)


def read_briefly(task: Task, teeth: Ansatz, pool: Pool) -> Archive | None:
    """Refit the teeth with a sturdy readout that keeps their QFI, if a very short one exists."""
    plain = isinstance(task.model, Purified) and not len(task.model.orbits) and not teeth.real
    if not plain or teeth.width > _WIDEST or teeth.cnots > SHORT:
        return None
    goal = teeth.value - min(1e-8, abs(teeth.value - task.goal))
    measured = replace(with_last_tooth(task, teeth), goal=goal)
    noisy, layouts, end = _blurred(measured, teeth.width), [teeth], pool.work + _WORK * task.brevity

    def job(walker: Walker) -> Ansatz:
        layout = layouts[-1 - walker.index % len(layouts)]
        start = layout.then(layered_ending(measured, teeth.width, cnots, walker.rng))
        start = walker.fit(noisy, start, patience=100)
        return walker.fit(measured, start, to_beat=goal, patience=20)

    def sibling(walker: Walker) -> Ansatz:
        """Find another layout that is as short. The readout that it needs may be shorter."""
        alike = replace(task, max_qubits=teeth.width, max_cnots=teeth.cnots)
        return wander(
            alike, walker.fit(alike, neighbour(alike, teeth, walker)), walker, _SIBLING_WORK
        )

    for cnots in range(teeth.width if measured.has_pairs else 1):
        passing: list[Ansatz] = []
        for number in range(_ROUNDS if cnots else 1):
            if pool.stopped() or pool.work > end:
                break
            if cnots == 1 and number and not passing and 1 < teeth.cnots <= _FEW:
                others = pool.run_round(sibling)
                layouts += [a for a in others if a.value >= task.goal and a.width == teeth.width]
            passing += [trial for trial in pool.run_round(job) if trial.value >= goal]
        best = max(passing, key=noisy.evaluate, default=None)
        if best and noisy.evaluate(best) >= _STURDY * teeth.value:
            return Archive(measured, [best])
    return None


def sturdiest(found: Archive, pool: Pool) -> Archive:
    """Try other readouts that are as short. They differ widely under errors."""
    task, best = found.task, found.best
    noisy, end = _blurred(task, best.width), pool.work + _VARIANT_WORK * task.brevity

    def variant(best: Ansatz, walker: Walker) -> Ansatz:
        start = neighbour(task, best, walker) if walker.index else best
        return walker.fit(task, walker.fit(noisy, start, patience=1000), patience=20)

    for _ in range(_VARIANTS):
        if pool.work >= end or pool.stopped() or best.cnots > SHORT:
            break
        trials = pool.run_round(partial(variant, best))
        best = max([best, *(one for one in trials if one.value >= task.goal)], key=noisy.evaluate)
    return Archive(task, [best])


def simplified(found: Archive, pool: Pool, *, rounded: bool = True) -> tuple[Ansatz, list[Gates]]:
    """Return the best circuit with fewer gates but as sturdy, and its teeth with rounder angles."""
    task, best = found.task, found.best
    noisy = _blurred(task, best.width)
    least = (1 - _TIDYING_LOSS) * noisy.evaluate(best)

    def sturdy(trial: Ansatz) -> bool:
        return noisy.evaluate(trial) >= least

    bare = pool.run_one(lambda w: strip(task, polish(task, best, w, sturdy), w, sturdy, 0.4, noisy))
    if not rounded:
        return bare, []
    return bare, bare.teeth(task.gate) if pool.stopped() else readable_teeth(task, bare, sturdy)
