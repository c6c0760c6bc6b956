"""A channel given as a parameterised Qiskit circuit."""

from functools import partial
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Kraus, SuperOp

from optimize.channel import Channel
from optimize.channel.foreign import as_kraus
from optimize.channel.operators import MAX_DIMENSION
from optimize.errors import InputError


def channel_of_circuit(circuit: Any, noise: Any, phi: float, name: str) -> Channel:
    if not isinstance(circuit, QuantumCircuit):
        raise InputError(f"circuit must be a QuantumCircuit, not a {type(circuit).__name__}")
    if circuit.num_parameters != 1:
        raise InputError(f"circuit must have one parameter, not {circuit.num_parameters}")
    if "measure" in circuit.count_ops():
        raise InputError("circuit must not measure")
    if 2**circuit.num_qubits > MAX_DIMENSION:
        raise InputError(
            f"circuit has {circuit.num_qubits} qubits; the limit is dimension {MAX_DIMENSION}"
        )
    return Channel.from_function(partial(_channel_at, circuit.copy(), noise), phi=phi, name=name)


def _channel_at(circuit: QuantumCircuit, noise: Any, phi: float) -> SuperOp:
    bound = circuit.assign_parameters([phi])
    try:
        if hasattr(noise, "noise_instructions"):
            return _under_model(bound, noise)
        own = SuperOp(bound)
        return own if noise is None else own.compose(Kraus(list(as_kraus("noise", noise))))
    except QiskitError as error:
        raise InputError(f"the circuit and its noise do not make a channel: {error}") from None


def _under_model(circuit: QuantumCircuit, model: Any) -> SuperOp:
    from qiskit_aer.library import SaveSuperOp

    from circuits.aer import simulate

    circuit.append(SaveSuperOp(circuit.num_qubits, label="saved"), circuit.qubits)
    return SuperOp(simulate([circuit], "superop", model)[0])
