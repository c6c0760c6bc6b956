"""Carry a state and its derivative through a circuit, and a gradient back.

A circuit is a list of operations (kind, qubit, qubit). Each one-qubit gate takes four numbers, an
unnormalised quaternion, so that there is no trigonometry and no singular point.
"""

import numpy as np

from optimize.linalg import Array
from synth.search.kernel.cache import compiled

GATE, CX, USE, RESET = range(4)


@compiled
def _unit(x: Array, at: int) -> tuple[complex, complex, float]:
    scale = 1 / np.sqrt(x[at] ** 2 + x[at + 1] ** 2 + x[at + 2] ** 2 + x[at + 3] ** 2)
    return complex(x[at], x[at + 1]) * scale, complex(x[at + 2], x[at + 3]) * scale, scale


@compiled
def _cx(state: Array, control: int, target: int) -> None:
    for row in range(state.shape[0]):
        if row >> control & 1 and row >> target & 1:
            other = row ^ (1 << target)
            for column in range(state.shape[1]):
                state[row, column], state[other, column] = state[other, column], state[row, column]


@compiled
def forward(x: Array, at: int, ops: Array, index: int, state: Array) -> tuple[int, int]:
    """Apply gates up to the next channel. Return the positions reached in x and in ops."""
    flat = state.ravel()
    while index < len(ops) and ops[index, 0] <= CX:
        if ops[index, 0] == CX:
            _cx(state, ops[index, 1], ops[index, 2])
        else:
            a, b, _ = _unit(x, at)
            at += 4
            stride = state.shape[1] << ops[index, 1]
            for base in range(0, len(flat), 2 * stride):
                for low in range(np.uint64(base), np.uint64(base + stride)):
                    high = low + np.uint64(stride)
                    u, v = flat[low], flat[high]
                    flat[low] = a * u - b.conjugate() * v
                    flat[high] = b * u + a.conjugate() * v
        index += 1
    return at, index


@compiled
def backward(
    x: Array, at: int, ops: Array, index: int, state: Array, pull: Array, gradient: Array
) -> tuple[int, int]:
    """Undo gates back to the last channel. `pull` is the gradient by the conjugate state."""
    flat, back = state.ravel(), pull.ravel()
    while index > 0 and ops[index - 1, 0] <= CX:
        index -= 1
        if ops[index, 0] == CX:
            _cx(state, ops[index, 1], ops[index, 2])
            _cx(pull, ops[index, 1], ops[index, 2])
            continue
        at -= 4
        a, b, scale = _unit(x, at)
        stride = state.shape[1] << ops[index, 1]
        by_a, by_b = 0j, 0j
        for base in range(0, len(flat), 2 * stride):
            for low in range(np.uint64(base), np.uint64(base + stride)):
                high = low + np.uint64(stride)
                u = a.conjugate() * flat[low] + b.conjugate() * flat[high]
                v = a * flat[high] - b * flat[low]
                p, q = back[low], back[high]
                by_a += p * u.conjugate() + q.conjugate() * v
                by_b += q * u.conjugate() - p.conjugate() * v
                flat[low], flat[high] = u, v
                back[low], back[high] = a.conjugate() * p + b.conjugate() * q, a * q - b * p
        radial = (by_a * a.conjugate() + by_b * b.conjugate()).real
        by_a, by_b = 2 * scale * (by_a - radial * a), 2 * scale * (by_b - radial * b)
        gradient[at], gradient[at + 1] = by_a.real, by_a.imag
        gradient[at + 2], gradient[at + 3] = by_b.real, by_b.imag
    return at, index


@compiled
def apply_use(
    state: Array, wide: Array, kraus: Array, slopes: Array, qubit: int, back: bool
) -> None:
    """Add one use of `state` to `wide`, or the adjoint map of `wide` to `state`."""
    rank, size = kraus.shape[0], kraus.shape[1]
    for row in range(state.shape[0]):
        level = (row >> qubit) & (size - 1)
        for out in range(size):
            target = row + ((out - level) << qubit)
            for k in range(rank):
                value, slope = kraus[k, out, level], slopes[k, out, level]
                if value == 0 and slope == 0:
                    continue
                for column in range(0, state.shape[1], 2):
                    own = column * rank + 2 * k
                    if back:
                        p, q = wide[target, own], wide[target, own + 1]
                        state[row, column] += value.conjugate() * p + slope.conjugate() * q
                        state[row, column + 1] += value.conjugate() * q
                    else:
                        p, q = state[row, column], state[row, column + 1]
                        wide[target, own] += value * p
                        wide[target, own + 1] += value * q + slope * p


@compiled
def transfer(
    first: Array, second: Array, maps: Array, qubit: int, back: bool
) -> tuple[Array, Array]:
    """Carry (ρ, ρ') through a channel, or their gradients back. maps[0] is its superoperator."""
    size, levels = len(first), maps.shape[1]
    new_first = np.zeros((size, size), np.complex128)
    new_second = np.zeros((size, size), np.complex128)
    mask = (levels - 1) << qubit
    for entry in range(levels**4):
        o, p = entry // levels**3, entry // levels**2 % levels
        i, j = entry // levels % levels, entry % levels
        value, slope = maps[0, o, p, i, j], maps[1, o, p, i, j]
        if value == 0 and slope == 0:
            continue
        for row in range(size):
            if row & mask:
                continue
            for column in range(size):
                if column & mask:
                    continue
                old = (row | i << qubit, column | j << qubit)
                new = (row | o << qubit, column | p << qubit)
                if back:
                    new_first[old] += (
                        value.conjugate() * first[new] + slope.conjugate() * second[new]
                    )
                    new_second[old] += value.conjugate() * second[new]
                else:
                    new_first[new] += value * first[old]
                    new_second[new] += value * second[old] + slope * first[old]
    return new_first, new_second
