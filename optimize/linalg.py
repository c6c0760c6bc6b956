"""Every stage needs these small matrix operations."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def dagger(matrix: Array) -> Array:
    return matrix.conj().swapaxes(-1, -2)


def hermitian_part(matrix: Array) -> Array:
    return (matrix + dagger(matrix)) / 2


def nearest_isometry(matrix: Array) -> Array:
    """Return the polar factor, which is the isometry W that maximises Re Tr(W† matrix)."""
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right


def polar_with_gradient(free: Array) -> tuple[Array, Callable[[Array], Array]]:
    """Return each matrix's polar factor, and the map that carries a gradient back through it."""
    left, sizes, right = np.linalg.svd(free, full_matrices=False)

    def back(pull: Array) -> Array:
        turned = pull @ dagger(right)
        inner = dagger(left) @ turned
        skew = (inner - dagger(inner)) / (sizes[..., :, None] + sizes[..., None, :])
        return (left @ skew + (turned - left @ inner) / sizes[..., None, :]) @ right

    return left @ right, back


def orthogonal_complement(isometry: Array) -> Array:
    return np.linalg.qr(isometry, mode="complete")[0][:, isometry.shape[1] :]


def column_space(matrix: Array, rounding: float) -> Array:
    """Return an orthonormal basis, of one vector at least.

    Where the rank is full it is the identity.
    """
    left, sizes, _ = np.linalg.svd(matrix, full_matrices=False)
    rank = max(1, int((sizes > rounding * sizes[0]).sum()))
    return np.eye(rank) if rank == len(matrix) else left[:, :rank]


def triangular_factor(matrix: Array) -> Array:
    """Return a matrix with the same Gram matrix, and no more rows than columns."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def norm(array: Array) -> float:
    return float(np.linalg.norm(array.ravel()))


PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
