"""The symmetric route makes Par from the populations of its optimal state, at any size."""

from collections.abc import Iterator

from optimize.errors import InputError
from optimize.optimum import Populations, populations_of
from synth.candidate import Candidate
from synth.coupling import within_budget
from synth.decompose.dicke import dicke_strategy
from synth.front import Front
from synth.pool import Pool
from synth.problem import Problem
from synth.uses.size import too_wide


def run(problem: Problem, pool: Pool, front: Front) -> Iterator[Candidate]:
    """Yield the state of greatest QFI."""
    if populations := populations_of(problem.optimum):
        yield symmetric_candidate(problem, populations, problem.optimum.lower)


def symmetric_candidate(problem: Problem, populations: Populations, qfi: float) -> Candidate:
    """Prepare a symmetric state. If it is too wide to simulate, it is taken to have this QFI."""
    strategy = within_budget(dicke_strategy(populations), problem.budget)
    on_a_map = problem.budget.coupling_map is not None
    if not too_wide(strategy, problem.channel):
        return Candidate(strategy, populations=None if on_a_map else populations)
    if on_a_map:
        raise InputError("on a coupling map, the state would be too wide to verify")
    return Candidate(strategy, populations=populations, qfi=qfi)
