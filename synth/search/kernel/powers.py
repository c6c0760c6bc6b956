"""Repeat a linear map by squaring it, at a cost logarithmic in the repeats, with the gradient.

States are rows. The rows of `basis` are orthonormal, and every state is a real sum of them.
"""

import numpy as np

from optimize.linalg import Array
from synth.search.kernel.cache import compiled
from synth.search.kernel.matrices import add_into, adjoint, assign


@compiled
def _coordinates(states: Array, basis: Array) -> Array:
    return states.view(np.float64) @ adjoint(basis.view(np.float64))


@compiled
def _states(coordinates: Array, basis: Array) -> Array:
    return (coordinates @ basis.view(np.float64)).view(basis.dtype)


@compiled
def leap(basis: Array, images: Array, state: Array, repeats: int) -> tuple[Array, Array, Array]:
    """The last state, each square of the map with these `images`, and the state that each met."""
    bits, size = 1, len(basis)
    while repeats >> bits:
        bits += 1
    squares, met = np.empty((bits, size, size)), np.zeros((bits, 1, size))
    current, square = _coordinates(state, basis), _coordinates(images, basis)
    for bit in range(bits):
        square = square @ square if bit else square
        assign(squares[bit], square)
        if repeats >> bit & 1:
            assign(met[bit], current)
            current = current @ square
    return _states(current, basis), squares, met


@compiled
def leap_back(
    basis: Array, squares: Array, met: Array, pull: Array, repeats: int
) -> tuple[Array, Array]:
    """The gradient by the first state, and by each image."""
    current, total = _coordinates(pull, basis), np.zeros((len(basis), len(basis)))
    for bit in range(len(squares) - 1, -1, -1):
        back = adjoint(squares[bit])
        if bit < len(squares) - 1:
            total, other = total @ back, back @ total
            add_into(total, other)
        if repeats >> bit & 1:
            add_into(total, adjoint(met[bit]) @ current)
            current = current @ back
    return _states(current, basis), _states(total, basis)
