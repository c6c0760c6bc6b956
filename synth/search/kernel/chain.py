"""The QFI of a long sequence of teeth, carried as a density matrix, with its gradient.

A tooth is an isometry from probe and memory to those and, if the strategy sheds entropy, one more
qubit that is then discarded. It is made by gates, or is the orthonormalised form of a free matrix.
"""

from typing import NamedTuple

import numpy as np

from optimize.linalg import Array
from synth.search.kernel.cache import compiled
from synth.search.kernel.matrices import adjoint, assign, lyapunov, overlap
from synth.search.kernel.powers import leap, leap_back
from synth.search.kernel.simulation import RESET, USE, backward, forward


class Chain(NamedTuple):
    """Attributes:
    maps, start, trace: As in `Hidden`. If the maps are real, all else is. The state has ρ and
        its derivatives for each component of the environment.
    sign: -1 if the derivative of ρ is i times the real, antisymmetric matrix that stands for it.
    repeats: How many uses in a row each tooth serves. The last serves one.
    sheds: Whether the last qubit is reset at the start of each tooth.
    floor: Added to eigenvalues before dividing by them.
    basis: If it has rows, the most repeated tooth runs once on each, and `leap` repeats it.
    """

    maps: Array
    start: Array
    trace: Array
    sign: float
    repeats: Array
    sheds: bool
    floor: float
    basis: Array


class Free(NamedTuple):
    """The same chain, with any isometries for teeth."""

    chain: Chain


@compiled
def _use(old: Array, new: Array, maps: Array, back: bool) -> None:
    """Carry ρ and its derivatives through a use of the first qubits, or their gradients back."""
    size, jet, levels = old.shape[1], len(maps), maps.shape[3]
    before, after = old.ravel(), new.ravel()
    for entry in range(len(after)):
        after[entry] = 0
    for which in range(1, jet):
        apart, once = np.uint64(which * size * size), 1.0 if which == 1 else 0.0
        for to, of, o, p, i, j in np.ndindex(maps.shape[1:]):
            value, slope = maps[0, to, of, o, p, i, j], maps[which, to, of, o, p, i, j]
            if value == 0 and slope == 0:
                continue
            plain = once * value  # ρ itself travels with the first derivative
            source, target = (jet * of * size + i) * size + j, (jet * to * size + o) * size + p
            for row in range(0, size, levels):
                for column in range(row * size, row * size + size, levels):
                    a, b = np.uint64(column + source), np.uint64(column + target)
                    if back:
                        after[a] += np.conj(plain) * before[b] + np.conj(slope) * before[b + apart]
                        after[a + apart] += np.conj(value) * before[b + apart]
                    else:
                        after[b] += plain * before[a]
                        after[b + apart] += value * before[a + apart] + slope * before[a]


@compiled
def _arranged(tooth: Array, kept: int) -> tuple[Array, Array]:
    """Its Kraus operators side by side, indexed (out, (in, k)) and (out, (k, in))."""
    count, size = len(tooth) // kept, tooth.shape[1]
    first, second = (
        np.empty((kept, size * count), tooth.dtype),
        np.empty((kept, size * count), tooth.dtype),
    )
    for k in range(count):
        for out in range(kept):
            for level in range(size):
                first[out, level * count + k] = second[out, k * size + level] = tooth[
                    k * kept + out, level
                ]
    return first, second


