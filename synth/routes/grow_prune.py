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
from synth.search.moves import added_up_to
from synth.search.prune import prune, thin
from synth.search.task import Task
from synth.search.walkers import Walker, WalkerPool
from synth.uses.jumps import jumps_of
from synth.uses.size import require_verifiable

_log = logging.getLogger("qfisynth")
_NARROW_USES = {"seq": 3, "sup": 4}  # from here on, growth from no CNOTs ends in poor basins
# The work of a whole search, by uses: under a minute on two cores, and up to a few.
_WORK, _WHOLE_WORK = {3: 55, 4: 100}, 300
_START_SHARE, _FIT_SHARE = 0.35, 0.05  # of that, for each way to a first circuit, and for one fit
_TOOTH_SHARE, _THIN_PATIENCE = 0.2, 25  # for an early tooth alone; work without a gain
_LEAST_WORK = 5  # however low the effort, a first circuit is worth this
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
    work = budget.effort * _WORK.get(max(3, problem.uses), _WHOLE_WORK)
    with pool_for(problem) as pool:
        if search.cramped:
            task, found = _best_that_fits(task, pool, budget.effort)
        else:
            task = replace(task, fit_work=max(1.0, _FIT_SHARE * work))
            with pool.at_most(max(work, _LEAST_WORK)):
                found = _shortest(search, task, pool, max(work, _LEAST_WORK))
        smaller = smaller_circuits(task, pool, found, budget.effort) if problem.frontier else []
        ending = pool.ending
        strategies = [
            search.finished(task, ansatz, pool, tuning.FRONTIER_STRIP_WORK) for ansatz in smaller
        ]
        return search.outcome(
            [*strategies, search.finished(task, found.best(task.goal), pool)], pool, ending
        )


def _shortest(search: IdealSearch, task: Task, pool: WalkerPool, work: float) -> Archive:
    """Growth suits a loose tolerance and few uses, and teeth with CNOTs to spare suit the rest."""
    problem, effort, found = search.problem, search.problem.budget.effort, Archive()
    fine = problem.budget.tolerance < LOOSE
    spare_first = fine and problem.uses >= _NARROW_USES.get(problem.family, math.inf)
    can_spare = problem.family in _NARROW_USES and problem.uses > 2

    def spared() -> Archive:
        with pool.at_most(_START_SHARE * work):
            return with_spare_cnots(task, pool, flags=len(jumps_of(search.use)) > 2)

    if spare_first:
        # Pruning may never find its way down to a circuit without CNOTs, such as a spin echo.
        plain = without_cnots(task, pool, 4 * tuning.WALKERS)
        if (found := Archive([plain]) if plain.value >= task.goal else spared()).reaches(task.goal):
            return _from_spare_cnots(task, pool, found, effort, work)
    with pool.at_most(work * (_START_SHARE if can_spare else 1)):
        found = grow(task, pool, work, found)
    if can_spare and not (spare_first or found.reaches(task.goal) or pool.stopped()):
        found = Archive([*found, *spared()])
        if fine and found.reaches(task.goal):
            return _from_spare_cnots(task, pool, found, effort, work)
    if not found.reaches(task.goal):
        return _nearest(task, pool, found)
    return prune(task, pool, found, effort, work, qubits_too=True)


def _nearest(task: Task, pool: WalkerPool, found: Archive) -> Archive:
    """Fit on, for as long as that closes the gap."""

    def job(walker: Walker) -> Ansatz:
        return walker.fit(
            task, added_up_to(task, best, best.cnots + walker.index, walker), patience=1e4
        )

    with pool.recording(found) as found:
        gap = math.inf
        while (
            not pool.stopped() and task.goal > (best := found.best(task.goal)).value > 1 - 0.8 * gap
        ):
            gap = 1 - best.value
            pool.run_round(job, 2)
    return found


def _best_that_fits(task: Task, pool: WalkerPool, effort: float) -> tuple[Task, Archive]:
    """Under a limit, a goal that is out of reach gives way to the best value that is not."""
    found = grow(task, pool, tuning.GROW_WORK * effort)
    if not found.reaches(task.goal):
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


def _from_spare_cnots(
    task: Task, pool: WalkerPool, found: Archive, effort: float, work: float
) -> Archive:
    best = found.best(task.goal)
    roomy = replace(task, max_qubits=min(task.max_qubits, best.width + 1), frugal=False)
    if best.cnots <= _QUICK_CNOTS and best.width <= len(task.open_teeth) + 2:
        quick = prune(roomy, pool, found, effort / 20, _DESCENT_WORK)
        if quick.best(task.goal).cnots <= len(task.open_teeth):
            return prune(task, pool, quick, effort, work)
        if quick.best(task.goal).cnots <= _RESTART_CNOTS:
            return _restarted(roomy, pool, quick, effort)
    # The earliest tooth first, while those after it have the slack to follow whatever it becomes.
    for tooth in task.open_teeth[1:-1]:
        with pool.at_most(_TOOTH_SHARE * work):
            found = thin(replace(roomy, open_teeth=(tooth,)), pool, found, _TOOTH_SHARE * work / 3)
    return thin(roomy, pool, found, _THIN_PATIENCE * effort)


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
