"""The last stage of the exact route, on its own."""

from typing import Any

from qiskit.circuit import QuantumCircuit

from circuits.assembly import append_gates
from optimize.operators import as_array
from synth import isometries
from synth.gates import qubits_for


def compile_isometry(isometry: Any) -> QuantumCircuit:
    """A checked circuit of u3 and cx for a 2^n × 2^m isometry, exact up to a global phase.

    The input is on the first m qubits, the others start in |0⟩, and the order is Qiskit's.
    """
    matrix = as_array("isometry", isometry)
    gates = isometries.compile_isometry(matrix)
    return append_gates(QuantumCircuit(qubits_for(len(matrix))), gates)
