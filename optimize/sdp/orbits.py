"""This finds which entries of a matrix on Kraus strings are exchanged by permuting the uses."""

from functools import reduce

import numpy as np

from optimize.linalg import Array
from optimize.orders import ALL, Orders


def pair_orbits(rows: Array, columns: Array, rank: int, uses: int, orders: Orders = ALL) -> Array:
    """Number the orbits of pairs of strings, each string written as an integer in base `rank`.

    The first use is the highest digit.
    """
    powers = rank ** np.arange(uses)[::-1]
    letters = rows[:, None] // powers % rank * rank + columns[:, None] // powers % rank
    if orders:
        least = reduce(np.minimum, (letters[:, order] @ powers**2 for order in orders))
        return np.unique(least, return_inverse=True)[1]
    return np.unique(np.sort(letters, axis=1), axis=0, return_inverse=True)[1].ravel()
