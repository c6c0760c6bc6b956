"""A problem is what is asked of the recipes."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self

from optimize.channel import Dynamics
from optimize.optimum import Optimum
from optimize.orders import ALL, Orders
from synth.budget import Budget
from synth.candidate import Candidate
from synth.gates import Pair
from synth.gateset import CNOT, TwoQubitGate
from synth.noise import ErrorTable
from synth.objectives.base import Ceiling, Objective
from synth.objectives.qfi import Qfi
from synth.strategy import GateStrategy
from synth.tuning import BRIEF_EFFORT
from synth.uses.embedding import probe_qubits

METHODS = ("search", "narrow", "exact")
_CEILING = "the optimum or its bound"
_LEAST_SLACK = 0.2  # of the tolerance; a search for a finer one takes many more gates


class Noise(Protocol):
    """What a search needs to know of the hardware, with the hardware's names of qubits."""

    @property
    def resets_freely(self) -> bool:
        """Say whether a qubit can be reset in mid-circuit, at no cost in time or error."""

    def best_qubits(self, count: int) -> list[int]:
        """List the best qubits, the probe's first. There may be fewer than `count`."""

    def table(self, qubits: Sequence[int], together: int = 1) -> ErrorTable:
        """Return the errors of these qubits, where so many uses run together."""

    def pairs(self, qubits: Sequence[int]) -> tuple[tuple[int, int], ...] | None:
        """Return the places in `qubits` that a CNOT may join, or None for all."""

    def least_zz(self) -> float:
        """Return the weakest static ZZ between the probe and a neighbour, in rad/s."""

    def channel_on(self, qubits: Sequence[int], together: int = 1) -> Dynamics:
        """Return what the probes really pass through, if they are the first of these qubits."""

    @property
    def noisy(self) -> bool:
        """Say whether there are errors at all, and not only an objective or a process."""

    def for_use(self, use: int) -> "Noise":
        """Return the same hardware for a single use, with that entry of a sequence."""

    def scored(self, candidate: Candidate) -> Candidate:
        """Place a candidate, and value it on the circuit that would run."""


