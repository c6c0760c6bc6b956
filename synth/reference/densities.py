"""The outcomes of a Par or Seq plan under errors, from density matrices and Kraus operators.

It shares no simulation code with the search, which works in the Pauli basis, or with Aer.
"""

import numpy as np

from optimize.channel import Dynamics
from optimize.channel.dynamics import environment_levels
from optimize.linalg import Array
from optimize.machine import require_memory
from synth.gates import Gates, apply_gates
from synth.noise import ErrorTable
from synth.readout.sld import misread
from synth.reference.states import RESET
from synth.strategy import GateStrategy
from synth.uses.embedding import qubit_steps

_NEVER = 1e-14  # an outcome this rare says nothing that rounding does not swamp


def _noisy(states: Array, kraus: Array, qubit: int) -> Array:
    """Σ KρK† on one qubit, for states indexed (row, column, which)."""
    below = 2**qubit
    split = states.reshape(-1, 2, below, len(states) // (2 * below), 2, below * states.shape[2])
    action = np.einsum("koi,kpj->opij", kraus, kraus.conj())
    moved = np.tensordot(action, split, ([2, 3], [1, 4]))
    return moved.transpose(2, 0, 3, 4, 1, 5).reshape(states.shape)


def _after_use(states: Array, step: Array, qubit: int) -> Array:
    """The environment is the most significant part of a row."""

    def applied(operator: Array, array: Array) -> Array:
        """The adjoint of the product."""
        split = array.reshape(len(operator), -1, operator.shape[1], 2**qubit * array[0].size)
        moved = np.tensordot(operator, split, ([2, 3], [0, 2])).swapaxes(1, 2)
        return moved.reshape(array.shape).conj().swapaxes(0, 1)

    result = np.zeros_like(states)
    for kraus, slope in zip(*step, strict=True):
        turned = applied(kraus, states)
        half = applied(slope, turned[..., 0])
        result += applied(kraus, turned)
        result[..., 1] += half + half.conj().T
    return result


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


def outcome_jet(plan: GateStrategy, readout: Gates, channel: Dynamics, table: ErrorTable) -> Array:
    """The probabilities that are read, and their derivatives."""
    require_memory(
        200.0 * environment_levels(channel) ** 2 * 4 ** min(plan.width, 60),
        f"errors on {plan.width} qubits",
    )
    steps, table, size = qubit_steps(channel), table.among(range(plan.width)), 2**plan.width
    states = np.zeros((environment_levels(channel) * size,) * 2 + (2,), complex)
    states[::size, ::size, 0] = 1 if channel.environment is None else channel.environment
    for use, (gates, probe) in enumerate(plan.schedule()):
        states = _after_use(_after_gates(states, gates, table), steps[use % len(steps)], probe[0])
        for qubit in range(plan.probes, plan.width) if probe[0] == 0 else ():
            states = _noisy(states, table.memory[use % len(table.memory)][qubit], qubit)
    diagonal = np.einsum("iix->xi", _after_gates(states, readout, table)).real
    jet = diagonal.reshape(2, -1, size).sum(axis=1)
    return misread(jet, table.readout.tolist())


def jet_fisher(jet: Array) -> float:
    occurs = jet[0] > _NEVER
    return float((jet[1, occurs] ** 2 / jet[0, occurs]).sum())


def predicted_fisher(
    plan: GateStrategy, readout: Gates, channel: Dynamics, table: ErrorTable
) -> float:
    return jet_fisher(outcome_jet(plan, readout, channel, table))
