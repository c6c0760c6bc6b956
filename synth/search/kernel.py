"""Compiled evaluation of a circuit's Fisher information and its gradient, and the local fit.

A circuit is a list of operations (kind, qubit, qubit). Each one-qubit gate takes four numbers, an
unnormalised quaternion, so that there is no trigonometry and no singular point. Everything is in
one file because Numba's cache does not notice a change in another.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from optimize.linalg import Array

GATE, CX, USE, RESET = range(4)
_DENSE = 320

_compiled = njit(
    cache=True, nogil=True, fastmath={"reassoc", "contract", "nsz"}, error_model="numpy"
)


class Objective(NamedTuple):
    """What to maximise.

    Attributes:
        classical: Whether to take the Fisher information of the computational basis, not the QFI.
        start: The first state. Columns alternate between Ψ and its derivative.
        orbits: For a SWITCH, the orbit of each entry of h. Otherwise empty.
        floor: Added to probabilities before dividing by them.
    """

    classical: bool
    start: Array
    kraus: Array
    slopes: Array
    orbits: Array
    floor: float


@_compiled
def _unit(x: Array, at: int) -> tuple[complex, complex, float]:
    scale = 1 / np.sqrt(x[at] ** 2 + x[at + 1] ** 2 + x[at + 2] ** 2 + x[at + 3] ** 2)
    return complex(x[at], x[at + 1]) * scale, complex(x[at + 2], x[at + 3]) * scale, scale


@_compiled
def _cx(state: Array, control: int, target: int) -> None:
    for row in range(state.shape[0]):
        if row >> control & 1 and row >> target & 1:
            other = row ^ (1 << target)
            for column in range(state.shape[1]):
                state[row, column], state[other, column] = state[other, column], state[row, column]


@_compiled
def _forward(x: Array, at: int, ops: Array, index: int, state: Array) -> tuple[int, int]:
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


@_compiled
def _backward(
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


@_compiled
def _use(state: Array, wide: Array, kraus: Array, slopes: Array, qubit: int, back: bool) -> None:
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


@_compiled
def _adjoint(matrix: Array) -> Array:
    result = np.empty((matrix.shape[1], matrix.shape[0]), np.complex128)
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            result[j, i] = matrix[i, j].conjugate()
    return result


@_compiled
def _add(total: Array, part: Array) -> None:
    for i in range(total.shape[0]):
        for j in range(total.shape[1]):
            total[i, j] += part[i, j]


@_compiled
def _overlap(first: Array, second: Array) -> float:
    return complex(np.vdot(first.ravel(), second.ravel())).real


@_compiled
def _lyapunov(gram: Array, right: Array, floor: float) -> Array:
    """Solve G X + X G = right."""
    values, columns = np.linalg.eigh(gram)
    inverse = _adjoint(columns)
    vectors = _adjoint(inverse)
    inner = inverse @ right @ vectors
    for i in range(len(values)):
        for j in range(len(values)):
            inner[i, j] *= 1 / (abs(values[i] + values[j]) + floor)
    return vectors @ inner @ inverse


@_compiled
def _average(matrix: Array, orbits: Array) -> None:
    flat = matrix.ravel()
    sums, counts = np.zeros(len(orbits), np.complex128), np.zeros(len(orbits))
    for entry in range(len(orbits)):
        sums[orbits[entry]] += flat[entry]
        counts[orbits[entry]] += 1
    for entry in range(len(orbits)):
        flat[entry] = sums[orbits[entry]] * (1 / counts[orbits[entry]])


@_compiled
def _quantum_information(state: Array, pull: Array, orbits: Array, floor: float) -> float:
    """J = 4 min ‖Ψ' + Ψg‖² over anti-Hermitian g. At the minimum, g may be held fixed."""
    rows, size = state.shape[0], state.shape[1] // 2
    psi, slope = np.empty((rows, size), np.complex128), np.empty((rows, size), np.complex128)
    for i in range(rows):
        for j in range(size):
            psi[i, j], slope[i, j] = state[i, 2 * j], state[i, 2 * j + 1]
    bra = _adjoint(psi)
    gram, cross = bra @ psi, bra @ slope
    right = _adjoint(cross)
    for i in range(size):
        for j in range(size):
            right[i, j] -= cross[i, j]
    _average(gram, orbits)
    _average(right, orbits)
    gauge = _lyapunov(gram, right, floor)
    _add(slope, psi @ gauge)
    turned = slope @ gauge
    for i in range(rows):
        for j in range(size):
            pull[i, 2 * j], pull[i, 2 * j + 1] = -4 * turned[i, j], 4 * slope[i, j]
    return 4 * _overlap(slope, slope)


