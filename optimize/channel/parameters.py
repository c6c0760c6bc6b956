"""This reads a vector φ and its generators, as users give them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from optimize.channel.operators import as_hermitian, as_operators
from optimize.errors import InputError, real_number
from optimize.linalg import Array

MOST_PARAMETERS = 16


def is_vector(phi: Any) -> bool:
    return isinstance(phi, list | tuple) or np.ndim(phi) > 0


def depth_of(given: Any) -> int:
    """Count the indices of an array of operators, whatever holds them."""
    if isinstance(given, list | tuple):
        return 1 + (depth_of(given[0]) if given else 0)
    return len(getattr(given, "shape", None) or getattr(getattr(given, "data", None), "shape", ()))


def as_point(phi: Any, count: int, *, exact: bool = False) -> Array:
    """Unless it must be `exact`, one number stands for all parameters."""
    values = (
        np.ravel(np.array(phi, object)).tolist()
        if is_vector(phi)
        else [phi] * (1 if exact else count)
    )
    if len(values) != count or not 0 < count <= MOST_PARAMETERS:
        raise InputError(
            f"phi has {len(values)} value(s) for {count} parameter(s), of which there may be 1 "
            f"to {MOST_PARAMETERS}"
        )
    return np.array([real_number("phi", value, -1e50, 1e50) for value in values])


def along_one(function: Callable[[Any], Any], point: Array, index: int, value: float) -> Any:
    return function(np.where(np.arange(len(point)) == index, value, point))


def as_generators(given: Any, size: int | None) -> Array:
    if depth_of(given) != 3:
        raise InputError("phi is a list, so there must be a list of generators, one for each")
    return as_operators("generator", [as_hermitian("generator", one, size) for one in given])
