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
from synth.search.passes.finish import polish, strip
from synth.search.passes.round_angles import readable_teeth
from synth.search.task import Task
from synth.search.walkers import Walker

_BACKGROUND = 0.05  # the share of shots that errors scatter, as on today's devices
_TIDYING_LOSS = 0.002  # what finishing may cost under that background
SHORT = 20  # gates; a longer circuit loses more to its errors than its last digits could gain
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
