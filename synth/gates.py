"""Every circuit here is made of these gates."""

import cmath
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from optimize.linalg import Array, dagger
from synth.gateset import CNOT, FULL, HADAMARD, TWO_QUBIT_GATES, TwoQubitGate


class Gate(NamedTuple):
    """A gate is a "u3" with three angles, one of `synth.gateset` on two qubits, or a "reset".

    A dynamic circuit also has "measure", which writes `bit`, and "branch", which runs the case
    that the value of `bit` selects.
    """

    name: str
    qubits: tuple[int, ...]
    angles: tuple[float, ...] = ()
    bit: int = -1
    cases: "tuple[tuple[Gate, ...], ...]" = ()

    @property
    def entangles(self) -> bool:
        """Say whether it is a two-qubit gate, of whichever kind."""
        return len(self.qubits) == 2 and not self.cases


Gates = tuple[Gate, ...]
Pair = tuple[int, int]  # the control and the target of a two-qubit gate


def branch(bit: int, if_zero: Gates, if_one: Gates) -> Gates:
    if if_zero == if_one:
        return if_zero
    qubits = sorted({qubit for gate in (*if_zero, *if_one) for qubit in gate.qubits})
    return (Gate("branch", tuple(qubits), bit=bit, cases=(if_zero, if_one)),)


def every_gate(gates: Iterable[Gate]) -> Iterator[Gate]:
    """Yield the gates, and also those in each case of a branch."""
    for gate in gates:
        yield gate
        for case in gate.cases:
            yield from every_gate(case)


def cnot_count(gates: Iterable[Gate]) -> int:
    """Count the two-qubit gates, with the longer case of each branch."""
    return sum(max(map(cnot_count, gate.cases)) if gate.cases else gate.entangles for gate in gates)


def qubits_for(dimension: int) -> int:
    return (dimension - 1).bit_length()


def u3_matrix(theta: float, phi: float, lam: float) -> Array:
    cos, sin = math.cos(theta / 2), math.sin(theta / 2)
    left, right = cmath.exp(1j * phi), cmath.exp(1j * lam)
    return np.array([[cos, -right * sin], [left * sin, left * right * cos]])


def real_turn(angle: float) -> Array:
    """Return the gate that turns |0> into cos(angle) |0> + sin(angle) |1>."""
    return u3_matrix(2 * angle, 0, 0)


def u3_angles(matrix: Array) -> tuple[float, float, float]:
    (a, b), (c, d) = matrix.tolist()
    root = cmath.sqrt(a * d - b * c)
    total, difference = cmath.phase(d / root), cmath.phase(c / root)
    phi, lam = (math.remainder(total + sign * difference, math.tau) for sign in (1, -1))
    return 2 * math.atan2(abs(c), abs(d)), phi, lam


def inverse(gates: Sequence[Gate]) -> Gates:
    """Undo one-qubit gates and CNOTs."""
    return tuple(
        gate._replace(angles=u3_angles(dagger(u3_matrix(*gate.angles)))) if gate.angles else gate
        for gate in reversed(gates)
    )


def relabelled(gates: Iterable[Gate], qubits: Sequence[int] | Mapping[int, int]) -> Gates:
    return tuple(
        gate._replace(
            qubits=tuple(qubits[q] for q in gate.qubits),
            cases=tuple(relabelled(case, qubits) for case in gate.cases),
        )
        for gate in gates
    )


def _listed(gate: Gate, size: int) -> tuple[Array, Array]:
    (first, second), matrix = gate.qubits, TWO_QUBIT_GATES[gate.name].at(*gate.angles)
    index, most = np.arange(size), np.count_nonzero(matrix, axis=1).max()
    level = (index >> first & 1) + 2 * (index >> second & 1)
    read = np.argsort(matrix == 0, axis=1, kind="stable")[level, :most].T
    sources = index ^ ((level ^ read) & 1) << first ^ ((level ^ read) >> 1) << second
    return sources, matrix[level, read, None]


_kept = lru_cache(maxsize=1024)(_listed)


def _entries(gate: Gate, size: int) -> tuple[Array, Array]:
    """Return the columns and the values of the one or two entries in each row of a gate."""
    return (_kept if size <= 256 else _listed)(gate, size)


