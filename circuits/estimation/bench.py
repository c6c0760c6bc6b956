"""A measured experiment, with the outcome models and the estimator that were built for it."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from circuits.building.assembly import Experiment
from circuits.conditions import Cycle
from circuits.estimation.budget import ErrorBudget
from circuits.estimation.counts import count_table, reversed_bits, sampled_counts
from circuits.estimation.extent import extent
from circuits.estimation.likelihood import Estimator
from circuits.estimation.outcomes import Outcomes, distribution_at
from circuits.simulation.verification import difference_step
from optimize.channel.dynamics import at_phi
from optimize.linalg import Array
from optimize.machine import blas_threads
from synth.objectives.base import Objective, Scenario
from synth.reference.fisher import Distribution

_FIRST_ORDER = "the channel is known only at its working point, so the estimate is first order"


class Bench:
    """Keeps its models, since building one takes many runs.

    Attributes:
        outcomes: From Aer. Where our own simulation is exact, the estimator uses that `model`.
        omissions: What the model leaves out, for the notes of a design.
    """

    omissions: tuple[str, ...] = ()

    def __init__(
        self,
        experiment: Experiment,
        objective: Objective,
        outcomes: Outcomes,
        model: Outcomes,
        doubts: Callable[[], tuple[str, ...]] = tuple,
    ) -> None:
        self.strategy, self.channel = experiment.strategy, experiment.channel
        self.objective, self._doubts, self.uses = objective, doubts, experiment.strategy.uses
        self.outcomes, self.model = outcomes, model

    @property
    def cycle(self) -> Cycle | None:
        return None

    @property
    def budget(self) -> ErrorBudget | None:
        """On a device, the errors of a job at the working point."""
        return None

    @property
    def caveats(self) -> tuple[str, ...]:
        return (*self.doubts, *[_FIRST_ORDER] * self.channel.first_order)

    @property
    def window(self) -> Any:
        return self.estimator.window

    @property
    def rarity(self) -> float:
        return self.estimator.rarity

    def counts(self, phi: float, shots: int, seed: int) -> Any:
        return sampled_counts(self.outcomes([phi])[0], shots, seed)

    def tallied(self, counts: Any, reverse: bool) -> Array:
        """A user's counts as `estimate` reads them: a row for each circuit."""
        table = count_table(
            counts, self.strategy.bits, len(self.cycle.circuits) if self.cycle else 1
        )
        return np.array([reversed_bits(row) for row in table]) if reverse else table

    def estimate(self, counts: Array) -> Any:
        return self.estimator.estimate(counts[0])

    @cached_property
    def doubts(self) -> tuple[str, ...]:
        """Why the model may not be what runs."""
        return self._doubts()

    def fisher_information(self, phi: float) -> Any:
        return distribution_at(self.outcomes, at_phi(self.channel, phi), self.uses).fisher()

    @cached_property
    def merit(self) -> float:
        """The value of the objective."""
        return self.merit_in(self.model)

    def merit_in(self, outcomes: Outcomes) -> float:
        scenarios = self.objective.scenarios(self.channel, self.uses)
        with blas_threads(1):
            return self.objective.merit(self.distributions(outcomes, scenarios), scenarios)

    def distributions(
        self, outcomes: Outcomes, scenarios: Sequence[Scenario]
    ) -> list[Distribution]:
        if self.objective.derivatives:
            return [distribution_at(outcomes, channel, self.uses) for channel, _ in scenarios]
        return [
            Distribution(row, 0 * row)
            for row in outcomes([channel.phi for channel, _ in scenarios])
        ]

    @cached_property
    def estimator(self) -> Estimator:
        channel, reach = self.channel, self.objective.reach
        with blas_threads(1):
            sides = extent(channel, self.uses, difference_step(channel, self.uses), reach)
            return Estimator(self.model, channel.phi, sides, self.caveats, reach)
