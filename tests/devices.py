"""Backends and processes that several tests use."""

from qiskit import QuantumCircuit
from qiskit.providers import QubitProperties
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

MANILA = FakeManilaV2()


def wait(seconds):
    circuit = QuantumCircuit(1)
    circuit.delay(seconds, 0, "s")
    return circuit


def line(qubits, t2=()):
    pairs = [[k, k + 1] for k in range(qubits - 1)]
    backend = GenericBackendV2(qubits, coupling_map=pairs + [pair[::-1] for pair in pairs], seed=1)
    backend.target.qubit_properties = [
        QubitProperties(1e-4, dict(t2).get(q, 1e-4)) for q in range(qubits)
    ]
    for qubit in range(qubits):
        backend.target["measure"][qubit,].error = 0.01
    return backend
