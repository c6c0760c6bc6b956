"""This holds the distribution of the measured bits, and its classical Fisher information."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optimize.linalg import Array

_NEVER = 1e-14  # an outcome this rare says nothing that rounding does not swamp


class Distribution(NamedTuple):
    """A distribution has each outcome's chance, its slope in φ and, if known, its curvature."""

    probabilities: Array
    slopes: Array
    curvatures: Array | None = None

    def information(self, floor: float = 0.0) -> Array:
        """Return what each outcome adds to the Fisher information: p'²/p, with `floor` added to p.

        An outcome that never occurs counts with its limit, 2p''.
        """
        chances = np.abs(self.probabilities) + floor
        limits = 0.0 if self.curvatures is None else 2 * self.curvatures
        return np.where(chances > _NEVER, self.slopes**2 / np.maximum(chances, _NEVER), limits)

    def fisher(self, floor: float = 0.0) -> float:
        return float(self.information(floor).sum())


def fisher_matrix(probabilities: Array, slopes: Array) -> Array:
    """Find the matrix from a row of slopes for each parameter.

    An outcome that never occurs does not count.
    """
    return slopes / np.where(probabilities > _NEVER, probabilities, np.inf) @ slopes.T


def distribution_of(jet: Array) -> Distribution:
    """Measure a purification and its derivative in the computational basis.

    Its curvatures hold only for the outcomes that never occur.
    """
    state, slope = jet
    overlaps = ((state, state), (2 * state, slope), (2 * slope, slope))
    return Distribution(*((first.conj() * second).real.sum(axis=1) for first, second in overlaps))


def misread(table: Array, flips: Sequence[tuple[float, float]]) -> Array:
    """Read bit k with the errors P(1|0) and P(0|1), in distributions along the last axis."""
    for bit, (up, down) in enumerate(flips):
        confusion = np.array([[1 - up, down], [up, 1 - down]])
        table = (confusion @ table.reshape(-1, 2, 2**bit)).reshape(table.shape)
    return table
