"""Numerical derivatives of a matrix function whose scale and domain are unknown."""

from collections.abc import Callable

import numpy as np

from optimize.errors import InputError
from optimize.linalg import Array, norm

_NOISE = 1e-14


def derivatives(function: Callable[[float], Array], point: float) -> tuple[Array, Array]:
    """The first and second derivative, by Richardson extrapolation at the best of many steps."""
    centre = function(point)
    rows: list[Array] = []
    best, least = np.zeros((2, *centre.shape), complex), np.inf
    first_step = 2.0 ** np.floor(np.log2(0.04 * max(1.0, abs(point))))
    for step in first_step * 0.5 ** np.arange(48):
        try:
            with np.errstate(all="ignore"):
                above, below = function(point + step), function(point - step)
        except (ValueError, ArithmeticError):
            rows = []  # this step leaves the function's domain
            continue
        if max(norm(above - centre), norm(below - centre)) < _NOISE:
            if step == first_step:
                return best[0], best[1]
            break
        previous = rows
        rows = [np.array([(above - below) / (2 * step), (above + below - 2 * centre) / step**2])]
        for order, coarser in enumerate(previous[:3], start=1):
            rows.append(rows[-1] + (rows[-1] - coarser) / (4**order - 1))
        if len(previous) < 3:
            continue
        size = max(norm(rows[-1][0]), norm(rows[-1][1]) ** 0.5, 1e-300)
        error = (norm(rows[-1][0] - previous[-1][0]) + 1e-16 / step) / size
        if error < least:
            best, least = rows[-1], error
        elif least < 1e-9:
            break
    if least > 1e-6:
        raise InputError(
            f"the channel cannot be differentiated at {point:g}: it must be defined and smooth "
            "on both sides of the working point"
        )
    return best[0], best[1]
