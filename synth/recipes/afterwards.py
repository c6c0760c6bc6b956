"""A whole circuit in two steps: teeth for the QFI, and a readout for the rest of the budget."""

from collections.abc import Iterator
from dataclasses import replace

from synth.candidate import Candidate
from synth.front import Front
from synth.pipeline import solve
from synth.pool import Pool
from synth.problem import Problem
from synth.recipes.completion import with_readout
from synth.recipes.table import ONE_RUN
from synth.switch import require_room_for_switch, switch_cnots, total_cnots, wired
from synth.tuning import SPENT_TOLERANCE

_TOLERANCE_SHARE = 0.6  # goes to the teeth
_CNOT_SHARE = 0.75


def run(problem: Problem, pool: Pool, front: Front) -> Iterator[Candidate]:
    """Yield the best teeth with their readouts, and the shorter ones that were met without."""
    budget = problem.budget
    switch = switch_cnots(problem.blank, problem.channel)
    require_room_for_switch(switch, budget)
    # The state of such a last resort is so wide that effort gains little.
    if front.unfinished and problem.family != "seq":
        problem = problem.briefly()
    asked = replace(problem, whole=False, any_orders=False).within(
        tolerance=_TOLERANCE_SHARE * budget.tolerance,
        max_cnots=budget.max_cnots and int(_CNOT_SHARE * (budget.max_cnots - switch)),
    )
    teeth = solve(asked, pool, ONE_RUN)
    yield from teeth.shorter.values()
    for candidate in teeth.points() if problem.frontier else [teeth.best]:
        if candidate.populations:  # the options that its teeth ignore act on other candidates
            candidate = replace(candidate, notes=())
        yield read_within(problem, candidate, pool)


def read_within(problem: Problem, teeth: Candidate, pool: Pool) -> Candidate:
    """Keep the readout that teeth came with if it will do, or spend what they leave on one."""
    channel = problem.channel
    budget = problem.budget
    lost = max(0.0, 1 - teeth.value / (problem.ceiling.upper or 1))
    slack = SPENT_TOLERANCE * (budget.tolerance - min(lost, _TOLERANCE_SHARE * budget.tolerance))
    teeth = replace(teeth, strategy=wired(teeth.strategy, channel, budget))
    strategy = teeth.strategy
    if strategy.readout is not None:
        fits = total_cnots(strategy, channel) <= budget.most_cnots
        if strategy.dynamic or (
            fits and teeth.measured_fisher(channel) >= teeth.value * (1 - slack)
        ):
            return teeth
    strategy = strategy.with_readout(None)
    left = budget.max_cnots and max(0, budget.max_cnots - total_cnots(strategy, channel))
    asked = problem.within(tolerance=slack, max_cnots=left)
    return with_readout(asked, replace(teeth, strategy=strategy), pool)
