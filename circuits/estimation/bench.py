"""A measured experiment, with the outcome models and the estimator that were built for it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from circuits.building.assembly import Experiment
from circuits.conditions import Cycle
from circuits.devices.noise import NoisyExperiment
from circuits.drift.exposure import Exposure
from circuits.estimation.budget import TOO_WIDE, ErrorBudget, with_budget
from circuits.estimation.estimate import Estimate
from circuits.estimation.extent import extent
from circuits.estimation.likelihood import Estimator
from circuits.estimation.outcomes import Outcomes, aer_outcomes, distribution_at, exact_outcomes
from circuits.simulation.uniform_noise import outcomes_under
from circuits.simulation.verification import difference_step
from optimize.channel.dynamics import at_phi, operators_at
from optimize.linalg import Array
from optimize.machine import blas_threads
from synth.noise import Errors, ErrorTable
from synth.objectives.base import Objective
from synth.objectives.drift import Drift
from synth.reference.densities import predicted

_FIRST_ORDER = "the channel is known only at its working point, so the estimate is first order"


class Bench:
    """Keeps its models, since building one takes many runs.

    Attributes:
        outcomes: From Aer. Where our own simulation is exact, the estimator uses that.
    """

    cycle: Cycle | None = None

    def __init__(
        self,
        experiment: Experiment,
        noise: Errors | NoisyExperiment | None,
        objective: Objective,
        doubts: Callable[[], tuple[str, ...]] = tuple,
    ) -> None:
        self._strategy, self._channel, self._objective = (
            experiment.strategy,
            experiment.channel,
            objective,
        )
        self._doubts, self._uses = doubts, experiment.strategy.uses
        self.outcomes: Outcomes = partial(aer_outcomes, experiment)
        self._model: Outcomes = partial(exact_outcomes, experiment)
        if noise is None and any(gate.name == "reset" for gate in self._strategy.readout or ()):
            noise = Errors()  # it needs a density matrix
        self._exposure = None
        if isinstance(noise, NoisyExperiment):
            self.outcomes = self._model = noise.probabilities
            self._exposure = Exposure(noise.placement, noise.circuit)
        elif noise is not None:
            self.outcomes = partial(outcomes_under, noise, experiment)
            reference = partial(self._predicted, ErrorTable.of(noise, self._strategy.width))
            self._model = self.outcomes if self._strategy.switched else reference

    @cached_property
    def doubts(self) -> tuple[str, ...]:
        """Why the model may not be what runs."""
        return self._doubts()

    def _predicted(self, table: ErrorTable, phis: Sequence[float]) -> Array:
        stills = (operators_at(self._channel, phi) for phi in phis)
        return np.array([predicted(self._strategy, still, table).probabilities for still in stills])

    def fisher_information(self, phi: float) -> float:
        return distribution_at(self.outcomes, at_phi(self._channel, phi), self._uses).fisher()

    @cached_property
    def merit(self) -> float:
        """The value of the objective."""
        scenarios = self._objective.scenarios(self._channel, self._uses)
        with blas_threads(1):
            outcomes = [
                distribution_at(self._model, channel, self._uses) for channel, _ in scenarios
            ]
            return self._objective.merit(outcomes, scenarios)

    @cached_property
    def estimator(self) -> Estimator:
        channel, reach = self._channel, self._objective.reach
        caveats = (*self.doubts, *[_FIRST_ORDER] * channel.first_order)
        with blas_threads(1):
            sides = extent(channel, self._uses, difference_step(channel, self._uses), reach)
            return Estimator(self._model, channel.phi, sides, caveats, reach)

    @cached_property
    def budget(self) -> ErrorBudget | None:
        """On a device, the errors of a job of the default `Drift`, at the working point."""
        if self._exposure is None:
            return None
        with blas_threads(1):
            found = distribution_at(self._model, self._channel, self._uses)
            if (fisher := found._replace(curvatures=None).fisher()) <= 0:
                return None
            gain = found.slopes / found.probabilities.clip(1e-14) / fisher
            biases = self._exposure.biases(self._channel.phi, gain)
        return None if biases is None else ErrorBudget((Drift().shots * fisher) ** -0.5, biases)

    def estimate(self, counts: Array) -> Estimate:
        """From a row of counts for each circuit."""
        found = self.estimator.estimate(counts[0])
        if self._exposure is None:
            return found
        with blas_threads(1):
            biases = self._exposure.biases(found.phi, self.estimator.gain(found.phi))
        if biases is None:
            return replace(found, systematic_error=None, warnings=(*found.warnings, TOO_WIDE))
        return with_budget(found, ErrorBudget(found.standard_error, biases), fitted=False)