@compiled
def _last_information(state: Array, model: Chain, pull: Array) -> float:
    """J = max [2 Tr(ρ'L) - Tr(ρL²)], summed over the derivatives."""
    size, jet, total = state.shape[1], model.maps.shape[1], 0.0
    seen, slopes = (
        np.zeros((jet, size, size), state.dtype),
        np.zeros((jet, size, size), state.dtype),
    )
    for which, i, j in np.ndindex(state.shape):
        seen[which % jet, i, j] += model.trace[which // jet] * state[which, i, j]
    for which in range(1, jet):
        sld = lyapunov(seen[0], seen[which], model.floor)
        square = sld @ adjoint(sld)
        for i, j in np.ndindex(size, size):
            slopes[0, i, j] -= square[i, j]
            slopes[which, i, j] = sld[i, j]
        total += 2 * overlap(sld, seen[which])
    for which, i, j in np.ndindex(state.shape):
        pull[which, i, j] = 4 * model.trace[which // jet] * slopes[which % jet, i, j]
    return total


@compiled
def _information(teeth: Array, model: Chain, pulls: Array) -> float:
    """The last tooth's extra qubit is kept, to be measured."""
    full, size, count = teeth.shape[1], teeth.shape[2], model.maps.shape[1] * len(model.start)
    runs, basis, longest = model.repeats.copy(), model.basis, -1
    if len(basis):
        longest = int(runs.argmax())
        runs[longest] = len(basis)
    images = np.empty(basis.shape, basis.dtype)
    squares = met = np.empty((0, 0, 0))
    halves = np.empty((runs.sum(), count * size, full), teeth.dtype)
    state, step = np.zeros((count, size, size), teeth.dtype), 0
    for component in range(len(model.start)):
        state[model.maps.shape[1] * component, 0, 0] = model.start[component]
    for index in range(len(teeth)):
        kept = full if index == len(teeth) - 1 else size
        inverse, left = adjoint(teeth[index]), _arranged(teeth[index], kept)[0]
        turned, flat = np.empty((count, kept, kept), teeth.dtype), state.reshape(-1, size)
        state = state if kept == size else np.empty((count, kept, kept), teeth.dtype)
        first = flat.reshape(1, -1).copy()
        for run in range(runs[index]):
            if index == longest:
                assign(state, basis[run])
            np.dot(flat, inverse, halves[step])
            parts = halves[step].reshape(count, -1, kept)
            for which in range(count):
                np.dot(left, parts[which], turned[which])
            _use(turned, state, model.maps[step % len(model.maps)], np.bool_(False))
            step += 1
            if index == longest:
                assign(images[run], state)
        if index == longest:
            last, squares, met = leap(basis, images, first, model.repeats[index])
            assign(state, last.ravel())
    pull = np.empty(state.shape, teeth.dtype)
    value = _last_information(state, model, pull)
    for index in range(len(teeth) - 1, -1, -1):
        kept = len(pull[0])
        right = _arranged(teeth[index], kept)[1]
        left, turned = adjoint(right.reshape(-1, size)), np.empty(pull.shape, teeth.dtype)
        carried = np.empty((count * kept, right.shape[1]), teeth.dtype)
        part = np.empty((size * full // kept, kept), teeth.dtype)
        total = np.zeros((size, full), teeth.dtype)
        earlier = pull if kept == size else np.empty((count, size, size), teeth.dtype)
        if index == longest:
            first, images = leap_back(
                basis, squares, met, pull.reshape(1, -1), model.repeats[index]
            )
        for run in range(runs[index] - 1, -1, -1):
            step -= 1
            if index == longest:
                assign(pull, images[run])
            _use(pull, turned, model.maps[step % len(model.maps)], np.bool_(True))
            parts, sums, added = halves[step].reshape(count, -1, kept), total.ravel(), part.ravel()
            np.dot(turned.reshape(-1, kept), right, carried)
            for which in range(count):
                np.dot(parts[which], turned[which], part)
                np.dot(left, carried.reshape(count, -1, size)[which], earlier[which])
                sign = model.sign if which % model.maps.shape[1] else 1.0
                for entry in range(len(sums)):
                    sums[entry] += sign * added[entry]
        pull = earlier
        if index == longest:
            assign(pull, first.ravel())
        for i in range(full):
            for j in range(size):
                pulls[index, i, j] = np.conj(total[j, i])
    return value


@compiled
def chain_information(x: Array, ops: Array, width: int, model: Chain, gradient: Array) -> float:
    shape = (len(model.repeats), 1 << width, 1 << width - model.sheds)
    teeth, pulls = np.zeros(shape, model.maps.dtype), np.empty(shape, model.maps.dtype)
    at = index = len(teeth) * 0  # a literal would have each callee compiled twice
    for tooth in range(len(teeth)):
        for level in range(shape[2]):
            teeth[tooth, level, level] = 1
        at, index = forward(x, at, ops, index + (ops[index, 0] == RESET), teeth[tooth])
        index += 1
    value = _information(teeth, model, pulls)
    for tooth in range(len(teeth) - 1, -1, -1):
        while ops[index - 1, 0] != USE:
            index -= 1
        at, index = backward(x, at, ops, index - 1, teeth[tooth], pulls[tooth], gradient)
    return value


@compiled
def free_information(x: Array, ops: Array, width: int, model: Free, gradient: Array) -> float:
    """Each tooth is the Q of its matrix's QR decomposition."""
    chain = model.chain
    shape = (len(chain.repeats), 1 << width, 1 << width - chain.sheds)
    free, slopes = (
        x.view(chain.maps.dtype).reshape(shape),
        gradient.view(chain.maps.dtype).reshape(shape),
    )
    teeth, pulls = np.empty(shape, free.dtype), np.empty(shape, free.dtype)
    inverses = []
    for tooth in range(len(teeth)):
        inverses.append(_inverse_factor(adjoint(free[tooth]) @ free[tooth]))
        np.dot(free[tooth], adjoint(inverses[tooth]), teeth[tooth])
    value = _information(teeth, chain, pulls)
    for tooth in range(len(teeth)):
        inner = adjoint(teeth[tooth]) @ pulls[tooth]
        for i in range(shape[2]):
            inner[i, i] = inner[i, i].real
            for j in range(i):
                inner[i, j] = np.conj(inner[j, i])
        along = teeth[tooth] @ inner
        for i in range(shape[1]):
            for j in range(shape[2]):
                along[i, j] = 2 * (pulls[tooth, i, j] - along[i, j])
        np.dot(along, inverses[tooth], slopes[tooth])
    return value


@compiled
def _inverse_factor(gram: Array) -> Array:
    """The inverse of the Cholesky factor, by Gram-Schmidt in the metric `gram`."""
    size = len(gram)
    rows, images = np.zeros((size, size), gram.dtype), gram.copy()
    for i in range(size):
        rows[i, i] = 1
    for i in range(size):
        scale = 1 / np.sqrt(images[i, i].real)
        for k in range(size):
            rows[i, k], images[i, k] = scale * rows[i, k], scale * images[i, k]
        for j in range(i + 1, size):
            share = images[j, i] * scale
            for k in range(size):
                rows[j, k] -= share * rows[i, k]
                images[j, k] -= share * images[i, k]
    return rows
