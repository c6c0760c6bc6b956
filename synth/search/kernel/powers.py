"""Repeat a linear map by squaring it, at a cost logarithmic in the repeats, with the gradient.

States are rows. The rows of `basis` are orthonormal, and every state is a real sum of them.
"""

import numpy as np

from optimize.linalg import Array
from synth.search.kernel.cache import allocating
from synth.search.kernel.matrices import assign, multiply, multiply_adjoint, multiply_by_adjoint


@allocating
def _coordinates(states: Array, basis: Array) -> Array:
    found = np.empty((len(states), len(basis)))
    multiply_by_adjoint(found, states.view(np.float64), basis.view(np.float64), 1.0, 0.0)
    return found


@allocating
def _states(coordinates: Array, basis: Array) -> Array:
    found = np.empty((len(coordinates), basis.shape[1]), basis.dtype)
    multiply(found.view(np.float64), coordinates, basis.view(np.float64), 1.0, 0.0)
    return found


@allocating
def leap(basis: Array, images: Array, state: Array, repeats: int) -> tuple[Array, Array, Array]:
    """Return the last state, each square of the map with these images, and what each met."""
    bits, size = 1, len(basis)
    while repeats >> bits:
        bits += 1
    squares, met = np.empty((bits, size, size)), np.zeros((bits, 1, size))
    current = _coordinates(state, basis)
    assign(squares[0], _coordinates(images, basis))
    for bit in range(bits):
        if bit:
            multiply(squares[bit], squares[bit - 1], squares[bit - 1], 1.0, 0.0)
        if repeats >> bit & 1:
            assign(met[bit], current)
            multiply(current, met[bit], squares[bit], 1.0, 0.0)
    return _states(current, basis), squares, met


@allocating
def leap_back(
    basis: Array, squares: Array, met: Array, pull: Array, repeats: int
) -> tuple[Array, Array]:
    """Return the gradient by the first state, and by each image."""
    current, total = _coordinates(pull, basis), np.zeros((len(basis), len(basis)))
    for bit in range(len(squares) - 1, -1, -1):
        if bit < len(squares) - 1:
            later = total.copy()
            multiply_by_adjoint(total, later, squares[bit], 1.0, 0.0)
            multiply_adjoint(total, squares[bit], later, 1.0, 1.0)
        if repeats >> bit & 1:
            multiply_adjoint(total, met[bit], current, 1.0, 1.0)
            multiply_by_adjoint(current, current.copy(), squares[bit], 1.0, 0.0)
    return _states(current, basis), _states(total, basis)
