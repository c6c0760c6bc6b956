"""The search's view of a long Seq strategy: all of its teeth have one shape."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

from optimize.bounds import ceilings
from optimize.channel.dynamics import period_of
from optimize.machine import require_memory
from synth.problem import Problem
from synth.routes.ideal import IdealSearch
from synth.routes.table import within_reach
from synth.search import tuning
from synth.search.flags import with_one_flag
from synth.search.layers import layered
from synth.search.lengthen import (
    Train,
    after_idle_uses,
    in_step,
    lengthened,
    repeated_teeth,
    seeded,
)
from synth.search.models import chain_model, leaping, strategy_skeleton
from synth.search.task import Task
from synth.search.walkers import WalkerPool
from synth.strategy import GateStrategy
from synth.uses.frames import Use, simplest_use, use_for_memory
from synth.uses.jumps import use_with_flag

_SPARE, _MOST_SPARE = 3, 5  # qubits beside the probe; each more makes a fit eight times as slow
LESSER_EFFORT = 0.2  # for a shape that is not expected to win
FLOOR = 1e-10  # keeps the information out of levels too rare to simulate or to see
# CNOTs in a tooth, by its qubits. From four on, a generic tooth has more, and gains under 1%.
_TOOTH_CNOTS = {1: 0, 2: 3, 3: 12, 4: 30, 5: 110}


class Shape(NamedTuple):
    qubits: int
    cnots: int
    sheds: bool  # then the last qubit is reset before each tooth
    flagged: bool = False  # then qubit 1 is reset before each use, and takes two more CNOTs


@dataclass(frozen=True)
class LongSearch:
    """Attributes:
    ceiling: A QFI that no strategy exceeds, for each number of uses.
    """

    problem: Problem
    ceiling: Callable[[int], float]

    @cached_property
    def layout(self) -> list[int]:
        return IdealSearch(self.problem).layout

    @cached_property
    def flagged(self) -> Use | None:
        edges = self.problem.pairs(self.layout)
        joined = edges is None or (0, 1) in edges
        return use_with_flag(simplest_use(self.problem.channel)) if joined else None

    def use(self, shape: Shape) -> Use:
        flagged = self.flagged if shape.flagged else None
        return flagged or use_for_memory(self.problem.channel, shape.qubits)

    @property
    def bare(self) -> Shape:
        return Shape(self.problem.probes, 0, False)

    def shapes(self) -> Iterator[Shape]:
        """From the cheapest, which may be all that a correctable channel needs."""
        probe, most = self.problem.probes, self.problem.budget.most_cnots // self.problem.uses
        for qubits in range(probe + 1, len(self.layout) + 1) if most else ():
            cnots = min(most, _TOOTH_CNOTS.get(qubits, 7 * 4 ** (qubits - 3)))
            if self.flagged and cnots > 2:  # where jumps dominate, it is worth one more qubit
                yield Shape(qubits, cnots - 2, False, True)
            if qubits == probe + 1:  # one qubit may serve better as a memory than as a bin
                yield Shape(qubits, cnots, False)
            elif qubits == probe + 2 and cnots > 5:
                yield Shape(qubits, 5, True)
            yield Shape(qubits, cnots, True)

    def task(self, shape: Shape, repeats: Sequence[int]) -> Task:
        problem, uses, use = self.problem, sum(repeats), self.use(shape)
        size = 100.0 * tuning.WALKERS * len(use.hidden.start) * 4**shape.qubits * problem.uses
        require_memory(size, f"a search over {problem.uses} uses", "Try fewer qubits.")
        # Errors add up over the uses, so on the way to the full length the aim is finer.
        tolerance = problem.budget.tolerance
        slack = 0.9 * tolerance if uses == problem.uses else min(tolerance, 1e-6) / 10
        return Task(
            leaping(
                chain_model(use, repeats, self.ceiling(uses), shape.sheds, FLOOR), shape.qubits
            ),
            strategy_skeleton(use, 1, "seq", shape.qubits - 1),
            tuple(range(len(repeats))),
            1 - slack,
            shape.qubits,
            problem.budget.most_cnots,
            edges=problem.pairs(self.layout),
            brevity=tuning.brevity(problem.budget.effort),
        )

    def seed(self, shape: Shape, pool: WalkerPool) -> Train:
        uses = in_step(tuning.SEED_USES, self.problem.uses, period_of(self.problem.channel))
        task, first = self.task(shape, [1] * uses), min(shape.cnots, 2 * shape.qubits)
        teeth = [(cnots, shape.qubits) for cnots in (first, *[shape.cnots] * (uses - 1))]
        return seeded(
            task, partial(layered, task, teeth, sheds=shape.sheds), pool, self.problem.budget.effort
        )

    def lengthened(self, shape: Shape, train: Train, pool: WalkerPool) -> Iterator[Train]:
        problem, tasks = self.problem, partial(self.task, shape)
        return lengthened(
            train, problem.uses, period_of(problem.channel), tasks, pool, problem.budget.effort
        )

    def qfi(self, train: Train) -> float:
        return train.ansatz.value * self.ceiling(train.uses)

    def strategy(self, shape: Shape, train: Train, uses: int) -> GateStrategy:
        """With more `uses` than the train has, the first ones go to waste."""
        ansatz, problem = train.ansatz, self.problem
        whole = with_one_flag(ansatz) if shape.flagged else ansatz
        use = simplest_use(problem.channel) if shape.flagged else self.use(shape)
        teeth = repeated_teeth(whole.unframed(use).teeth()[:-1], train.repeats)
        layout = () if problem.budget.coupling_map is None else tuple(self.layout[: ansatz.width])
        return GateStrategy(
            "seq",
            uses,
            problem.probes,
            ansatz.width,
            after_idle_uses(teeth, uses, problem.probes),
            layout,
        )


def long_search(problem: Problem) -> LongSearch:
    """If the optimum is within reach, one more qubit is tried before the tolerance is given up."""
    usual = problem.probes + _SPARE + within_reach(problem.channel, problem.uses)
    qubits = min(problem.budget.max_qubits or usual, problem.probes + _MOST_SPARE)
    top, rough = problem.ceiling.upper or 1.0, ceilings(problem.channel)
    return LongSearch(
        problem.within(max_qubits=qubits), lambda uses: top if uses == problem.uses else rough(uses)
    )
