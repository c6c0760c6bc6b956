"""The pipeline where every gate counts: it asks for whole circuits, and keeps the shortest.

They come from the routes, from teeth that get their readout afterwards, from shorter strategies
that are repeated, and from a SWITCH of fewer orders.
"""

import logging
import math
import time
from collections.abc import Callable, Iterable
from dataclasses import replace

from optimize.algorithm import memory_needed
from optimize.channel.dynamics import is_plain
from optimize.errors import InputError
from optimize.orders import Orders, cyclic, group_of
from synth.budget import INTERRUPTED
from synth.objectives.base import Ceiling
from synth.problem import Problem
from synth.readout.early import measured_early
from synth.routes.outcome import Candidate, Outcome, whole_candidate
from synth.routes.pipeline import readout_for, run_route, run_routes
from synth.routes.table import LOOSE, keeps_more, route_named
from synth.runs import in_one_shot
from synth.switch import switch_cnots, total_cnots, wired
from synth.uses.size import too_wide

_log = logging.getLogger("qfisynth")
_TEETH_SHARE = 0.6  # of the tolerance, where the readout comes afterwards
_LEAST_SLACK = 0.2  # of the tolerance must be left by a stand-in whose own optimum is lower
_RIVAL_EFFORT = 0.3  # for a search that only has to beat a circuit that keeps the tolerance
_CHEAP = 2e8  # bytes of an SDP that takes some seconds
_LONGEST_RUN, _MOST_RUNS = 4, 6
_GAIN = 1e-7  # the share that a larger circuit must gain, to have a place in a frontier


