"""A user puts these limits on a circuit and on the search for it."""

import itertools
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from optimize.errors import InputError, real_number, whole_number
from synth.gates import relabelled
from synth.strategy import GateStrategy


@dataclass(frozen=True)
class Budget:
    """A budget holds the limits that a user has set.

    Attributes:
        tolerance: The share of the optimal QFI that may be given up.
        time_limit: Seconds for the search.
        coupling_map: Pairs of qubits that a CNOT may join, control first. The probe is qubit 0.
        effort: A factor on how long the search goes on without progress.
        workers: Threads for the search. The result does not depend on it.
    """

    tolerance: float = 1e-6
    max_cnots: int | None = None
    max_qubits: int | None = None
    time_limit: float | None = None
    coupling_map: Any = None
    seed: int = 0
    effort: float = 1.0
    workers: int | None = None

    def __post_init__(self) -> None:
        if real_number("tolerance", self.tolerance, 0, 1) == 1:
            raise InputError("tolerance must be below 1")
        real_number("effort", self.effort, 0.01, 1e6)
        whole_number("seed", self.seed, 0)
        for name, least in ("max_cnots", 0), ("max_qubits", 1), ("workers", 1):
            if getattr(self, name) is not None:
                whole_number(name, getattr(self, name), least)
        if self.time_limit is not None:
            real_number("time_limit", self.time_limit, 0)
        if self.coupling_map is not None:
            object.__setattr__(self, "coupling_map", _edges(self.coupling_map))

    @property
    def limits_circuit(self) -> bool:
        return (self.max_cnots, self.max_qubits, self.coupling_map) != (None, None, None)

    @property
    def most_cnots(self) -> int:
        return 10**9 if self.max_cnots is None else self.max_cnots

    def deadline(self) -> float:
        return math.inf if self.time_limit is None else time.monotonic() + self.time_limit

    def overrun(self, started: float, spent: Mapping[str, float], rest: str) -> list[str]:
        """Say what the time limit could not cover, if a call has taken much longer.

        Args:
            spent: The seconds of each stage that cannot be cut short.
            rest: What else has taken time.
        """
        limit, took = self.time_limit, time.monotonic() - started
        if limit is None or took < 1.3 * limit + 1.5:
            return []
        stages = {**spent, rest: took - limit - sum(spent.values())}
        dear = (name for name in stages if stages[name] > 0.1 * (took - limit))
        return [f"this took {took:.0f} s, since time_limit cannot cut short {', or '.join(dear)}"]

    def admits(self, strategy: GateStrategy) -> bool:
        places = strategy.layout or range(strategy.width)
        gates = relabelled(itertools.chain(*strategy.teeth), places)
        pairs = {gate.qubits for gate in gates if gate.entangles}
        return (
            (self.max_cnots is None or strategy.cnots <= self.max_cnots)
            and (self.max_qubits is None or strategy.width <= self.max_qubits)
            and (self.coupling_map is None or pairs <= set(self.coupling_map))
        )

    def edges_among(self, layout: Sequence[int]) -> tuple[tuple[int, int], ...] | None:
        """Return the map's pairs within a layout, numbered by their place in it, if any."""
        if self.coupling_map is None:
            return None
        inside = (pair for pair in self.coupling_map if set(pair) <= set(layout))
        return tuple((layout.index(a), layout.index(b)) for a, b in inside)

    def layout(self, probes: int, most: int) -> list[int]:
        """List the qubits of the map that are nearest to the probes, in the map's order."""
        chosen = self.reached_from(range(probes))[:most]
        return sorted(chosen) if max(chosen) < most else chosen

    def reached_from(self, start: Sequence[int]) -> list[int]:
        """List these qubits of the map, and then all that they lead to, the nearest first."""
        chosen = list(start)
        for qubit in chosen:
            for pair in self.coupling_map:
                if qubit in pair and (other := sum(pair) - qubit) not in chosen:
                    chosen.append(other)
        return chosen


def _edges(coupling_map: Any) -> tuple[tuple[int, int], ...]:
    pairs = coupling_map.get_edges() if hasattr(coupling_map, "get_edges") else coupling_map
    try:
        listed: Sequence[tuple[Any, Any]] = [(first, second) for first, second in pairs]
    except (TypeError, ValueError):
        raise InputError("coupling_map must be a list of pairs, or a Qiskit CouplingMap") from None
    name = "a qubit in coupling_map"
    edges = sorted({(whole_number(name, a, 0), whole_number(name, b, 0)) for a, b in listed})
    if any(a == b for a, b in edges):
        raise InputError("coupling_map joins a qubit to itself")
    if edges and not any(0 in pair for pair in edges):
        raise InputError("coupling_map does not reach qubit 0, which is the probe")
    return tuple(edges)
