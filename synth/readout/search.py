"""The search for a readout. Its callers differ in the circuits that they start it from."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from synth.gates import Gates
from synth.objectives.qfi import Qfi
from synth.search.ansatz import Ansatz
from synth.search.kernel import GATE
from synth.search.models import scored
from synth.search.moves import added_up_to, neighbour
from synth.search.prune import prune
from synth.search.round_angles import readable_teeth
from synth.search.simplify import polish, strip
from synth.search.task import Task
from synth.search.walkers import Walker, WalkerPool

_BACKGROUND = 0.05  # the share of shots that errors scatter, as on today's devices
_TIDYING_LOSS = 0.002  # what finishing may cost under that background


class Attempt(NamedTuple):
    """Circuits that end in a readout, and the task that they were fitted to."""

    task: Task
    circuits: Iterable[Ansatz]


def blurred(task: Task, width: int) -> Task:
    """The classical Fisher information under an even background of errors."""
    return replace(task, model=scored(task.model, Qfi(), _BACKGROUND / 2**width))


def with_random_readout(task: Task, teeth: Ansatz, cnots: int, walker: Walker) -> Ansatz:
    """The teeth as they are, and after the last use random gates with up to so many CNOTs."""
    turns = Ansatz.of([(GATE, qubit, 0) for qubit in range(teeth.width)], teeth.width)
    last = replace(task, open_teeth=(len(teeth.uses),), max_qubits=teeth.width)
    ansatz = added_up_to(last, teeth.then(turns), teeth.cnots + cnots, walker)
    return ansatz.redrawn(walker.rng, slice(len(teeth.ops), None))


def search_readout(
    attempts: Iterable[Attempt],
    pool: WalkerPool,
    *,
    effort: float = 0.0,
    work: float = 0.0,
    variants: int = 0,
    sturdiness: float = 0.0,
) -> tuple[Task, Ansatz] | None:
    """From the first attempt that meets its goal, the readout that errors would harm least.

    Args:
        effort, work: For pruning it, if any.
        variants: Rounds in which equally short ones are tried. They differ widely under errors.
        sturdiness: The value that it must keep under a background of errors.
    """
    for task, circuits in attempts:
        if not (passing := [ansatz for ansatz in circuits if ansatz.value >= task.goal]):
            continue
        if work:
            passing = [prune(task, pool, passing, effort, work).best(task.goal)]
        noisy, end = blurred(task, passing[0].width), pool.work + task.brevity
        best = max(passing, key=noisy.evaluate)
        for _ in range(variants):
            if pool.work >= end or pool.stopped():
                break
            trials = pool.run_round(partial(_variant, task, noisy, best))
            best = max([best, *(a for a in trials if a.value >= task.goal)], key=noisy.evaluate)
        if noisy.evaluate(best) >= sturdiness:
            return task, best
    return None


def _variant(task: Task, noisy: Task, best: Ansatz, walker: Walker) -> Ansatz:
    start = neighbour(task, best, walker) if walker.index else best
    return walker.fit(task, walker.fit(noisy, start, patience=1000), patience=20)


def simplified(task: Task, best: Ansatz, pool: WalkerPool) -> tuple[Ansatz, list[Gates]]:
    """With fewer gates and rounder angles, but as sturdy. Its teeth end with the readout."""
    noisy = blurred(task, best.width)
    least = (1 - _TIDYING_LOSS) * noisy.evaluate(best)

    def sturdy(trial: Ansatz) -> bool:
        return noisy.evaluate(trial) >= least

    bare = pool.run_one(
        lambda walker: strip(task, polish(task, best, walker, sturdy), walker, sturdy, 1, noisy)
    )
    return bare, bare.teeth() if pool.stopped() else readable_teeth(task, bare, sturdy)
