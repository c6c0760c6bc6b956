"""A problem is what is asked of the routes."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

from optimize.channel import Dynamics
from optimize.optimum import Optimum
from optimize.orders import ALL, Orders
from synth.budget import Budget
from synth.gates import Pair
from synth.gateset import CNOT, TwoQubitGate
from synth.noise import Noise
from synth.objectives.base import Ceiling, Objective
from synth.objectives.qfi import Qfi
from synth.strategy import GateStrategy
from synth.uses.embedding import probe_qubits

METHODS = ("search", "narrow", "exact")
_CEILING = "the optimum or its bound"


@dataclass(frozen=True)
class Problem:
    """A problem holds all that the routes are told.

    Attributes:
        noise: The hardware, for an objective that is measured.
        frontier: Whether the best circuit of every size is wanted, and not only the shortest.
        lone: Whether the probe must wait alone, so that CNOTs only copy it for the readout.
        dynamic: Whether the circuit "may" or "must" measure on the way.
        whole: Whether the tolerance and the count of gates take in the SWITCH and the readout.
        orders: Those that a SWITCH superposes.
        any_orders: Whether a subgroup of those may serve instead.
        emulated: Whether the gates that emulate the uses and the SWITCH have errors too.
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
    dynamic: Literal["", "may", "must"] = ""
    whole: bool = False
    orders: Orders = ALL
    any_orders: bool = False
    emulated: bool = False
    gate: TwoQubitGate = CNOT
    solved: dict[tuple[Any, ...], Ceiling] = field(default_factory=dict, compare=False, repr=False)
    spent: dict[str, float] = field(default_factory=dict, compare=False, repr=False)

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
        return replace(
            self,
            objective=Qfi(),
            noise=None,
            budget=budget,
            frontier=False,
            emulated=False,
            gate=CNOT,
        )
