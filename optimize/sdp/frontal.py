"""Solve a positive definite system that is a sum of dense elements on overlapping variables.

A variable is eliminated once its last element has arrived. For combs the elements form a tree, so
the dense front stays near the size of the largest block.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.linalg import blas, lapack

from optimize.linalg import Array

_BATCH = 400  # fewer variables than this are not worth an elimination of their own
_FLOOR = 1e-22  # a smaller pivot is rounding dust, and must not be inverted


class Frontal:
    """This is an elimination order for elements on the given variables."""

    def __init__(self, supports: Sequence[Array], size: int) -> None:
        last = np.full(size, -1)
        for index, support in enumerate(supports):
            last[support] = index
        finished = np.cumsum(np.bincount(last[last >= 0], minlength=len(supports)))
        self._fronts: list[tuple[Array, int, Array, list[Array]]] = []
        carried, start, done = np.zeros(0, int), 0, 0
        place = np.zeros(size, int)
        for index in range(len(supports)):
            if index < len(supports) - 1 and finished[index] - done < _BATCH:
                continue
            batch = supports[start : index + 1]
            active = np.unique(np.concatenate([carried, *batch]))
            front = active[np.argsort(last[active] > index, kind="stable")]
            place[front] = np.arange(len(front))
            count = int(finished[index] - done)
            self._fronts.append((front, count, place[carried], [place[part] for part in batch]))
            carried, start, done = front[count:], index + 1, finished[index]

    def factor(self, elements: Iterable[Array]) -> "Factor":
        stream, steps, update = iter(elements), [], np.zeros((0, 0))
        for front, count, carried, places in self._fronts:
            matrix = np.zeros((len(front), len(front)))
            _scatter(matrix, carried, update)
            for place in places:
                _scatter(matrix, place, next(stream))
            if count:
                lower = _cholesky(matrix[:count, :count])
                coupling = blas.dtrsm(1.0, lower, matrix[count:, :count].T, lower=1)
                update = matrix[count:, count:] - coupling.T @ coupling
                steps.append((front[:count], front[count:], lower, coupling))
        return Factor(steps)


class Factor:
    def __init__(self, steps: list[tuple[Array, Array, Array, Array]]) -> None:
        self._steps = steps

    def solve(self, right: Array) -> Array:
        """Entries for variables that are in no element come back unchanged."""
        x = right.copy()
        for pivots, rest, lower, coupling in self._steps:
            x[pivots] = blas.dtrsv(lower, x[pivots], lower=1)
            x[rest] -= x[pivots] @ coupling
        for pivots, rest, lower, coupling in reversed(self._steps):
            x[pivots] = blas.dtrsv(lower, x[pivots] - coupling @ x[rest], lower=1, trans=1)
        return x


def _scatter(matrix: Array, places: Array, element: Array) -> None:
    if len(places) < 300:
        matrix[places[:, None], places] += element
        return
    for row, values in zip(places, element, strict=True):  # several times faster when large
        matrix[row][places] += values


def _cholesky(matrix: Array) -> Array:
    """Factor the matrix, with the least relative shift that makes it definite."""
    diagonal = np.abs(matrix.diagonal())
    for shift in 1e-15 * 30.0 ** np.arange(11):
        shifted = matrix.copy().T
        np.fill_diagonal(shifted, diagonal * (1 + shift) + _FLOOR)
        lower, failed = lapack.dpotrf(shifted, lower=1, clean=0, overwrite_a=1)
        if not failed:
            return lower
    raise np.linalg.LinAlgError("the system is not positive definite")
