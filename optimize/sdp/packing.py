"""Hermitian matrices as real vectors, with the inner product kept.

A complex matrix M is stored as Re M + Im M, and a real one by its upper triangle.
"""

from functools import cache

import numpy as np

from optimize.linalg import Array


@cache
def triangle(size: int) -> tuple[Array, Array, Array]:
    """Rows, columns and weights of the packed entries of a real matrix."""
    rows, columns = np.triu_indices(size)
    return rows, columns, np.where(rows == columns, 1.0, np.sqrt(2))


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


def sandwich(scaling: Array, copies: int, real: bool) -> Array:
    """The packed matrix of X → Tr_copies[W (X ⊗ 1) W], for Hermitian W."""
    size = len(scaling) // copies
    parts = (
        scaling.reshape(size, copies, size, copies).transpose(1, 3, 0, 2).reshape(-1, size, size)
    )
    if not real:
        flat = parts.reshape(len(parts), -1)
        product = (flat.T @ flat.conj()).reshape((size,) * 4)
        total = product.real.transpose(0, 2, 1, 3) + product.imag.transpose(0, 2, 3, 1)
        return total.reshape(size * size, -1)
    rows, columns, weights = triangle(size)
    total = np.zeros((len(rows), len(rows)))
    for part in parts:
        left, right = part[:, rows] * (weights / 2), part[:, columns]
        start = 0
        for row in range(size):  # row by row, so that temporaries stay in cache
            stop = start + size - row
            total[start:stop] += left[row] * right[row:] + right[row] * left[row:]
            start = stop
    total *= weights[:, None]
    return total
