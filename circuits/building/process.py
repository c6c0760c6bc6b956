"""A process is the user's own circuit for one use of the channel."""

from qiskit.circuit import QuantumCircuit

from circuits.building.importing import on_virtual_qubits, unrolled
from optimize.errors import InputError
from synth.strategy import GateStrategy

Processes = tuple[QuantumCircuit, ...]  # they take turns


def require_process(process: object, probe: int) -> Processes:
    """Return plain copies of one circuit for every use, or of a list of them."""
    listed = tuple(process) if isinstance(process, list | tuple) and process else (process,)
    return tuple(_checked(circuit, probe) for circuit in listed)


def _checked(process: object, probe: int) -> QuantumCircuit:
    if not isinstance(process, QuantumCircuit):
        raise InputError(f"process must be a QuantumCircuit, not a {type(process).__name__}")
    plain = on_virtual_qubits(unrolled("process", process))
    if plain.num_qubits != probe or plain.num_clbits or plain.num_parameters > 1:
        raise InputError(
            f"process must have {probe} qubit(s), no classical bits and at most one "
            f"parameter, not {plain.num_qubits}, {plain.num_clbits} and {plain.num_parameters}"
        )
    return plain


def require_unswitched(strategy: GateStrategy) -> None:
    if strategy.switched:
        raise InputError(
            "a process fits Par and Seq only: a SWITCH of an unknown channel cannot be made "
            "of gates, and needs a physical one"
        )
