"""Run the routes that serve a problem, in the order of the table, and pool what they find."""

import contextlib
import importlib
import logging
import math
import time
from dataclasses import replace

from optimize.errors import InputError, TooLargeError
from optimize.optimum import Populations
from synth.budget import INTERRUPTED
from synth.problem import Problem
from synth.readout.sld import Readout, edges_for_readout, exact_readout
from synth.readout.symmetric import symmetric_readout
from synth.routes.outcome import Candidate, Outcome, is_optimal, whole_candidate
from synth.routes.table import Route, gap_cnots, keeps_more, routes_for
from synth.strategy import GateStrategy
from synth.switch import wired
from synth.uses.size import too_wide

_log = logging.getLogger("qfisynth")
_IDEAL_GAIN = 1e-7  # the share that a larger circuit must gain, to have a place in a frontier


def run_routes(problem: Problem) -> Outcome:
    """Return one candidate where the QFI is the aim, and otherwise the best of each size."""
    searches, fallbacks = routes_for(problem)
    deadline, outcomes = problem.budget.deadline(), list[Outcome]()
    for number, route in enumerate(searches):
        left = None if deadline == math.inf else max(0.0, deadline - time.monotonic())
        # Where outcomes are pooled, each route brings at least its circuit without CNOTs.
        if outcomes and (outcomes[-1].interrupted or (left == 0 and not _pools_all(problem))):
            break
        shares = len(searches) - number if _pools_all(problem) else 1
        asked = _what_is_left(problem.within(time_limit=left and left / shares), outcomes)
        try:
            outcomes += [outcome] if (outcome := run_route(route, asked)) else []
        except InputError as error:
            if number + 1 == len(searches) and not outcomes:
                raise
            _log.info("  the route %s is left out: %s", route.name, error)
        except KeyboardInterrupt:
            if not outcomes:
                raise
            outcomes[-1] = replace(outcomes[-1], interrupted=True, ending=INTERRUPTED)
        if outcomes and _settled(problem, route, _pooled(problem, outcomes)):
            break
    found = _pooled(problem, outcomes)
    best = found.candidates[-1]
    if fallbacks and not (
        found.interrupted or _reaches(problem, best) or keeps_more(problem, best.value)
    ):
        for route in fallbacks:
            with contextlib.suppress(InputError):
                if whole := run_route(route, problem.within(time_limit=None)):
                    return replace(whole, ending=found.ending, unfinished=best)
    return found


def readout_for(
    problem: Problem, strategy: GateStrategy, populations: Populations | None, *, exact: bool
) -> Readout:
    """Complete teeth with the first kind of readout that is possible, and keeps enough."""
    channel = problem.channel
    if populations and too_wide(strategy, channel):
        return symmetric_readout(populations, channel, dynamic=bool(problem.dynamic))
    with contextlib.suppress(TooLargeError):
        if exact and problem.method == "exact":
            return exact_readout(strategy, channel, edges_for_readout(strategy, problem.budget))
    from synth.routes.readout import fitted_readout, partial_readout  # Numba is slow to import

    for whole in (True, False) if exact else (False,):
        with contextlib.suppress(TooLargeError):
            return fitted_readout(problem, strategy, exact=whole)
    if populations:
        return symmetric_readout(populations, channel)
    return partial_readout(problem, strategy)


def run_route(route: Route, problem: Problem) -> Outcome | None:
    # Numba is slow to import, and some routes do without it.
    outcome: Outcome | None = importlib.import_module(f"synth.routes.{route.name}").run(problem)
    if outcome is None:
        return None
    if problem.whole:
        read = (wired(one.strategy, problem.channel, problem.budget) for one in outcome.candidates)
        outcome = replace(outcome, candidates=tuple(whole_candidate(problem, one) for one in read))
    candidates, fewer_uses = (
        tuple(replace(candidate, route=candidate.route or route.name) for candidate in listed)
        for listed in (outcome.candidates, outcome.fewer_uses)
    )
    return replace(outcome, candidates=candidates, fewer_uses=fewer_uses)


def _pools_all(problem: Problem) -> bool:
    return problem.frontier or problem.objective.measured


def _reaches(problem: Problem, candidate: Candidate) -> bool:
    return is_optimal(candidate.value, problem.ceiling.optimum, problem.budget.tolerance)


def _settled(problem: Problem, route: Route, found: Outcome) -> bool:
    if _pools_all(problem):
        return False
    return _reaches(problem, found.candidates[-1]) and not route.contested(problem)


def _what_is_left(problem: Problem, outcomes: list[Outcome]) -> Problem:
    """Ask only for shorter circuits, once the optimum is reached."""
    if problem.objective.measured or not outcomes:
        return problem
    top, most = _pooled(problem, outcomes).candidates[-1], problem.budget.most_cnots
    if _reaches(problem, top):
        most = min(most, max(0, top.strategy.cnots - 1))
    if problem.frontier:
        most = min(most, gap_cnots(problem))
    shortened = problem.frontier or problem.budget.coupling_map is not None
    return (
        problem.within(max_cnots=most)
        if shortened and most < problem.budget.most_cnots
        else problem
    )


def _pooled(problem: Problem, outcomes: list[Outcome]) -> Outcome:
    def rank(pair: tuple[Candidate, Outcome]) -> tuple[int, float]:
        return (0, pair[0].strategy.cnots) if _reaches(problem, pair[0]) else (1, -pair[0].value)

    last = outcomes[-1]
    if not _pools_all(problem):
        best, outcome = min(((one.candidates[-1], one) for one in outcomes), key=rank)
        ending = last.ending if last.interrupted else outcome.ending
        return replace(outcome, candidates=(best,), ending=ending, interrupted=last.interrupted)
    candidates = [candidate for one in outcomes for candidate in one.candidates]
    # The search sees neither a bias nor the routing of emulated uses. So with either of those, no
    # route's circuit rules out another's.
    unranked = problem.objective.drift or problem.emulated
    by_size = sorted(candidates, key=lambda one: (one.strategy.own_cnots, -one.value))
    return Outcome(
        tuple(by_size) if unranked else _rising(problem, candidates),
        next((one.ending for one in reversed(outcomes) if one.ending), ""),
        last.interrupted,
        tuple(candidate for one in outcomes for candidate in one.fewer_uses),
        {uses: value for one in outcomes for uses, value in one.fewer_values.items()},
    )


def _rising(problem: Problem, candidates: list[Candidate]) -> tuple[Candidate, ...]:
    measured, rising = problem.objective.measured, list[Candidate]()

    def size(candidate: Candidate) -> tuple[int, float]:
        strategy = candidate.strategy
        return strategy.own_cnots if measured else strategy.cnots, -candidate.value

    for candidate in sorted(candidates, key=size):
        if not rising or candidate.value > rising[-1].value * (1 + _IDEAL_GAIN):
            rising.append(candidate)
        if not measured and _reaches(problem, candidate):
            break
    return tuple(rising)
