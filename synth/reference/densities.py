"""This finds the outcomes of Par or Seq under errors, from density matrices.

It shares no simulation code with the search, which works in the Pauli basis, or with Aer.
"""

import numpy as np

from optimize.channel import Dynamics
from optimize.channel.dynamics import environment_levels
from optimize.linalg import Array
from optimize.machine import require_memory
from synth.gates import Gate, apply_gates
from synth.noise import ErrorTable
from synth.reference.fisher import Distribution, misread
from synth.reference.states import RESET
from synth.strategy import GateStrategy, Measure, Slot, unknown_step
from synth.uses.embedding import qubit_steps


def _noisy(states: Array, kraus: Array, qubit: int) -> Array:
    """Σ KρK† on one qubit, for states indexed (row, column, which)."""
    below = 2**qubit
    split = states.reshape(-1, 2, below, len(states) // (2 * below), 2, below * states.shape[2])
    action = np.einsum("koi,kpj->opij", kraus, kraus.conj())
    moved = np.tensordot(action, split, ([2, 3], [1, 4]))
    return moved.transpose(2, 0, 3, 4, 1, 5).reshape(states.shape)


def _after_use(states: Array, step: Array, qubit: int) -> Array:
    """Apply one use. The environment is the most significant part of a row."""

    def applied(operator: Array, array: Array) -> Array:
        """Return the adjoint of the product."""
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


def _after_gate(states: Array, gate: Gate, table: ErrorTable) -> Array:
    if gate.name == "reset":
        return _noisy(states, RESET, gate.qubits[0])
    for _ in range(2):
        states = apply_gates([gate], states).conj().swapaxes(0, 1)
    states = _depolarised(states, table.chance(gate), gate.qubits)
    for qubit, kraus in enumerate(table.pause if gate.entangles else ()):
        states = states if qubit in gate.qubits else _noisy(states, kraus, qubit)
    return states


def predicted(strategy: GateStrategy, channel: Dynamics, table: ErrorTable) -> Distribution:
    """Return the distribution of the bits that are read from a strategy with a readout."""
    levels, width = environment_levels(channel), strategy.width
    require_memory(200.0 * levels**2 * 4 ** min(width, 60), f"errors on {width} qubits")
    uses, table, size = qubit_steps(channel), table.among(range(width)), 2**width
    states = np.zeros((levels * size,) * 2 + (2,), complex)
    states[::size, ::size, 0] = 1 if channel.environment is None else channel.environment
    for step in strategy.steps():
        if isinstance(step, Gate):
            states = _after_gate(states, step, table)
        elif isinstance(step, Slot):
            for number, probe in step.uses:
                states = _after_use(states, uses[number % len(uses)], probe[0])
            decays = table.idle[step.uses[0][0] % len(table.idle)]
            for qubit in step.idle:
                states = _noisy(states, decays[qubit], qubit)
        elif isinstance(step, Measure):
            jet = np.einsum("iix->xi", states).real.reshape(2, -1, size).sum(axis=1)
            bits = misread(jet, table.readout.tolist()).reshape(2, *[2] * width)
            silent = tuple(width - qubit for qubit in strategy.silent)
            return Distribution(*bits.sum(axis=silent).reshape(2, -1))
        else:
            raise unknown_step(step)
    raise ValueError("the strategy has no readout")
