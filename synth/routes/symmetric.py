"""The symmetric route makes Par from the populations of its optimal state, at any size."""

from dataclasses import replace

from optimize.errors import InputError
from optimize.optimum import populations_of
from synth.coupling import within_budget
from synth.decompose.dicke import dicke_strategy
from synth.problem import Problem
from synth.routes.outcome import Candidate, Outcome, ideal_candidate
from synth.uses.size import too_wide


def run(problem: Problem) -> Outcome | None:
    if (populations := populations_of(problem.optimum)) is None:
        return None
    strategy = within_budget(dicke_strategy(populations), problem.budget)
    if not too_wide(strategy, problem.channel):
        in_place = populations if problem.budget.coupling_map is None else None
        return Outcome((replace(ideal_candidate(problem, strategy), populations=in_place),))
    if problem.budget.coupling_map is not None:
        raise InputError("on a coupling map, the state would be too wide to verify")
    return Outcome((Candidate(strategy, problem.optimum.lower, populations=populations),))