@_compiled
def _classical_information(state: Array, pull: Array, floor: float) -> float:
    total = 0.0
    for row in range(state.shape[0]):
        probability, slope = floor, 0.0
        for column in range(0, state.shape[1], 2):
            conjugate = state[row, column].conjugate()
            probability += (conjugate * state[row, column]).real
            slope += 2 * (conjugate * state[row, column + 1]).real
        score = slope / probability
        total += score * slope
        for column in range(0, state.shape[1], 2):
            pull[row, column] = score * (2 * state[row, column + 1] - score * state[row, column])
            pull[row, column + 1] = 2 * score * state[row, column]
    return total


@_compiled
def _purified(x: Array, ops: Array, width: int, goal: Objective, gradient: Array) -> float:
    state = np.zeros((1 << width, goal.start.shape[1]), np.complex128)
    _add(state[: len(goal.start)], goal.start)
    earlier = []
    at, index = _forward(x, np.int64(0), ops, np.int64(0), state)
    while index < len(ops):
        earlier.append(state)
        state = np.zeros((len(state), state.shape[1] * len(goal.kraus)), np.complex128)
        _use(earlier[-1], state, goal.kraus, goal.slopes, ops[index, 1], np.bool_(False))
        at, index = _forward(x, at, ops, index + 1, state)
    pull = np.empty(state.shape, np.complex128)
    if goal.classical:
        value = _classical_information(state, pull, goal.floor)
    else:
        value = _quantum_information(state, pull, goal.orbits, goal.floor)
    at, index = _backward(x, at, ops, index, state, pull, gradient)
    while index > 0:
        state, wide = earlier.pop(), pull
        pull = np.zeros(state.shape, np.complex128)
        _use(pull, wide, goal.kraus, goal.slopes, ops[index - 1, 1], np.bool_(True))
        at, index = _backward(x, at, ops, index - 1, state, pull, gradient)
    return value


