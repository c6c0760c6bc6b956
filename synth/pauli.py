"""Channels as real matrices on the expectation values of I, X, Y and Z.

With several qubits, qubit k is digit k of an index in base 4.
"""

from functools import cache, reduce

import numpy as np

from optimize.channel import Channel
from optimize.linalg import Array
from synth.embedding import qubit_tangent
from synth.gates import qubits_for

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


@cache
def _strings(qubits: int) -> Array:
    return reduce(np.kron, [PAULIS] * qubits)


def transfer_matrix(kraus: Array, other: Array | None = None) -> Array:
    """That of ρ → Σ KρK†, or the Hermitian part of ρ → Σ (other)ρK†."""
    size, left = kraus.shape[1], kraus if other is None else other
    strings = _strings(qubits_for(size))
    images = np.einsum("koi,sij,kpj->sop", left, strings, kraus.conj(), optimize=size > 4)
    return np.ascontiguousarray(np.tensordot(strings, images, ([1, 2], [2, 1])).real / size)


def transfer_jet(channel: Channel) -> Array:
    """One use and its derivative."""
    kraus, slopes = qubit_tangent(channel)
    return np.array([transfer_matrix(kraus), 2 * transfer_matrix(kraus, slopes)])


def reading(flips: Array) -> Array:
    """For each qubit, the matrix from (⟨I⟩, ⟨Z⟩) to the chances of reading 0 and 1."""
    up, down = np.asarray(flips, float).T
    rows = [[1 - up + down, 1 - up - down], [1 + up - down, up + down - 1]]
    return np.ascontiguousarray(np.moveaxis(np.array(rows), 2, 0) / 2)


def _cnot_action() -> tuple[Array, Array]:
    matrix = transfer_matrix(np.eye(4)[None, [0, 3, 2, 1]]).round()
    images = np.abs(matrix).argmax(axis=0)
    return images, matrix[images, np.arange(16)]


CNOT_IMAGES, CNOT_SIGNS = _cnot_action()  # by control digit + 4 × target digit
