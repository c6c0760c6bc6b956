"""The plain data of a design."""

from dataclasses import dataclass, field

from circuits.conditions import Conditions
from optimize.channel import Channel
from optimize.machine import blas_threads, memory_limit
from optimize.optimum import Optimum, Populations
from synth.budget import Budget
from synth.gates import Gates
from synth.output import output_state, state_qfi
from synth.plan import Plan
from synth.readout import Readout, readout_of

METHODS = ("search", "narrow", "exact")
_CHEAP = 1e9  # bytes of an SDP that takes about half a minute


@dataclass(frozen=True)
class Record:
    """Attributes:
    optimum: None for a long strategy past the reach of the SDP.
    upper_bound: The chained bound, for a long strategy.
    readout: None until one has been found.
    fisher, baselines: Under the conditions, for a design that was fitted to them.
    populations: The state of a Par design that is too wide to simulate whole.
    shorter: What a search found before it fell back on a longer route.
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
    conditions: Conditions = field(default_factory=Conditions)
    fisher: float | None = None
    baselines: dict[str, float | None] | None = None
    populations: Populations | None = None
    shorter: "Record | None" = None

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


def record_of(
    plan: Plan,
    gates: Gates | None,
    channel: Channel,
    method: str,
    budget: Budget,
    optimum: Optimum | None,
) -> Record:
    """The QFI is computed anew from the gates, and not taken from whatever made them."""
    with blas_threads(1):
        state = output_state(plan, channel)
        qfi = 0.0 if optimum and optimum.upper == 0 else state_qfi(state)
    readout = None if gates is None else readout_of(gates, method, state)
    return Record(channel, plan, qfi, method, budget, method, optimum, readout=readout)


def ceiling(
    channel: Channel, uses: int, family: str, solver: str
) -> tuple[Optimum | None, float | None]:
    """The certified optimum or, where that is dear, an upper bound."""
    from optimize.algorithm import memory_needed, optimal_qfi  # a saved design needs no solver

    cheap = uses <= 200 and memory_needed(channel, uses, family) < min(_CHEAP, memory_limit())
    if cheap or family not in ("par", "seq"):
        return optimal_qfi(channel, uses, family, solver=solver), None
    from optimize.bounds import bounds  # CVXPY is slow to import

    found = bounds(channel, uses)
    return None, found.parallel if family == "par" else found.chained
