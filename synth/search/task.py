"""A task is what a search is asked to do: the circuit's frame, its limits, and its value."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from optimize.linalg import Array
from optimize.slack import Slack
from synth import tuning
from synth.budget import Budget
from synth.gates import Pair
from synth.gateset import CNOT, TwoQubitGate
from synth.search.ansatz import Ansatz, turned
from synth.search.kernel import PAIR, USE, Aims, Measured, Model, climb
from synth.search.kernel.optimiser import DENSE

_NO_TURNS = np.zeros(0, np.int64)


@dataclass(frozen=True)
class Task:
    """A task says which circuit to find. Values are in units of a bound, or of their usual size.

    Attributes:
        model: The simulator and the score, as the kernel reads them.
        skeleton: The circuit without any two-qubit gate, on the qubits that must be there.
        open_teeth: The teeth, counted in uses before them, that may hold two-qubit gates. The
            readout is the tooth after the last use.
        goal: The value that is enough. Infinite where no one knows what can be reached.
        ceiling: The most that a circuit is expected to reach.
        edges: The pairs that a gate may join, or None for all.
        frugal: Whether a small circuit must earn each further qubit with more gates.
        price: The share of the value that each gate and qubit must earn, where there is no goal.
        fit_work: The most work that one fit may take.
        effort: The user's factor on how long a search goes on without progress.
        late: Qubits that only the last of the open teeth may touch.
        bits: For each tooth, the bits of a column's number that can control a gate.
        dual: It gives the squares that the gap to the ceiling is a sum of, where they are known.
    """

    model: Model
    skeleton: Ansatz
    open_teeth: tuple[int, ...]
    goal: float
    max_qubits: int
    max_cnots: int = 10**9
    ceiling: float = 1.0
    edges: tuple[Pair, ...] | None = None
    frugal: bool = True
    price: float = 0.0
    fit_work: float = math.inf
    effort: float = 1.0
    late: range = range(0)
    bits: tuple[Sequence[int], ...] = ()
    gate: TwoQubitGate = CNOT
    dual: Callable[[], Slack] | None = None

    @property
    def priced(self) -> bool:
        return self.price > 0

    @property
    def brevity(self) -> float:
        """Return the factor on steps of fixed length, which would dominate at a low effort."""
        return min(1.0, 5 * self.effort)

    def worth(self, ansatz: Ansatz) -> float:
        return ansatz.value * (1 - min(0.5, self.price * (ansatz.cnots + ansatz.width)))

    def best_of(self, circuits: Iterable[Ansatz]) -> Ansatz:
        return max(circuits, key=self.worth)

    def within_width(self, cnots: int, extra: int = 0) -> "Task":
        """Limit the qubits. Each doubles the cost of a fit, so it takes three times the gates."""
        earned = self.skeleton.width + 1 + int(math.log(max(cnots, 1) + 0.5, 3)) + extra
        return replace(self, max_qubits=min(self.max_qubits, earned)) if self.frugal else self

    def on_state(self, model: Model, width: int, **changes: Any) -> "Task":
        """Return the task of one tooth on `width` qubits, for a model that starts there."""
        tooth = Ansatz.of(turned(range(width)), width)
        alone = replace(
            self, model=model, skeleton=tooth, open_teeth=(0,), max_qubits=width, dual=None
        )
        return replace(alone, **changes)

    def widened(self, ansatz: Ansatz, width: int) -> Ansatz:
        """Add qubits. A memory that decays is turned both before and after it waits."""
        wider = ansatz.widened(width)
        if isinstance(self.model, Measured) and width > ansatz.width:
            return wider.turned_after_slots(range(ansatz.width, width))
        return wider

    def pairs(self, width: int, tooth: int = 0) -> list[Pair]:
        """List what a gate may join. A classical bit k is the control -1 - k.

        A gate between two qubits does more than one from a bit, so it is then listed more often.
        """
        qubits = range(min(width, self.max_qubits))
        bits = sorted(-1 - bit for bit in self.bits[tooth]) if self.bits else []
        every: Iterable[Pair] = (
            itertools.combinations(qubits, 2) if self.edges is None else self.edges
        )
        if self.late and tooth < self.open_teeth[-1]:
            every = [pair for pair in every if not set(pair) & set(self.late)]
        wired = [pair for pair in every if max(pair) < qubits.stop]
        return [
            *itertools.product(bits, qubits),
            *wired * max(1, len(bits) * (len(qubits) - 1) // 2),
        ]

    @property
    def has_pairs(self) -> bool:
        return bool(self.pairs(self.max_qubits, self.open_teeth[-1]))

    def places(self, ansatz: Ansatz) -> list[tuple[int, int]]:
        """List each position and tooth where a gate can go: before another, or at a tooth's end."""
        places, tooth, alone = [], 0, self.max_qubits == 1 and self.bits
        for position, kind in enumerate([*ansatz.ops[:, 0].tolist(), USE]):
            if kind in (PAIR, USE) and tooth in self.open_teeth and (not alone or alone[tooth]):
                places.append((position, tooth))
            tooth += kind == USE
        return places

    def movable(self, ansatz: Ansatz) -> Array:
        """Return the positions of the two-qubit gates in the open teeth."""
        if len(self.open_teeth) > 1:
            return ansatz.entanglers
        return ansatz.entanglers[ansatz.uses.searchsorted(ansatz.entanglers) == self.open_teeth[0]]

    def tidy(self, ansatz: Ansatz) -> Ansatz:
        return ansatz.narrowed(self.skeleton.width, renumber=self.edges is None)

    def turns(self, ansatz: Ansatz) -> Array:
        """Return the parameters of a fit, as places among the real numbers of the columns.

        A turn that commutes with the two-qubit gate before it is left to an earlier gate.
        """
        if ansatz.columns.ndim > 2:
            return np.arange(ansatz.columns.view(float).size)
        if ansatz.real:
            return 2 * ansatz.gates + 1
        free = np.zeros((len(ansatz.ops) + 2, 4), bool)
        free[ansatz.gates, 1:] = True
        free[ansatz.entanglers, 2] = self.gate.free and not ansatz.stripped
        if not (ansatz.stripped or (isinstance(self.model, Measured) and self.model.pause.size)):
            pairs = ansatz.entanglers
            wired = ansatz.ops[pairs, 1] >= 0
            free[pairs[wired] + 1, 4 - self.gate.axes[0]] = False
            free[pairs + 1 + wired, 4 - self.gate.axes[1]] = False
        return np.flatnonzero(free)

    def units(self, ansatz: Ansatz, turns: Array) -> Array | None:
        """Return how far each parameter should move. A tooth that serves many uses is stiff."""
        repeats = getattr(self.model, "repeats", _NO_TURNS)
        if repeats.max(initial=1) == 1 or ansatz.columns.ndim > 2:
            return None
        teeth = ansatz.uses.searchsorted(turns // (2 if ansatz.real else 4))
        return np.append(repeats, 1)[teeth] ** -0.5

    def evaluate(self, ansatz: Ansatz) -> float:
        return self.best_start(ansatz, [ansatz.columns]).value

    def best_start(self, ansatz: Ansatz, columns: Sequence[Array]) -> Ansatz:
        """Return the circuit with the best of these angles, and with its value."""
        found = climb(self.model, ansatz.ops, columns, ansatz.width, _NO_TURNS, Aims())
        return Ansatz(ansatz.ops, found.columns, ansatz.width, found.value)

    def cost(self, ansatz: Ansatz) -> float:
        """Return roughly the seconds that one evaluation takes. It meters work without a clock."""
        size = min(2 * len(ansatz.gates) >> ansatz.real, DENSE)
        return 1e-9 * (self.model.cost(ansatz.ops, ansatz.width) + 0.6 * size**2)


def build_task(
    budget: Budget, model: Model, skeleton: Ansatz, goal: float, width: int, **changes: Any
) -> Task:
    """Make a task under a user's limits. Without a finite goal, each gate has a price.

    Args:
        skeleton: Its teeth that have one-qubit gates are those that may get two-qubit gates.
        width: The most qubits.
        changes: Any other fields of `Task`.
    """
    teeth = np.unique(skeleton.uses.searchsorted(skeleton.gates)).tolist()
    task = Task(model, skeleton, tuple(teeth), goal, width, budget.most_cnots, effort=budget.effort)
    if goal == math.inf:
        task = replace(task, price=tuning.PRICE, fit_work=tuning.FIT_WORK * budget.effort)
    return replace(task, **changes)
