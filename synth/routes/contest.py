"""Choose among whole circuits that were found in different ways."""

import logging
import math
import time
from collections.abc import Callable, Iterable
from dataclasses import replace

from optimize.errors import InputError
from synth.budget import INTERRUPTED
from synth.problem import Problem
from synth.readout.early import measured_early
from synth.routes.outcome import FINEST, Candidate, Outcome
from synth.switch import switch_cnots, total_cnots

_log = logging.getLogger("qfisynth")
_RIVAL_EFFORT = 0.3  # for a search that only has to beat a circuit that keeps the tolerance
_GAIN = 1e-7  # the share that a larger circuit must gain, to have a place in a frontier


class Contest:
    """A contest holds the circuits so far that keep the budget, and the time that is left."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._deadline = problem, problem.budget.deadline()
        optimum, tolerance = problem.ceiling.optimum, max(problem.budget.tolerance, FINEST)
        self.goal = (optimum.lower if optimum else problem.ceiling.upper) * (1 - tolerance)
        self.entries: list[tuple[int, Candidate]] = []
        self.ending, self.interrupted = "", False
        self.refusals = list[InputError]()

    @property
    def best(self) -> tuple[int, Candidate]:
        """Return the shortest that keeps the tolerance, or else the one that measures most."""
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
        """Enter what one way finds. Once the goal is reached, it must be shorter."""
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
                strategy, candidate = early, replace(candidate, populations=None)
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
