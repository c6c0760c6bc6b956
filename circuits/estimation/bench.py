"""A measured experiment, with the outcome models and estimators that were built for it."""

from dataclasses import replace
from functools import cached_property, partial

from qiskit.circuit import QuantumCircuit

from circuits.building.assembly import Experiment
from circuits.devices.backends import Device
from circuits.devices.noise import NoisyExperiment
from circuits.devices.placement import place
from circuits.estimation.extent import extent
from circuits.estimation.likelihood import Estimator
from circuits.estimation.outcomes import Outcomes, aer_outcomes, exact_outcomes, fisher_information
from circuits.verification import difference_step
from optimize.machine import blas_threads

_FIRST_ORDER = "the channel is known only at its working point, so the estimate is first order"


class Bench:
    """Keeps its models, since building one takes many runs."""

    def __init__(
        self, experiment: Experiment, device: Device | None, process: QuantumCircuit | None
    ) -> None:
        self._channel, self._uses = experiment.channel, experiment.plan.uses
        self.outcomes: Outcomes = partial(aer_outcomes, experiment)
        self._model: Outcomes = partial(exact_outcomes, experiment)
        if device is not None:
            placement = place(replace(experiment, process=process), device)
            self.outcomes = self._model = NoisyExperiment(placement).probabilities

    def fisher_information(self) -> float:
        return fisher_information(self.outcomes, self._channel, self._uses)

    @cached_property
    def estimator(self) -> Estimator:
        channel = self._channel
        with blas_threads(1):
            sides = extent(channel, self._uses, difference_step(channel, self._uses))
            return Estimator(self._model, channel.phi, sides, (_FIRST_ORDER,) * channel.first_order)
