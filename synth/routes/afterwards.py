"""This route takes two steps: teeth for the QFI, and a readout for the rest of the budget."""

from dataclasses import replace

from optimize.errors import InputError
from synth.problem import Problem
from synth.routes.outcome import Candidate, Outcome, whole_candidate
from synth.routes.pipeline import readout_for, run_routes
from synth.switch import switch_cnots, total_cnots, wired

_TOLERANCE_SHARE, _CNOT_SHARE = 0.6, 0.75  # go to the teeth


def teeth_then_readout(problem: Problem) -> Outcome:
    budget, switch = problem.budget, switch_cnots(problem.blank, problem.channel)
    if switch > budget.most_cnots:
        raise InputError(f"the SWITCH takes {switch} CNOTs, which max_cnots does not allow")
    teeth = replace(problem, whole=False, any_orders=False).within(
        tolerance=_TOLERANCE_SHARE * budget.tolerance,
        max_cnots=budget.max_cnots and int(_CNOT_SHARE * (budget.max_cnots - switch)),
        time_limit=budget.time_limit and 0.8 * budget.time_limit,
    )
    outcome = run_routes(teeth)
    return replace(outcome, candidates=tuple(_read(problem, one) for one in outcome.candidates))


def _read(problem: Problem, candidate: Candidate) -> Candidate:
    """Keep the readout that the teeth came with if it will do, and otherwise find one."""
    channel, budget = problem.channel, problem.budget
    lost = 1 - candidate.value / (problem.ceiling.upper or 1)
    slack = 0.97 * (budget.tolerance - min(max(0, lost), _TOLERANCE_SHARE * budget.tolerance))
    strategy = wired(candidate.strategy, channel, budget)
    if strategy.readout is not None:
        value = whole_candidate(problem, strategy).value
        fits = total_cnots(strategy, channel) <= budget.most_cnots
        if strategy.dynamic or (fits and value >= candidate.value * (1 - slack)):
            return replace(candidate, strategy=strategy, value=value)
    strategy = strategy.with_readout(None)
    left = budget.max_cnots and max(0, budget.max_cnots - total_cnots(strategy, channel))
    asked = problem.within(tolerance=slack, max_cnots=left)
    readout = readout_for(asked, strategy, candidate.populations, exact=False)
    return replace(candidate, strategy=strategy.with_readout(readout.gates), value=readout.fisher)
