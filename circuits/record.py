"""A record is the plain data of a design."""

from dataclasses import dataclass, field, replace

from circuits.conditions import Conditions
from optimize.channel import Dynamics
from optimize.machine import blas_threads
from optimize.optimum import Optimum, Populations
from synth.budget import INTERRUPTED, Budget
from synth.gates import in_gates
from synth.gateset import CNOT
from synth.problem import Problem
from synth.readout.sld import Readout, readout_of
from synth.reference.states import output_state, state_qfi
from synth.routes.outcome import ideal_candidate, is_optimal, shortfall_of, whole_candidate
from synth.strategy import GateStrategy
from synth.switch import total_cnots
from synth.uses.size import too_wide

SAVED_SHORTER = "the shorter circuit is design.shorter, and is saved in the folder shorter"


@dataclass(frozen=True)
class Record:
    """A record holds what the pipeline found for a design, as it is saved.

    Attributes:
        strategy: The teeth, without their readout.
        optimum: None for a long strategy past the reach of the SDP.
        upper_bound: The chained bound, for a long strategy.
        readout: None until one has been found.
        fisher, baselines: Under the conditions, for a design that was fitted to them.
        populations: The state of a symmetric Par design.
        shorter: What a search found before it fell back on a longer route.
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
    risk_bounds: tuple[float, float] | None = None
    whole: bool = False
    any_orders: bool = False
    orders_qfi: float | None = None

    @property
    def information(self) -> float:
        """Return the information that the tolerance is on."""
        return self.readout.fisher if self.whole and self.readout else self.qfi

    @property
    def total_cnots(self) -> int:
        """Return the CNOTs of a shot, with those of the readout if it has one yet."""
        return total_cnots(self.measured, self.channel)

    @property
    def shortfall(self) -> float | None:
        return shortfall_of(self.information, self.optimum)

    @property
    def optimal(self) -> bool:
        return is_optimal(self.information, self.optimum, self.budget.tolerance)

    @property
    def measured(self) -> GateStrategy:
        """Return the strategy with its readout, if it has one yet."""
        return self.strategy.with_readout(self.readout.gates if self.readout else None)

    @property
    def wide(self) -> bool:
        """Say whether it is known by its populations alone."""
        return self.populations is not None and too_wide(self.strategy, self.channel)


def completed(record: Record) -> Record:
    """Have the pipeline add the readout, which waits until it is needed since it may be dear."""
    if record.readout:
        return record
    from synth.routes.pipeline import readout_for  # a saved design needs no solver

    # After Ctrl-C nobody wants to wait for another fit.
    plain = record.method == "exact" or any(note.startswith(INTERRUPTED) for note in record.notes)
    strategy, method = record.strategy, "exact" if plain else "search"
    problem = Problem(
        record.channel,
        strategy.uses,
        strategy.family,
        budget=record.budget,
        method=method,
        orders=strategy.orders,
        gate=strategy.gate if strategy.gate.free else CNOT,
    )
    readout = readout_for(
        problem, strategy, record.populations, exact=record.readout_method == "exact"
    )
    return replace(record, readout=replace(readout, gates=in_gates(readout.gates, strategy.gate)))


def record_of(
    problem: Problem,
    strategy: GateStrategy,
    route: str,
    method: str = "search",
    qfi: float | None = None,
) -> Record:
    """Record a strategy. Both informations come from its gates, unless `qfi` already did."""
    (optimum, bound), bare, readout = problem.ceiling, strategy.with_readout(None), None
    if strategy.dynamic:
        qfi = ideal_candidate(problem, bare).value if qfi is None else qfi
        readout = Readout(
            strategy.readout or (), "search", whole_candidate(problem, strategy).value
        )
    elif qfi is None or strategy.readout is not None:
        with blas_threads(1):
            state = output_state(bare, problem.channel)
            qfi = state_qfi(state) if problem.ceiling.upper else 0.0
        if strategy.readout is not None:
            readout = readout_of(strategy.readout, "search", state)
    reading = "exact" if method == "exact" else "search"
    return Record(
        problem.channel,
        bare,
        qfi,
        method,
        route,
        problem.budget,
        reading,
        optimum,
        bound,
        readout=readout,
    )
