"""A measured experiment, with the outcome models and estimators that were built for it."""

from dataclasses import replace
from typing import Any

from circuits.building.assembly import Experiment
from circuits.devices.noise import NoisyExperiment
from circuits.devices.placement import as_backend, place
from circuits.estimation.likelihood import Estimator
from circuits.estimation.outcomes import Outcomes, fisher_information, ideal_outcomes, reach

_FIRST_ORDER = "the channel is known only at its working point, so the estimate is first order"


class Bench:
    """Keeps the model for the last backend and process, since building one takes many runs."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment, self._channel = experiment, experiment.channel
        self._setting: tuple[Any, Any] = None, None
        self._outcomes = ideal_outcomes(experiment)
        self._estimator: Estimator | None = None

    def outcomes(self, backend: Any, process: Any) -> Outcomes:
        device = None if backend is None else as_backend(backend)
        if device is not self._setting[0] or process != self._setting[1]:
            if device is None:
                self._outcomes = ideal_outcomes(self._experiment)
            else:
                placement = place(replace(self._experiment, process=process), device)
                self._outcomes = NoisyExperiment(placement).probabilities
            self._setting, self._estimator = (device, process and process.copy()), None
        return self._outcomes

    def fisher_information(self, backend: Any, process: Any) -> float:
        outcomes = self.outcomes(backend, process)
        return fisher_information(outcomes, self._channel, self._experiment.plan.uses)

    def estimator(self, backend: Any, process: Any) -> Estimator:
        outcomes, channel = self.outcomes(backend, process), self._channel
        if self._estimator is None:
            radius = reach(channel, self._experiment.plan.uses)
            caveats = (_FIRST_ORDER,) if channel.first_order else ()
            self._estimator = Estimator(outcomes, channel.phi, radius, caveats)
        return self._estimator
