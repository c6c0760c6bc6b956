"""The general route finds any circuit that reaches the optimum, and then takes gates away."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from synth import tuning
from synth.candidate import Candidate
from synth.front import Front
from synth.pool import Pool
from synth.problem import Problem
from synth.recipes.ideal import finished, goal_of, ideal_search
from synth.recipes.table import is_long
from synth.search.archive import Archive
from synth.search.passes import Step, run_steps
from synth.search.passes.anneal import anneal
from synth.search.passes.frontier import smaller_circuits
from synth.search.passes.grow import grow, lengthen, settle, without_cnots
from synth.search.passes.prune import prune, restart, thin
from synth.search.starts.isometries import dilated, with_shorter_end
from synth.search.starts.layers import has_ladders
from synth.search.starts.spare import in_ladders, with_spare_cnots
from synth.search.task import Task
from synth.uses.jumps import jumps_of
from synth.uses.size import require_verifiable

_log = logging.getLogger("qfisynth")
_NARROW_USES = {"seq": 3, "sup": 4}  # from here on, growth from no gates ends in poor basins
_WORK = {3: 55.0, 4: 100.0, 5: 300.0}  # of a whole search, by uses
_LOOSE_WORK = 7.0  # the same at a loose tolerance, where the dilation is there to fall back on
_TOOTH_SHARE, _THIN_PATIENCE = 0.2, 25  # for an early tooth alone; work without a gain
_TIGHT_WORK, _MOST_TIGHT = 0.0025, 35  # for a dilation: by its gates squared, and at most
_LEAST_WORK = 5  # however low the effort, a first circuit is worth this
_LONG_CNOTS = 40  # a longer start is thinned tooth by tooth
_QUICK_CNOTS, _SHORT_CNOTS = 80, 22  # before and after a quick descent; more are slow to anneal


def run(problem: Problem, pool: Pool, front: Front) -> Iterator[Candidate]:
    """Yield the shortest strategy found that keeps the optimum, or the best one if none does."""
    require_verifiable(problem)
    cramped = problem.frontier or problem.budget.limits_circuit
    search = ideal_search(problem, cramped=cramped)
    optimum = problem.ceiling.upper if is_long(problem) else problem.optimum.qfi
    task = search.task(goal_of(problem, problem.budget.tolerance))
    if not problem.ceiling.upper:
        yield Candidate(search.strategy(task.skeleton))
        return
    _log.info("the QFI is at most %.8g; searching", optimum)
    if cramped:
        found = _best_that_fits(problem, Archive(task), pool)
    else:
        found = _shortest(problem, Archive(task), pool, len(jumps_of(search.use)) > 2)
    for ansatz in smaller_circuits(found, pool) if problem.frontier else ():
        yield Candidate(finished(search, found.task, ansatz, pool, tuning.BRIEF_STRIP_WORK))
    yield Candidate(finished(search, found.task, found.best, pool))


def _can_spare(problem: Problem) -> bool:
    return problem.family in _NARROW_USES and problem.uses > 2


def _ladder_steps(problem: Problem, task: Task, growth: float, ladders: float) -> list[Step]:
    """List a brief growth and then ladders, with these shares of the work, if ladders may do."""
    loose = problem.budget.tolerance >= tuning.LOOSE and not problem.frontier
    if not (loose and _can_spare(problem) and has_ladders(task)):
        return []
    return [Step(grow, False, growth), Step(in_ladders, False, ladders)]


def _shortest(problem: Problem, found: Archive, pool: Pool, flags: bool) -> Archive:
    """Start by growth for a loose tolerance or few uses, and otherwise with gates to spare."""
    fine, family, task = problem.budget.tolerance < tuning.LOOSE, problem.family, found.task
    can_spare = _can_spare(problem)
    work = _WORK[min(max(problem.uses, 3), 5)]
    if can_spare and not fine and task.dual and not task.skeleton.real:
        work = _LOOSE_WORK
    work = max(_LEAST_WORK, task.effort * work)
    share = tuning.START_SHARE
    spare = [Step(dilated, False), Step(partial(with_spare_cnots, flags=flags), False, share)]
    growth = Step(grow, False, share if can_spare else 1.0)
    starts = [*_ladder_steps(problem, task, share / 8, 2 * share), growth, *spare * can_spare]
    shortening = Step(partial(prune, work=work, qubits_too=True), True)
    if fine and problem.uses >= _NARROW_USES.get(family, math.inf):
        # Pruning may never find its way down to a circuit without gates, such as a spin echo.
        starts = [Step(without_cnots), *spare, growth]
        shortening = Step(partial(_descend, work=work), True)
    with pool.at_most(work):
        found = run_steps(found.but(fit_work=max(1.0, tuning.fit_work(work))), pool, work, *starts)
        if can_spare and found.best.cnots > _SHORT_CNOTS:
            shortening = Step(partial(_descend, work=work), True)
        return run_steps(found, pool, work, shortening, Step(lengthen, False))


def _descend(found: Archive, pool: Pool, work: float) -> Archive:
    """Shorten a circuit that started with gates to spare."""
    task, first = found.task, found.best
    roomy = found.but(max_qubits=min(task.max_qubits, first.width + 1), frugal=False)
    if task.dual and not first.real and first.cnots > tuning.ANNEALED_CNOTS:
        # A dilation that thins no further has no structure, and more effort would gain little.
        tight = min(_TIGHT_WORK * first.cnots**2, _MOST_TIGHT) * task.effort
        with pool.at_most(tight):
            roomy = thin(with_shorter_end(roomy, pool), pool, tight / 2)
        if roomy.best.cnots > min(_SHORT_CNOTS, 0.7 * first.cnots):
            return roomy
    if roomy.best.cnots <= _QUICK_CNOTS and first.width <= len(task.open_teeth) + 2:
        quick = prune(roomy, pool, tuning.DESCENT_WORK, 0.05)
        if quick.best.cnots <= len(task.open_teeth):
            return prune(Archive(task, quick), pool, work)
        if quick.best.cnots <= _SHORT_CNOTS:
            return restart(quick, pool)
        if first.real:  # its teeth are too short to have slack for one another
            return thin(quick, pool, task.effort * _THIN_PATIENCE)
    # The earliest tooth first, while those after it have the slack to follow whatever it becomes.
    for tooth in task.open_teeth[1:-1] if first.cnots > _LONG_CNOTS else ():
        with pool.at_most(_TOOTH_SHARE * work):
            roomy = thin(roomy.but(open_teeth=(tooth,)), pool, _TOOTH_SHARE * work / 3)
    patience = task.effort * min(_THIN_PATIENCE, first.cnots / 10)
    found = thin(roomy.but(open_teeth=task.open_teeth), pool, patience)
    # A real circuit that stays long may have thinned an early tooth too far, so growth gets a turn.
    with pool.at_most(_TOOTH_SHARE * work):
        while first.real and found.best.cnots > _SHORT_CNOTS and not pool.stopped():
            found = grow(found, pool, most=_SHORT_CNOTS)
    return prune(found, pool, work) if found.best.cnots <= _SHORT_CNOTS else found


def _best_that_fits(problem: Problem, found: Archive, pool: Pool) -> Archive:
    """Search under a limit, where a goal that is out of reach gives way to the best that is not."""
    task, effort = found.task, 1.0
    work = task.effort * _LOOSE_WORK
    growth = Step(partial(grow, work=tuning.GROW_WORK * task.effort), False)
    found = run_steps(found, pool, work, *_ladder_steps(problem, task, 1 / 8, 1.0), growth)
    if not found.reached:
        with pool.recording(found) as found:
            work = task.effort * min(100, tuning.allowance(found.best.cnots))
            anneal(task, pool, [found.best], task.effort, work)
            if not found.reached:
                best, effort, plain = found.best, 0.25, replace(task, dual=None)
                pool.run_one(lambda walker: walker.fit(plain, best, patience=1e9))
        found = settle(found, min(task.goal, 1 - 1e-7))
    return prune(found, pool, effort * task.effort * _WORK[5], effort, qubits_too=True)
