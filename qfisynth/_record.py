"""The plain data of a design."""

from dataclasses import dataclass

from optimize.channel import Channel
from optimize.optimum import Optimum
from synth.budget import Budget
from synth.plan import Plan
from synth.readout import Readout


@dataclass(frozen=True)
class Record:
    """Attributes:
    optimum: None for a long strategy past the reach of the SDP.
    upper_bound: The iterative bound, for a long strategy.
    readout: None until one has been found.
    """

    channel: Channel
    plan: Plan
    qfi: float
    method: str
    budget: Budget
    readout_method: str
    optimum: Optimum | None
    upper_bound: float | None = None
    cnots_before_schmidt: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()
    readout: Readout | None = None

    @property
    def shortfall(self) -> float | None:
        """The share of the optimal QFI that is given up."""
        if self.optimum is None:
            return None
        return max(0.0, 1 - self.qfi / self.optimum.lower) if self.optimum.lower else 0.0

    @property
    def optimal(self) -> bool:
        # The exact route itself gives up about 1e-8, so no finer tolerance can be promised.
        return self.shortfall is not None and self.shortfall <= max(self.budget.tolerance, 2e-8)
