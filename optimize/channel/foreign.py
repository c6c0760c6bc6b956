"""Kraus operators from other libraries' objects, recognised without importing those libraries."""

import sys
from typing import Any

import numpy as np

from optimize.channel.choi import choi_of_superoperator, input_dimension, kraus_of_choi
from optimize.channel.operators import MAX_DIMENSION, as_array, as_hermitian, as_operators
from optimize.errors import InputError
from optimize.linalg import Array


def as_choi(name: str, value: Any, size: int | None = None) -> Array:
    """A Choi matrix from an array, a Qiskit `Choi` or a QuTiP superoperator."""
    kind = type(value).__name__
    if kind in ("SuperOp", "PTM", "Chi", "Kraus", "Stinespring"):
        raise InputError(f"{name} is a Qiskit {kind}; convert it with Choi(...)")
    if getattr(value, "issuper", False):
        if value.superrep == "super":
            value = choi_of_superoperator(as_array(name, value))
        elif value.superrep != "choi":
            raise InputError(f"{name} is in QuTiP's {value.superrep} form; convert it with to_choi")
    return as_hermitian(name, value, size, most=MAX_DIMENSION**2)


def as_kraus(name: str, value: Any) -> Array:
    """Kraus operators from arrays, Qiskit channels, Aer errors or QuTiP objects."""
    if getattr(value, "issuper", False):
        choi = as_choi(name, value)
        return kraus_of_choi(choi, input_dimension(choi))
    if hasattr(value, "to_quantumchannel"):
        value = value.to_quantumchannel()
    if hasattr(value, "to_instruction") and hasattr(value, "input_dims"):
        value = _qiskit_operators(name, value)
    return as_operators(name, value)


def _qiskit_operators(name: str, channel: Any) -> Array:
    if type(channel).__name__ == "Operator":
        return channel.data
    if max(channel.dim) > MAX_DIMENSION:
        raise InputError(f"{name} has dimension {max(channel.dim)}; the limit is {MAX_DIMENSION}")
    if type(channel).__name__ == "Kraus" and isinstance(channel.data, list):
        return np.array(channel.data)
    # Whoever made the object has loaded Qiskit. Its own route to Kraus form drops weak noise.
    choi = as_choi(name, sys.modules["qiskit.quantum_info"].Choi(channel).data)
    return kraus_of_choi(choi, channel.dim[0])
