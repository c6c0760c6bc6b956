"""These are the benches of a circuit that measures only at its end."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from circuits.building.assembly import Experiment
from circuits.devices.noise import NoisyExperiment
from circuits.drift.exposure import Exposure
from circuits.estimation.bench import Bench
from circuits.estimation.budget import TOO_WIDE, ErrorBudget, with_budget
from circuits.estimation.estimate import Estimate
from circuits.estimation.fit import Fit
from circuits.estimation.outcomes import aer_outcomes, distribution_at, own_outcomes
from circuits.simulation.uniform_noise import outcomes_under
from optimize.channel import Dynamics
from optimize.linalg import Array
from optimize.machine import blas_threads
from synth.noise import Errors, ErrorTable
from synth.objectives.base import Objective
from synth.objectives.drift import Drift
from synth.reference.densities import predicted
from synth.reference.states import after_readout, output_state

_NO_DRIFT = "the risk and the estimate trust the calibration, so they leave out the bias from drift"
_STEADY = "the machine's figures are taken as exact, so no bias from their drift is counted"


def plain_bench(
    experiment: Experiment,
    errors: Errors | None,
    objective: Objective,
    doubts: Callable[[], tuple[str, ...]],
    *,
    emulated: bool = False,
) -> Bench:
    strategy = experiment.strategy
    resets = any(gate.name == "reset" for gate in strategy.readout or ())
    if errors is None and (resets or strategy.silent):
        errors = Errors()  # it needs a density matrix
    table = errors and ErrorTable.of(errors, strategy.width)

    def chances(still: Dynamics) -> Array:
        if table:
            return predicted(strategy, still, table).probabilities
        state = after_readout(strategy.readout or (), output_state(strategy, still)[0])
        return (np.abs(state) ** 2).sum(axis=1)

    aer, own = partial(aer_outcomes, experiment), partial(own_outcomes, chances, experiment.channel)
    if errors:
        aer = partial(outcomes_under, errors, experiment, emulated=emulated)
        own = aer if emulated or strategy.switched else own
    return Bench(experiment, objective, aer, own, doubts)


class DeviceBench(Bench):
    """The bench of a device also knows how far drift would bias an estimate."""

    def __init__(
        self,
        experiment: Experiment,
        noisy: NoisyExperiment,
        objective: Objective,
        doubts: Callable[[], tuple[str, ...]],
    ) -> None:
        super().__init__(experiment, objective, noisy.probabilities, noisy.probabilities, doubts)
        self._exposure = Exposure(noisy.placement, noisy.circuit)
        self.shares_pulses = noisy.shares_pulses
        traits = noisy.placement.device.traits
        self.photons = traits.photons
        self.omissions = (_STEADY,) if traits.source else (_NO_DRIFT,) * bool(objective.risk)

    @cached_property
    def budget(self) -> ErrorBudget | None:
        """These are the errors of a job of the default `Drift`, at the working point."""
        if self.omissions:
            return None
        with blas_threads(1):
            found = distribution_at(self.predicted, self.channel, self.uses)
            if (fisher := found._replace(curvatures=None).fisher()) <= 0:
                return None
            gain = found.slopes / found.probabilities.clip(1e-14) / fisher
            biases = self._exposure.biases(self.channel.phi, gain)
        return None if biases is None else ErrorBudget((Drift().shots * fisher) ** -0.5, biases)

    def with_drift(self, estimate: Any, fit: Fit) -> Any:
        with blas_threads(1):
            phi, unknown = estimate.phi, self.omissions
            biases = None if unknown else self._exposure.biases(phi, self.curve.gain(phi))
        if biases is not None:
            return with_budget(estimate, ErrorBudget(estimate.standard_error, biases), fitted=False)
        warnings = (one for one in unknown or [TOO_WIDE] if one != _STEADY)  # the design says that
        estimate = replace(estimate, warnings=(*estimate.warnings, *warnings))
        one = isinstance(estimate, Estimate)
        return replace(estimate, systematic_error=None) if one else estimate
