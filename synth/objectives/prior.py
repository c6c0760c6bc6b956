"""This objective is the mean cost of the best guess after one run, over a prior."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from optimize.channel import Dynamics
from optimize.channel.dynamics import operators_at
from optimize.linalg import Array
from optimize.risk.comb import averaged_comb
from optimize.risk.prior import as_prior, checked_cost
from optimize.risk.quadrature import quadrature
from synth.objectives.base import Scenario
from synth.objectives.risk import Risk
from synth.uses.embedding import qubit_steps

if TYPE_CHECKING:
    from optimize.risk.optimal import RiskBounds


class UnderPrior(Risk):
    """Under a prior, the merit is by how much a run lowers the prior's own cost."""

    option: ClassVar[str] = "prior"
    title: ClassVar[str] = "mean cost over the prior"
    derivatives: ClassVar[int] = 0
    adds: ClassVar[bool] = False
    floor: ClassVar[float] = 1e-14

    def __init__(self, prior: Any, cost: Any = None) -> None:
        self.prior = as_prior(prior)
        self.cost = checked_cost(
            prior.get("cost", cost) if isinstance(prior, Mapping) else cost, self.prior
        )

    @property
    def value(self) -> dict[str, Any]:
        return {**self.prior.data, "cost": self.cost}

    def check(self, channel: Dynamics) -> None:
        super().check(channel)
        quadrature(self.prior, self.cost, channel, 1)

    def scenarios(self, channel: Dynamics, uses: int) -> list[Scenario]:
        values, weights, *_ = quadrature(self.prior, self.cost, channel, uses)
        return [
            Scenario(operators_at(channel, value), weight)
            for value, weight in zip(values.tolist(), weights.tolist(), strict=True)
        ]

    def mixing(self, scenarios: Sequence[Scenario]) -> Array:
        values, weights = np.array([(channel.phi, weight) for channel, weight in scenarios]).T
        return weights * np.vstack([np.ones(len(values)), self.prior.moments(self.cost, values)])

    def constants(self, scenarios: Sequence[Scenario]) -> Sequence[float]:
        return [self.prior.variance if self.cost == "squared" else 2.0]

    def comb(self, channel: Dynamics, uses: int) -> Array:
        return averaged_comb(self.prior, self.cost, channel, uses, qubit_steps)

    def bounds(self, channel: Dynamics, uses: int, family: str, solver: str) -> "RiskBounds":
        from optimize.risk.optimal import prior_bounds  # a saved design needs no solver

        return prior_bounds(channel, uses, family, self.prior, self.cost, solver)

    def risk_at(self, merit: float) -> float:
        return self.prior.cost(self.cost) - merit

    def merit_at(self, risk: float) -> float:
        return self.prior.cost(self.cost) - risk

    def unit(self, channel: Dynamics, uses: int) -> float:
        before = self.prior.cost(self.cost)
        return before / (1 + 1 / (before * super().unit(channel, uses)))

    @staticmethod
    def score(table: Array, settings: Array, pull: Array) -> float:
        count, rows, outcomes = int(settings[0]), table.shape[0] * table.shape[1], table.shape[2]
        floor, factor = settings[1], settings[3 + count * rows] / settings[2]
        flat, back, total = table.ravel(), pull.ravel(), 0.0
        for outcome in range(outcomes):
            chance = first = second = 0.0
            for row in range(rows):
                entry = flat[row * outcomes + outcome]
                chance += settings[3 + row] * entry
                first += settings[3 + rows + row] * entry
                second += settings[3 + (count - 1) * rows + row] * entry
            if count == 2:  # the chance times the square of the posterior's mean
                mean = first / (abs(chance) + floor)
                total, by_chance, by_first, by_second = (
                    total + mean * first,
                    -mean * mean,
                    2 * mean,
                    0.0,
                )
            else:  # the length of the mean of exp(iφ), less its part along the prior's
                size = np.sqrt(first * first + second * second) + floor
                gain = second * second / (size + first) if first > 0 else size - first
                total, by_chance, by_first, by_second = (
                    total + gain,
                    0.0,
                    -gain / size,
                    second / size,
                )
            for row in range(rows):
                back[row * outcomes + outcome] = factor * (
                    by_chance * settings[3 + row]
                    + by_first * settings[3 + rows + row]
                    + by_second * settings[3 + (count - 1) * rows + row]
                )
        return factor * total

    def merit_of(self, table: Array, scenarios: Sequence[Scenario]) -> float:
        values, weights = np.array([(channel.phi, weight) for channel, weight in scenarios]).T
        joint = weights[:, None] * table[:, 0].clip(0)
        if self.cost == "periodic":
            means = np.exp(1j * values) @ joint
            return max(0.0, 2 * float(np.abs(means).sum() - abs(means.sum())))
        return float(
            (((values - self.prior.mean) @ joint) ** 2 / joint.sum(axis=0).clip(1e-300)).sum()
        )