def apply_gates(gates: Iterable[Gate], states: Array) -> Array:
    """Apply unitary gates to the first axis of an array."""
    result = np.array(states, dtype=complex, order="C").reshape(len(states), -1)
    for gate in gates:
        if gate.entangles:
            (sources, weights), old = _entries(gate, len(states)), result
            result = weights[0] * old[sources[0]]
            if len(sources) > 1:
                result += weights[1] * old[sources[1]]
        elif gate.name != "u3":
            raise ValueError(f"{gate.name} is no unitary gate")
        else:
            pairs = result.reshape(-1, 2, result.shape[1] << gate.qubits[0])
            result = (u3_matrix(*gate.angles) @ pairs).reshape(result.shape)
    return result.reshape(states.shape)


class GateWriter:
    """A writer collects gates. It merges one-qubit gates that meet, and leaves out identities."""

    def __init__(self) -> None:
        self._gates: list[Gate] = []
        self._pending: dict[int, Array] = {}

    def single(self, qubit: int, matrix: Array) -> None:
        self._pending[qubit] = matrix @ self._pending[qubit] if qubit in self._pending else matrix

    def pair(self, gate: TwoQubitGate, control: int, target: int, angle: float = FULL) -> None:
        """Write a two-qubit gate. One that is free gets its least angle, which is above 0."""
        qubits, angles, before, after = (control, target), [], np.zeros(0), np.zeros(0)
        if gate.free:
            angle, before, after = gate.reduced(angle)
            angles = [angle]
        self.each(qubits, before)
        if angle:
            self._flush(qubits)
            self._gates.append(Gate(gate.name, qubits, tuple(angles)))
        self.each(qubits, after)

    def write(self, gate: Gate, native: TwoQubitGate = CNOT) -> None:
        """Write a unitary gate. A CNOT is made of the `native` gate."""
        if gate.name == "u3":
            self.single(gate.qubits[0], u3_matrix(*gate.angles))
        elif gate.name == CNOT.name and native is not CNOT:
            self.each(gate.qubits, native.before)
            self.pair(native, *gate.qubits)
            self.each(gate.qubits, native.after)
        else:
            self.pair(TWO_QUBIT_GATES[gate.name], gate.qubits[0], gate.qubits[1], *gate.angles)

    def each(self, qubits: Sequence[int], matrices: Array) -> None:
        for qubit, matrix in zip(qubits, matrices, strict=False):
            self.single(qubit, matrix)

    def cx(self, control: int, target: int) -> None:
        self.pair(CNOT, control, target)

    def cz(self, control: int, target: int) -> None:
        self.single(target, HADAMARD)
        self.cx(control, target)
        self.single(target, HADAMARD)

    def reflection(self, control: int, target: int, axis: float) -> None:
        """If the control is set, reflect the target in the real state at this angle from |0⟩."""
        self.single(target, u3_matrix(-2 * axis, 0, 0))
        self.cz(control, target)
        self.single(target, u3_matrix(2 * axis, 0, 0))

    def finish(self) -> Gates:
        self._flush(sorted(self._pending))
        return tuple(self._gates)

    def _flush(self, qubits: Iterable[int]) -> None:
        for qubit in qubits:
            matrix = self._pending.pop(qubit, None)
            if matrix is not None and abs(matrix[0, 1]) + abs(matrix[0, 0] - matrix[1, 1]) > 1e-14:
                self._gates.append(Gate("u3", (qubit,), u3_angles(matrix)))


def merged(gates: Iterable[Gate], native: TwoQubitGate = CNOT) -> Gates:
    """Join the one-qubit gates that meet, among unitary gates."""
    writer = GateWriter()
    for gate in gates:
        writer.write(gate, native)
    return writer.finish()


def in_cnots(gates: Gates) -> Gates:
    """Make a CNOT of each two-qubit gate that has the full angle, among unitary gates."""
    if all(gate.name in ("u3", CNOT.name) for gate in gates):
        return gates
    writer = GateWriter()
    for gate in gates:
        if not gate.entangles or gate.angles not in ((), (FULL,)):
            writer.write(gate)
            continue
        native = TWO_QUBIT_GATES[gate.name]
        writer.each(gate.qubits, dagger(native.before))
        writer.cx(*gate.qubits)
        writer.each(gate.qubits, dagger(native.after))
    return writer.finish()


def in_gates(gates: Gates, native: TwoQubitGate) -> Gates:
    """Make each CNOT of another two-qubit gate."""
    if native is CNOT or all(gate.name != CNOT.name for gate in every_gate(gates)):
        return gates
    written: list[Gate] = []
    for unitary, run in itertools.groupby(gates, lambda gate: gate.entangles or gate.name == "u3"):
        written += merged(run, native) if unitary else ()
        for gate in () if unitary else run:
            written.append(gate._replace(cases=tuple(in_gates(one, native) for one in gate.cases)))
    return tuple(written)
