"""The general route: add CNOTs until the optimum is reached, and then take them away again."""

import itertools
import logging
import math
from dataclasses import replace

import numpy as np

from synth.problem import Problem
from synth.routes.ideal import IdealSearch, goal_of, pool_for
from synth.routes.narrow import with_spare_cnots
from synth.routes.outcome import Outcome, ideal_candidate
from synth.routes.table import LOOSE, is_long
from synth.search import tuning
from synth.search.anneal import anneal
from synth.search.ansatz import Ansatz
from synth.search.archive import Archive
from synth.search.frontier import smaller_circuits
from synth.search.grow import grow, without_cnots
from synth.search.layers import layered
from synth.search.prune import prune
from synth.search.task import Task
from synth.search.walkers import Walker, WalkerPool
from synth.uses.size import require_verifiable

_log = logging.getLogger("qfisynth")
_NARROW_USES = {"seq": 3, "sup": 4}  # from here on, growth from no CNOTs ends in poor basins
# Each tooth takes this many times the work of the one before, and the whole some minutes.
_TOOTH_WORK, _WHOLE_WORK = 8, 300
_QUICK_CNOTS, _RESTART_CNOTS = 80, 22  # before and after a quick descent; more are slow to anneal
_DESCENT_WORK, _RESTART_WORK, _RESTART_MISSES = 3, 4, 8  # about one start in four gains


def run(problem: Problem) -> Outcome:
    """The shortest strategy found that keeps the optimum, or the best one if none does."""
    require_verifiable(problem.channel, problem.uses, problem.family)
    budget = problem.budget
    search = IdealSearch(problem, cramped=problem.frontier or budget.limits_circuit)
    optimum = problem.ceiling.upper if is_long(problem) else problem.optimum.qfi
    task = search.task(goal_of(problem, budget.tolerance))
    if not problem.ceiling.upper:
        return Outcome((ideal_candidate(problem, search.strategy(task.skeleton)),))
    _log.info("the QFI is at most %.8g; searching", optimum)
    many = problem.uses >= _NARROW_USES.get(problem.family, math.inf)
    with pool_for(problem) as pool:
        found = Archive()
        if many and budget.tolerance < LOOSE and not search.cramped:
            # Pruning may never find its way down to a circuit without CNOTs, such as a spin echo.
            plain = without_cnots(task, pool, 4 * tuning.WALKERS)
            found = Archive([plain]) if plain.value >= task.goal else with_spare_cnots(task, pool)
        task, found = _shortest(task, pool, found, budget.effort, settle=search.cramped)
        smaller = smaller_circuits(task, pool, found, budget.effort) if problem.frontier else []
        ending = pool.ending
        strategies = [
            search.finished(task, ansatz, pool, tuning.FRONTIER_STRIP_WORK) for ansatz in smaller
        ]
        return search.outcome(
            [*strategies, search.finished(task, found.best(task.goal), pool)], pool, ending
        )


def _shortest(
    task: Task, pool: WalkerPool, found: Archive, effort: float, *, settle: bool
) -> tuple[Task, Archive]:
    """With `settle`, a goal that is out of reach gives way to the best value that is not."""
    if found.reaches(task.goal):
        return task, _from_spare_cnots(task, pool, found, effort)
    found = grow(task, pool, tuning.GROW_WORK * effort, found)
    if settle and not found.reaches(task.goal):
        with pool.recording(found) as found:
            best = found.best(task.goal)
            anneal(
                task,
                pool,
                [best],
                effort,
                pool.work + effort * min(100, tuning.allowance(best.cnots)),
            )
            if (best := found.best(task.goal)).value < task.goal:
                top = pool.run_one(lambda walker: walker.fit(task, best, patience=1e9)).value
                task = replace(task, goal=top * min(task.goal, 1 - 1e-7), ceiling=top)
                effort /= 4
    return task, prune(task, pool, found, effort, effort * _WHOLE_WORK, qubits_too=True)


def _from_spare_cnots(task: Task, pool: WalkerPool, found: Archive, effort: float) -> Archive:
    if (best := found.best(task.goal)).cnots <= _QUICK_CNOTS:
        roomy = replace(task, max_qubits=min(task.max_qubits, best.width + 1), frugal=False)
        found = prune(roomy, pool, found, effort / 20, _DESCENT_WORK)
        if len(task.open_teeth) < found.best(task.goal).cnots <= _RESTART_CNOTS:
            return _restarted(roomy, pool, found, effort)
    # The earliest tooth first, while those after it have the slack to follow whatever it becomes.
    for tooth in task.open_teeth[1:-1]:
        one = replace(task, open_teeth=(tooth,), max_qubits=found.best(task.goal).width)
        found = prune(one, pool, found, effort, effort * min(_TOOTH_WORK**tooth, 100))
    return prune(task, pool, found, effort, effort * _WHOLE_WORK)


def _restarted(task: Task, pool: WalkerPool, found: Archive, effort: float) -> Archive:
    """Anneal fresh layouts of one CNOT fewer.

    Pruning alone stays in the basin where it starts, and basins differ by a quarter of the CNOTs.
    """

    def fresh(walker: Walker) -> Ansatz:
        counts = [1, *map(len, np.array_split(range(cnots - 1), len(task.open_teeth) - 1))]
        widths = (min(2 * task.skeleton.width * k, task.max_qubits) for k in itertools.count(1))
        return walker.fit(task, layered(task, list(zip(counts, widths, strict=False)), walker.rng))

    misses = 0
    while misses < _RESTART_MISSES * effort and not pool.stopped():
        if (cnots := found.best(task.goal).cnots - 1) < 1:
            break
        with pool.recording(found) as found:
            anneal(task, pool, pool.run_round(fresh), effort, pool.work + _RESTART_WORK)
        if (misses := misses + 1 if found.best(task.goal).cnots > cnots else 0) == 0:
            found = prune(task, pool, found, effort / 10, _DESCENT_WORK)
    return found
