"""The outcomes of a Par or Seq plan under errors, from density matrices and Kraus operators.

It shares no simulation code with the search, which works in the Pauli basis, or with Aer.
"""

import numpy as np

from optimize.channel import Channel
from optimize.linalg import Array
from optimize.machine import require_memory
from synth.embedding import qubit_tangent
from synth.gates import Gates, apply_gates
from synth.imperfections import ErrorTable
from synth.output import RESET
from synth.plan import Plan
from synth.readout import misread

_NEVER = 1e-14  # an outcome this rare says nothing that rounding does not swamp


def _sandwich(states: Array, left: Array, right: Array, qubit: int) -> Array:
    """Σ L ρ R† on the qubits from `qubit` on, for states indexed (row, column, which)."""
    size, below = left.shape[1], 2**qubit
    split = states.reshape(
        -1, size, below, len(states) // (size * below), size, below * states.shape[2]
    )
    action = np.einsum("koi,kpj->opij", left, right.conj())
    return (
        np.tensordot(action, split, ([2, 3], [1, 4]))
        .transpose(2, 0, 3, 4, 1, 5)
        .reshape(states.shape)
    )


def _noisy(states: Array, kraus: Array, qubit: int) -> Array:
    return _sandwich(states, kraus, kraus, qubit)


def _depolarised(states: Array, chance: float, qubits: tuple[int, ...]) -> Array:
    mixed = states
    for qubit in qubits if chance else ():
        mixed = _noisy(mixed, np.eye(4).reshape(4, 2, 2) / np.sqrt(2), qubit)
    return (1 - chance) * states + chance * mixed


def _after_gates(states: Array, gates: Gates, table: ErrorTable) -> Array:
    for gate in gates:
        if gate.name == "reset":
            states = _noisy(states, RESET, gate.qubits[0])
            continue
        for _ in range(2):
            states = apply_gates([gate], states).conj().swapaxes(0, 1)
        chance = (table.cnot if gate.name == "cx" else table.gate)[gate.qubits]
        states = _depolarised(states, chance, gate.qubits)
        for qubit, kraus in enumerate(table.pause if gate.name == "cx" else ()):
            states = states if qubit in gate.qubits else _noisy(states, kraus, qubit)
    return states


def outcome_jet(plan: Plan, readout: Gates, channel: Channel, table: ErrorTable) -> Array:
    """The probabilities that are read, and their derivatives."""
    require_memory(200.0 * 4 ** min(plan.width, 60), f"errors on {plan.width} qubits")
    (kraus, slopes), table = qubit_tangent(channel), table.among(range(plan.width))
    states = np.zeros((2**plan.width, 2**plan.width, 2), complex)
    states[0, 0, 0] = 1
    for gates, probe in plan.schedule():
        states = _after_gates(states, gates, table)
        half = _sandwich(states[..., :1], slopes, kraus, probe[0])[..., 0]
        states = _noisy(states, kraus, probe[0])
        states[..., 1] += half + half.conj().T
        for qubit in range(plan.probes, plan.width) if probe[0] == 0 else ():
            states = _noisy(states, table.memory[qubit], qubit)
    jet = np.einsum("iix->xi", _after_gates(states, readout, table)).real
    return misread(jet, table.readout.tolist())


def jet_fisher(jet: Array) -> float:
    occurs = jet[0] > _NEVER
    return float((jet[1, occurs] ** 2 / jet[0, occurs]).sum())


def predicted_fisher(plan: Plan, readout: Gates, channel: Channel, table: ErrorTable) -> float:
    return jet_fisher(outcome_jet(plan, readout, channel, table))
