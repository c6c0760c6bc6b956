"""This places a channel of any dimension on qubits."""

import numpy as np

from optimize.channel import Dynamics
from optimize.channel.dynamics import environment_levels, environment_start, operators_at, steps_of
from optimize.linalg import Array
from synth.gates import qubits_for


def probe_qubits(channel: Dynamics) -> int:
    return max(1, qubits_for(max(channel.d_in, channel.d_out)))


def lasting_qubits(channel: Dynamics) -> int:
    """Count the qubits that hold the environment from use to use."""
    return qubits_for(environment_levels(channel))


def qubit_steps(channel: Dynamics) -> list[Array]:
    """Return each entry's K and K', indexed (2, operator, environment, probe, environment, probe).

    The probe is padded to a power of two, and unused input levels get an operator of their own.
    That records that a level was unused, so a circuit can gain nothing by sending amplitude around
    the channel.
    """
    size, levels, steps = 2 ** probe_qubits(channel), environment_levels(channel), []
    d_in, d_out = channel.d_in, channel.d_out
    for step in steps_of(channel):
        rank = step.shape[1]
        padded = np.zeros((len(step), rank + (d_in < size), levels, size, levels, size), complex)
        padded[:, :rank, :, :d_out, :, :d_in] = step
        for unused in range(d_in, size):
            padded[0, rank, :, unused, :, unused] = np.eye(levels)
        steps.append(padded)
    return steps


def qubit_kraus(channel: Dynamics, phi: float) -> list[Array]:
    """Return each entry's operators on the probe's qubits and then the environment's."""
    size, levels, stacks = 2 ** probe_qubits(channel), environment_levels(channel), []
    whole = size << lasting_qubits(channel)
    for step in qubit_steps(operators_at(channel, phi)):
        kraus = np.zeros((step.shape[1], whole, whole), complex)
        kraus[0] = np.eye(whole)  # on levels of the environment that are never reached
        kraus[:, : levels * size, : levels * size] = step[0].reshape(-1, *[levels * size] * 2)
        stacks.append(kraus)
    return stacks


def stinespring(channel: Dynamics, phi: float) -> list[Array]:
    """Return each entry as an isometry onto those qubits and equally many fresh ones."""
    stacks = qubit_kraus(channel, phi)
    room = 2 ** qubits_for(max(map(len, stacks)))
    padded = (np.pad(kraus, ((0, room - len(kraus)), (0, 0), (0, 0))) for kraus in stacks)
    return [kraus.reshape(-1, kraus.shape[2]) for kraus in padded]


def environment_state(channel: Dynamics) -> Array:
    """Purify the environment's first state on qubits, indexed (purifier, environment)."""
    start = environment_start(channel)
    return np.pad(start, [(0, 2 ** qubits_for(size) - size) for size in start.shape])
