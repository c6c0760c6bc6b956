"""Carry a state and its derivatives through a circuit, and a gradient back.

A circuit is a list of operations (kind, qubit, qubit). Each one-qubit gate takes four numbers, an
unnormalised quaternion, so that there is no trigonometry and no singular point. On a real state
it is a rotation about y, and takes one: half of its angle. A CNOT with the control -k acts on the
columns that met the second of two Kraus operators k uses ago.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from optimize.linalg import Array
from synth.search.kernel.cache import compiled

GATE, CX, USE, RESET = range(4)


@compiled
def _unit(x: Array, at: int) -> tuple[complex, complex, float]:
    scale = 1 / np.sqrt(x[at] ** 2 + x[at + 1] ** 2 + x[at + 2] ** 2 + x[at + 3] ** 2)
    return complex(x[at], x[at + 1]) * scale, complex(x[at + 2], x[at + 3]) * scale, scale


@compiled
def _cx(state: Array, control: int, target: int) -> None:
    flat, stride = state.ravel(), np.uint64(state.shape[1] << target)
    if control < 0:
        for base in range(0, len(flat), 2 * state.shape[1] << target):
            for low in range(np.uint64(base), np.uint64(base) + stride):
                if low >> np.uint64(-control) & np.uint64(1):
                    flat[low], flat[low + stride] = flat[low + stride], flat[low]
        return
    run = 1 << min(control, target)
    length = np.uint64(run * state.shape[1])
    for row in range(0, state.shape[0], run):
        if row >> control & 1 and not row >> target & 1:
            start = np.uint64(row * state.shape[1])
            for low in range(start, start + length):
                flat[low], flat[low + stride] = flat[low + stride], flat[low]


@compiled
def _forward_complex(x: Array, at: int, ops: Array, index: int, state: Array) -> tuple[int, int]:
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
def _backward_complex(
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
def _forward_real(x: Array, at: int, ops: Array, index: int, state: Array) -> tuple[int, int]:
    flat = state.ravel()
    while index < len(ops) and ops[index, 0] <= CX:
        if ops[index, 0] == CX:
            _cx(state, ops[index, 1], ops[index, 2])
        else:
            cos, sin, stride = np.cos(x[at]), np.sin(x[at]), state.shape[1] << ops[index, 1]
            at += 1
            for base in range(0, len(flat), 2 * stride):
                for low in range(np.uint64(base), np.uint64(base + stride)):
                    high = low + np.uint64(stride)
                    u, v = flat[low], flat[high]
                    flat[low], flat[high] = cos * u - sin * v, sin * u + cos * v
        index += 1
    return at, index


@compiled
def _backward_real(
    x: Array, at: int, ops: Array, index: int, state: Array, pull: Array, gradient: Array
) -> tuple[int, int]:
    flat, back = state.ravel(), pull.ravel()
    while index > 0 and ops[index - 1, 0] <= CX:
        index -= 1
        if ops[index, 0] == CX:
            _cx(state, ops[index, 1], ops[index, 2])
            _cx(pull, ops[index, 1], ops[index, 2])
            continue
        at -= 1
        cos, sin, stride, torque = (
            np.cos(x[at]),
            np.sin(x[at]),
            state.shape[1] << ops[index, 1],
            0.0,
        )
        for base in range(0, len(flat), 2 * stride):
            for low in range(np.uint64(base), np.uint64(base + stride)):
                high = low + np.uint64(stride)
                u, v, p, q = flat[low], flat[high], back[low], back[high]
                torque += q * u - p * v
                flat[low], flat[high] = cos * u + sin * v, cos * v - sin * u
                back[low], back[high] = cos * p + sin * q, cos * q - sin * p
        gradient[at] = 2 * torque
    return at, index


def forward(*arguments: Any) -> tuple[int, int]:
    """`_forward_real` or `_forward_complex`, by the type of the state."""
    return (_forward_complex if np.iscomplexobj(arguments[4]) else _forward_real)(*arguments)


def backward(*arguments: Any) -> tuple[int, int]:
    return (_backward_complex if np.iscomplexobj(arguments[4]) else _backward_real)(*arguments)


@overload(forward, strict=False, inline="always")
def _forward_by_type(x: Any, at: Any, ops: Any, index: Any, state: Any) -> Any:
    chosen = _forward_complex if isinstance(state.dtype, types.Complex) else _forward_real
    return lambda x, at, ops, index, state: chosen(x, at, ops, index, state)


@overload(backward, strict=False, inline="always")
def _backward_by_type(x: Any, at: Any, ops: Any, index: Any, state: Any, pull: Any, by: Any) -> Any:
    chosen = _backward_complex if isinstance(state.dtype, types.Complex) else _backward_real
    return lambda x, at, ops, index, state, pull, by: chosen(x, at, ops, index, state, pull, by)


@compiled
def apply_use(state: Array, wide: Array, link: Array, shape: Array, qubit: int, back: bool) -> None:
    """Add one use of `state` to `wide`, or the adjoint map of `wide` to `state`.

    Each run of `shape[1]` columns becomes one of `shape[0]`, as `link` says.
    """
    jet, size, more, fewer = len(link), link.shape[3], shape[0], shape[1]
    runs = state.shape[1] // (jet * fewer)
    for which, level, out, new, old in np.ndindex(jet, size, size, more, fewer):
        value, slope = link[0, new, old, out, level], link[which, new, old, out, level]
        if value == 0 and slope == 0:
            continue
        for row in range(state.shape[0]):
            if (row >> qubit) & (size - 1) != level:
                continue
            target = row + ((out - level) << qubit)
            for run in range(runs):
                source, image = jet * (run * fewer + old), jet * (run * more + new)
                if back:
                    pull = wide[target, image + which]
                    state[row, source] += slope.conjugate() * pull
                    if which:
                        state[row, source + which] += value.conjugate() * pull
                elif which:
                    wide[target, image + which] += (
                        value * state[row, source + which] + slope * state[row, source]
                    )
                else:
                    wide[target, image] += value * state[row, source]
