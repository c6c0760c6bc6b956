"""The symmetric route: Par from the populations of its optimal state, for any number of uses."""

from optimize.errors import InputError
from optimize.optimum import populations_of
from synth.coupling import within_budget
from synth.decompose.dicke import dicke_strategy
from synth.problem import Problem
from synth.routes.outcome import Candidate, Outcome, ideal_candidate
from synth.uses.size import simulated_qubits

_WHOLE_QUBITS = 18  # an experiment on more is slow to simulate as a state vector


def run(problem: Problem) -> Outcome | None:
    if (populations := populations_of(problem.optimum)) is None:
        return None
    strategy = within_budget(dicke_strategy(populations), problem.budget)
    if simulated_qubits(strategy, problem.channel) <= _WHOLE_QUBITS:
        return Outcome((ideal_candidate(problem, strategy),))
    if problem.budget.coupling_map is not None:
        raise InputError("on a coupling map, the state would be too wide to verify")
    return Outcome((Candidate(strategy, problem.optimum.lower, populations=populations),))
