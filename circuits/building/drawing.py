"""A circuit as a physicist would draw it."""

import math

from qiskit.circuit import Gate, QuantumCircuit
from qiskit.circuit import library as gates
from qiskit.quantum_info import Operator

_FIXED = [
    *(kind() for kind in (gates.HGate, gates.XGate, gates.YGate, gates.ZGate)),
    *(kind() for kind in (gates.SGate, gates.SdgGate, gates.TGate, gates.TdgGate)),
]


def _named(theta: float, phi: float, lam: float) -> list[Gate]:
    """Gates with the same effect up to a phase: a named one, or rotations about z, y and z."""
    matrix = Operator(gates.U3Gate(theta, phi, lam))
    turns = [gates.RZGate(math.remainder(phi + lam, math.tau))]
    turns += [kind(sign * theta) for kind in (gates.RYGate, gates.RXGate) for sign in (1, -1)]
    for gate in (*_FIXED, *turns):
        if matrix.equiv(Operator(gate), rtol=0, atol=1e-9):
            return [gate]
    parts = [gates.RZGate(lam), gates.RYGate(theta), gates.RZGate(phi)]
    parts = [part for part in parts if abs(part.params[0]) > 1e-9]
    return parts if len(parts) < 3 else [gates.U3Gate(theta, phi, lam)]


def with_named_gates(circuit: QuantumCircuit) -> QuantumCircuit:
    drawn = circuit.copy_empty_like()
    for item in circuit.data:
        for operation in _named(*item.params) if item.name == "u3" else [item.operation]:
            drawn.append(operation, item.qubits, item.clbits)
    return drawn
