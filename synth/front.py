"""The one front. Every candidate enters it, and a design and its baselines are read from it."""

import contextlib
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

from optimize.channel.dynamics import period_of
from optimize.errors import InputError
from synth.candidate import FINEST, Candidate
from synth.gates import in_cnots
from synth.problem import Problem
from synth.readout.early import measured_early
from synth.rivals import best_total, plain_candidates, shorter_optima
from synth.switch import total_cnots, wired
from synth.tuning import PRICE
from synth.uses.size import too_wide

_Item = TypeVar("_Item")
_MODEL_ERROR = 0.03  # the search's model of a device is this close to the scheduled circuit


def rising(
    items: Iterable[_Item],
    size: Callable[[_Item], int],
    value: Callable[[_Item], float],
    gain: float = 0.0,
) -> list[_Item]:
    """Keep the best item of each size, if it beats all smaller ones by more than a share `gain`."""
    kept: list[_Item] = []
    for item in sorted(items, key=lambda item: (size(item), -value(item))):
        if not kept or value(item) > value(kept[-1]) * (1 + gain):
            kept.append(item)
    return kept


class Front:
    """All candidates for one problem.

    Attributes:
        found: Those that the recipes brought for all the uses, and that keep the limits.
        shorter: The best that they brought for each smaller number of uses.
        goal: The value that keeps the tolerance. It is infinite under errors.
        refusals: Why some recipes brought nothing.
        unfinished: What a search had found, before a last resort was taken to reach the goal.
        ending: "time_limit" or "interrupted", if that cut the search short.
        with_baselines: Whether the plain experiments compete too.
    """

    def __init__(self, problem: Problem, *, with_baselines: bool = False) -> None:
        self.problem = problem
        self.with_baselines = with_baselines
        self.found: list[Candidate] = []
        self.shorter: dict[int, Candidate] = {}
        self.refusals: list[InputError] = []
        self.unfinished: Candidate | None = None
        self.ending = ""
        self._scored: dict[Candidate, Candidate] = {}

    @cached_property
    def goal(self) -> float:
        if self.problem.objective.measured:
            return math.inf
        optimum, bound = self.problem.ceiling
        tolerance = max(self.problem.budget.tolerance, FINEST)
        return (optimum.lower if optimum else bound or 0.0) * (1 - tolerance)

    def size(self, candidate: Candidate) -> int:
        """Count the two-qubit gates that the problem wants few of."""
        strategy = candidate.strategy
        if self.problem.objective.measured:
            return strategy.own_cnots
        return total_cnots(strategy, self.problem.channel) if self.problem.whole else strategy.cnots

    def enter(self, candidate: Candidate) -> None:
        """Take in a candidate for all the uses or for fewer."""
        uses = candidate.strategy.uses
        if uses == self.problem.uses:
            self.found += self._admitted(candidate)
        elif uses % period_of(self.problem.channel) == 0:  # only then can it be repeated
            earlier = self.shorter.get(uses, candidate)
            self.shorter[uses] = max(candidate, earlier, key=lambda one: one.value)

    def _admitted(self, candidate: Candidate) -> list[Candidate]:
        """Write a candidate in the problem's family and on its map, if it then keeps the limits."""
        problem = self.problem
        strategy = problem.in_family(candidate.strategy)
        if strategy is None:
            return []
        if problem.aim == "whole":
            strategy = wired(strategy, problem.channel, problem.budget)
        candidate = replace(candidate, strategy=strategy)
        if not problem.objective.measured:
            candidate = self.valued(candidate)
        short = problem.unfitted or self.size(candidate) <= problem.budget.most_cnots
        narrow = strategy.width <= (problem.budget.max_qubits or math.inf)
        return [candidate] if short and narrow else []

    def valued(self, candidate: Candidate) -> Candidate:
        """Value a candidate without errors. Where that is allowed, its readout measures early."""
        problem = self.problem
        strategy = candidate.strategy
        if problem.dynamic and strategy.readout and not strategy.dynamic:
            early = measured_early(strategy.with_readout(in_cnots(strategy.readout)))
            if early.deferrable and candidate.fisher is None:
                candidate = replace(candidate, strategy=early, populations=None)
        value = candidate.measured_fisher if problem.whole else candidate.teeth_qfi
        return replace(candidate, value=value(problem.channel) if problem.ceiling.upper else 0.0)

    def scored(self, candidate: Candidate) -> Candidate:
        """Score a candidate on the circuit that would run, if there are errors or an objective."""
        noise = self.problem.noise
        if noise is None or candidate.bench or not self.problem.objective.measured:
            return candidate
        if candidate not in self._scored:
            self._scored[candidate] = noise.scored(candidate)
        return self._scored[candidate]

    def enough(self, top: float) -> float:
        """Return the least value that may be chosen, beside a candidate of the value `top`."""
        problem = self.problem
        if problem.objective.measured:
            return top * (1 - max(problem.budget.tolerance, 0 if problem.emulated else PRICE))
        return self.goal if top >= self.goal else top * (1 - min(problem.budget.tolerance, PRICE))

    @property
    def reached(self) -> bool:
        """Say whether a recipe has brought a candidate that keeps the tolerance."""
        return any(candidate.value >= self.goal for candidate in self.found)

    def choice(self, candidates: list[Candidate]) -> Candidate:
        """Return the first of the smallest candidates that are good enough."""
        candidates = [one for one in candidates if not one.ambiguous] or candidates
        least = self.enough(max(one.value for one in candidates))
        return min((one for one in candidates if one.value >= least), key=self.size)

    @property
    def best(self) -> Candidate:
        """Return the design."""
        return self.choice(self._contenders(every=False))

    def points(self) -> list[Candidate]:
        """List the best candidate of each size, up to the design."""
        contenders = self._contenders(every=True)
        best = self.choice(contenders)
        smaller = (one for one in contenders if self.size(one) < self.size(best))
        gain = PRICE if self.problem.objective.measured else 5 * FINEST
        points = rising(smaller, self.size, lambda one: one.value, gain)
        return [*(one for one in points if one.value < best.value), best]

    def _contenders(self, *, every: bool) -> list[Candidate]:
        """Score the candidates or, unless `every` is asked for, those that promise enough."""
        problem = self.problem
        contenders = []
        needed = 0.0
        for candidate in sorted(self.found, key=lambda one: -one.value):
            if candidate.value < needed:
                break
            # Emulated uses may not fit the device or the simulator.
            with contextlib.suppress(*[InputError] * problem.emulated):
                contenders.append(scored := self.scored(candidate))
                if not (every or scored.ambiguous or problem.objective.drift):  # it hides a bias
                    sure = self.enough(min(candidate.value, scored.value))
                    needed = max(needed, (1 - _MODEL_ERROR) * sure)
        if not problem.objective.measured:
            contenders = self.found  # of equals, the earlier recipe wins
        contenders = contenders or [self.scored(self.found[-1])]
        return contenders + self._plain_contenders if self.with_baselines else contenders

    @cached_property
    def plain(self) -> dict[str, Candidate]:
        """Return Ramsey, a GHZ state and the trains, by name."""
        return plain_candidates(self.problem)

    @cached_property
    def _plain_contenders(self) -> list[Candidate]:
        """List the plain experiments that could stand as the design."""
        problem = self.problem
        if problem.method != "search" or problem.objective.risk or problem.objective.drift:
            return []
        contenders = []
        for candidate in self.plain.values():
            if candidate.strategy.uses == problem.uses and self.can_run(candidate):
                with contextlib.suppress(InputError):  # the map may be too small for it
                    contenders += self._admitted(candidate)
        return contenders

    def can_run(self, rival: Candidate) -> bool:
        """Say whether a rival keeps the user's limits, and can be placed and verified."""
        problem = self.problem
        strategy = rival.strategy
        if not problem.budget.admits(strategy):
            return False
        if problem.objective.measured:
            return rival.bench is not None
        return (
            bool(rival.populations)
            or strategy.family != "par"
            or not too_wide(strategy, problem.channel)
        )

    @property
    def rivals(self) -> list[Candidate]:
        """List the plain experiments and the shorter designs, each scored as the design is."""
        return [*self.plain.values(), *map(self.scored, self.shorter.values())]

    @cached_property
    def baselines(self) -> dict[str, Any]:
        """Return what each plain rival gives in as many uses, by name.

        Without errors, a shorter design counts with its optimal QFI wherever that is quick to find,
        even if no circuit is known that measures all of it.
        """
        problem = self.problem
        values: dict[str, Any] = {"ramsey": None, "ghz": None}
        for name, one in self.plain.items():
            values[name] = (one.apart or one.value) * problem.uses / one.strategy.uses
        shorter = {uses: self.scored(one).value for uses, one in self.shorter.items()}
        if not problem.objective.measured:
            for uses, qfi in shorter_optima(problem).items():
                shorter[uses] = max(qfi, shorter.get(uses, 0.0))
        elif problem.uses > 1:
            static = [one for one in self.found if not one.strategy.chooses]
            bare = [one for one in static if not one.strategy.own_cnots and one.fit]
            if bare:
                values["no_cnots"] = self.scored(max(bare, key=lambda one: one.value)).value
            if problem.dynamic and 0 < len(static) < len(self.found):
                values["static"] = self.scored(max(static, key=lambda one: one.value)).value
        return values | {"shorter": best_total(shorter, problem.uses) if shorter else None}
