"""This writes Hermitian matrices as real vectors, with the inner product kept.

A complex matrix M is stored as Re M + Im M, and a real one by its upper triangle.
"""

from functools import cache

import numpy as np

from optimize.linalg import Array


@cache
def triangle(size: int) -> tuple[Array, Array, Array]:
    """Return rows, columns and weights of the packed entries of a real matrix."""
    rows, columns = np.triu_indices(size)
    return rows, columns, np.where(rows == columns, 1.0, np.sqrt(2))


def packed_size(size: int, real: bool) -> int:
    return size * (size + 1) // 2 if real else size * size


def pack(matrices: Array, real: bool) -> Array:
    size = matrices.shape[-1]
    if not real:
        return (matrices.real + matrices.imag).reshape(*matrices.shape[:-2], size * size)
    rows, columns, weights = triangle(size)
    return matrices[..., rows, columns] * weights


def unpack(vectors: Array, size: int, real: bool) -> Array:
    if not real:
        square = vectors.reshape(*vectors.shape[:-1], size, size)
        return (0.5 + 0.5j) * square + (0.5 - 0.5j) * square.swapaxes(-1, -2)
    rows, columns, weights = triangle(size)
    matrices = np.empty((*vectors.shape[:-1], size, size))
    matrices[..., rows, columns] = matrices[..., columns, rows] = vectors / weights
    return matrices


def congruence(parts: Array, real: bool) -> Array:
    """Return the packed matrix of X → Σ M X M†, for a stack of matrices M."""
    _, height, size = parts.shape
    if not real:
        flat = parts.reshape(len(parts), -1)
        return packed_map((flat.T @ flat.conj()).reshape((height, size) * 2), real)
    rows, columns, weights = triangle(size)
    total = np.zeros((packed_size(height, real), len(rows)))
    for part in parts:
        left, right = part[:, rows] * (weights / 2), part[:, columns]
        start = 0
        for row in range(height):  # row by row, so that temporaries stay in cache
            stop = start + height - row
            total[start:stop] += left[row] * right[row:] + right[row] * left[row:]
            start = stop
    total *= triangle(height)[2][:, None]
    return total


def packed_map(tensor: Array, real: bool) -> Array:
    """Return the packed matrix of the map that takes X to Σ_ij tensor[a, i, b, j] X[i, j]."""
    if not real:
        total = tensor.real.transpose(0, 2, 1, 3) + tensor.imag.transpose(0, 2, 3, 1)
        return total.reshape(len(tensor) ** 2, -1)
    (a, b, outer), (i, j, inner) = triangle(len(tensor)), triangle(tensor.shape[1])
    rows = tensor[a, :, b]
    return (rows[:, i, j] + rows[:, j, i]) * (inner / 2) * outer[:, None]


def sandwich(scaling: Array, copies: int, real: bool) -> Array:
    """Return the packed matrix of X → Tr_copies[W (X ⊗ 1) W], for Hermitian W."""
    size = len(scaling) // copies
    parts = scaling.reshape(size, copies, size, copies).transpose(1, 3, 0, 2)
    return congruence(parts.reshape(-1, size, size), real)
