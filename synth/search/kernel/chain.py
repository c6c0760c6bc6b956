"""This carries a long sequence of teeth as a density matrix, for its QFI and the gradient.

A tooth is an isometry from probe and memory to those and, if the strategy sheds entropy, one more
qubit that is then discarded. It is made by gates, or is the orthonormalised form of a free matrix.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from optimize.linalg import Array
from synth.search.kernel.cache import allocating
from synth.search.kernel.matrices import (
    assign,
    clear,
    lapack_room,
    lyapunov,
    multiply,
    multiply_adjoint,
    multiply_by_adjoint,
)
from synth.search.kernel.powers import leap, leap_back
from synth.search.kernel.simulation import GATE, RESET, USE, backward, forward, gate_room


class Chain(NamedTuple):
    """A chain is a long sequence of teeth that are made of gates.

    Attributes:
        gate: The table of the two-qubit gate, as `step` reads it.
        maps, start, trace: As in `Hidden`. If the maps are real, all else is. The state has ρ and
            its derivatives for each component of the environment.
        sign: -1 if the derivative of ρ is i times the antisymmetric matrix that stands for it.
        repeats: How many uses in a row each tooth serves. The last serves one.
        sheds: 1 if the last qubit is reset at the start of each tooth.
        floor: Added to eigenvalues before dividing by them.
        basis: If it has rows, the most repeated tooth runs once on each, and `leap` repeats it.
    """

    gate: Array
    maps: Array
    start: Array
    trace: Array
    sign: float
    repeats: Array
    sheds: int
    floor: float
    basis: Array

    def prepared(
        self, ops: Array, width: int
    ) -> tuple[Callable[[Any], float], Array, Array, Array]:
        """Return the simulator, and room for the gates, for the teeth and for LAPACK."""
        teeth = np.empty((len(self.repeats), 2 << width, 1 << width - self.sheds), self.maps.dtype)
        gates = gate_room(self.gate, self.maps.dtype)
        return _with_gates, gates, teeth, lapack_room(1 << width)

    def carrying(self, width: int, dimension: int) -> float:
        """Return the nanoseconds for the uses, with one tooth squared on a basis of this size."""
        rows, kept, most = 2**width, 2 ** (width - self.sheds), int(self.repeats.max())
        runs = self.repeats.sum() + (dimension - most if dimension else 0)
        each = len(self.start) * (kept**2 * 30 + 8 * rows * kept**2 + 5000)
        real = self.maps.dtype == float
        squaring = dimension**3 * (0.7 if real else 0.25)  # it is real either way
        return float(runs * each + squaring * most.bit_length()) * (0.63 if real else 1.8)

    def cost(self, ops: Array, width: int) -> float:
        """Return roughly the nanoseconds that one evaluation takes."""
        rows, gates = 2**width, np.count_nonzero(ops[:, 0] == GATE)
        rest = (
            8000 + gates * (120 + 2.5 * rows * (rows >> self.sheds)) + 220 * rows**2 + 4 * rows**3
        )
        return self.carrying(width, len(self.basis)) + rest * (
            0.5 if self.maps.dtype == float else 1
        )


class Free(NamedTuple):
    """A free chain has any isometries for teeth."""

    chain: Chain

    def prepared(self, ops: Array, width: int) -> tuple[Callable[[Any], float], Array, Array]:
        return _with_isometries, *self.chain.prepared(ops, width)[2:]

    def cost(self, ops: Array, width: int) -> float:
        return self.chain.cost(ops, width)


@allocating
def _use(old: Array, new: Array, maps: Array, back: bool) -> None:
    """Carry ρ and its derivatives through a use of the first qubits, or their gradients back."""
    size, levels, before, after = old.shape[1], maps.shape[3], old.ravel(), new.ravel()
    clear(after)
    apart = np.uint64(size * size)
    for to, of, o, p, i, j in np.ndindex(maps.shape[1:]):
        value, slope = maps[0, to, of, o, p, i, j], maps[1, to, of, o, p, i, j]
        source, target = (2 * of * size + i) * size + j, (2 * to * size + o) * size + p
        for row in range(0, size if value or slope else 0, levels):
            for column in range(row * size, row * size + size, levels):
                a, b = np.uint64(column + source), np.uint64(column + target)
                if back:
                    after[a] += np.conj(value) * before[b] + np.conj(slope) * before[b + apart]
                    after[a + apart] += np.conj(value) * before[b + apart]
                else:
                    after[b] += value * before[a]
                    after[b + apart] += value * before[a + apart] + slope * before[a]


@allocating
def _arranged(tooth: Array, kept: int) -> tuple[Array, Array]:
    """Return its Kraus operators side by side, indexed (out, (in, k)) and (out, (k, in))."""
    count, size = len(tooth) // kept, tooth.shape[1]
    first = np.empty((kept, size * count), tooth.dtype)
    second = np.empty((kept, size * count), tooth.dtype)
    for k in range(count):
        for out in range(kept):
            for level in range(size):
                first[out, level * count + k] = second[out, k * size + level] = tooth[
                    k * kept + out, level
                ]
    return first, second


@allocating
def _last_information(state: Array, model: Chain, pull: Array, room: Array) -> float:
    """Find J = max [2 Tr(ρ'L) - Tr(ρL²)]."""
    size, total = state.shape[1], 0.0
    work = np.zeros((4, size, size), state.dtype)  # ρ, then ρ' twice, and a spare
    for which, i, j in np.ndindex(state.shape):
        work[which % 2, i, j] += model.trace[which // 2] * state[which, i, j]
        work[2, i, j] = work[1, i, j]
    lyapunov(work[0], work[1], work[3], room, model.floor)
    multiply_by_adjoint(work[0], work[1], work[1], -1.0, 0.0)
    for which, i, j in np.ndindex(state.shape):
        pull[which, i, j] = 4 * model.trace[which // 2] * work[which % 2, i, j]
        total += 0.0 if which else 2 * (np.conj(work[1, i, j]) * work[2, i, j]).real
    return total


@allocating
def _information(teeth: Array, model: Chain, room: Array) -> float:
    """Write the gradient by each tooth below it. The last one's extra qubit is kept."""
    full, size, count = teeth.shape[1] // 2, teeth.shape[2], 2 * len(model.start)
    runs, basis, longest = model.repeats.copy(), model.basis, -1
    if len(basis):
        longest = int(runs.argmax())
        runs[longest] = len(basis)
    images = np.empty(basis.shape, basis.dtype)
    squares = met = np.empty((0, 0, 0))
    halves = np.empty((runs.sum(), count * size, full), teeth.dtype)
    state, step = np.zeros((count, size, size), teeth.dtype), 0
    for component in range(len(model.start)):
        state[2 * component, 0, 0] = model.start[component]
    for index in range(len(teeth)):
        kept = full if index == len(teeth) - 1 else size
        tooth = teeth[index, :full]
        left = _arranged(tooth, kept)[0]
        turned, flat = np.empty((count, kept, kept), teeth.dtype), state.reshape(-1, size)
        state = state if kept == size else np.empty((count, kept, kept), teeth.dtype)
        first = flat.reshape(1, -1).copy()
        for run in range(runs[index]):
            if index == longest:
                assign(state, basis[run])
            multiply_by_adjoint(halves[step], flat, tooth, 1.0, 0.0)
            parts = halves[step].reshape(count, -1, kept)
            for which in range(count):
                multiply(turned[which], left, parts[which], 1.0, 0.0)
            _use(turned, state, model.maps[step % len(model.maps)], False)
            step += 1
            if index == longest:
                assign(images[run], state)
        if index == longest:
            last, squares, met = leap(basis, images, first, model.repeats[index])
            assign(state, last.ravel())
    pull = np.empty(state.shape, teeth.dtype)
    value = _last_information(state, model, pull, room)
    for index in range(len(teeth) - 1, -1, -1):
        kept = len(pull[0])
        right = _arranged(teeth[index, :full], kept)[1]
        left, turned = right.reshape(-1, size), np.empty(pull.shape, teeth.dtype)
        carried = np.empty((count * kept, right.shape[1]), teeth.dtype)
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
            _use(pull, turned, model.maps[step % len(model.maps)], True)
            parts, sums = halves[step].reshape(count, -1, kept), total.reshape(-1, kept)
            multiply(carried, turned.reshape(-1, kept), right, 1.0, 0.0)
            backs = carried.reshape(count, -1, size)
            for which in range(count):
                multiply(sums, parts[which], turned[which], model.sign if which % 2 else 1.0, 1.0)
                multiply_adjoint(earlier[which], left, backs[which], 1.0, 0.0)
        pull = earlier
        if index == longest:
            assign(pull, first.ravel())
        for i in range(full):
            for j in range(size):
                teeth[index, full + i, j] = np.conj(total[j, i])
    return value


@allocating
def _with_gates(pointer: Any) -> float:
    columns, ops, gradient, model, gates, teeth, room = pointer[0]
    index = 0
    clear(teeth)
    for tooth in teeth:
        for level in range(tooth.shape[1]):
            tooth[level, level] = 1
        index += ops[index, 0] == RESET
        index = forward(columns, ops, index, gates, tooth[: len(tooth) // 2]) + 1
    value = _information(teeth, model, room)
    for number in range(len(teeth) - 1, -1, -1):
        while ops[index - 1, 0] != USE:
            index -= 1
        index = backward(columns, ops, index - 1, gates, teeth[number], gradient)
    return value


@allocating
def _with_isometries(pointer: Any) -> float:
    """Value a chain whose teeth are each the Q of its matrix's QR decomposition."""
    columns, _, gradient, model, teeth, room = pointer[0]
    count, full, size = len(teeth), teeth.shape[1] // 2, teeth.shape[2]
    free = columns.reshape(count, full, size)
    slopes = gradient.view(teeth.dtype).reshape(count, full, size)
    inverses = np.empty((count, size, size), teeth.dtype)
    inner = np.empty((size, size), teeth.dtype)
    for k in range(count):
        multiply_adjoint(inner, free[k], free[k], 1.0, 0.0)
        assign(inverses[k], _inverse_factor(inner))
        multiply_by_adjoint(teeth[k, :full], free[k], inverses[k], 1.0, 0.0)
    value = _information(teeth, model.chain, room)
    for k in range(count):
        multiply_adjoint(inner, teeth[k, :full], teeth[k, full:], 1.0, 0.0)
        for i in range(size):
            inner[i, i] = inner[i, i].real
            for j in range(i):
                inner[i, j] = np.conj(inner[j, i])
        multiply(teeth[k, full:], teeth[k, :full], inner, -1.0, 1.0)
        multiply(slopes[k], teeth[k, full:], inverses[k], 2.0, 0.0)
    return value


@allocating
def _inverse_factor(gram: Array) -> Array:
    """Return the inverse of the Cholesky factor, by Gram-Schmidt in the metric `gram`."""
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
