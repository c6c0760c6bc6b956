"""A channel of any dimension, placed on qubits."""

import numpy as np

from optimize.channel import Channel
from optimize.linalg import Array
from synth.gates import qubits_for


def probe_qubits(channel: Channel) -> int:
    return max(1, qubits_for(max(channel.d_in, channel.d_out)))


def on_qubits(kraus: Array, *, derivative: bool = False) -> Array:
    """Pad Kraus operators to a power of two.

    Unused input levels get operators of their own. The environment then records that a level was
    unused, so a circuit can gain nothing by sending amplitude around the channel.
    """
    rank, d_out, d_in = kraus.shape
    size = max(2, 2 ** qubits_for(max(d_in, d_out)))
    padded = np.zeros((rank + (d_in < size), size, size), complex)
    padded[:rank, :d_out, :d_in] = kraus
    if d_in < size and not derivative:
        padded[rank, d_in:, d_in:] = np.eye(size - d_in)
    return padded


def qubit_tangent(channel: Channel) -> tuple[Array, Array]:
    return on_qubits(channel.kraus), on_qubits(channel.derivative, derivative=True)


def stinespring(channel: Channel, phi: float) -> Array:
    """One use as an isometry from the probe to the probe and its environment."""
    kraus = on_qubits(channel.kraus_at(phi))
    spare = 2 ** qubits_for(len(kraus)) - len(kraus)
    return np.pad(kraus, ((0, spare), (0, 0), (0, 0))).reshape(-1, kraus.shape[2])
