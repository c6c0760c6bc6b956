"""Noisy gates that emulate a use are compiled once, and a flawless gate before them sets φ.

So the noise does not jump with the compiler's choices, which would spoil a derivative.
"""

from collections.abc import Iterator

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import Operator

from circuits.building.assembly import Experiment, append_gates
from optimize.errors import InputError
from optimize.linalg import Array, dagger, nearest_isometry, orthogonal_complement
from synth.uses.embedding import stinespring


def corrections_for(experiment: Experiment, phi: float) -> Iterator[Array]:
    """Yield the unitaries nearest to 1 that move the working point's dilations to φ."""
    channel = experiment.channel
    size = experiment.strategy.probe + len(experiment.lasting) + experiment.environment
    dilations = stinespring(channel, channel.phi), stinespring(channel, phi)
    for gates, working, wanted in zip(experiment.use_gates(channel.phi), *dilations, strict=False):
        if wanted.shape != working.shape:
            raise InputError(
                f"the channel's rank at {phi:g} differs from that at its working point"
            )
        undone = dagger(Operator(append_gates(QuantumCircuit(size), gates)).data)
        moved = undone @ wanted / (undone @ working)[0, 0]
        rest = orthogonal_complement(moved)
        if rest.size:
            # With a signal that acts before the noise, every environment level turns alike.
            turn = np.kron(np.eye(len(moved) // moved.shape[1]), moved[: moved.shape[1]])
            rest = rest @ nearest_isometry(dagger(rest) @ turn[:, moved.shape[1] :])
        yield np.hstack([moved, rest])
