"""A few uses without errors, carried as a purification, and the gradient of their value."""

from typing import NamedTuple

import numpy as np

from optimize.linalg import Array
from synth.search.kernel.cache import compiled
from synth.search.kernel.matrices import add_into, adjoint, lyapunov, overlap
from synth.search.kernel.scores import call_score
from synth.search.kernel.simulation import USE, apply_use, backward, forward

# From here on, a state with fewer rows than columns is scored by its density matrix.
MIXED_COLUMNS = 64


class Purified(NamedTuple):
    """A run without errors, as a pure state of the system and all that was lost.

    Attributes:
        start: The first state. Each column of Ψ is followed by its derivatives.
        links, shapes: Those of `purified_links`, padded to one size, and the new and old columns
            of each. They take turns. The second axis of `links` counts Ψ and its derivatives.
        orbits: For a SWITCH, the orbit of each entry of h. Otherwise empty.
        floor: Added to weights before dividing by them.
        score, settings: The address and the numbers of a score of the measured bits. At the
            address 0, the value is the QFI, summed over the derivatives.
        sign: -1 if the arrays are real, and the derivative is i times what stands for it.
        flagged: Whether flags, which are not simulated, tell all columns apart. They come from a
            symmetry of one derivative, and allow no more.
    """

    start: Array
    links: Array
    shapes: Array
    orbits: Array
    floor: float
    score: int
    settings: Array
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
def _mixed_information(
    psi: Array, slope: Array, bra: Array, pull: Array, which: int, floor: float, sign: float
) -> float:
    """J = max 2 tr(ρ'L) - tr(ρL²). At the maximum, L may be held fixed."""
    half, jet = slope @ bra, pull.shape[1] // psi.shape[1]
    change = adjoint(half)
    for i in range(len(psi)):
        for j in range(len(psi)):
            change[i, j] = 2 * (sign * change[i, j] + half[i, j])
    sld = lyapunov(psi @ bra, change, floor)
    image = sld @ psi
    for i in range(psi.shape[0]):
        for j in range(psi.shape[1]):
            slope[i, j] = 2 * slope[i, j] - image[i, j]
    turned = sld @ slope
    for i in range(psi.shape[0]):
        for j in range(psi.shape[1]):
            pull[i, jet * j] += sign * turned[i, j]
            pull[i, jet * j + which] = 2 * image[i, j]
    return overlap(change, sld) / 2


@compiled
def _quantum_information(
    state: Array, pull: Array, jet: int, which: int, orbits: Array, floor: float, sign: float
) -> float:
    """J = 4 min ‖Ψ' + Ψg‖² over anti-Hermitian g. At the minimum, g may be held fixed."""
    rows, size = state.shape[0], state.shape[1] // jet
    psi, slope = np.empty((rows, size), state.dtype), np.empty((rows, size), state.dtype)
    for i in range(rows):
        for j in range(size):
            psi[i, j], slope[i, j] = state[i, jet * j], state[i, jet * j + which]
    bra = adjoint(psi)
    if not len(orbits) and size >= max(MIXED_COLUMNS, 2 * rows):
        return _mixed_information(psi, slope, bra, pull, which, floor, sign)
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
            pull[i, jet * j] += -4 * sign * turned[i, j]
            pull[i, jet * j + which] = 4 * slope[i, j]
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
def _scored(state: Array, pull: Array, jet: int, score: int, settings: Array) -> float:
    """The score of the probabilities in the computational basis."""
    table, slopes = np.zeros((1, jet, len(state))), np.zeros((1, jet, len(state)))
    for which in range(jet):
        for row in range(len(state)):
            total = 0.0
            for column in range(0, state.shape[1], jet):
                total += (state[row, column].conjugate() * state[row, column + which]).real
            table[0, which, row] = 2 * total if which else total
    value = call_score(score, table, settings, slopes)
    for which in range(jet):
        for row in range(len(state)):
            weight = slopes[0, which, row]
            for column in range(0, state.shape[1], jet):
                pull[row, column] += weight * state[row, column + which]
                if which:
                    pull[row, column + which] = weight * state[row, column]
    return value


@compiled
def purified_information(
    x: Array, ops: Array, width: int, model: Purified, gradient: Array
) -> float:
    state = np.zeros((1 << width, model.start.shape[1]), model.start.dtype)
    add_into(state[: len(model.start)], model.start)
    earlier = [state][:0]
    at, index = forward(x, np.int64(0), ops, np.int64(0), state)
    while index < len(ops):
        if ops[index, 0] != USE:
            raise ValueError("a pure state knows only gates, CNOTs and uses")
        turn = len(earlier) % len(model.links)
        shape = model.shapes[turn]
        earlier.append(state)
        state = np.zeros((len(state), state.shape[1] // shape[1] * shape[0]), state.dtype)
        apply_use(earlier[-1], state, model.links[turn], shape, ops[index, 1], np.bool_(False))
        at, index = forward(x, at, ops, index + 1, state)
    pull, jet = np.zeros(state.shape, state.dtype), model.links.shape[1]
    if model.score and model.flagged:
        value = _flagged_readout(state, pull, model.floor)
    elif model.score:
        value = _scored(state, pull, jet, model.score, model.settings)
    elif model.flagged:
        value = _flagged_information(state, pull, model.orbits, model.floor, model.sign)
    else:
        value = 0.0
        for which in range(1, jet):
            value += _quantum_information(
                state, pull, jet, which, model.orbits, model.floor, model.sign
            )
    at, index = backward(x, at, ops, index, state, pull, gradient)
    while index > 0:
        state, wide = earlier.pop(), pull
        pull, turn = np.zeros(state.shape, state.dtype), len(earlier) % len(model.links)
        shape = model.shapes[turn]
        apply_use(pull, wide, model.links[turn], shape, ops[index - 1, 1], np.bool_(True))
        at, index = backward(x, at, ops, index - 1, state, pull, gradient)
    return value
