"""The narrow route reaches the optimum on about N + 1 qubits, and does not prune its teeth."""

import logging
import math

from optimize.errors import InputError, TooLargeError
from synth.problem import Problem
from synth.routes.ideal import goal_of, ideal_search, outcome_of
from synth.routes.outcome import Outcome
from synth.search.archive import Archive
from synth.search.passes import Step, run_steps
from synth.search.starts.isometries import dilated
from synth.search.starts.spare import with_spare_cnots
from synth.search.walkers import walker_pool
from synth.uses.size import require_verifiable

_log = logging.getLogger("qfisynth")
_TOLERANCE = 1e-7  # the teeth are not pruned, so they may as well be fine
_RESORT_WORK = 30  # where a search has fallen short, the exact route is the next choice


def run(problem: Problem) -> Outcome:
    if problem.family not in ("seq", "sup"):
        raise InputError("the narrow route is for Seq and Sup; the others need only one state")
    require_verifiable(problem)
    _log.info("optimal QFI %.8g; fitting narrow teeth", problem.optimum.qfi)
    search, work = ideal_search(problem), math.inf if problem.method == "narrow" else _RESORT_WORK
    found = Archive(search.task(goal_of(problem, min(problem.budget.tolerance, _TOLERANCE))))
    with walker_pool(problem.budget) as pool, pool.at_most(work):
        if not problem.ceiling.upper:
            return outcome_of(problem, [search.strategy(found.task.skeleton)], pool, "")
        starts = Step(dilated), Step(with_spare_cnots, False)
        found = run_steps(found.but(fit_work=work / 2), pool, *starts)
        if not found.reached and not (pool.ending and found):
            raise TooLargeError(
                "no narrow teeth within the limits reach the optimum; use the method search"
            )
        return outcome_of(problem, [search.strategy(found.best)], pool, pool.ending)
