"""The plain data of a design."""

from dataclasses import dataclass, field

from circuits.conditions import Conditions
from optimize.channel import Dynamics
from optimize.machine import blas_threads, memory_limit
from optimize.optimum import Optimum, Populations
from synth.budget import Budget
from synth.gates import Gates
from synth.readout.sld import Readout, readout_of
from synth.reference.states import output_state, state_qfi
from synth.strategy import GateStrategy

METHODS = ("search", "narrow", "exact")
_CHEAP = {"par": 1e9, "seq": 2e8}  # bytes of an SDP that takes half a minute at most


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

    channel: Dynamics
    plan: GateStrategy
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
    plan: GateStrategy,
    gates: Gates | None,
    channel: Dynamics,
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
    channel: Dynamics, uses: int, family: str, solver: str
) -> tuple[Optimum | None, float | None]:
    """The certified optimum or, where that is dear, an upper bound."""
    from optimize.algorithm import memory_needed, optimum_of  # a saved design needs no solver
    from optimize.bounds import bounds

    most = min(_CHEAP.get(family, 0), memory_limit())
    if family not in _CHEAP or memory_needed(channel, uses, family) < most:
        return optimum_of(channel, uses, family, solver=solver), None
    found = bounds(channel, uses)
    return (
        None,
        found.parallel if family == "par" and channel.environment is None else found.chained,
    )
