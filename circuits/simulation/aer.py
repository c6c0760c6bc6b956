"""Simulate a circuit exactly in Aer."""

import itertools
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
from qiskit.circuit import CircuitInstruction, Gate, Instruction, QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Kraus, Operator
from qiskit_aer import AerSimulator
from qiskit_aer.library import SaveDensityMatrix, SaveProbabilities, SaveStatevector
from scipy.linalg import block_diag

from circuits.building.flow import chosen_block
from optimize.channel import Dynamics
from optimize.channel.foreign import as_noise
from optimize.errors import InputError
from optimize.linalg import Array
from optimize.machine import require_memory
from synth.uses.embedding import qubit_kraus


def simulate(circuits: Sequence[QuantumCircuit], method: str, noise: Any = None) -> list[Array]:
    """Return what each circuit saves under the label "saved"."""
    qubits = max(circuit.num_qubits for circuit in circuits)
    amplitudes = 2 ** (qubits * (1 if method == "statevector" else 2))
    require_memory(float(min(160 * amplitudes, 10**40)), f"simulating {qubits} qubits")
    # Aer's truncation of idle qubits gives wrong results on subsystems.
    simulator = AerSimulator(
        method=method, enable_truncation=False, noise_model=noise, zero_threshold=0.0
    )
    result = simulator.run([_runnable(circuit, method) for circuit in circuits], shots=1).result()
    if not result.success:
        raise RuntimeError(f"Aer failed: {result.status}")
    return [np.asarray(result.data(index)["saved"]) for index in range(len(circuits))]


@cache
def _aer_gates(method: str) -> frozenset[str]:
    return frozenset(AerSimulator(method=method).configuration().basis_gates)


def _matrix(gate: Gate) -> Array | None:
    try:
        return Operator(gate).data
    except QiskitError:
        return None


def _runnable(circuit: QuantumCircuit, method: str) -> QuantumCircuit:
    """A gate that Aer lacks becomes a matrix, under a label by which its errors still find it."""
    unknown = set(circuit.count_ops()) - _aer_gates(method)
    if all(name.startswith("save_") or name in ("kraus", "reset", "superop") for name in unknown):
        return circuit
    result = circuit.copy_empty_like()
    for item in circuit.data:
        if item.name in unknown and isinstance(item.operation, Gate):
            if (matrix := _matrix(item.operation)) is None:
                raise InputError(f"the gate {item.name} has no definition, so Aer cannot run it")
            item = item.replace(UnitaryGate(matrix, item.label or item.name, check_input=False))
        result._append(item)
    return result


def without_opaque_gates(circuit: QuantumCircuit) -> QuantumCircuit:
    """Leave out what only a device can run, such as a user's pulse."""
    result = circuit.copy_empty_like()
    for item in circuit.data:
        custom = not item.is_standard_gate() and isinstance(item.operation, Gate)
        if not custom or _matrix(item.operation) is not None:
            result._append(item)
    return result


def kraus_instruction(noise: Any) -> Instruction:
    return Kraus(list(as_noise("noise", noise).kraus)).to_instruction()


def use_instructions(channel: Dynamics, phi: float) -> Iterator[Instruction]:
    """List a map for each use in turn, on the probe and the environment's lasting qubits."""
    return itertools.cycle(
        [Kraus(list(kraus)).to_instruction() for kraus in qubit_kraus(channel, phi)]
    )


def _followed_by(circuit: QuantumCircuit, save: Any, qubits: Sequence[Any]) -> QuantumCircuit:
    copy = circuit.copy()
    copy.append(save(len(qubits), label="saved"), qubits)
    return copy


def state_vectors(circuits: Sequence[QuantumCircuit]) -> list[Array]:
    return simulate([_followed_by(c, SaveStatevector, c.qubits) for c in circuits], "statevector")


def density_matrices(circuits: Sequence[QuantumCircuit], system: int) -> list[Array]:
    saving = [_followed_by(c, SaveDensityMatrix, range(system)) for c in circuits]
    return simulate(saving, "density_matrix")


def measured_qubits(circuit: QuantumCircuit) -> list[int]:
    """Return the qubit that each classical bit reads."""
    reads = {item.clbits[0]: item.qubits[0] for item in circuit.data if item.name == "measure"}
    return [circuit.find_bit(reads[bit]).index for bit in circuit.clbits]


def _controlled(choice: CircuitInstruction) -> UnitaryGate:
    """Turn a choice into a gate, with a further qubit for each bit that it reads."""

    def matrix(item: CircuitInstruction, bits: Sequence[int]) -> Operator:
        values, total = (
            dict(zip(item.clbits, bits, strict=True)),
            Operator(np.eye(2 ** len(item.qubits))),
        )
        for number, block in enumerate(item.operation.blocks):
            if number == chosen_block(item.operation, lambda bit: np.array(values[bit])):
                for inner in block.data:
                    given = [bits[block.find_bit(bit).index] for bit in inner.clbits]
                    action = matrix(inner, given) if given else Operator(inner.operation)
                    total = total.compose(action, [block.find_bit(q).index for q in inner.qubits])
        return total

    cases = itertools.product((0, 1), repeat=len(choice.clbits))
    return UnitaryGate(block_diag(*(matrix(choice, bits[::-1]).data for bits in cases)))


def outcome_probabilities(circuits: Sequence[QuantumCircuit], noise: Any = None) -> Array:
    """Return each circuit's distribution of outcomes, where bit k is classical bit k.

    No gate may follow a measurement on its qubit, so a condition can be read from that qubit.
    """
    saving, pure = [], noise is None
    for circuit in circuits:
        bare = circuit.copy_empty_like()
        reads = measured_qubits(circuit)
        for item in circuit.data:
            if item.name == "if_else":
                sources = [
                    circuit.qubits[reads[circuit.find_bit(bit).index]] for bit in item.clbits
                ]
                bare.append(_controlled(item), [*item.qubits, *sources])
            elif item.name not in ("measure", "barrier", "delay"):
                bare._append(item)
                pure = pure and item.name not in ("reset", "kraus")
        saving.append(_followed_by(bare, SaveProbabilities, reads))
    return np.array(simulate(saving, "statevector" if pure else "density_matrix", noise))
