"""A user's Qiskit circuits as our own gates."""

from qiskit import transpile
from qiskit.circuit import QuantumCircuit
from qiskit.exceptions import QiskitError

from optimize.errors import InputError
from synth.gates import Gate, Gates


def gates_of(name: str, circuit: QuantumCircuit) -> tuple[Gates, set[int]]:
    """Its gates, with nothing merged, and the qubits that it measures at the end."""
    if circuit.num_parameters:
        raise InputError(f"{name} has the free parameter {circuit.parameters[0]}; bind it")
    try:
        basis = ["u3", "cx", "reset", "measure", "delay"]
        plain = transpile(
            circuit, basis_gates=basis, optimization_level=0, qubits_initially_zero=False
        )
    except QiskitError as error:
        raise InputError(f"{name} cannot be made of one-qubit gates and CNOTs: {error}") from None
    gates: list[Gate] = []
    measured: set[int] = set()
    for item in plain.data:
        qubits = tuple(plain.find_bit(qubit).index for qubit in item.qubits)
        if item.name == "measure":
            measured.update(qubits)
        elif item.name == "delay":
            raise InputError(f"{name} holds a delay, which belongs in the process")
        elif item.name != "barrier":
            if item.name not in basis or measured.intersection(qubits):
                raise InputError(f"{name} goes on after a measurement, or depends on one")
            gates.append(Gate(item.name, qubits, tuple(map(float, item.params))))
    return tuple(gates), measured
