"""The Fisher informations of a circuit, each with its gradient."""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload

from optimize.linalg import Array
from synth.search.kernel.cache import compiled
from synth.search.kernel.measured import Measured, measured_information
from synth.search.kernel.simulation import CX, USE, apply_use, backward, forward, transfer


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


@compiled
def _adjoint(matrix: Array) -> Array:
    result = np.empty((matrix.shape[1], matrix.shape[0]), np.complex128)
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            result[j, i] = matrix[i, j].conjugate()
    return result


@compiled
def _add(total: Array, part: Array) -> None:
    for i in range(total.shape[0]):
        for j in range(total.shape[1]):
            total[i, j] += part[i, j]


@compiled
def _overlap(first: Array, second: Array) -> float:
    return complex(np.vdot(first.ravel(), second.ravel())).real


@compiled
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


@compiled
def _average(matrix: Array, orbits: Array) -> None:
    flat = matrix.ravel()
    sums, counts = np.zeros(len(orbits), np.complex128), np.zeros(len(orbits))
    for entry in range(len(orbits)):
        sums[orbits[entry]] += flat[entry]
        counts[orbits[entry]] += 1
    for entry in range(len(orbits)):
        flat[entry] = sums[orbits[entry]] * (1 / counts[orbits[entry]])


@compiled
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
def _purified(x: Array, ops: Array, width: int, goal: Objective, _: None, gradient: Array) -> float:
    state = np.zeros((1 << width, goal.start.shape[1]), np.complex128)
    _add(state[: len(goal.start)], goal.start)
    earlier = []
    at, index = forward(x, np.int64(0), ops, np.int64(0), state)
    while index < len(ops):
        earlier.append(state)
        state = np.zeros((len(state), state.shape[1] * len(goal.kraus)), np.complex128)
        apply_use(earlier[-1], state, goal.kraus, goal.slopes, ops[index, 1], np.bool_(False))
        at, index = forward(x, at, ops, index + 1, state)
    pull = np.empty(state.shape, np.complex128)
    if goal.classical:
        value = _classical_information(state, pull, goal.floor)
    else:
        value = _quantum_information(state, pull, goal.orbits, goal.floor)
    at, index = backward(x, at, ops, index, state, pull, gradient)
    while index > 0:
        state, wide = earlier.pop(), pull
        pull = np.zeros(state.shape, np.complex128)
        apply_use(pull, wide, goal.kraus, goal.slopes, ops[index - 1, 1], np.bool_(True))
        at, index = backward(x, at, ops, index - 1, state, pull, gradient)
    return value


@compiled
def _mixed(x: Array, ops: Array, width: int, goal: Objective, use: Array, gradient: Array) -> float:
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
            rho, slope = transfer(rho, slope, maps, ops[index, 1], np.bool_(False))
            index += 1
            continue
        tooth = np.zeros((size, size), np.complex128)
        for level in range(size):
            tooth[level, level] = 1
        at, index = forward(x, at, ops, index, tooth)
        half, half_slope, inverse = tooth @ rho, tooth @ slope, _adjoint(tooth)
        earlier.append((tooth, half, half_slope))
        rho, slope = half @ inverse, half_slope @ inverse
    by_slope = _lyapunov(rho, 4 * slope, goal.floor)
    value, by_rho = _overlap(by_slope, slope) / 2, -0.25 * (by_slope @ by_slope)
    while index > 0:
        if ops[index - 1, 0] > CX:
            index -= 1
            maps = use if ops[index, 0] == USE else reset
            by_rho, by_slope = transfer(by_rho, by_slope, maps, ops[index, 1], np.bool_(True))
            continue
        tooth, half, half_slope = earlier.pop()
        pull, inverse = by_rho @ half, _adjoint(tooth)
        _add(pull, by_slope @ half_slope)
        by_rho, by_slope = inverse @ by_rho @ tooth, inverse @ by_slope @ tooth
        at, index = backward(x, at, ops, index, tooth, pull, gradient)
    return value


def evaluate(
    x: Array,
    ops: Array,
    width: int,
    goal: Objective | Measured,
    maps: Array | None,
    gradient: Array,
) -> float:
    """The objective. Its gradient is written into `gradient`.

    Given the superoperators of a use and its derivative, an `Objective` carries a density matrix
    in place of a purification.
    """
    chosen = _objective(type(goal), maps is None)
    return float(chosen(x, ops, width, goal, maps, gradient))


def _objective(kind: type, pure: bool) -> Any:
    return measured_information if kind is Measured else _purified if pure else _mixed


@overload(evaluate, strict=False, inline="always")
def _in_compiled_code(x: Any, ops: Any, width: Any, goal: Any, maps: Any, gradient: Any) -> Any:
    """The choice is made by type, so Numba compiles only the objective that is asked for."""
    chosen = _objective(goal.instance_class, isinstance(maps, types.NoneType))
    return lambda x, ops, width, goal, maps, gradient: chosen(x, ops, width, goal, maps, gradient)