@_compiled
def _transfer(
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


@_compiled
def _mixed(x: Array, ops: Array, width: int, use: Array, floor: float, gradient: Array) -> float:
    """J = max [2 Tr(ρ'L) - Tr(ρL²)], at a cost that is linear in the number of uses."""
    size = 1 << width
    reset = np.zeros((2, 2, 2, 2, 2), np.complex128)
    reset[0, 0, 0, 0, 0] = reset[0, 0, 0, 1, 1] = 1
    rho, slope = np.zeros((size, size), np.complex128), np.zeros((size, size), np.complex128)
    rho[0, 0] = 1
    earlier = []
    at, index = 0, 0
    while index < len(ops):
        if ops[index, 0] > CX:
            maps = use if ops[index, 0] == USE else reset
            rho, slope = _transfer(rho, slope, maps, ops[index, 1], np.bool_(False))
            index += 1
            continue
        tooth = np.zeros((size, size), np.complex128)
        for level in range(size):
            tooth[level, level] = 1
        at, index = _forward(x, at, ops, index, tooth)
        half, half_slope, inverse = tooth @ rho, tooth @ slope, _adjoint(tooth)
        earlier.append((tooth, half, half_slope))
        rho, slope = half @ inverse, half_slope @ inverse
    by_slope = _lyapunov(rho, 4 * slope, floor)
    value, by_rho = _overlap(by_slope, slope) / 2, -0.25 * (by_slope @ by_slope)
    while index > 0:
        if ops[index - 1, 0] > CX:
            index -= 1
            maps = use if ops[index, 0] == USE else reset
            by_rho, by_slope = _transfer(by_rho, by_slope, maps, ops[index, 1], np.bool_(True))
            continue
        tooth, half, half_slope = earlier.pop()
        pull, inverse = by_rho @ half, _adjoint(tooth)
        _add(pull, by_slope @ half_slope)
        by_rho, by_slope = inverse @ by_rho @ tooth, inverse @ by_slope @ tooth
        at, index = _backward(x, at, ops, index, tooth, pull, gradient)
    return value


@_compiled
def evaluate(
    x: Array, ops: Array, width: int, goal: Objective, maps: Array | None, gradient: Array
) -> float:
    """The objective. Its gradient is written into `gradient`.

    Given the superoperators of a use and its derivative, it carries a density matrix in place of
    a purification. Numba compiles only the branch that the type of `maps` selects.
    """
    if maps is None:
        return _purified(x, ops, width, goal, gradient)
    return _mixed(x, ops, width, maps, goal.floor, gradient)


@_compiled
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@_compiled
def _combine(result: Array, first: Array, factor: float, second: Array) -> None:
    for i in range(len(result)):
        result[i] = first[i] + factor * second[i]


@_compiled
def _shift(result: Array, factor: float, other: Array) -> None:
    for i in range(len(result)):
        result[i] += factor * other[i]


@_compiled
def _ascent(gradient: Array, steps: Array, changes: Array, products: Array, count: int) -> Array:
    """The two-loop recursion of L-BFGS, over the last pairs in a ring buffer."""
    memory, direction = len(steps), gradient.copy()
    weights = np.empty(memory)
    for age in range(min(count, memory)):
        k = (count - 1 - age) % memory
        weights[k] = _dot(steps[k], direction) / products[k]
        _shift(direction, -weights[k], changes[k])
    k = (count - 1) % memory
    scale = products[k] / _dot(changes[k], changes[k]) if count else 0.1
    for i in range(len(direction)):
        direction[i] *= scale
    for age in range(min(count, memory) - 1, -1, -1):
        k = (count - 1 - age) % memory
        _shift(direction, weights[k] - _dot(changes[k], direction) / products[k], steps[k])
    return direction


@_compiled
def _product(matrix: Array, vector: Array) -> Array:
    result = np.empty(len(vector))
    for i in range(len(vector)):
        result[i] = _dot(matrix[i], vector)
    return result


@_compiled
def _update(inverse: Array, step: Array, change: Array, curvature: float) -> None:
    """The BFGS update of the inverse Hessian."""
    image = _product(inverse, change)
    _shift(image, -0.5 * (1 + _dot(change, image) / curvature), step)
    for i in range(len(step)):
        first, second, row = step[i] / curvature, image[i] / curvature, inverse[i]
        for j in range(len(step)):
            row[j] -= first * image[j] + second * step[j]


@_compiled
def climb(
    x: Array,
    ops: Array,
    width: int,
    goal: Objective,
    maps: Array | None,
    enough: float,
    rival: float,
    patience: float,
    limit: int,
) -> tuple[float, int]:
    """Maximise in place by BFGS. Return the value, and the number of evaluations.

    It stops at `enough`, after `limit` evaluations, or when `patience` times the gain of the last
    few steps would neither catch up with `rival` nor close a twentieth of the gap to `enough`.
    """
    size, memory = len(x), 40
    steps, changes = np.empty((memory, size)), np.empty((memory, size))
    products = np.empty(memory)
    # Optima lie in narrow valleys, where full BFGS needs far fewer steps. Its cost is quadratic.
    dense = size <= _DENSE
    inverse = np.zeros((size, size) if dense else (0, 0))
    for i in range(len(inverse)):
        inverse[i, i] = 1.0
    gradient, trial, trial_gradient = np.zeros(size), np.zeros(size), np.zeros(size)
    value = evaluate(x, ops, width, goal, maps, gradient)
    calls, count, iteration, checkpoint = 1, np.int64(0), 0, value
    while value < enough and calls < limit:
        if dense:
            direction = _product(inverse, gradient)
        else:
            direction = _ascent(gradient, steps, changes, products, count)
        slope, length, found = _dot(direction, gradient), 1.0, value
        if not slope > 1e-16 * abs(value):
            break
        for _ in range(20):
            _combine(trial, x, length, direction)
            found = evaluate(trial, ops, width, goal, maps, trial_gradient)
            calls += 1
            if found >= value + 1e-4 * length * slope:
                break
            length *= max(0.1, 0.5 * length * slope / (value + length * slope - found))
        if not found > value:
            break
        curvature = length * (slope - _dot(direction, trial_gradient))
        if curvature > 1e-10 * length * slope:
            k = count % memory
            _combine(steps[k], trial, -1.0, x)
            _combine(changes[k], gradient, -1.0, trial_gradient)
            products[k] = curvature
            count += 1
            if dense:
                _update(inverse, steps[k], changes[k], curvature)
        for i in range(size):
            x[i], gradient[i] = trial[i], trial_gradient[i]
        value = found
        iteration += 1
        if iteration % 20 == 0:
            if patience * (value - checkpoint) < max(rival - value, 0.05 * (enough - value)):
                break
            checkpoint = value
    return value, calls
