"""A bench is a measured experiment, with the distributions of its outcomes and their model."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from circuits.building.assembly import Experiment
from circuits.conditions import Cycle
from circuits.estimation.budget import ErrorBudget
from circuits.estimation.checks import CHECK_THE_JOB, SUSPECT, warnings_of
from circuits.estimation.counts import count_table, reversed_bits, sampled_counts
from circuits.estimation.curve import Curve
from circuits.estimation.estimate import estimate_of, with_likelihood
from circuits.estimation.fit import Fit, fitted
from circuits.estimation.joint import Joint
from circuits.estimation.model import Model, Tally
from circuits.estimation.outcomes import Outcomes, distribution_at
from circuits.estimation.photons import Brightness, are_photons, as_bit_counts, photon_totals
from circuits.estimation.posterior import Posterior
from circuits.simulation.verification import difference_step
from optimize.channel.dynamics import at_phi
from optimize.channel.extent import extent
from optimize.channel.parameters import along_one
from optimize.linalg import Array
from optimize.machine import blas_threads
from synth.objectives.base import Objective, Scenario
from synth.objectives.prior import UnderPrior
from synth.reference.fisher import Distribution, fisher_matrix
from synth.uses.loss import loss_bits

_FIRST_ORDER = "the channel is known only at its working point, so the estimate is first order"
_REVERSED = "with their bits reversed they fit, as from Braket or Cirq: {} reverse_bits=True "


class Bench:
    """A bench keeps its model, since building one takes many runs.

    Attributes:
        outcomes: The distributions from Aer.
        predicted: Those that the model takes, from our own simulation wherever that is exact.
        omissions: What the model leaves out, for the notes of a design.
        photons: Those of the readout, on a machine that counts them.
    """

    omissions: tuple[str, ...] = ()
    photons: Brightness | None = None
    remedy = CHECK_THE_JOB

    def __init__(
        self,
        experiment: Experiment,
        objective: Objective,
        outcomes: Outcomes,
        predicted: Outcomes,
        doubts: Callable[[], tuple[str, ...]] = tuple,
    ) -> None:
        self.strategy, self.channel = experiment.strategy, experiment.channel
        self.objective, self._doubts, self.uses = objective, doubts, experiment.strategy.uses
        self.outcomes, self.predicted = outcomes, predicted

    @property
    def cycle(self) -> Cycle | None:
        return None

    @property
    def budget(self) -> ErrorBudget | None:
        """On a device, these are the errors of a job at the working point."""
        return None

    @cached_property
    def doubts(self) -> tuple[str, ...]:
        """These are the reasons why the model may not be what runs."""
        return self._doubts()

    def fisher_information(self, phi: Any, outcomes: Outcomes | None = None) -> Any:
        channel, outcomes = at_phi(self.channel, phi), outcomes or self.outcomes
        if not np.ndim(phi):
            return distribution_at(outcomes, channel, self.uses).fisher()
        found = self._distributions(outcomes, self.objective.scenarios(channel, self.uses))
        return fisher_matrix(found[0].probabilities, np.array([one.slopes for one in found]))

    @cached_property
    def merit(self) -> float:
        return self.merit_in(self.predicted)

    def merit_in(self, outcomes: Outcomes) -> float:
        scenarios = self.objective.scenarios(self.channel, self.uses)
        with blas_threads(1):
            return self.objective.merit(self._distributions(outcomes, scenarios), scenarios)

    def _distributions(self, outcomes: Outcomes, cases: Sequence[Scenario]) -> list[Distribution]:
        phis = [channel.phi for channel, _ in cases]
        if not self.objective.derivatives:
            return [Distribution(row, 0 * row) for row in outcomes(phis)]

        def along(index: int, values: Sequence[Any]) -> Array:
            if np.ndim(self.channel.phi):
                values = [along_one(np.array, np.array(phis), index, value) for value in values]
            return outcomes(values)

        return [distribution_at(partial(along, k), c[0], self.uses) for k, c in enumerate(cases)]

    @cached_property
    def curve(self) -> Curve:
        channel, reach = self.channel, self.objective.reach
        with blas_threads(1):
            sides = extent(channel, self.uses, difference_step(channel, self.uses), reach)
            return Curve(self.predicted, channel.phi, sides, reach)

    @cached_property
    def model(self) -> Model:
        if isinstance(self.objective, UnderPrior):
            return Posterior(self.predicted, self.channel, self.uses, self.objective)
        if np.ndim(self.channel.phi):
            wanted = self.objective.risk.weight.diagonal() > 0
            return Joint(self.predicted, self.channel, self.uses, wanted)
        return self.curve

    @property
    def window(self) -> Any:
        ends = self.model.phi(self.model.window.T).T
        return ends if np.ndim(self.channel.phi) else tuple(ends[0].tolist())

    @property
    def rarity(self) -> float:
        return self.curve.rarity

    @property
    def takes_a_spread(self) -> bool:
        """Say whether the same design could be asked for with a spread, as advice may say."""
        return not (self.objective.option or self.strategy.dynamic or self.strategy.switched)

    def counts(self, phi: float, shots: int, seed: int) -> Any:
        return sampled_counts(self.outcomes([phi])[0], shots, seed)

    def tallied(self, counts: Any, reverse: bool) -> Tally:
        circuits = len(self.cycle.circuits) if self.cycle else 1
        bits, flags = self.strategy.bits, loss_bits(self.strategy, self.channel)
        counts = as_bit_counts(counts, self.photons) if are_photons(counts) else counts
        table = count_table(counts, bits, circuits, [bits - 1 - k if reverse else k for k in flags])
        return Tally(np.array([reversed_bits(row) for row in table]) if reverse else table)

    def shots_in(self, tally: Tally) -> int:
        return int(tally.counts.sum())

    def fit(self, tally: Tally) -> Fit:
        with blas_threads(1):
            model = self.model
            return model.averaged(tally) if isinstance(model, Posterior) else fitted(model, tally)

    def estimate(self, counts: Any, reverse: bool) -> Any:
        def remedy() -> str:
            if self.fit(self.tallied(counts, not reverse)).p_value >= SUSPECT:
                return _REVERSED.format("do not pass" if reverse else "pass") + "(--reverse-bits)"
            return "phi may lie outside the prior; or else " * prior + self.remedy

        fit, reach = self.fit(tally := self.tallied(counts, reverse)), self.objective.reach
        prior = isinstance(self.model, Posterior)
        advice = "design again with the posterior as the prior" * prior
        if self.takes_a_spread:
            advice = "a design made with a spread avoids such rivals"
        warnings = [*self.doubts, *[_FIRST_ORDER] * self.channel.first_order]
        warnings += warnings_of(fit, remedy, advice)
        if reach and abs(fit.phi[0] - self.channel.phi) > reach + 4 * fit.covariance.item() ** 0.5:
            warnings.append("the estimate is outside the spread that the design was made for")
        names = cast(Any, self.channel).names if np.ndim(self.channel.phi) else ()
        shots = photon_totals(counts)[1] if are_photons(counts) else self.shots_in(tally)
        found = estimate_of(fit, shots, warnings, names, credible=prior)
        return with_likelihood(
            self.with_drift(found, fit), partial(self.model.fall, fit.peak, tally)
        )

    def with_drift(self, estimate: Any, fit: Fit) -> Any:
        """Add to an estimate what is known of its bias on a device."""
        return estimate
