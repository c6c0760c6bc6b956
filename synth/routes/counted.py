"""Where every gate counts, the pipeline asks for whole circuits and keeps the shortest.

They come from the routes, from teeth that get their readout afterwards, from shorter strategies
that are repeated, and from a SWITCH of fewer orders.
"""

from dataclasses import replace
from functools import partial

from optimize.algorithm import memory_needed
from optimize.channel.dynamics import is_plain
from optimize.orders import Orders, cyclic, group_of
from synth.objectives.base import Ceiling
from synth.problem import Problem
from synth.routes.afterwards import teeth_then_readout
from synth.routes.contest import Contest
from synth.routes.outcome import Outcome, whole_candidate
from synth.routes.pipeline import run_route, run_routes
from synth.routes.table import LOOSE, keeps_more, route_named, why_flag_is_touched
from synth.runs import in_one_shot
from synth.switch import total_cnots, wired
from synth.uses.size import too_wide

_LEAST_SLACK = 0.2  # of the tolerance must be left by a stand-in whose own optimum is lower
_CHEAP = 2e8  # bytes of an SDP that takes some seconds
_RESORT_EFFORT = {"par": 0.1, "sup": 0.3}  # their states are so wide that a search seldom gains
_LONGEST_RUN, _MOST_RUNS = 4, 6


def whole_design(problem: Problem) -> Outcome:
    """Return what a user gets who counts every gate. The loss route fits whole circuits anyway."""
    return run_whole(problem) if why_flag_is_touched(problem) else run_routes(problem)


def run_whole(problem: Problem, *, last_resort: bool = True) -> Outcome:
    """Return the shortest whole circuit that keeps the tolerance, after any lesser ones."""
    contest = Contest(problem)
    searchable = problem.any_orders or not route_named("whole").refusal(problem)
    # The last digits come soonest from the routes that know the QFI's dual.
    apart = problem.budget.tolerance < LOOSE or not searchable
    if problem.any_orders:
        _among_orders(contest)
    if apart and not (problem.any_orders and problem.uses == 2):
        contest.ask(teeth_then_readout, problem, 1 / (1 + searchable))
    for route in () if problem.any_orders else map(route_named, ("measured_flags", "whole")):
        if not route.refusal(problem):
            contest.ask(partial(run_route, route), problem)
    _repeat_shorter(contest)
    if apart or contest.reached:
        return contest.outcome()
    if not contest.entries:
        contest.ask(teeth_then_readout, problem)
        return contest.outcome()
    found, limited = contest.outcome(), problem.frontier or problem.budget.limits_circuit
    unreadable = problem.uses > 3 and keeps_more(problem, contest.value)
    hopeless = limited or unreadable or not problem.ceiling.optimum
    if last_resort and not (hopeless or contest.ending):
        effort = max(0.01, _RESORT_EFFORT.get(problem.family, 1) * problem.budget.effort)
        contest.ask(teeth_then_readout, problem.within(effort=effort))
    if not contest.reached:
        return found
    short = found.candidates[-1]
    shorter = total_cnots(short.strategy, problem.channel) < contest.best[0]
    return replace(contest.outcome(), unfinished=short if shorter else None)


def _stand_in(contest: Contest, problem: Problem, top: float) -> Problem | None:
    """Give a problem with a lower optimum what the goal leaves it, if that is enough."""
    slack, tolerance = 1 - contest.goal / (top or 1), problem.budget.tolerance
    enough = slack >= _LEAST_SLACK * tolerance
    return problem.within(tolerance=min(slack, tolerance)) if enough else None


def _groups(uses: int) -> list[Orders]:
    """List some abelian groups: one order, there and back, the double swaps, and the shifts."""
    generators = [[tuple(range(uses))], [tuple(reversed(range(uses)))]]
    generators += [[(1, 0, 3, 2), (2, 3, 0, 1)]] * (uses == 4)
    return list(dict.fromkeys([*(group_of(one, uses) for one in generators), cyclic(uses)]))


def _among_orders(contest: Contest) -> None:
    """Try the groups of orders that can keep the tolerance, from that with the cheapest SWITCH."""
    problem, top = replace(contest.problem, any_orders=False), contest.problem.ceiling.upper
    seq, search = replace(problem, family="seq"), partial(run_whole, last_resort=False)
    rival = problem.family == "sup"
    if rival and (problem.frontier or seq.ceiling.upper >= contest.goal):
        contest.ask(whole_design, seq, 0.5)
        contest.goal, rival = max(contest.goal, contest.value), False  # Sup measures no less
    doubtful = []
    for orders in _groups(problem.uses):
        key = problem.channel, problem.uses, problem.family, orders
        if problem.family == "sup" and len(orders) == 1:
            lesser = seq
        elif orders and memory_needed(*key) > _CHEAP:
            lesser, problem.solved[key] = replace(problem, orders=orders), Ceiling(None, top)
        else:
            lesser = replace(problem, orders=orders)
        own = lesser.ceiling.optimum
        if tight := own and _stand_in(contest, lesser, own.lower):
            if lesser is not seq or not contest.reached:
                contest.ask(search, tight, 0.6)
        elif lesser is not seq:
            doubtful.append(lesser)
    if doubtful and not contest.reached:
        # Of those that come about as near, the cheapest is taken, but for a mere reversal.
        best = max(
            doubtful[1:] or doubtful, key=lambda one: round(one.ceiling.upper / (top or 1), 2)
        )
        if best.ceiling.upper > contest.value:
            contest.ask(search, best, 0.6)
    if rival and seq.ceiling.upper > contest.value:
        contest.ask(whole_design, seq)


def _repeat_shorter(contest: Contest) -> None:
    """Enter shorter strategies that share one shot, if their optima add up to enough."""
    problem, uses = contest.problem, contest.problem.uses
    if problem.family not in ("par", "seq") or not is_plain(problem.channel):
        return
    for length in range(1, min(uses - 1, _LONGEST_RUN) + 1):
        lengths = [*[length] * (uses // length), *[uses % length] * bool(uses % length)]
        parts = [replace(problem, uses=count) for count in lengths]
        if len(parts) > _MOST_RUNS or not all(part.ceiling.optimum for part in parts):
            continue
        top = sum(part.optimum.lower for part in parts)
        tight = _stand_in(contest, problem, top)
        if tight or (not contest.reached and top * (1 - problem.budget.tolerance) > contest.value):
            contest.ask(partial(_repeated, lengths), tight or problem)


def _repeated(lengths: list[int], problem: Problem) -> Outcome | None:
    budget, runs = problem.budget, len(lengths)
    joins = 2 * (runs - 1) * problem.probes * (problem.family == "seq")
    if joins > budget.most_cnots:
        return None
    each = replace(problem, frontier=False, dynamic="").within(
        max_cnots=budget.max_cnots and (budget.max_cnots - joins) // runs,
        time_limit=budget.time_limit and budget.time_limit / 2,
        coupling_map=None,
    )
    found = {n: run_whole(replace(each, uses=n), last_resort=False) for n in dict.fromkeys(lengths)}
    strategy = in_one_shot([found[n].candidates[-1].strategy for n in lengths])
    if too_wide(strategy, problem.channel):
        return None
    candidate = whole_candidate(problem, wired(strategy, problem.channel, budget))
    ending = max(one.ending for one in found.values())
    interrupted = any(one.interrupted for one in found.values())
    return Outcome((replace(candidate, route="runs"),), ending, interrupted)
