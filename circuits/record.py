"""A record is the plain data of a design."""

from dataclasses import dataclass, field, replace

from circuits.conditions import Conditions
from optimize.channel import Dynamics
from optimize.optimum import Optimum, Populations
from synth.budget import Budget
from synth.candidate import is_optimal, shortfall_of
from synth.front import Front
from synth.problem import Problem
from synth.readout.sld import Readout
from synth.strategy import GateStrategy
from synth.switch import total_cnots
from synth.uses.size import too_wide

ENDINGS = {
    "interrupted": "the search was interrupted",
    "time_limit": "the search reached its time limit",
}


@dataclass(frozen=True)
class Record:
    """A record holds what the pipeline found for a design, as it is saved.

    Attributes:
        strategy: The teeth, without their readout.
        optimum: None for a long strategy past the reach of the SDP.
        upper_bound: The chained bound, for a long strategy.
        readout: None if the state is too wide for any.
        fisher: Under the conditions, for a design that was fitted to them.
        baselines: None only in a design that an earlier release saved without them.
        ending: "time_limit" or "interrupted", if that cut the search short.
        populations: The state of a symmetric Par design.
        shorter: A circuit with fewer gates or uses that may be better to run.
        risk_bounds: On the least risk of the family without errors, for an objective that is one.
        whole: Whether the tolerance is on what is measured.
        any_orders: Whether the strategy has fewer orders than `optimum`, which is that of all.
        orders_qfi: In that case, the optimum of its own orders, if it was solved.
    """

    channel: Dynamics
    strategy: GateStrategy
    qfi: float
    method: str
    route: str
    budget: Budget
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
    risk_bounds: tuple[float, float] | None = None
    whole: bool = False
    any_orders: bool = False
    orders_qfi: float | None = None
    ending: str = ""

    @property
    def information(self) -> float:
        """Return the information that the tolerance is on."""
        return self.readout.fisher if self.whole and self.readout else self.qfi

    @property
    def total_cnots(self) -> int:
        """Return the CNOTs of a shot, with those of the readout if it has one."""
        return total_cnots(self.measured, self.channel)

    @property
    def shortfall(self) -> float | None:
        return shortfall_of(self.information, self.optimum)

    @property
    def optimal(self) -> bool:
        return is_optimal(self.information, self.optimum, self.budget.tolerance)

    @property
    def measured(self) -> GateStrategy:
        """Return the strategy with its readout, if it has one."""
        return self.strategy.with_readout(self.readout.gates if self.readout else None)

    @property
    def wide(self) -> bool:
        """Say whether it is known by its populations alone."""
        return self.populations is not None and too_wide(self.strategy, self.channel)


def with_baselines(record: Record) -> Record:
    """Add the baselines that an earlier release left out of a design without errors."""
    if record.baselines:
        return record
    problem = Problem(record.channel, record.strategy.uses, record.strategy.family)
    return replace(record, baselines=Front(problem).baselines)
