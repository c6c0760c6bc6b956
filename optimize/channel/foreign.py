"""This reads channels from other libraries' objects, without importing those libraries."""

import sys
from typing import Any

import numpy as np

from optimize.channel.choi import choi_of_superoperator, input_dimension, input_first
from optimize.channel.operators import MAX_DIMENSION, as_array, as_hermitian, as_operators
from optimize.channel.repair import Repaired, defect, repaired_choi, repaired_kraus
from optimize.errors import InputError, one_of
from optimize.linalg import Array, norm

_OUTPUT_FIRST = {"input-output": False, "qiskit": False, "output-input": True, "cirq": True}
_SELF_DEFINED = {"id", "x", "y", "z", "pauli", "reset", "kraus", "unitary"}  # by name and numbers


def as_choi(name: str, value: Any, size: int | None = None) -> Array:
    """Make a Choi matrix from an array, a Qiskit `Choi` or a QuTiP superoperator."""
    kind = type(value).__name__
    if kind in ("SuperOp", "PTM", "Chi", "Kraus", "Stinespring"):
        raise InputError(f"{name} is a Qiskit {kind}; convert it with Choi(...)")
    if getattr(value, "issuper", False):
        if value.superrep == "super":
            value = choi_of_superoperator(as_array(name, value))
        elif value.superrep != "choi":
            raise InputError(f"{name} is in QuTiP's {value.superrep} form; convert it with to_choi")
    return as_hermitian(name, value, size, most=MAX_DIMENSION**2)


def in_our_order(matrices: list[Array], order: str | None) -> tuple[list[Array], tuple[str, ...]]:
    """Put a Choi matrix and its derivatives on input ⊗ output, with a note if that was a guess."""
    d_in = input_dimension(matrices[0])
    swapped = [input_first(matrix, d_in) for matrix in matrices]
    if order is not None:
        return swapped if _OUTPUT_FIRST[one_of("order", order, _OUTPUT_FIRST)] else matrices, ()
    given, other = defect(matrices[0], d_in), defect(swapped[0], d_in)
    remedy = "order='output-input' (--choi-order on the command line)"
    if other <= 1 < given:
        raise InputError(
            "choi is not trace preserving in the order input ⊗ output, as in Qiskit, but it is in "
            f"the order output ⊗ input, as in Cirq; pass {remedy}"
        )
    same = all(norm(a - b) <= 1e-9 * norm(a) for a, b in zip(matrices, swapped, strict=True))
    if same or other > max(1, 2 * given):
        return matrices, ()
    return matrices, (
        "choi was read in Qiskit's order, input ⊗ output, but makes another channel in Cirq's; "
        f"for that one pass {remedy}, and to silence this note order='input-output'",
    )


def _mixture(error: Any) -> Any:
    """An Aer error as a `SuperOp`. Its hundreds of circuits repeat a few instructions, and Aer's
    own conversion works each of them out anew.
    """
    superop = sys.modules["qiskit.quantum_info"].SuperOp
    known: dict[Any, Array] = {}

    def matrix(circuit: Any, item: Any) -> Array:
        numbers = (np.asarray(one).tobytes() for one in item.params)
        key = item.name, tuple(circuit.find_bit(qubit).index for qubit in item.qubits), *numbers
        if item.name not in _SELF_DEFINED or key not in known:
            (alone := circuit.copy_empty_like()).append(item)
            known[key] = superop(alone).data
        return known[key]

    total = np.zeros((4**error.num_qubits,) * 2, complex)
    for circuit, chance in zip(error.circuits, error.probabilities, strict=True):
        product = chance * np.eye(len(total))
        for item in circuit.data:
            product = matrix(circuit, item) @ product
        total += product
    return superop(total)


def as_noise(name: str, value: Any, project: bool = False, *, typed: bool = True) -> Repaired:
    """Make exact Kraus operators from arrays, Qiskit channels, Aer errors or QuTiP objects."""
    if isinstance(value, Repaired):
        return value
    if getattr(value, "issuper", False):
        choi = as_choi(name, value)
        return repaired_choi(name, choi, input_dimension(choi), project, typed=typed)
    if hasattr(value, "to_quantumchannel"):
        value = _mixture(value) if hasattr(value, "circuits") else value.to_quantumchannel()
    if hasattr(value, "to_instruction") and hasattr(value, "input_dims"):
        kind = type(value).__name__
        if max(value.dim) > MAX_DIMENSION:
            raise InputError(f"{name} has dimension {max(value.dim)}; the limit is {MAX_DIMENSION}")
        if kind != "Operator" and not (kind == "Kraus" and isinstance(value.data, list)):
            # Whoever made the object has loaded Qiskit. Its route to Kraus form drops weak noise.
            choi = as_choi(name, sys.modules["qiskit.quantum_info"].Choi(value).data)
            return repaired_choi(name, choi, value.dim[0], project, typed=typed)
        value = np.array(value.data)
    return repaired_kraus(name, as_operators(name, value), project)
