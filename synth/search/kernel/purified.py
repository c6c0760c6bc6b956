"""The Fisher informations of a few uses, carried as a purification, each with its gradient."""

from typing import NamedTuple

import numpy as np

from optimize.linalg import Array
from synth.search.kernel.cache import compiled
from synth.search.kernel.matrices import add_into, adjoint, lyapunov, overlap
from synth.search.kernel.simulation import apply_use, backward, forward


class Objective(NamedTuple):
    """What to maximise.

    Attributes:
        classical: Whether to take the Fisher information of the computational basis, not the QFI.
        start: The first state. Columns alternate between Ψ and its derivative.
        links, shapes: Those of `purified_links`, padded to one size, and the new and old columns
            of each. They take turns.
        orbits: For a SWITCH, the orbit of each entry of h. Otherwise empty.
        floor: Added to probabilities before dividing by them.
        sign: -1 if the arrays are real, and the derivative is i times what stands for it.
        flagged: Whether flags, which are not simulated, tell all columns apart.
    """

    classical: bool
    start: Array
    links: Array
    shapes: Array
    orbits: Array
    floor: float
    sign: float = 1.0
    flagged: bool = False


@compiled
def _average(matrix: Array, orbits: Array) -> None:
    flat = matrix.ravel()
    sums, counts = np.zeros(len(orbits), matrix.dtype), np.zeros(len(orbits))
    for entry in range(len(orbits)):
        sums[orbits[entry]] += flat[entry]
        counts[orbits[entry]] += 1
    for entry in range(len(orbits)):
        flat[entry] = sums[orbits[entry]] * (1 / counts[orbits[entry]])


@compiled
def _quantum_information(
    state: Array, pull: Array, orbits: Array, floor: float, sign: float
) -> float:
    """J = 4 min ‖Ψ' + Ψg‖² over anti-Hermitian g. At the minimum, g may be held fixed."""
    rows, size = state.shape[0], state.shape[1] // 2
    psi, slope = np.empty((rows, size), state.dtype), np.empty((rows, size), state.dtype)
    for i in range(rows):
        for j in range(size):
            psi[i, j], slope[i, j] = state[i, 2 * j], state[i, 2 * j + 1]
    bra = adjoint(psi)
    gram, cross = bra @ psi, bra @ slope
    right = adjoint(cross)
    for i in range(size):
        for j in range(size):
            right[i, j] = sign * right[i, j] - cross[i, j]
    _average(gram, orbits)
    _average(right, orbits)
    gauge = lyapunov(gram, right, floor)
    add_into(slope, psi @ gauge)
    turned = slope @ gauge
    for i in range(rows):
        for j in range(size):
            pull[i, 2 * j], pull[i, 2 * j + 1] = -4 * sign * turned[i, j], 4 * slope[i, j]
    return 4 * overlap(slope, slope)


@compiled
def _flagged_information(
    state: Array, pull: Array, orbits: Array, floor: float, sign: float
) -> float:
    """The same for orthogonal columns, where g is diagonal."""
    size, total = state.shape[1] // 2, 0.0
    weights, rights = np.zeros(size), np.zeros(size, state.dtype)
    leaders = np.arange(size)
    for j in range(size if len(orbits) else 0):
        leaders[j] = 0
        while orbits[leaders[j] * (size + 1)] != orbits[j * (size + 1)]:
            leaders[j] += 1
    for i, j in np.ndindex(len(state), size):
        cross = np.conj(state[i, 2 * j]) * state[i, 2 * j + 1]
        weights[leaders[j]] += 2 * (np.conj(state[i, 2 * j]) * state[i, 2 * j]).real
        rights[leaders[j]] += sign * np.conj(cross) - cross
    for j in range(size):
        gauge = rights[leaders[j]] * (1 / (weights[leaders[j]] + floor))
        for i in range(len(state)):
            slope = state[i, 2 * j + 1] + state[i, 2 * j] * gauge
            pull[i, 2 * j], pull[i, 2 * j + 1] = -4 * sign * slope * gauge, 4 * slope
            total += 4 * (np.conj(slope) * slope).real
    return total


@compiled
def _flagged_readout(state: Array, pull: Array, floor: float) -> float:
    """For a real state with an imaginary derivative: Y on the last qubit, and Z on all others."""
    half, total = len(state) // 2, 0.0
    for i, j in np.ndindex(half, state.shape[1] // 2):
        a, b = state[i, 2 * j].real, state[i + half, 2 * j].real
        c, d = state[i, 2 * j + 1].real, state[i + half, 2 * j + 1].real
        score = 2 * (a * d - b * c) / (a * a + b * b + floor)
        total += 2 * score * (a * d - b * c)
        pull[i, 2 * j], pull[i + half, 2 * j] = (
            score * (2 * d - score * a),
            -score * (2 * c + score * b),
        )
        pull[i, 2 * j + 1], pull[i + half, 2 * j + 1] = -2 * score * b, 2 * score * a
    return total


@compiled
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


@compiled
def purified_information(
    x: Array, ops: Array, width: int, goal: Objective, gradient: Array
) -> float:
    state = np.zeros((1 << width, goal.start.shape[1]), goal.start.dtype)
    add_into(state[: len(goal.start)], goal.start)
    earlier = [state][:0]
    at, index = forward(x, np.int64(0), ops, np.int64(0), state)
    while index < len(ops):
        turn = len(earlier) % len(goal.links)
        shape = goal.shapes[turn]
        earlier.append(state)
        state = np.zeros((len(state), state.shape[1] // shape[1] * shape[0]), state.dtype)
        apply_use(earlier[-1], state, goal.links[turn], shape, ops[index, 1], np.bool_(False))
        at, index = forward(x, at, ops, index + 1, state)
    pull = np.empty(state.shape, state.dtype)
    if goal.classical and goal.flagged:
        value = _flagged_readout(state, pull, goal.floor)
    elif goal.classical:
        value = _classical_information(state, pull, goal.floor)
    elif goal.flagged:
        value = _flagged_information(state, pull, goal.orbits, goal.floor, goal.sign)
    else:
        value = _quantum_information(state, pull, goal.orbits, goal.floor, goal.sign)
    at, index = backward(x, at, ops, index, state, pull, gradient)
    while index > 0:
        state, wide = earlier.pop(), pull
        pull, turn = np.zeros(state.shape, state.dtype), len(earlier) % len(goal.links)
        shape = goal.shapes[turn]
        apply_use(pull, wide, goal.links[turn], shape, ops[index - 1, 1], np.bool_(True))
        at, index = backward(x, at, ops, index - 1, state, pull, gradient)
    return value
