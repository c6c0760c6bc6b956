"""A circuit under search: CNOTs, with a free one-qubit gate after each on both of its qubits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optimize.linalg import Array, dagger
from synth.gates import Gate, Gates, GateWriter
from synth.search.kernel import CX, GATE, RESET, USE

Op = tuple[int, int, int]
_IDENTITY = np.array([1, 0], complex)
_ONE, _Z, _X = np.eye(2), np.diag([-1j, 1j]), np.array([[0, -1j], [-1j, 0]])
# Depending on the state that it meets, a CNOT is nearest to one of these on (control, target).
_STAND_INS = np.array(
    [[_ONE, _Z, _ONE, (_ONE + _Z) / 2**0.5], [_ONE, _ONE, _X, (_ONE + _X) / 2**0.5]]
)


def matrix_of(column: Array) -> Array:
    a, b = column.tolist()
    return np.array([[a, -b.conjugate()], [b, a.conjugate()]]) / math.hypot(abs(a), abs(b))


def random_columns(rng: np.random.Generator, count: int) -> Array:
    columns = rng.normal(size=(count, 4)).view(complex)
    return columns / np.linalg.norm(columns, axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Ansatz:
    """Operations for the kernel, each with the first column of its gate, and the value reached.

    Every wire starts with a gate, and so does every wire after a use or a reset.
    """

    ops: Array
    columns: Array
    width: int
    value: float = 0.0

    @classmethod
    def of(cls, ops: Sequence[Op], width: int) -> "Ansatz":
        return cls(np.array(ops, np.int64), np.tile(_IDENTITY, (len(ops), 1)), width)

    @cached_property
    def entanglers(self) -> Array:
        return np.flatnonzero(self.ops[:, 0] == CX)

    @property
    def cnots(self) -> int:
        return len(self.entanglers)

    def redrawn(self, rng: np.random.Generator, part: slice = slice(None)) -> "Ansatz":
        columns = self.columns.copy()
        columns[part] = random_columns(rng, len(columns[part]))
        return Ansatz(self.ops, columns, self.width)

    @cached_property
    def _rows(self) -> list[list[int]]:
        return self.ops.tolist()

    def last_gate(self, qubit: int, before: int) -> int:
        return before - 1 - self._rows[before - 1 :: -1].index([GATE, qubit, 0])

    def inserted(self, position: int, pair: Sequence[int], frames: Array) -> "Ansatz":
        """Add a CNOT in the one-qubit bases `frames`. Missing qubits join at the start."""
        if (spare := max(pair) + 1 - self.width) > 0:
            return self.widened(self.width + spare).inserted(position + spare, pair, frames)
        columns, after = self.columns.copy(), []
        for qubit, frame in zip(pair, map(matrix_of, frames), strict=True):
            previous = self.last_gate(qubit, position)
            columns[previous] = frame @ columns[previous]
            after.append(dagger(frame)[:, 0])
        ops = [(CX, *pair), (GATE, pair[0], 0), (GATE, pair[1], 0)]
        return Ansatz(
            np.concatenate([self.ops[:position], ops, self.ops[position:]]),
            np.concatenate([columns[:position], [_IDENTITY, *after], columns[position:]]),
            self.width,
        )

    def removals(self, position: int) -> list["Ansatz"]:
        """The circuits with each stand-in in the place of the CNOT at a position."""
        ops, columns = (
            np.concatenate([own[:position], own[position + 3 :]])
            for own in (self.ops, self.columns)
        )
        variants = np.repeat(columns[None], len(_STAND_INS[0]), axis=0)
        for offset, stand_ins in enumerate(_STAND_INS, start=1):
            previous = self.last_gate(self._rows[position][offset], position)
            after = matrix_of(self.columns[position + offset])
            variants[:, previous] = stand_ins @ columns[previous] @ after.T
        return [Ansatz(ops, variant, self.width) for variant in variants]

    def without_gate(self, position: int) -> "Ansatz":
        """Delete a one-qubit gate. No CNOT can be added or removed after this."""
        ops, columns = (np.delete(part, position, 0) for part in (self.ops, self.columns))
        return Ansatz(ops, columns, self.width)

    def widened(self, width: int) -> "Ansatz":
        if width <= self.width:
            return self
        new = Ansatz.of([(GATE, qubit, 0) for qubit in range(self.width, width)], width)
        return Ansatz(np.vstack([new.ops, self.ops]), np.vstack([new.columns, self.columns]), width)

    def narrowed(self, least: int, *, renumber: bool) -> "Ansatz":
        """Drop the qubits past `least` that no CNOT touches: all of them, or only the last ones."""
        used = np.arange(self.width) < least
        used[self.ops[self.entanglers, 1:]] = True
        if not renumber:
            used[: np.flatnonzero(used)[-1]] = True
        if used.all():
            return self
        kept = used[self.ops[:, 1]]
        ops = self.ops[kept]
        ops[:, 1:] = (np.cumsum(used) - 1)[ops[:, 1:]]
        return Ansatz(ops, self.columns[kept], int(used.sum()), self.value)

    def teeth(self) -> list[Gates]:
        """The gates before each use, and after the last."""
        teeth: list[Gates] = []
        done: list[Gate] = []
        writer = GateWriter()
        for (kind, first, second), column in zip(self._rows, self.columns, strict=True):
            if kind == GATE:
                writer.single(first, matrix_of(column))
            elif kind == CX:
                writer.cx(first, second)
            else:
                done, writer = [*done, *writer.finish()], GateWriter()
                if kind == RESET:
                    done.append(Gate("reset", (first,)))
                elif kind == USE:
                    teeth.append(tuple(done))
                    done = []
        return [*teeth, (*done, *writer.finish())]
