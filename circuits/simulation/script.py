"""A script writes Aer circuits side by side that differ only in their qubits' detunings."""

from collections.abc import Sequence

import numpy as np
from qiskit.circuit import Instruction, QuantumCircuit
from qiskit_aer.library import SaveProbabilities
from scipy.linalg import expm

from optimize.linalg import Array

_X, _Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])


def superop_of(unitary: Array) -> Array:
    """Return the superoperator on stacked columns, for one qubit's unitary or a stack of them."""
    whole = np.einsum("...ac,...bd->...abcd", unitary.conj(), unitary)
    return whole.reshape(*unitary.shape[:-2], 4, 4)


class Script:
    """A script merges what acts on one qubit alone, since Aer is slow to take in long circuits.

    Attributes:
        touched: The qubits that may have left |0⟩.
    """

    def __init__(self, qubits: list[int], detunings: Array) -> None:
        self.qubits, self.touched = qubits, set[int]()
        self._detunings = dict(zip(qubits, detunings.T[..., None, None], strict=True))
        self._circuits = [QuantumCircuit(len(qubits)) for _ in detunings]
        self._pending: dict[int, Array] = {}
        self._pulses: dict[tuple[int, float, float], Array] = {}

    def pulse(self, qubit: int, angle: float, seconds: float) -> Array:
        """A square pulse about x, on a qubit that is detuned."""
        if (key := (qubit, angle, seconds)) not in self._pulses:
            generator = angle * _X + self._detunings[qubit] * seconds * _Z
            self._pulses[key] = superop_of(expm(-0.5j * generator))
        return self._pulses[key]

    def turn(self, qubit: int, seconds: float) -> Array:
        return superop_of(np.eye(2) * np.exp(-0.5j * self._detunings[qubit] * seconds * _Z))

    def single(self, qubit: int, superop: Array) -> None:
        self._pending[qubit] = superop @ self._pending.get(qubit, np.eye(4))

    def joint(self, operation: Instruction, qubits: Sequence[int]) -> None:
        wires = [self.qubits.index(qubit) for qubit in qubits]
        for qubit, wire in zip(qubits, wires, strict=True):
            if qubit in self._pending:
                each = np.broadcast_to(self._pending.pop(qubit), (len(self._circuits), 4, 4))
                for circuit, matrix in zip(self._circuits, each, strict=True):
                    circuit.append(Instruction("superop", 1, 0, [matrix + 0j]), [wire], copy=False)
        for circuit in self._circuits:
            circuit.append(operation, wires, copy=False)

    def circuits(self, read: Sequence[int]) -> list[QuantumCircuit]:
        self.joint(SaveProbabilities(len(read), label="saved"), read)
        return self._circuits
