"""What a search is asked to do: the frame of the circuit, its limits, and how it is valued."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from optimize.linalg import Array
from synth.gates import Pair
from synth.search import kernel
from synth.search.ansatz import Ansatz
from synth.search.kernel import CX, USE, Measured


@dataclass(frozen=True)
class Task:
    """Values are in units of an upper bound on the objective, or of its usual size.

    Attributes:
        model: The simulator and the score, as the kernel reads them.
        skeleton: The circuit without any CNOT, on the qubits that must be there.
        open_teeth: The teeth, counted in uses before them, that may hold CNOTs.
        goal: The value that is enough. Infinite where no one knows what can be reached.
        ceiling: The most that a circuit is expected to reach.
        frugal: Whether a small circuit must earn each further qubit with more CNOTs.
        edges: The pairs that a CNOT may join, or None for all.
        price: The share of the value that each CNOT and qubit must earn, where there is no goal.
        fit_work: The most work that one fit may take.
        late: Qubits that only the last of the open teeth may touch.
        brevity: A factor on steps of otherwise fixed length. It is below 1 at a very low effort.
    """

    model: Any
    skeleton: Ansatz
    open_teeth: tuple[int, ...]
    goal: float
    max_qubits: int
    max_cnots: int
    ceiling: float = 1.0
    edges: tuple[Pair, ...] | None = None
    frugal: bool = True
    price: float = 0.0
    fit_work: float = math.inf
    brevity: float = 1.0
    late: range = range(0)

    @property
    def priced(self) -> bool:
        return self.price > 0

    def worth(self, ansatz: Ansatz) -> float:
        return ansatz.value * (1 - min(0.5, self.price * (ansatz.cnots + ansatz.width)))

    def best_of(self, circuits: Iterable[Ansatz]) -> Ansatz:
        return max(circuits, key=self.worth)

    def within_width(self, cnots: int, extra: int = 0) -> "Task":
        """Each qubit doubles the cost of a fit, so it is earned with three times the CNOTs."""
        earned = self.skeleton.width + 1 + int(math.log(max(cnots, 1) + 0.5, 3)) + extra
        return replace(self, max_qubits=min(self.max_qubits, earned)) if self.frugal else self

    def widened(self, ansatz: Ansatz, width: int) -> Ansatz:
        """A memory that decays is turned both before and after it waits."""
        wider = ansatz.widened(width)
        if isinstance(self.model, Measured) and width > ansatz.width:
            return wider.turned_after_slots(range(ansatz.width, width))
        return wider

    @property
    def flagged(self) -> bool:
        return getattr(self.model, "flagged", False)

    def pairs(self, width: int, tooth: int = 0) -> list[Pair]:
        """What a CNOT may join. The flag of each earlier use can be a control."""
        qubits = range(-tooth if self.flagged else 0, min(width, self.max_qubits))
        every: Iterable[Pair] = (
            itertools.combinations(qubits, 2) if self.edges is None else self.edges
        )
        if self.late and tooth < self.open_teeth[-1]:
            every = [pair for pair in every if not set(pair) & set(self.late)]
        return [pair for pair in every if 0 <= max(pair) < qubits.stop]

    @property
    def has_pairs(self) -> bool:
        return bool(self.pairs(self.max_qubits, self.open_teeth[-1]))

    def places(self, ansatz: Ansatz) -> Array:
        """The positions where a CNOT can go: before another, or at the end of a tooth."""
        kinds = np.append(ansatz.ops[:, 0], USE)
        tooth = np.cumsum(kinds == USE) - (kinds == USE)
        return np.flatnonzero(((kinds == CX) | (kinds == USE)) & np.isin(tooth, self.open_teeth))

    def movable(self, ansatz: Ansatz) -> Array:
        """The positions of the CNOTs in the open teeth."""
        if len(self.open_teeth) > 1:
            return ansatz.entanglers
        tooth = np.cumsum(ansatz.ops[:, 0] == USE)[ansatz.entanglers]
        return ansatz.entanglers[tooth == self.open_teeth[0]]

    def tidy(self, ansatz: Ansatz) -> Ansatz:
        return ansatz.narrowed(self.skeleton.width, renumber=self.edges is None)

    def evaluate(self, ansatz: Ansatz) -> float:
        x = ansatz.parameters
        return kernel.evaluate(x, ansatz.ops, ansatz.width, self.model, np.empty_like(x))

    def climb(
        self, ansatz: Ansatz, to_beat: float, patience: float, limit: int
    ) -> tuple[Ansatz, int]:
        """The local optimum near an ansatz, and the evaluations that it took."""
        x, aims = ansatz.parameters, (float(self.goal), float(to_beat), float(patience))
        value, calls = kernel.climb(x, ansatz.ops, ansatz.width, self.model, *aims, limit)
        return ansatz.with_parameters(x, value), calls
