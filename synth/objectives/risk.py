"""Some objectives minimise a risk, which is the mean cost of an estimate's error."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from optimize.channel import Dynamics
from optimize.linalg import Array
from synth.objectives.base import Objective, Scenario
from synth.reference.fisher import Distribution

if TYPE_CHECKING:
    from optimize.risk.optimal import RiskBounds


class Risk(Objective):
    """Its merit rises as the risk falls. Both follow from a few moments of each outcome.

    The first moment is its chance. Under errors the moments are mixed from the scenarios. Without
    errors one comb holds them all, and a run of that comb gives them at once.

    Attributes:
        adds: Whether the merit adds up over separate runs.
        floor: Added to each chance in a search, so that it cannot lean on a rare outcome.
    """

    adds: ClassVar[bool]
    floor: ClassVar[float]

    @property
    def risk(self) -> "Risk":
        return self

    @abstractmethod
    def mixing(self, scenarios: Sequence[Scenario]) -> Array:
        """Return the map to the moments from a table, with scenario and order as one index."""

    @abstractmethod
    def constants(self, scenarios: Sequence[Scenario]) -> Sequence[float]:
        """Return what `score` needs beside that."""

    @abstractmethod
    def comb(self, channel: Dynamics, uses: int) -> Array:
        """Return a jet on the probe's qubits, with an order for each moment."""

    @abstractmethod
    def bounds(self, channel: Dynamics, uses: int, family: str, solver: str) -> "RiskBounds": ...

    @abstractmethod
    def risk_at(self, merit: float) -> float: ...

    @abstractmethod
    def merit_at(self, risk: float) -> float: ...

    @abstractmethod
    def merit_of(self, table: Array, scenarios: Sequence[Scenario]) -> float:
        """Find it from the probabilities and any slopes, indexed (scenario, order, outcome)."""

    def merit(self, outcomes: Sequence[Distribution], scenarios: Sequence[Scenario]) -> float:
        return self.merit_of(np.array([one[: 1 + self.derivatives] for one in outcomes]), scenarios)

    def settings(self, scenarios: Sequence[Scenario]) -> Sequence[float]:
        return self.packed(self.mixing(scenarios), scenarios, 10 * self.floor, 1.0)

    def packed(
        self, mixing: Array, scenarios: Sequence[Scenario], floor: float, unit: float
    ) -> list[float]:
        """List the number of moments, the floor, the unit, the mixing, and the rest."""
        return [len(mixing), floor, unit, *mixing.ravel(), *self.constants(scenarios)]
