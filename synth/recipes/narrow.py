"""The narrow route reaches the optimum on about N + 1 qubits, and does not prune its teeth."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace

from optimize.errors import InputError, TooLargeError
from synth.candidate import Candidate
from synth.front import Front
from synth.pool import Pool
from synth.problem import Problem
from synth.recipes.ideal import goal_of, ideal_search
from synth.search.archive import Archive
from synth.search.starts.isometries import dilated
from synth.search.starts.spare import with_spare_cnots
from synth.uses.size import require_verifiable

_log = logging.getLogger("qfisynth")
_TOLERANCE = 1e-7  # the teeth are not pruned, so they may as well be fine
_RESORT_WORK = 30  # where a search has fallen short, the exact route is the next choice


def run(problem: Problem, pool: Pool, front: Front) -> Iterator[Candidate]:
    """Yield the fitted dilation or, where that is too wide, teeth with gates to spare."""
    if problem.family not in ("seq", "sup"):
        raise InputError("the narrow route is for Seq and Sup; the others need only one state")
    require_verifiable(problem)
    _log.info("optimal QFI %.8g; fitting narrow teeth", problem.optimum.qfi)
    search = ideal_search(problem)
    task = search.task(goal_of(problem, min(problem.budget.tolerance, _TOLERANCE)))
    if not problem.ceiling.upper:
        yield Candidate(search.strategy(task.skeleton))
        return
    work = math.inf if problem.method == "narrow" else _RESORT_WORK
    with pool.at_most(work):
        found = dilated(Archive(replace(task, fit_work=work / 2)), pool)
        found = found if found.reached else with_spare_cnots(found, pool)
    if not found.reached and not (pool.ended() and found):
        raise TooLargeError(
            "no narrow teeth within the limits reach the optimum; use the method search"
        )
    yield Candidate(search.strategy(found.best))