@dataclass(frozen=True, eq=False)
class Problem:
    """A problem holds all that the recipes are told.

    Attributes:
        noise: Where the circuit will run, if anything was said of that.
        readout: "search" or "exact", if the user has said how the readout is to be made.
        frontier: Whether the best circuit of every size is wanted, and not only the shortest.
        lone: Whether the probe must wait alone, so that CNOTs only copy it for the readout.
        dynamic: Whether measurements on the way may choose later gates.
        whole: Whether the tolerance and the count of gates take in the SWITCH and the readout.
        orders: Those that a SWITCH superposes.
        any_orders: Whether a subgroup of those may serve instead.
        emulated: Whether the gates that emulate the uses and the SWITCH have errors too.
        unfitted: Whether the circuit is found without the noise, and only scored under it.
        gate: The two-qubit gate that the result is made of.
        solved: The ceilings found so far. Problems that are made from this one share them.
        spent: The seconds of each stage that no time limit ends, shared in the same way.
    """

    channel: Dynamics
    uses: int
    family: str = "seq"
    objective: Objective = field(default_factory=Qfi)
    budget: Budget = field(default_factory=Budget)
    noise: Noise | None = None
    method: str = "search"
    solver: str = "auto"
    frontier: bool = False
    lone: bool = False
    readout: str | None = None
    dynamic: bool = False
    whole: bool = False
    orders: Orders = ALL
    any_orders: bool = False
    emulated: bool = False
    unfitted: bool = False
    gate: TwoQubitGate = CNOT
    solved: dict[tuple[Any, ...], Ceiling] = field(default_factory=dict, repr=False)
    spent: dict[str, float] = field(default_factory=dict, repr=False)

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        """Count the time of a stage, but for that of any stage within it."""
        started = time.monotonic() - sum(self.spent.values())
        try:
            yield
        finally:
            took = time.monotonic() - sum(self.spent.values()) - started
            self.spent[stage] = self.spent.get(stage, 0.0) + took

    @property
    def aim(self) -> str:
        """Return what the circuits are compared by.

        That is "teeth" for the QFI and the gates of the teeth, "whole" for the Fisher information
        of the bits and all gates, and "fitted" for an objective under errors.
        """
        return "fitted" if self.objective.measured else "whole" if self.whole else "teeth"

    @property
    def together(self) -> int:
        """Return the number of uses that run at the same time."""
        return self.uses if self.family == "par" else 1

    @property
    def probes(self) -> int:
        """Return the number of qubits that pass through a use."""
        return probe_qubits(self.channel) * self.together

    @property
    def blank(self) -> GateStrategy:
        """Return a strategy that has only the probes and the SWITCH."""
        probe = probe_qubits(self.channel)
        return GateStrategy(self.family, self.uses, probe, self.probes, (), orders=self.orders)

    @property
    def optimum(self) -> Optimum:
        """Return the certified optimum of the QFI, whatever it costs."""
        key = self.channel, self.uses, self.family, self.orders
        if (optimum := self.solved.get(key, Ceiling(None)).optimum) is None:
            from optimize.algorithm import optimum_of  # a saved design needs no solver

            with self.timed(_CEILING):
                optimum = optimum_of(*key[:3], orders=self.orders, solver=self.solver)
            self.solved[key] = Ceiling(optimum)
        return optimum

    @property
    def ceiling(self) -> Ceiling:
        """Return the optimum if it is known or cheap, and otherwise a bound."""
        if (key := (self.channel, self.uses, self.family, self.orders)) not in self.solved:
            with self.timed(_CEILING):
                self.solved[key] = self.objective.ceiling(*key[:3], lambda: self.optimum)
        return self.solved[key]

    @property
    def risk_bounds(self) -> Any:
        """These are the `RiskBounds` of the family, for an objective that is a risk."""
        with self.timed(_CEILING):
            return self.objective.risk.bounds(self.channel, self.uses, self.family, self.solver)

    def within(self, **limits: Any) -> Self:
        return replace(self, budget=replace(self.budget, **limits))

    def tightened(self, optimum: float, goal: float) -> "Problem | None":
        """Tighten the tolerance, so that a search with a lower optimum still meets a goal.

        Return None if too little of the tolerance is left.
        """
        slack = 1 - goal / (optimum or 1)
        tolerance = self.budget.tolerance
        enough = slack >= _LEAST_SLACK * tolerance
        return self.within(tolerance=min(slack, tolerance)) if enough else None

    def briefly(self, **limits: Any) -> Self:
        """Return the same problem at a low effort, as for a start or a rival."""
        return self.within(effort=max(0.01, BRIEF_EFFORT * self.budget.effort), **limits)

    def with_uses(self, uses: int, family: str) -> Self:
        """Return the same problem for one design of another length or family."""
        lesser = replace(self, uses=uses, family=family, orders=ALL, frontier=False)
        return replace(lesser, any_orders=self.any_orders and lesser.blank.switched)

    def in_family(self, strategy: GateStrategy) -> GateStrategy | None:
        """Write a strategy as one of this problem's family, if it is one."""
        if strategy.family == self.family or strategy.uses == 1:
            return replace(strategy, family=self.family)
        if (strategy.family, self.family) == ("seq", "sup") and self.any_orders:
            return replace(strategy, family="sup", orders=(tuple(range(self.uses)),))
        return None

    def ideal(self) -> Self:
        """Return the same problem for the QFI, with no errors and no hardware."""
        return replace(self, objective=Qfi(), noise=None, emulated=False, unfitted=False)

    def best_qubits(self, count: int) -> list[int]:
        """List up to so many qubits, the probes first, numbered as on the map or the device."""
        count = min(count, self.budget.max_qubits or count)
        if self.budget.coupling_map is not None:
            return self.budget.layout(self.probes, count)
        return list(range(count)) if self.noise is None else self.noise.best_qubits(count)

    def pairs(self, qubits: Sequence[int]) -> tuple[Pair, ...] | None:
        """Return the places in `qubits` that a gate may join, or None for all."""
        if self.budget.coupling_map is not None or self.noise is None:
            return self.budget.edges_among(qubits)
        return self.noise.pairs(qubits)

    def without_errors(self, qubits: Sequence[int], **limits: Any) -> "Problem":
        """Ask for the QFI on these qubits of the hardware, numbered by their place among them."""
        pairs = self.pairs(qubits)
        if pairs is not None and self.budget.coupling_map is None:
            pairs = (*pairs, *((b, a) for a, b in pairs))  # a device turns a CNOT round itself
        if pairs is not None and not any(0 in pair for pair in pairs):
            pairs = ()
        budget = replace(self.budget, max_qubits=len(qubits), coupling_map=pairs, **limits)
        return replace(self.ideal(), budget=budget, frontier=False, dynamic=False, gate=CNOT)
