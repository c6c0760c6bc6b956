"""Which entries of a matrix on Kraus strings are exchanged by permuting the uses."""

import numpy as np

from optimize.linalg import Array


def pair_orbits(rows: Array, columns: Array, rank: int, uses: int) -> Array:
    """Number the orbits of pairs of strings, each string written as an integer in base `rank`."""
    powers = rank ** np.arange(uses)
    letters = rows[:, None] // powers % rank * rank + columns[:, None] // powers % rank
    return np.unique(np.sort(letters, axis=1), axis=0, return_inverse=True)[1].ravel()
