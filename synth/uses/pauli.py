"""This writes channels as real matrices on the expectation values of I, X, Y and Z.

With several qubits, qubit k is digit k of an index in base 4.
"""

from functools import cache, reduce

import numpy as np

from optimize.channel import Dynamics
from optimize.channel.dynamics import environment_start
from optimize.linalg import PAULIS, Array
from synth.gates import qubits_for
from synth.uses.embedding import qubit_steps
from synth.uses.links import Hidden, hidden_components


@cache
def _strings(qubits: int) -> Array:
    return reduce(np.kron, [PAULIS] * qubits)


def transfer_matrix(kraus: Array) -> Array:
    """Return the transfer matrix of ρ → Σ KρK†."""
    return in_pauli_basis(np.einsum("koi,kpj->opij", kraus, kraus.conj()))


def in_pauli_basis(maps: Array) -> Array:
    size = maps.shape[-1]
    strings = _strings(qubits_for(size)).reshape(size * size, -1)
    flat = maps.reshape(*maps.shape[:-4], *strings.shape)
    return np.ascontiguousarray((strings.conj() @ flat @ strings.T).real / size)


def transfer_links(channel: Dynamics) -> Hidden:
    """Return the uses and their derivatives as `Hidden` has them, but as transfer matrices."""
    hidden = hidden_components(qubit_steps(channel), environment_start(channel))
    return hidden._replace(maps=in_pauli_basis(hidden.maps))


def transfer_jets(channel: Dynamics) -> Array:
    """Return each entry and its derivative, in a run of its own with a fresh environment."""
    maps, start, trace = transfer_links(channel)
    return np.einsum("n,exnoab,o->exab", trace, maps, start)


def reading(flips: Array) -> Array:
    """Return each qubit's matrix from (⟨I⟩, ⟨Z⟩) to the chances of reading 0 and 1."""
    up, down = np.asarray(flips, float).T
    rows = [[1 - up + down, 1 - up - down], [1 + up - down, up + down - 1]]
    return np.ascontiguousarray(np.moveaxis(np.array(rows), 2, 0) / 2)
