"""The weighted error of several parameters is tr(W F⁻¹), for the measured Fisher matrix F."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from optimize.channel import Dynamics
from optimize.channel.dynamics import scalar_parts
from optimize.linalg import Array
from optimize.optimum import Optimum
from optimize.risk.comb import comb_of
from optimize.risk.weight import as_weight, speeds_of, weight_for, weighted_risk
from synth.objectives.base import Ceiling, Scenario
from synth.objectives.risk import Risk
from synth.reference.fisher import fisher_matrix
from synth.uses.embedding import qubit_steps

if TYPE_CHECKING:
    from optimize.risk.optimal import RiskBounds


_FAINT, _RIDGE = 5e-5, 1e-9


class Weighted(Risk):
    """Its merit is the inverse of that risk. Each scenario is the channel along one parameter."""

    option: ClassVar[str] = "weight"
    title: ClassVar[str] = "weighted variance of one run"
    adds: ClassVar[bool] = True
    floor: ClassVar[float] = 1e-6

    def __init__(self, weight: Any) -> None:
        self.weight = as_weight(weight)

    @property
    def value(self) -> list[list[float]]:
        return self.weight.tolist()

    def check(self, channel: Dynamics) -> None:
        weight_for(channel, self.weight)

    def scenarios(self, channel: Dynamics, uses: int) -> list[Scenario]:
        return [Scenario(part) for part in scalar_parts(channel)]

    def mixing(self, scenarios: Sequence[Scenario]) -> Array:
        return np.eye(2 * len(scenarios))[[0, *range(1, 2 * len(scenarios), 2)]]

    def constants(self, scenarios: Sequence[Scenario]) -> Sequence[float]:
        """Return the weight, and what is added to F so that it has an inverse for any circuit.

        A nuisance gets a faint weight, which costs under 1% of the risk. A circuit that is all but
        blind to it would pass as if it were known, and its counts would have a mirror image.
        """
        squares = np.array([speeds_of(one.channel)[0] ** 2 for one in scenarios])
        weight = self.weight + _FAINT * (self.weight.diagonal() @ (1 / squares)) * np.diag(squares)
        return [*weight.ravel(), *(_RIDGE * squares)]

    def comb(self, channel: Dynamics, uses: int) -> Array:
        return comb_of(channel, uses, qubit_steps)

    def bounds(self, channel: Dynamics, uses: int, family: str, solver: str) -> "RiskBounds":
        from optimize.risk.optimal import weighted_bounds  # a saved design needs no solver

        return weighted_bounds(channel, uses, family, self.weight, solver)

    def risk_at(self, merit: float) -> float:
        return 1 / merit if merit else math.inf

    def merit_at(self, risk: float) -> float:
        return 1 / risk

    def unit(self, channel: Dynamics, uses: int) -> float:
        return uses / float(self.weight.diagonal() @ speeds_of(channel) ** -2.0)

    def ceiling(
        self, channel: Dynamics, uses: int, family: str, solve: Callable[[], Optimum]
    ) -> Ceiling:
        """Return none, since no one QFI belongs to several parameters."""
        return (
            super().ceiling(channel, uses, family, solve)
            if len(self.weight) == 1
            else Ceiling(None, 0.0)
        )

    @staticmethod
    def score(table: Array, settings: Array, pull: Array) -> float:
        count, rows, outcomes = int(settings[0]), table.shape[0] * table.shape[1], table.shape[2]
        size, first = count - 1, 3 + count * rows
        flat, back = table.ravel(), pull.ravel()
        moments, inverse, image = (
            np.zeros((count, outcomes)),
            np.zeros((size, size)),
            np.zeros(size),
        )
        for k, row, outcome in np.ndindex(count, rows, outcomes):
            moments[k, outcome] += settings[3 + k * rows + row] * flat[row * outcomes + outcome]
        for i, j in np.ndindex(size, size):
            inverse[i, j] = settings[first + size * size + i] * (i == j)
            for outcome in range(outcomes):
                inverse[i, j] += (
                    moments[1 + i, outcome]
                    * moments[1 + j, outcome]
                    / (abs(moments[0, outcome]) + settings[1])
                )
        for k in range(size):  # Gauss-Jordan, in place
            pivot, inverse[k, k] = 1 / inverse[k, k], 1.0
            for j in range(size):
                inverse[k, j] *= pivot
            for i in range(size):
                if i != k:
                    share, inverse[i, k] = inverse[i, k], 0.0
                    for j in range(size):
                        inverse[i, j] -= share * inverse[k, j]
        risk = 0.0
        for i, j in np.ndindex(size, size):
            risk += settings[first + i * size + j] * inverse[i, j]
        for outcome in range(outcomes):
            for i in range(size):
                image[i] = 0.0
                for j in range(size):
                    image[i] += (
                        inverse[i, j]
                        * moments[1 + j, outcome]
                        / (abs(moments[0, outcome]) + settings[1])
                    )
            for k in range(count):
                moments[k, outcome] = 0.0
            for i, j in np.ndindex(size, size):
                weighted = settings[first + i * size + j] * image[j] / (risk * risk * settings[2])
                moments[0, outcome] -= image[i] * weighted
                for k in range(size):
                    moments[1 + k, outcome] += 2 * inverse[k, i] * weighted
            for row in range(rows):
                back[row * outcomes + outcome] = 0.0
                for k in range(count):
                    back[row * outcomes + outcome] += (
                        settings[3 + k * rows + row] * moments[k, outcome]
                    )
        return 1 / (risk * settings[2])

    def merit_of(self, table: Array, scenarios: Sequence[Scenario]) -> float:
        return 1 / weighted_risk(fisher_matrix(table[0, 0], table[:, 1]), self.weight)
