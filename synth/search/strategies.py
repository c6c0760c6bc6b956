"""Search for the teeth of a strategy."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from optimize.channel import Channel
from optimize.errors import InputError
from optimize.machine import require_memory
from optimize.optimum import Optimum
from synth.budget import Budget
from synth.embedding import probe_qubits
from synth.gates import Gates
from synth.output import output_state, resolved_share
from synth.plan import Plan
from synth.search.ansatz import Ansatz
from synth.search.finish import polish, strip
from synth.search.joint import with_readout
from synth.search.lengthen import lengthen
from synth.search.moves import best_of
from synth.search.structure import fill_frontier, shortest, thin
from synth.search.task import Task, strategy_objective, strategy_skeleton, superoperators
from synth.search.walkers import WalkerPool, until_interrupt, walker_pool

_WIDEST = 10  # qubits; past this, one fit takes seconds
# A purification grows with each use. Past these sizes a density matrix is cheaper.
_PURE_USES, _PURE_RANK = 4, 32
_SPENT = 0.97  # of the tolerance; the rest is kept for the rounding of whoever checks the result
_SPARE_QUBITS = 3  # in a long strategy; each more makes a fit eight times as slow
_LONG_FLOOR = 1e-10  # keeps a long strategy's information out of levels too rare to simulate
# Work for deleting one-qubit gates. The lower points of a frontier are many, and get less.
_STRIP_WORK, _FRONTIER_STRIP_WORK = 5, 0.3
_THIN_WORK_A_USE, _STRIP_WORK_A_USE = 0.2, 0.1  # so a long strategy's cost stays linear


class Fitted(NamedTuple):
    """A plan, and the readout that was fitted together with it, if any."""

    plan: Plan
    readout: Gates | None = None


@dataclass(frozen=True)
class Found:
    """Plans in rising order of CNOTs, and why the search ended early if it did."""

    plans: tuple[Fitted, ...]
    interrupted: bool
    ending: str


@dataclass(frozen=True)
class IdealProblem:
    channel: Channel
    uses: int
    family: str
    budget: Budget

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

    def task(self, ceiling: float, goal: float, *, resets: bool = False) -> Task:
        channel, uses, budget, layout = self.channel, self.uses, self.budget, self.layout
        skeleton, width = strategy_skeleton(channel, uses, self.family), len(layout)
        if resets and width > skeleton.width:
            skeleton = strategy_skeleton(channel, uses, self.family, spare=width - 1)
        rank = channel.rank + 1 if channel.d_in & (channel.d_in - 1) else channel.rank
        mixed = self.family == "seq" and (resets or uses > _PURE_USES or rank**uses > _PURE_RANK)
        size = 4**width * uses * 100 if mixed else rank**uses * (2**width + rank**uses) * 1000
        require_memory(float(min(size, 10**40)), f"a search over {uses} uses", "Try fewer.")
        objective = strategy_objective(channel, uses, self.family, ceiling)
        return Task(
            objective,
            skeleton,
            open_teeth=tuple(range(uses if self.family in ("seq", "sup") else 1)),
            goal=goal,
            max_qubits=width,
            max_cnots=10**6 if budget.max_cnots is None else budget.max_cnots,
            edges=budget.edges_among(layout),
            maps=superoperators(objective) if mixed else None,
        )

    def plan(self, ansatz: Ansatz) -> Plan:
        teeth = tuple(ansatz.teeth()[: 1 if self.family == "par" else -1])
        layout = () if self.budget.coupling_map is None else tuple(self.layout[: ansatz.width])
        return Plan(self.family, self.uses, probe_qubits(self.channel), ansatz.width, teeth, layout)

    def finished(self, task: Task, ansatz: Ansatz, pool: WalkerPool, work: float) -> Fitted:
        share = min(1 - 1e-9, resolved_share(output_state(self.plan(ansatz), self.channel)))

        def sound(trial: Ansatz) -> bool:
            return resolved_share(output_state(self.plan(trial), self.channel)) >= share

        if pool.stopped():
            return Fitted(self.plan(ansatz))
        with pool.unrecorded():
            polished = pool.run_one(lambda walker: polish(task, ansatz, walker, sound))
            if measured := with_readout(task, polished, pool):
                return Fitted(self.plan(measured), measured.teeth()[-1])
            return Fitted(
                self.plan(pool.run_one(lambda walker: strip(task, polished, walker, sound, work)))
            )


def search(optimum: Optimum, channel: Channel, budget: Budget, *, frontier: bool = False) -> Found:
    """The shortest plan found that keeps the optimum, or the best one if none does.

    With `frontier`, the best plan for each smaller number of CNOTs comes before it.
    """
    problem = IdealProblem(channel, optimum.uses, optimum.family, budget)
    if optimum.upper == 0:
        return Found((Fitted(problem.plan(problem.task(1, 1).skeleton)),), False, "")
    goal = min(1 - _SPENT * budget.tolerance, optimum.lower / optimum.upper * (1 - 1e-9))
    task = problem.task(optimum.upper, goal)
    with walker_pool(budget.seed, budget.deadline(), budget.workers) as pool:
        plans = []
        with until_interrupt(pool):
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
        plans.append(problem.finished(task, top, pool, _STRIP_WORK))
        return Found(tuple(plans), pool.interrupted, ending or pool.ending * pool.interrupted)


def search_long(channel: Channel, uses: int, ceiling: float, budget: Budget) -> Found:
    """A good Seq plan on few qubits, at a cost linear in the uses. `ceiling` bounds its QFI."""
    goal = 1 - 0.9 * budget.tolerance
    widest = probe_qubits(channel) + _SPARE_QUBITS
    budget = replace(budget, max_qubits=min(budget.max_qubits or widest, widest))

    def tasks_for(length: int) -> list[Task]:
        problem = IdealProblem(channel, length, "seq", budget)
        task = problem.task(ceiling or 1, goal, resets=True)
        task = replace(task, objective=task.objective._replace(floor=_LONG_FLOOR))
        # With one qubit beside the probe, it may serve better as a memory than as a bin.
        keeping = replace(task, skeleton=strategy_skeleton(channel, length, "seq"))
        return [task, keeping] if task.max_qubits == keeping.skeleton.width + 1 else [task]

    problem, task = IdealProblem(channel, uses, "seq", budget), tasks_for(uses)[0]
    with walker_pool(budget.seed, budget.deadline(), budget.workers) as pool:
        best = lengthen(tasks_for, uses, pool, budget.effort)
        task = replace(task, goal=goal * min(best.value, 1))
        with until_interrupt(pool):
            thin(task, pool, _THIN_WORK_A_USE * budget.effort * uses)
        ending = pool.ending
        plan = problem.finished(task, pool.best(task.goal), pool, _STRIP_WORK_A_USE * uses)
        return Found((plan,), pool.interrupted, ending or pool.ending * pool.interrupted)
