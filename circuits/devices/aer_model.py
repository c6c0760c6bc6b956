"""This reads an Aer noise model. Aer offers no public way to ask, so no other file looks inside.

Whatever is not found where it is expected is an error, and never passes for an absence of noise.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from qiskit.circuit import Delay
from qiskit_aer.noise import NoiseModel, QuantumError, ReadoutError, RelaxationNoisePass

from optimize.errors import InputError

Qubits = tuple[int, ...]


class Relaxation(NamedTuple):
    """A relaxation says how each qubit decays during a delay. `dt` is the length of a time step."""

    t1: Sequence[float]
    t2: Sequence[float]
    excited: Sequence[float]
    dt: float | None


def _inside(holder: object, name: str) -> Any:
    try:
        return getattr(holder, name)
    except AttributeError:
        raise InputError(
            f"this version of Aer keeps its noise model in a way that is not known: a "
            f"{type(holder).__name__} has no {name}; pass the backend itself, or Errors"
        ) from None


def quantum_error(model: NoiseModel, name: str, qubits: Qubits) -> QuantumError | None:
    """Return an instruction's error. It follows the instruction, but precedes a measurement."""
    local = _inside(model, "_local_quantum_errors").get(name, {}).get(qubits)
    return _inside(model, "_default_quantum_errors").get(name) if local is None else local


def readout_error(model: NoiseModel, qubit: int) -> ReadoutError | None:
    default = _inside(model, "_default_readout_error")
    return _inside(model, "_local_readout_errors").get((qubit,), default)


def relaxation_of(model: NoiseModel) -> Relaxation | None:
    passes = _inside(model, "_custom_noise_passes")
    if not passes:
        return None
    first = passes[0]
    if (
        len(passes) > 1
        or not isinstance(first, RelaxationNoisePass)
        or _inside(first, "_ops") != (Delay,)
    ):
        names = ", ".join(type(one).__name__ for one in passes)
        raise InputError(
            f"of noise passes only the relaxation of delays is modelled, and this model has {names}"
        )
    return Relaxation(*(_inside(first, name) for name in ("_t1s", "_t2s", "_p1s", "_dt")))
