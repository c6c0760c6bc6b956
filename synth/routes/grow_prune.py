"""Search for the teeth of a strategy."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

from optimize.channel import Dynamics
from optimize.errors import InputError
from optimize.machine import require_memory
from optimize.optimum import Optimum
from synth.budget import Budget
from synth.gates import Gates
from synth.readout.with_teeth import with_readout
from synth.reference.states import output_state, resolved_share
from synth.routes.narrow import narrow_start
from synth.search.ansatz import Ansatz
from synth.search.kernel import GATE
from synth.search.moves import best_of
from synth.search.prune import fill_frontier, shortest
from synth.search.round_angles import MOST_GATES, readable_teeth
from synth.search.simplify import polish, strip
from synth.search.task import Task, chain_objective, strategy_objective, strategy_skeleton
from synth.search.walkers import WALKERS, WalkerPool, until_interrupt, walker_pool
from synth.strategy import GateStrategy
from synth.uses.embedding import probe_qubits
from synth.uses.frames import Use, plain_use, simplest_use
from synth.uses.links import purified_links

_WIDEST = 10  # qubits; past this, one fit takes seconds
# A purification grows with each use. Past these sizes a density matrix is cheaper.
_PURE_USES, _PURE_RANK = 4, 32
_REAL_USES, _NARROW_USES = 3, {"seq": 3, "sup": 4}
LOOSE = 3e-3  # a tolerance that growth reaches, with far fewer CNOTs than pruning would leave
_NARROW_TOLERANCE = 1e-7  # the narrow route is not pruned, so it may as well be fine
_SPENT = 0.97  # of the tolerance; the rest is kept for the rounding of whoever checks the result
# Work for deleting one-qubit gates. The lower points of a frontier are many, and get less.
STRIP_WORK, _FRONTIER_STRIP_WORK = 5, 0.3


class Fitted(NamedTuple):
    """A plan, and the readout that was fitted together with it, if any."""

    plan: GateStrategy
    readout: Gates | None = None


@dataclass(frozen=True)
class Found:
    """Plans in rising order of CNOTs, and why the search ended early if it did."""

    plans: tuple[Fitted, ...]
    interrupted: bool
    ending: str


@dataclass(frozen=True)
class IdealProblem:
    channel: Dynamics
    uses: int
    family: str
    budget: Budget
    cramped: bool = False  # whether it seeks the best of a given size, and not the optimum

    @cached_property
    def layout(self) -> list[int]:
        """The qubits that the search may use, numbered as in the coupling map if there is one."""
        probe, budget = probe_qubits(self.channel), self.budget
        probes = probe * (self.uses if self.family == "par" else 1)
        if (budget.max_qubits or probes) < probes:
            raise InputError(f"max_qubits is {budget.max_qubits}, but the probe needs {probes}")
        dilated = 2 * probe * (1 if self.family == "swi" else self.uses)
        width = min(dilated, budget.max_qubits or max(_WIDEST, probes + 1))
        return list(range(width)) if budget.coupling_map is None else budget.layout(probes, width)

    @cached_property
    def use(self) -> Use:
        """Real gates reach the optimum, but may do less than complex ones in a cramped circuit.

        Two uses are quick in any frame, and SWI has no gates with which to change it.
        """
        simple = self.uses >= _REAL_USES and self.family != "swi" and not self.cramped
        return simplest_use(self.channel) if simple else plain_use(self.channel)

    def task(self, ceiling: float, goal: float) -> Task:
        use, uses, budget, width = self.use, self.uses, self.budget, len(self.layout)
        if not (mixed := self.family == "seq" and uses > _PURE_USES):
            shapes = [link.shape[1:3] for link in purified_links(use.steps, use.start, uses)]
            rank = reduce(lambda r, own: r * own[0] // own[1], (shapes * uses)[:uses], 1)
            mixed = self.family == "seq" and rank > _PURE_RANK
        size = 4**width * uses * 100 * use.start.size if mixed else rank * (2**width + rank) * 1000
        require_memory(float(min(size, 10**40)), f"a search over {uses} uses", "Try fewer.")
        return Task(
            chain_objective(use, [1] * uses, ceiling, False, 1e-14)
            if mixed
            else strategy_objective(use, uses, self.family, ceiling),
            strategy_skeleton(use, uses, self.family),
            open_teeth=tuple(range(uses if self.family in ("seq", "sup") else 1)),
            goal=goal,
            max_qubits=width,
            max_cnots=10**6 if budget.max_cnots is None else budget.max_cnots,
            edges=budget.edges_among(self.layout),
        )

    def plan(self, ansatz: Ansatz, teeth: list[Gates] | None = None) -> GateStrategy:
        teeth = teeth or ansatz.unframed(self.use).teeth()
        own = tuple(teeth[: 1 if self.family == "par" else self.uses])
        layout = () if self.budget.coupling_map is None else tuple(self.layout[: ansatz.width])
        return GateStrategy(
            self.family, self.uses, probe_qubits(self.channel), ansatz.width, own, layout
        )

    def as_sound_as(self, ansatz: Ansatz) -> Callable[[Ansatz], bool]:
        """A test that a circuit hides no more of its information in rare levels."""
        share = min(1 - 1e-9, resolved_share(output_state(self.plan(ansatz), self.channel)))
        return lambda trial: resolved_share(output_state(self.plan(trial), self.channel)) >= share

    def finished(
        self, task: Task, ansatz: Ansatz, pool: WalkerPool, work: float = STRIP_WORK
    ) -> Fitted:
        if pool.stopped():
            return Fitted(self.plan(ansatz))
        sound = self.as_sound_as(ansatz)
        with pool.unrecorded():
            polished = pool.run_one(lambda walker: polish(task, ansatz, walker, sound))
            if not ansatz.real and (joint := with_readout(task, polished, pool)):
                measured, teeth = joint
                return Fitted(self.plan(measured, teeth), teeth[-1])
            bare = pool.run_one(lambda walker: strip(task, polished, walker, sound, work))
        short = not bare.real and (bare.ops[:, 0] == GATE).sum() <= MOST_GATES
        return Fitted(self.plan(bare, readable_teeth(task, bare, sound) if short else None))

    @property
    def starts_narrow(self) -> bool:
        """From here on, growth from no CNOTs ends in poor basins."""
        many = self.uses >= _NARROW_USES.get(self.family, math.inf)
        return many and self.budget.tolerance < LOOSE and not self.cramped


def search(optimum: Optimum, channel: Dynamics, budget: Budget, *, frontier: bool = False) -> Found:
    """The shortest plan found that keeps the optimum, or the best one if none does.

    With `frontier`, the best plan for each smaller number of CNOTs comes before it.
    """
    problem = IdealProblem(
        channel, optimum.uses, optimum.family, budget, frontier or budget.limits_circuit
    )
    if optimum.upper == 0:
        return Found((Fitted(problem.plan(problem.task(1, 1).skeleton)),), False, "")
    task = problem.task(optimum.upper, goal_of(optimum, budget.tolerance))
    with walker_pool(budget.seed, budget.deadline(), budget.workers) as pool:
        plans = []
        with until_interrupt(pool):
            if problem.starts_narrow and plain_start(task, pool).value < task.goal:
                narrow_start(task, pool, optimum.uses)
            task = shortest(task, pool, budget.effort, settle=budget.limits_circuit or frontier)
            if frontier:
                fill_frontier(task, pool, pool.best(task.goal), budget.effort)
        ending, top = pool.ending, pool.best(task.goal)
        for cnots in range(top.cnots if frontier else 0):
            if same := [ansatz for ansatz in pool.found.values() if ansatz.cnots == cnots]:
                # Of those that are equally good, the one on the fewest qubits.
                enough = best_of(same).value - 1e-5
                chosen = min(same, key=lambda ansatz: (ansatz.value < enough, ansatz.width))
                plans.append(problem.finished(task, chosen, pool, _FRONTIER_STRIP_WORK))
        plans.append(problem.finished(task, top, pool))
        return Found(tuple(plans), pool.interrupted, ending or pool.ending * pool.interrupted)


def plain_start(task: Task, pool: WalkerPool) -> Ansatz:
    """Pruning may never find its way down to a circuit without CNOTs, such as a spin echo."""
    with pool.unrecorded():
        best = best_of(
            pool.run_round(lambda w: w.fit(task, task.skeleton.redrawn(w.rng)), 4 * WALKERS)
        )
    if best.value >= task.goal:
        pool.keep([best])
    return best


def narrow_route(optimum: Optimum, channel: Dynamics, budget: Budget) -> GateStrategy | None:
    """The optimum in teeth that are fitted but not pruned, or None if no narrow ones reach it."""
    problem = IdealProblem(channel, optimum.uses, optimum.family, budget)
    goal = goal_of(optimum, min(budget.tolerance, _NARROW_TOLERANCE))
    task = problem.task(optimum.upper or 1, goal)
    if optimum.upper == 0:
        return problem.plan(task.skeleton)
    with walker_pool(budget.seed, workers=budget.workers) as pool:
        narrow_start(task, pool, optimum.uses)
        reached = [own for own in pool.found.values() if own.value >= goal]
    return problem.plan(reached[0]) if reached else None


def goal_of(optimum: Optimum, tolerance: float) -> float:
    return min(1 - _SPENT * tolerance, optimum.lower / (optimum.upper or 1) * (1 - 1e-9))
