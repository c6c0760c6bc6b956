"""A measured experiment, with the outcome models and the estimator that were built for it."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from circuits.building.assembly import Experiment
from circuits.devices.noise import NoisyExperiment
from circuits.devices.placement import Placement
from circuits.estimation.extent import extent
from circuits.estimation.likelihood import Estimator
from circuits.estimation.outcomes import Outcomes, aer_outcomes, exact_outcomes, fisher_information
from circuits.simulation.uniform_noise import outcomes_under
from circuits.simulation.verification import difference_step
from optimize.channel.dynamics import at_phi, operators_at
from optimize.linalg import Array
from optimize.machine import blas_threads
from synth.noise import Errors, ErrorTable
from synth.objectives.spread import harmonic_mean, spread_channels
from synth.reference.densities import outcome_jet

_FIRST_ORDER = "the channel is known only at its working point, so the estimate is first order"


class Bench:
    """Keeps its models, since building one takes many runs.

    Attributes:
        outcomes: From Aer. Where our own simulation is exact, the estimator uses that.
    """

    def __init__(
        self, experiment: Experiment, noise: Errors | Placement | None, spread: float = 0.0
    ) -> None:
        self._experiment, self._spread = experiment, spread
        self._channel, self._uses = experiment.channel, experiment.plan.uses
        self.outcomes: Outcomes = partial(aer_outcomes, experiment)
        self._model: Outcomes = partial(exact_outcomes, experiment)
        if noise is None and any(gate.name == "reset" for gate in experiment.readout or ()):
            noise = Errors()  # it needs a density matrix
        if isinstance(noise, Placement):
            self.outcomes = self._model = NoisyExperiment(noise).probabilities
        elif noise is not None:
            self.outcomes = partial(outcomes_under, noise, experiment)
            own = partial(self._predicted, ErrorTable.of(noise, experiment.plan.width))
            self._model = self.outcomes if experiment.plan.switched else own

    def _predicted(self, table: ErrorTable, phis: Sequence[float]) -> Array:
        plan, readout = self._experiment.plan, self._experiment.readout or ()
        stills = (operators_at(self._channel, phi) for phi in phis)
        return np.array([outcome_jet(plan, readout, own, table)[0] for own in stills])

    def fisher_information(self, phi: float) -> float:
        return fisher_information(self.outcomes, at_phi(self._channel, phi), self._uses)

    @cached_property
    def merit(self) -> float:
        """The Fisher information, or its harmonic mean over the spread."""
        channels = spread_channels(self._channel, self._uses, self._spread)
        with blas_threads(1):
            return harmonic_mean(
                fisher_information(self._model, own, self._uses) for own in channels
            )

    @cached_property
    def estimator(self) -> Estimator:
        channel, caveats = self._channel, (_FIRST_ORDER,) * self._channel.first_order
        with blas_threads(1):
            sides = extent(channel, self._uses, difference_step(channel, self._uses), self._spread)
            return Estimator(self._model, channel.phi, sides, caveats, self._spread)