class _Contest:
    """A contest holds the circuits so far that keep the budget, and the time that is left."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._deadline = problem, problem.budget.deadline()
        optimum, tolerance = problem.ceiling.optimum, max(problem.budget.tolerance, 2e-8)
        self.goal = (optimum.lower if optimum else problem.ceiling.upper) * (1 - tolerance)
        self.entries: list[tuple[int, Candidate]] = []
        self.ending, self.interrupted = "", False
        self.refusals = list[InputError]()

    @property
    def best(self) -> tuple[int, Candidate]:
        """The shortest that keeps the tolerance, or else the one that measures most."""
        return min(self.entries, key=lambda one: (-min(one[1].value, self.goal), one[0]))

    @property
    def value(self) -> float:
        return self.best[1].value if self.entries else -math.inf

    @property
    def reached(self) -> bool:
        return self.value >= self.goal

    def ask(
        self, way: Callable[[Problem], Outcome | None], problem: Problem, time_share: float = 1.0
    ) -> None:
        """Enter what one way finds. Once the goal is reached, it need only find something shorter."""
        left = max(0.0, self._deadline - time.monotonic())
        if self.entries and (self.interrupted or not left):
            return
        if self.reached:
            effort = max(0.01, _RIVAL_EFFORT * problem.budget.effort)
            if (most := self.best[0] - 1) < switch_cnots(problem.blank, problem.channel):
                return
            problem = problem.within(max_cnots=most, effort=effort)
        try:
            outcome = way(problem.within(time_limit=left * time_share if left < math.inf else None))
        except InputError as error:
            _log.info("  one way is left out: %s", error)
            self.refusals.append(error)
            return
        except KeyboardInterrupt:
            if not self.entries:
                raise
            outcome = Outcome(ending=INTERRUPTED, interrupted=True)
        if outcome:
            self.enter(outcome.candidates)
            self.ending, self.interrupted = outcome.ending or self.ending, outcome.interrupted

    def enter(self, candidates: Iterable[Candidate]) -> None:
        problem = self.problem
        for candidate in candidates:
            strategy = candidate.strategy
            if strategy.family != problem.family:  # Seq is the Sup of one order
                orders = (tuple(range(problem.uses)),)
                strategy = replace(strategy, family=problem.family, orders=orders)
            if problem.dynamic and (early := measured_early(strategy)).deferrable:
                strategy = early
            total, budget = total_cnots(strategy, problem.channel), problem.budget
            if total <= budget.most_cnots and strategy.width <= (budget.max_qubits or math.inf):
                self.entries.append((total, replace(candidate, strategy=strategy)))

    def outcome(self) -> Outcome:
        if not self.entries:
            raise next(iter(self.refusals), InputError("no whole circuit keeps to the budget"))
        (most, best), rising = self.best, list[Candidate]()
        for total, candidate in sorted(self.entries, key=lambda one: (one[0], -one[1].value)):
            gains = not rising or candidate.value > rising[-1].value * (1 + _GAIN)
            if self.problem.frontier and total < most and gains:
                rising.append(candidate)
        return Outcome((*rising, best), self.ending, self.interrupted)


def run_whole(problem: Problem) -> Outcome:
    """Return the shortest whole circuit that keeps the tolerance, after any lesser ones asked for."""
    contest, fine = _Contest(problem), problem.budget.tolerance < LOOSE
    searchable = not problem.any_orders and not route_named("whole").refusal(problem)
    if problem.any_orders:
        _among_orders(contest, fine)
    elif fine or not searchable:
        contest.ask(_teeth_then_readout, problem, 1 / (1 + searchable))
    for name in "measured_flags", "whole":
        if not problem.any_orders and not (route := route_named(name)).refusal(problem):
            contest.ask(lambda asked, route=route: run_route(route, asked), problem)
    _repeat_shorter(contest)
    found, optimum = contest.outcome() if contest.entries else None, problem.ceiling.optimum
    untried = (searchable or problem.any_orders) and not fine and not contest.reached
    limited = problem.frontier or problem.budget.limits_circuit or contest.ending
    if untried and not (found and (limited or not optimum or keeps_more(problem, contest.value))):
        contest.ask(_teeth_then_readout, problem)
        if found and contest.reached:
            return replace(contest.outcome(), ending="", unfinished=found.candidates[-1])
    return found or contest.outcome()


def _teeth_then_readout(problem: Problem) -> Outcome:
    """Find teeth for the QFI, and then a readout in what they leave of the budget."""
    channel, budget = problem.channel, problem.budget
    switch, most = switch_cnots(problem.blank, channel), budget.max_cnots
    if switch > budget.most_cnots:
        raise InputError(f"the SWITCH alone takes {switch} CNOTs, which max_cnots does not allow")
    teeth = replace(problem, whole=False, any_orders=False).within(
        tolerance=_TEETH_SHARE * budget.tolerance, max_cnots=most and (most - switch) * 3 // 4
    )
    outcome = run_routes(teeth)
    return replace(outcome, candidates=tuple(_read(problem, one) for one in outcome.candidates))


def _read(problem: Problem, candidate: Candidate) -> Candidate:
    channel, budget, strategy = problem.channel, problem.budget, candidate.strategy
    wide = candidate.populations and too_wide(strategy, channel)
    if strategy.readout is not None:
        read = replace(
            whole_candidate(problem, wired(strategy, channel, budget)), route=candidate.route
        )
        if strategy.dynamic or (
            read.value >= candidate.value * (1 - (1 - _TEETH_SHARE) * budget.tolerance)
            and total_cnots(read.strategy, channel) <= budget.most_cnots
        ):
            return read
    strategy = wired(strategy.with_readout(None), channel, budget)
    lost = min(_TEETH_SHARE * budget.tolerance, 1 - candidate.value / (problem.ceiling.upper or 1))
    left = budget.max_cnots and max(0, budget.max_cnots - total_cnots(strategy, channel))
    asked = problem.within(tolerance=0.97 * (budget.tolerance - max(0, lost)), max_cnots=left)
    readout = readout_for(asked, strategy, candidate.populations, exact=False)
    whole = strategy.with_readout(readout.gates)
    return replace(
        candidate,
        strategy=whole,
        value=readout.fisher,
        populations=candidate.populations if wide else None,
    )


def _stand_in(contest: _Contest, problem: Problem, top: float) -> Problem | None:
    """Give a lesser problem the tolerance that the goal leaves it, if that is enough."""
    slack, tolerance = 1 - contest.goal / (top or 1), problem.budget.tolerance
    return (
        problem.within(tolerance=min(slack, tolerance))
        if slack >= _LEAST_SLACK * tolerance
        else None
    )


def _groups(uses: int) -> list[Orders]:
    """List the abelian groups that keep most: there and back, the double swaps, and the shifts."""
    generators = [[tuple(range(uses))], [tuple(reversed(range(uses)))]]
    generators += [[(1, 0, 3, 2), (2, 3, 0, 1)]] * (uses == 4)
    return list(dict.fromkeys([*(group_of(one, uses) for one in generators), cyclic(uses)]))


def _among_orders(contest: _Contest, fine: bool) -> None:
    """Try the groups of orders that can keep the tolerance, from that with the cheapest SWITCH."""
    problem, top = replace(contest.problem, any_orders=False), contest.problem.ceiling.upper
    seq = replace(problem, family="seq") if problem.family == "sup" else None
    if asked := bool(seq and (problem.frontier or seq.ceiling.upper >= contest.goal)):
        contest.ask(run_whole, seq, 0.5)
        contest.goal = max(contest.goal, contest.value)  # Sup never measures less than Seq
    hopeless = []
    for orders in _groups(problem.uses):
        lesser = seq if seq and len(orders) == 1 else replace(problem, orders=orders)
        if (
            lesser is not seq
            and orders
            and memory_needed(problem.channel, problem.uses, problem.family, orders) > _CHEAP
        ):
            problem.solved.setdefault(
                (problem.channel, problem.uses, problem.family, orders), Ceiling(None, top)
            )
        own = lesser.ceiling.optimum
        if lesser is seq and contest.reached:
            continue
        if own and (tight := _stand_in(contest, lesser, own.lower)):
            contest.ask(run_whole if fine or lesser is seq else _searched, tight, 0.6)
        elif lesser is not seq:
            hopeless.append(lesser)
    if not contest.reached and hopeless:
        best = max(
            hopeless[1:] or hopeless, key=lambda one: round(one.ceiling.upper / (top or 1), 2)
        )
        if best.ceiling.upper > contest.value:
            contest.ask(_searched, best, 0.6)
    if fine and problem.uses > 2:
        contest.ask(_teeth_then_readout, problem, 0.8)
    if seq and not asked and seq.ceiling.upper > contest.value:
        contest.ask(run_whole, seq)


def _searched(problem: Problem) -> Outcome | None:
    route = route_named("whole")
    return _teeth_then_readout(problem) if route.refusal(problem) else run_route(route, problem)


def _repeat_shorter(contest: _Contest) -> None:
    """Enter shorter strategies that share one shot, if their optima add up to enough."""
    problem, uses = contest.problem, contest.problem.uses
    if problem.family not in ("par", "seq") or not is_plain(problem.channel):
        return
    for length in range(1, min(uses - 1, _LONGEST_RUN) + 1):
        lengths = [*[length] * (uses // length), *[uses % length] * bool(uses % length)]
        parts = {n: replace(problem, uses=n, frontier=False, dynamic="") for n in lengths}
        if len(lengths) > _MOST_RUNS or not all(part.ceiling.optimum for part in parts.values()):
            continue
        top = sum(parts[n].optimum.lower for n in lengths)
        tight = _stand_in(contest, problem, top)
        if tight or (not contest.reached and top * (1 - problem.budget.tolerance) > contest.value):
            contest.ask(lambda asked, lengths=lengths: _repeated(asked, lengths), tight or problem)


def _repeated(problem: Problem, lengths: list[int]) -> Outcome | None:
    budget, runs = problem.budget, len(lengths)
    joins = 2 * (runs - 1) * problem.probes * (problem.family == "seq")
    if joins > budget.most_cnots:
        return None
    each = replace(problem, frontier=False, dynamic="").within(
        max_cnots=budget.max_cnots and (budget.max_cnots - joins) // runs,
        time_limit=budget.time_limit and budget.time_limit / 2,
        coupling_map=None,
    )
    found = {n: run_whole(replace(each, uses=n)) for n in dict.fromkeys(lengths)}
    strategy = in_one_shot([found[n].candidates[-1].strategy for n in lengths])
    if too_wide(strategy, problem.channel):
        return None
    candidate = whole_candidate(problem, wired(strategy, problem.channel, budget))
    stopped = [one for one in found.values() if one.ending]
    return replace(
        stopped[-1] if stopped else Outcome(),
        candidates=(replace(candidate, route="runs"),),
        unfinished=None,
    )
