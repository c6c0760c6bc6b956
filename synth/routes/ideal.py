"""The search's view of a problem without errors, which several routes share."""

import contextlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

from optimize.machine import require_memory
from synth.gates import Gates
from synth.problem import Problem
from synth.readout.with_teeth import with_readout
from synth.reference.states import output_state, resolved_share
from synth.routes.outcome import Outcome, ideal_candidate
from synth.routes.table import readable_width
from synth.search import tuning
from synth.search.ansatz import Ansatz
from synth.search.models import chain_model, purified_model, strategy_skeleton
from synth.search.round_angles import readable_teeth
from synth.search.simplify import polish, strip
from synth.search.task import Task
from synth.search.walkers import WalkerPool, walker_pool
from synth.strategy import GateStrategy
from synth.uses.embedding import probe_qubits
from synth.uses.frames import Use, plain_use, simplest_use
from synth.uses.links import purified_links

_WIDEST = 10  # qubits; past this, one fit takes seconds
# A purification grows with each use. Past these sizes a density matrix is cheaper.
_PURE_USES, _PURE_RANK = 4, 32
_REAL_USES = 3
_SPENT = 0.97  # of the tolerance; the rest is kept for the rounding of whoever checks the result


@dataclass(frozen=True)
class IdealSearch:
    problem: Problem
    cramped: bool = False  # whether it seeks the best of a given size, and not the optimum

    @cached_property
    def layout(self) -> list[int]:
        """The qubits that the search may use, numbered as in the coupling map if there is one."""
        problem = self.problem
        dilated = (
            2 * probe_qubits(problem.channel) * (1 if problem.family == "swi" else problem.uses)
        )
        widest = readable_width(problem) or max(_WIDEST, problem.probes + 1)
        return problem.best_qubits(min(dilated, problem.budget.max_qubits or widest))

    @cached_property
    def use(self) -> Use:
        """Real gates reach the optimum, but may do less than complex ones in a cramped circuit.

        Two uses are quick in any frame, and SWI has no gates with which to change it.
        """
        problem = self.problem
        simple = problem.uses >= _REAL_USES and problem.family != "swi" and not self.cramped
        return simplest_use(problem.channel) if simple else plain_use(problem.channel)

    def task(self, goal: float) -> Task:
        """Values are shares of the ceiling."""
        problem, use, width = self.problem, self.use, len(self.layout)
        uses, family = problem.uses, problem.family
        if not (mixed := family == "seq" and uses > _PURE_USES):
            shapes = [link.shape[1:3] for link in purified_links(use.steps, use.start, uses)]
            rank = reduce(lambda r, shape: r * shape[0] // shape[1], (shapes * uses)[:uses], 1)
            mixed = family == "seq" and rank > _PURE_RANK
        size = 4**width * uses * 100 * use.start.size if mixed else rank * (2**width + rank) * 1000
        require_memory(float(min(size, 10**40)), f"a search over {uses} uses", "Try fewer.")
        ceiling = problem.ceiling.upper or 1.0
        return Task(
            chain_model(use, [1] * uses, ceiling, False, 1e-14)
            if mixed
            else purified_model(use, uses, family, ceiling),
            strategy_skeleton(use, uses, family),
            open_teeth=tuple(range(uses if family in ("seq", "sup") else 1)),
            goal=goal,
            max_qubits=width,
            max_cnots=problem.budget.most_cnots,
            edges=problem.pairs(self.layout),
            brevity=tuning.brevity(problem.budget.effort),
        )

    def strategy(
        self, ansatz: Ansatz, teeth: Sequence[Gates] = (), *, read: bool = False
    ) -> GateStrategy:
        """If it is `read`, what follows the last use is a readout."""
        problem, teeth = self.problem, teeth or ansatz.unframed(self.use).teeth()
        return GateStrategy(
            problem.family,
            problem.uses,
            probe_qubits(problem.channel),
            ansatz.width,
            tuple(teeth[: 1 if problem.family == "par" else problem.uses]),
            () if problem.budget.coupling_map is None else tuple(self.layout[: ansatz.width]),
            teeth[-1] if read else None,
        )

    def as_sound_as(self, ansatz: Ansatz) -> Callable[[Ansatz], bool]:
        """A test that a circuit hides no more of its information in rare levels."""

        def share(circuit: Ansatz) -> float:
            return resolved_share(output_state(self.strategy(circuit), self.problem.channel))

        least = min(1 - 1e-9, share(ansatz))
        return lambda trial: share(trial) >= least

    def finished(
        self, task: Task, ansatz: Ansatz, pool: WalkerPool, work: float | None = None
    ) -> GateStrategy:
        if pool.stopped():
            return self.strategy(ansatz)
        sound = self.as_sound_as(ansatz)
        polished = pool.run_one(lambda walker: polish(task, ansatz, walker, sound))
        if not ansatz.real and (measured := with_readout(task, polished, pool)):
            return self.strategy(*measured, read=True)
        bare = pool.run_one(lambda walker: strip(task, polished, walker, sound, work))
        return self.strategy(bare, () if bare.real else readable_teeth(task, bare, sound))

    def outcome(self, strategies: Iterable[GateStrategy], pool: WalkerPool, ending: str) -> Outcome:
        candidates = tuple(ideal_candidate(self.problem, strategy) for strategy in strategies)
        return Outcome(candidates, pool.ending if pool.interrupted else ending, pool.interrupted)


def goal_of(problem: Problem, tolerance: float) -> float:
    optimum = problem.ceiling.optimum
    certain = optimum.lower / (optimum.upper or 1) if optimum else 1.0
    return min(1 - _SPENT * tolerance, certain * (1 - 1e-9))


def pool_for(problem: Problem) -> contextlib.AbstractContextManager[WalkerPool]:
    budget = problem.budget
    return walker_pool(budget.seed, budget.deadline(), budget.workers)
