"""This is the last stage of the exact route, on its own."""

from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from circuits.building.assembly import append_gates
from optimize.channel.operators import as_array
from optimize.errors import InputError
from optimize.linalg import dagger, norm
from synth.decompose import isometries
from synth.gates import qubits_for


def compile_isometry(isometry: Any) -> QuantumCircuit:
    """A checked circuit of u3 and cx whose first columns are the isometry, up to a global phase.

    The input is on the first qubits, the others start in |0⟩, and the order is Qiskit's.
    """
    matrix = as_array("isometry", isometry)
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or not 1 <= matrix.shape[1] <= len(matrix):
        raise InputError(f"isometry must be a tall or square matrix, not of shape {matrix.shape}")
    if norm(dagger(matrix) @ matrix - np.eye(matrix.shape[1])) > 1e-9:
        raise InputError("isometry must have orthonormal columns")
    width = max(1, qubits_for(len(matrix)))
    padded = np.pad(matrix, ((0, 2**width - len(matrix)), (0, 0)))
    gates = isometries.compile_isometry(isometries.completed(padded))
    return append_gates(QuantumCircuit(width), gates)
