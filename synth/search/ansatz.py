"""In a circuit under search, each two-qubit gate is followed by a free gate on both qubits."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from optimize.linalg import Array, dagger
from synth.gates import Gate, Gates, GateWriter, u3_matrix
from synth.gateset import FULL, TwoQubitGate
from synth.search.kernel import GATE, PAIR, RESET, USE
from synth.strategy import GateStrategy, Measure, Slot, Switch, unknown_step
from synth.uses.frames import Use

Op = tuple[int, int, int]
_IDENTITY = np.array([1.0, 0.0])
_PAULI_STAND_INS = (0, 0), (1, 0), (0, 1)


def matrix_of(column: Array) -> Array:
    a, b = column.tolist()
    return np.array([[a, -b.conjugate()], [b, a.conjugate()]]) / math.hypot(abs(a), abs(b))


def _angle_column(angle: float) -> Array:
    return np.array([math.cos((angle - FULL) / 2), math.sin((angle - FULL) / 2)])


def turned(qubits: Iterable[int]) -> list[Op]:
    """List a free gate for each of these qubits."""
    return [(GATE, qubit, 0) for qubit in qubits]


def random_columns(rng: np.random.Generator, count: int, real: bool = False) -> Array:
    columns = rng.normal(size=(count, 2)) if real else rng.normal(size=(count, 4)).view(complex)
    return columns / np.linalg.norm(columns, axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Ansatz:
    """An ansatz has operations for the kernel, the first column of each gate, and its value.

    Every wire starts with a gate, and so does every wire after a use or a reset. A negative
    control is a flag, which has no wire and no gates. A circuit is `stripped` once it has lost one
    of those gates, and its layout must then stay as it is.
    """

    ops: Array
    columns: Array
    width: int
    value: float = 0.0
    stripped: bool = False
    cnots: int = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "cnots", len(self.entanglers))

    @classmethod
    def of(cls, ops: Sequence[Op], width: int, real: bool = False) -> "Ansatz":
        columns = np.tile(_IDENTITY, (len(ops), 1)).astype(float if real else complex)
        return cls(np.array(ops, np.int64), columns, width)

    @classmethod
    def of_strategy(
        cls, strategy: GateStrategy, gate: TwoQubitGate, *, turns_idle: bool
    ) -> "Ansatz":
        """Read a strategy. With `turns_idle`, the qubits that wait have a gate after each slot."""
        ops: list[Op] = []
        columns: list[Array] = []
        latest: dict[int, int] = {}

        def write(*fixed: Op, free: Iterable[int]) -> None:
            for op in (*fixed, *turned(free)):
                latest[op[1]] = len(ops)
                ops.append(op)
                columns.append(_IDENTITY)

        write(free=range(strategy.width))
        for step in strategy.written_in(gate).steps():
            if isinstance(step, Slot):
                more = strategy.readout is not None or step.uses[-1][0] + 1 < strategy.uses
                free = strategy.width if turns_idle else strategy.probes
                write(*((USE, probe[0], 0) for _, probe in step.uses), free=range(free * more))
            elif isinstance(step, Gate) and step.name == "u3":
                matrix, at = u3_matrix(*step.angles), latest[step.qubits[0]]
                columns[at] = matrix @ columns[at] / np.sqrt(np.linalg.det(matrix))
            elif isinstance(step, Gate):
                first, second = (*step.qubits, 0)[:2]
                write((PAIR if step.entangles else RESET, first, second), free=step.qubits)
                for angle in step.angles:
                    columns[-3] = _angle_column(angle)
            elif not isinstance(step, Switch | Measure):
                raise unknown_step(step)
        return cls(np.array(ops, np.int64), np.array(columns, complex), strategy.width)

    @property
    def real(self) -> bool:
        """Say whether every one-qubit gate is a rotation about y."""
        return self.columns.dtype == float

    @property
    def entanglers(self) -> Array:
        return (self.ops[:, 0] == PAIR).nonzero()[0]

    @property
    def uses(self) -> Array:
        """Return the position of each use."""
        return (self.ops[:, 0] == USE).nonzero()[0]

    @property
    def gates(self) -> Array:
        """Return the position of each one-qubit gate."""
        return (self.ops[:, 0] == GATE).nonzero()[0]

    def rearranged(self, rows: Array) -> "Ansatz":
        return replace(self, ops=self.ops[rows], columns=self.columns[rows])

    def redrawn(self, rng: np.random.Generator, part: slice = slice(None)) -> "Ansatz":
        columns = self.columns.copy()
        columns[part] = random_columns(rng, len(columns[part]), self.real)
        columns[self.entanglers] = self.columns[self.entanglers]
        return Ansatz(self.ops, columns, self.width, stripped=self.stripped)

    def last_gate(self, qubit: int, before: int) -> int:
        return before - 1 - self.ops[before - 1 :: -1].tolist().index([GATE, qubit, 0])

    def angle(self, position: int) -> float:
        """Return the angle of the two-qubit gate at a position, if that gate is free."""
        cos, sin = self.columns[position].real.tolist()
        return FULL + 2 * math.atan2(sin, cos)

    def inserted(
        self,
        position: int,
        pair: Sequence[int],
        frames: Array,
        gate: TwoQubitGate,
        angle: float = 0,
    ) -> "Ansatz":
        """Add a CNOT in the one-qubit bases `frames`, or only that `angle` of a free gate."""
        columns, after = self.columns.copy(), []
        wires = [qubit for qubit in pair if qubit >= 0]
        for k, (qubit, frame) in enumerate(zip(wires, map(matrix_of, frames), strict=False)):
            previous = self.last_gate(qubit, position)
            columns[previous] = (frame if angle else gate.before[k] @ frame) @ columns[previous]
            after.append((dagger(frame) if angle else dagger(frame) @ gate.after[k])[:, 0])
        own = _angle_column(angle or FULL)
        ops = [(PAIR, *pair), *turned(wires)]
        return Ansatz(
            np.concatenate([self.ops[:position], ops, self.ops[position:]]),
            np.concatenate([columns[:position], [own, *after], columns[position:]]),
            self.width,
        )

    def removals(self, position: int, gate: TwoQubitGate) -> tuple["Ansatz", list[Array]]:
        """Remove the two-qubit gate at a position, and list the columns with each stand-in."""
        end = position + 2 + (self.ops[position, 1].item() >= 0)
        ops, columns = (
            np.concatenate([table[:position], table[end:]]) for table in (self.ops, self.columns)
        )
        if self.real:
            paulis = _PAULI_STAND_INS[: end - position]
            real = [self._without_real(position, end, *one) for one in paulis]
            return Ansatz(ops, real[0], self.width), real
        stand_ins = gate.stand_ins(self.angle(position))[position + 3 - end :]
        variants = np.repeat(columns[None], stand_ins.shape[1], axis=0)
        for offset, turns in enumerate(stand_ins, start=1):
            previous = self.last_gate(self.ops[position + offset, 1].item(), position)
            after = matrix_of(self.columns[position + offset])
            variants[:, previous] = turns @ columns[previous] @ after.T
        return Ansatz(ops, variants[0], self.width), list(variants)

    def _without_real(self, position: int, end: int, flip: int, phase: int) -> Array:
        """Put X on the target or Z on the control in a CNOT's place, as `flip` or `phase` say.

        Neither is a rotation. X is one times Z, and Z is pushed to the end, where it does no harm.
        """
        _, control, target = self.ops[position].tolist()
        turns = self.columns @ [1, 1j]  # half of each angle, as a phase
        signs: defaultdict[int, int] = defaultdict(int)
        signs[control], signs[target] = phase, flip
        turns[end - 1] *= 1j**flip
        for after in range(position + 1, end):
            qubit = self.ops[after, 1].item()
            turns[self.last_gate(qubit, position)] *= (
                turns[after].conj() if signs[qubit] else turns[after]
            )
        flipped = []
        for index, (kind, first, second) in enumerate(
            self.ops[end:].tolist() * (flip or phase), end
        ):
            if kind == PAIR:
                signs[first] ^= signs[second]
            elif kind == RESET:
                signs[first] = 0
            elif kind == GATE and signs[first]:
                flipped.append(index)
        turns[flipped] = turns[flipped].conj()
        return np.delete(turns, slice(position, end)).view(float).reshape(-1, 2)

    def with_least_angles(self, gate: TwoQubitGate) -> "Ansatz":
        """Bring each free angle between 0 and π/2, while there are gates around it to make up."""
        columns = self.columns.copy()
        for position in self.entanglers if gate.free and not self.stripped else ():
            angle, before, after = gate.reduced(self.angle(position))
            columns[position] = _angle_column(angle)
            for k in range(2):
                previous = self.last_gate(self.ops[position, 1 + k].item(), position)
                columns[previous] = before[k] @ columns[previous]
                columns[position + 1 + k] = matrix_of(columns[position + 1 + k]) @ after[k][:, 0]
        return replace(self, columns=columns)

    def without_gate(self, position: int) -> "Ansatz":
        ops, columns = (np.delete(part, position, 0) for part in (self.ops, self.columns))
        return Ansatz(ops, columns, self.width, stripped=True)

    def then(self, other: "Ansatz") -> "Ansatz":
        ops, columns = np.vstack([self.ops, other.ops]), np.vstack([self.columns, other.columns])
        return Ansatz(ops, columns, max(self.width, other.width), stripped=self.stripped)

    def widened(self, width: int) -> "Ansatz":
        if width <= self.width:
            return self
        new = Ansatz.of(turned(range(self.width, width)), width, self.real)
        return new.then(self)

    def turned_after_slots(self, qubits: range) -> "Ansatz":
        """Add a gate on these wires after each slot."""
        new, uses = Ansatz.of(turned(qubits), 0), self.ops[:, 0] == USE
        starts = np.repeat(np.flatnonzero(uses & ~np.append(uses[1:], False)) + 1, len(qubits))
        ops, columns = (
            np.insert(old, starts, np.resize(added, (len(starts), old.shape[1])), axis=0)
            for old, added in ((self.ops, new.ops), (self.columns, new.columns))
        )
        return Ansatz(ops, columns, self.width)

    def narrowed(self, least: int, *, renumber: bool) -> "Ansatz":
        """Drop the qubits past `least` that nothing entangles: all, or only the last ones."""
        touched = {*range(least), *self.ops[self.entanglers, 1:].clip(0).ravel().tolist()}
        if len(touched) >= self.width:
            return self
        used = np.isin(np.arange(self.width), list(touched))
        if not renumber:
            used[: np.flatnonzero(used)[-1]] = True
        if used.all():
            return self
        kept = used[self.ops[:, 1].clip(0)]
        ops = self.ops[kept]
        ops[:, 1:] -= np.cumsum(~used)[ops[:, 1:].clip(0)]
        return Ansatz(ops, self.columns[kept], int(used.sum()), self.value)

    def runs(self) -> list[tuple[bool, Array]]:
        """List the positions of each slot and of each stretch between, and whether it is a slot.

        The uses of Par share a slot. Those of one probe do not, even with no gate between them.
        """
        uses = self.ops[:, 0] == USE
        starts = np.diff(uses) | (uses & (self.ops[:, 1] == 0))[1:]
        parts = np.split(np.arange(len(uses)), np.flatnonzero(starts) + 1)
        return [(bool(uses[part[0]]), part) for part in parts]

    def unframed(self, use: Use) -> "Ansatz":
        """Return a complex circuit, with the change of frame around each use.

        A complex circuit for a real use has had that change already.
        """
        if not (self.real or (use.framed and not use.real)):
            return self
        entering, leaving = (
            frame / np.sqrt(np.linalg.det(frame) + 0j) for frame in (use.entering, use.leaving)
        )
        rows: list[tuple[list[int], Array]] = []
        for slot, run in self.runs():
            members = [(self.ops[index].tolist(), self.columns[index]) for index in run]
            turns = [[GATE, op[1], 0] for op, _ in members if slot]
            rows += [(turn, entering[:, 0]) for turn in turns] + members
            rows += [(turn, leaving[:, 0]) for turn in turns]
        ops, columns = zip(*rows, strict=True)
        return Ansatz(np.array(ops), np.array(columns, complex), self.width, self.value)

    def merged(self) -> "Ansatz":
        """Join gates that follow each other on a wire."""
        columns, kept = self.columns.copy(), []
        latest: dict[int, int] = {}
        for index, (kind, first, second) in enumerate(self.ops.tolist()):
            if kind == GATE and first in latest:
                columns[latest[first]] = matrix_of(columns[index]) @ columns[latest[first]]
                continue
            kept.append(index)
            for qubit in (first, second) if kind == PAIR else (first,):
                latest.pop(qubit, None)
            latest |= {first: index} if kind == GATE else {}
        return Ansatz(self.ops[kept], columns[kept], self.width, self.value)

    def teeth(self, gate: TwoQubitGate) -> list[Gates]:
        """List the gates before each use, and after the last."""
        teeth: list[Gates] = []
        done: list[Gate] = []
        writer = GateWriter()
        for position, (kind, first, second) in enumerate(self.ops.tolist()):
            if kind == GATE:
                writer.single(first, matrix_of(self.columns[position]))
            elif kind == PAIR:
                writer.pair(gate, first, second, self.angle(position) if gate.free else FULL)
            else:
                done, writer = [*done, *writer.finish()], GateWriter()
                if kind == RESET:
                    done.append(Gate("reset", (first,)))
                elif kind == USE:
                    teeth.append(tuple(done))
                    done = []
        return [*teeth, (*done, *writer.finish())]
