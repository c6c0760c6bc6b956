"""Check a symmetric Par state that is too wide for a state vector, as a matrix-product state."""

import math

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit_aer import AerSimulator

from circuits.building.assembly import append_gates
from optimize.linalg import Array
from optimize.optimum import Populations
from synth.gates import relabelled
from synth.strategy import GateStrategy


def symmetric_infidelity(strategy: GateStrategy, populations: Populations) -> float:
    """Compare what the tooth prepares in Aer with the state that the populations describe."""
    uses, tooth = strategy.uses, strategy.teeth[0]
    # The copies come last, so the probes are simulated alone until then, on half as many sites.
    sites = [*range(0, 2 * uses, 2), *range(1, 2 * uses, 2)]
    first_copy = next((k for k, gate in enumerate(tooth) if max(gate.qubits) >= uses), len(tooth))
    probes = _simulated(append_gates(QuantumCircuit(uses), tooth[:first_copy]))
    gammas, bonds = [], []
    for gamma, bond in zip(probes[0], [*probes[1], np.ones(1)], strict=True):
        # An ancilla in |0⟩ passes the bond on.
        gammas += [gamma, (np.diag(1 / bond).astype(complex), np.zeros((len(bond),) * 2, complex))]
        bonds += [bond, bond]
    whole = QuantumCircuit(2 * uses)
    whole.set_matrix_product_state((gammas, bonds[:-1]))
    gammas, bonds = _simulated(append_gates(whole, relabelled(tooth[first_copy:], sites)))
    tensors = [np.array(gamma) * bond for gamma, bond in zip(gammas, [*bonds, 1], strict=True)]
    rows = np.ones((1, 1), complex)  # by the ones so far, the sum over the strings that have them
    for probe, ancilla in zip(tensors[::2], tensors[1::2], strict=True):
        off, on = (
            rows @ np.tensordot(populations.basis[:, bit].conj(), probe, 1) @ ancilla[bit]
            for bit in (0, 1)
        )
        rows = np.pad(off, ((0, 1), (0, 0))) + np.pad(on, ((1, 0), (0, 0)))
    amplitudes = [
        math.sqrt(share / math.comb(uses, k)) for k, share in enumerate(populations.shares)
    ]
    return float(abs(1 - abs(amplitudes @ rows[:, 0]) ** 2))


def _simulated(circuit: QuantumCircuit) -> tuple[list[tuple[Array, Array]], list[Array]]:
    circuit.save_matrix_product_state(label="saved")
    # Its option mps_lapack crashes the process at 50 uses.
    simulator = AerSimulator(
        method="matrix_product_state",
        enable_truncation=False,
        max_parallel_threads=1,
    )
    result = simulator.run(circuit, shots=1).result()
    if not result.success:
        raise RuntimeError(f"Aer failed: {result.status}")
    return result.data(0)["saved"]
