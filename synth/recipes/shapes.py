"""This searches for a long Seq strategy without errors, all of whose teeth have one shape."""

from collections.abc import Iterator, Sequence
from functools import partial

from optimize.bounds import ceilings
from optimize.channel.dynamics import period_of
from synth import tuning
from synth.gateset import CNOT
from synth.pool import Pool
from synth.problem import Problem
from synth.recipes.ideal import ideal_search
from synth.recipes.table import within_reach
from synth.search.space import Search, Shape
from synth.search.starts.layers import layered
from synth.search.starts.lengthen import Train, in_step, lengthened, seeded
from synth.search.task import Task
from synth.uses.frames import simplest_use, use_for_memory
from synth.uses.jumps import use_with_flag

_MOST_SPARE = 5  # qubits beside the probe; each more makes a fit eight times as slow
# Gates in a tooth, by its qubits. From four on, a generic tooth has more, and gains under 1%.
_TOOTH_CNOTS = {1: 0, 2: 3, 3: 12, 4: 30, 5: 110}


def shaped_searches(problem: Problem) -> list[Search]:
    """List one search for each shape, from that without gates to the dearest.

    If the optimum is within reach, one more qubit is tried before the tolerance is given up.
    """
    channel = problem.channel
    probe = problem.probes
    most = problem.budget.most_cnots // problem.uses
    usual = probe + tuning.SPARE_QUBITS + within_reach(channel, problem.uses)
    problem = problem.within(
        max_qubits=min(problem.budget.max_qubits or usual, probe + _MOST_SPARE)
    )
    top = problem.ceiling.upper or 1.0
    rough = ceilings(channel)
    layout = ideal_search(problem).qubits
    edges = problem.pairs(layout)
    flagged = use_with_flag(simplest_use(channel)) if edges is None or (0, 1) in edges else None
    shapes = [Shape(probe, 0, False)]
    for qubits in range(probe + 1, len(layout) + 1) if most else ():
        cnots = min(most, _TOOTH_CNOTS.get(qubits, 7 * 4 ** (qubits - 3)))
        if flagged and cnots > 2:  # where jumps dominate, it is worth one more qubit
            shapes.append(Shape(qubits, cnots - 2, False, True))
        if qubits == probe + 1:  # one qubit may serve better as a memory than as a bin
            shapes.append(Shape(qubits, cnots, False))
        elif qubits == probe + 2 and cnots > 5:
            shapes.append(Shape(qubits, 5, True))
        shapes.append(Shape(qubits, cnots, True))

    def unit(uses: int) -> float:
        return top if uses == problem.uses else rough(uses)

    def search(shape: Shape) -> Search:
        use = flagged if flagged and shape.flagged else use_for_memory(channel, shape.qubits)
        gate = CNOT if use.real else problem.gate
        return Search(problem, layout, use, unit, shape, gate)

    return list(map(search, shapes))


def shaped_task(search: Search, repeats: Sequence[int]) -> Task:
    """Make the task for some of the uses. Errors add up, so on the way the aim is finer."""
    tolerance, whole = search.problem.budget.tolerance, sum(repeats) == search.problem.uses
    return search.task(1 - (0.9 * tolerance if whole else min(tolerance, 1e-6) / 10), repeats)


def seed_of(search: Search, pool: Pool) -> Train:
    problem, (qubits, cnots, sheds, _) = search.problem, search.shape or Shape(0, 0, False)
    uses = in_step(tuning.SEED_USES, problem.uses, period_of(problem.channel))
    task = shaped_task(search, [1] * uses)
    teeth = [(count, qubits) for count in (min(cnots, 2 * qubits), *[cnots] * (uses - 1))]
    return seeded(task, partial(layered, task, teeth, sheds=sheds), pool, task.effort)


def longer(
    search: Search, train: Train, pool: Pool, effort: float, uses: int = 0
) -> Iterator[Train]:
    """Yield each stage on the way to so many uses, by default to all."""
    problem, tasks = search.problem, partial(shaped_task, search)
    return lengthened(train, uses or problem.uses, period_of(problem.channel), tasks, pool, effort)
