"""Small matrix operations for the objectives, real or complex."""

import numpy as np

from optimize.linalg import Array
from synth.search.kernel.cache import compiled


@compiled
def adjoint(matrix: Array) -> Array:
    result = np.empty((matrix.shape[1], matrix.shape[0]), matrix.dtype)
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            result[j, i] = matrix[i, j].conjugate()
    return result


@compiled
def add_into(total: Array, part: Array) -> None:
    for i in range(total.shape[0]):
        for j in range(total.shape[1]):
            total[i, j] += part[i, j]


@compiled
def assign(target: Array, source: Array) -> None:
    """Entry by entry, whatever the shapes. It compiles far sooner than a slice assignment."""
    into, given = target.ravel(), source.ravel()
    for entry in range(len(into)):
        into[entry] = given[entry]


@compiled
def overlap(first: Array, second: Array) -> float:
    return float(np.vdot(first.ravel(), second.ravel()).real)


@compiled
def lyapunov(gram: Array, right: Array, floor: float) -> Array:
    """Solve G X + X G = right."""
    values, columns = np.linalg.eigh(gram)
    inverse = adjoint(columns)
    vectors = adjoint(inverse)
    inner = inverse @ right @ vectors
    for i in range(len(values)):
        for j in range(len(values)):
            inner[i, j] *= 1 / (abs(values[i] + values[j]) + floor)
    return vectors @ inner @ inverse
