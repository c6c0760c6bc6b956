"""An optimum is the result of optimising over a family."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from optimize.linalg import Array
from optimize.strategy import Strategy


class Populations(NamedTuple):
    """A symmetric input of qubits: the chance that k of them are in the second state of a basis."""

    shares: tuple[float, ...]
    basis: Array


def promised_width(uses: int) -> float:
    return 1e-6 if uses <= 4 else 1e-5


@dataclass(frozen=True, eq=False, repr=False)
class Optimum:
    """An optimum is the greatest QFI of a family, with lower ≤ true value ≤ upper.

    Attributes:
        certified: Whether the bracket is within 1e-6 relative (1e-5 beyond four uses), or within
            the tolerance that was asked for.
        saddle_residual: How far the strategy misses the saddle condition, relative to the QFI.
        solver: The last solver that was run.
    """

    family: str
    uses: int
    lower: float
    upper: float
    certified: bool
    saddle_residual: float
    solver: str
    _recover: Callable[[], Strategy] = field(kw_only=True)
    _populations: Populations | None = field(default=None, kw_only=True)

    @property
    def qfi(self) -> float:
        return (self.lower + self.upper) / 2

    @cached_property
    def strategy(self) -> Strategy:
        """A strategy whose QFI is at least `lower`. It is dense, so it is built on first use."""
        return self._recover()

    def __repr__(self) -> str:
        doubt = "" if self.certified else ", wider than promised"
        return (
            f"<Optimum {self.family}, {self.uses} uses: QFI {self.qfi:.8g} "
            f"in [{self.lower:.10g}, {self.upper:.10g}]{doubt}>"
        )


class InterruptedSolve(KeyboardInterrupt):
    """Ctrl-C ended a solve. `optimum` holds the bracket so far."""

    def __init__(self, optimum: Optimum) -> None:
        super().__init__(f"the bracket so far is {optimum}")
        self.optimum = optimum


def populations_of(optimum: Optimum) -> Populations | None:
    """Return the optimal input of Par, if it is a symmetric state of qubits."""
    return optimum._populations
