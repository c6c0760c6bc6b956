"""Every objective says where it looks, how it scores what it sees, and what bounds it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from optimize.channel import Dynamics
from optimize.channel.kraus import horizontal
from optimize.errors import InputError
from optimize.linalg import Array, norm
from optimize.machine import memory_limit
from optimize.optimum import Optimum
from synth.reference.fisher import Distribution

CHEAP_BYTES = {"par": 1e9, "seq": 2e8}  # of an SDP that takes half a minute at most


class Scenario(NamedTuple):
    """A scenario is one way that the world may be, and how much it counts."""

    channel: Dynamics
    weight: float = 1.0


class Ceiling(NamedTuple):
    """A ceiling is the certified optimum of the QFI, or a bound on it, or both."""

    optimum: Optimum | None
    bound: float | None = None

    @property
    def upper(self) -> float:
        return self.optimum.upper if self.optimum else self.bound or 0.0


class Objective(ABC):
    """An objective is a number to maximise, found from a circuit's outcomes in some scenarios.

    It is stated twice: `score` is compiled for the search, and `merit` judges the result in NumPy.

    Attributes:
        option: The keyword of `design` that asks for it. The constructor takes that keyword's
            value, checks it, and `value` gives it back as JSON can hold it.
        title: What reports call the merit.
        derivatives: How many derivatives of the probabilities the score reads.
        measured: Whether the readout is fitted with the teeth, and its CNOTs count.
        least_cnot_error: The search assumes at least this, so that CNOTs cannot pile up for free.
        drift: The `Drift` that it allows for, if any.
    """

    option: ClassVar[str] = ""
    title: ClassVar[str]
    derivatives: ClassVar[int] = 1
    measured: ClassVar[bool] = True
    least_cnot_error: ClassVar[float] = 0.0
    drift: Any = None

    @property
    def risk(self) -> Any:
        """This is the objective itself if it is a `Risk`, and otherwise None."""
        return None

    @property
    def value(self) -> Any:
        return None

    @property
    def reach(self) -> float:
        """Return how far from the working point φ may lie. Counts must tell that range apart."""
        return 0.0

    def check(self, channel: Dynamics) -> None:
        """Raise an `InputError` if the objective has no meaning for a channel."""
        if np.ndim(channel.phi):
            raise InputError(f"{self.option} is for one parameter, and {channel.name} has several")

    def scenarios(self, channel: Dynamics, uses: int) -> list[Scenario]:
        return [Scenario(channel)]

    def settings(self, scenarios: Sequence[Scenario]) -> Sequence[float]:
        """Return the numbers that `score` is handed."""
        return [scenario.weight for scenario in scenarios]

    @staticmethod
    @abstractmethod
    def score(table: Array, settings: Array, pull: Array) -> float:
        """Find the value in code that Numba compiles, and write its gradient into `pull`.

        `table` is indexed (scenario, order, outcome). Order 0 holds the probabilities, and each
        further one a derivative of them. Rounding may leave a probability just below zero.
        """

    @abstractmethod
    def merit(self, outcomes: Sequence[Distribution], scenarios: Sequence[Scenario]) -> float:
        """Return the same value. It must be positive, and add up over separate runs."""

    def unit(self, channel: Dynamics, uses: int) -> float:
        """Say about how large the value is. By default, that of a Fisher information."""
        speeds = (
            norm(horizontal(entry.kraus, entry.derivative)) ** 2 / entry.kraus.shape[2]
            for entry in channel.entries
        )
        return 4 * uses * max(speeds) or 1.0

    def ceiling(
        self, channel: Dynamics, uses: int, family: str, solve: Callable[[], Optimum]
    ) -> Ceiling:
        """Return the optimum from `solve` or, where that is dear, a bound."""
        from optimize.algorithm import memory_needed  # a saved design needs no solver
        from optimize.bounds import bounds

        most = min(CHEAP_BYTES.get(family, 0), memory_limit())
        if family not in CHEAP_BYTES or memory_needed(channel, uses, family) < most:
            return Ceiling(solve())
        found, parallel = bounds(channel, uses), family == "par" and channel.environment is None
        return Ceiling(None, found.parallel if parallel else found.chained)
