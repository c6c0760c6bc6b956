"""The Fisher information that is really measured, under errors, with its gradient.

A state is the real vector of its Pauli expectation values, as in `synth.uses.pauli`. A gate is a
rotation, a CNOT a signed permutation, and depolarising a factor. The last index alternates
between the state and its derivative, for each component of the environment at each of several
values of φ.
"""

from typing import NamedTuple

import numpy as np

from optimize.linalg import Array
from synth.search.kernel.cache import compiled
from synth.search.kernel.simulation import CX, GATE
from synth.uses.pauli import CNOT_IMAGES, CNOT_SIGNS


class Measured(NamedTuple):
    """The harmonic mean over φ of the Fisher information of the bits that are read.

    Attributes:
        uses, start, trace: As from `transfer_links`, with the values of φ after the entries.
        probes: The qubits from this one on meet `memory` during a use. Its entries take turns.
        gate, cnot: The share of the state that survives one, by qubits.
        pause: Transfer matrices for the qubits beside a CNOT. It is empty if they lose nothing.
        floor: Added to probabilities before dividing by them.
    """

    uses: Array
    start: Array
    trace: Array
    probes: int
    gate: Array
    cnot: Array
    reading: Array
    memory: Array
    pause: Array
    floor: float


@compiled
def _rotation(x: Array, at: int, share: float, matrix: Array) -> None:
    w, a, b, c = x[at], -x[at + 3], x[at + 2], -x[at + 1]
    k = 2 * share / (w * w + a * a + b * b + c * c)
    matrix[0], matrix[1], matrix[2] = (
        share - k * (b * b + c * c),
        k * (a * b - w * c),
        k * (a * c + w * b),
    )
    matrix[3], matrix[4], matrix[5] = (
        k * (a * b + w * c),
        share - k * (a * a + c * c),
        k * (b * c - w * a),
    )
    matrix[6], matrix[7], matrix[8] = (
        k * (a * c - w * b),
        k * (b * c + w * a),
        share - k * (a * a + b * b),
    )


@compiled
def _rotate(old: Array, new: Array, m: Array, stride: int) -> None:
    step = np.uint64(stride)
    m0, m1, m2, m3, m4, m5, m6, m7, m8 = m[0], m[1], m[2], m[3], m[4], m[5], m[6], m[7], m[8]
    for base in range(0, len(old), 4 * stride):
        for i in range(np.uint64(base), np.uint64(base + stride)):
            u, v, w = old[i + step], old[i + step + step], old[i + step + step + step]
            new[i] = old[i]
            new[i + step] = m0 * u + m1 * v + m2 * w
            new[i + step + step] = m3 * u + m4 * v + m5 * w
            new[i + step + step + step] = m6 * u + m7 * v + m8 * w


@compiled
def _unrotate(after: Array, pull: Array, m: Array, stride: int) -> tuple[float, float, float]:
    """Carry `pull` back through a gate. Return the gradient by a small turn after it."""
    step = np.uint64(stride)
    m0, m1, m2, m3, m4, m5, m6, m7, m8 = m[0], m[1], m[2], m[3], m[4], m[5], m[6], m[7], m[8]
    about_x = about_y = about_z = 0.0
    for base in range(0, len(pull), 4 * stride):
        for i in range(np.uint64(base + stride), np.uint64(base + 2 * stride)):
            j, k = i + step, i + step + step
            u, v, w = pull[i], pull[j], pull[k]
            about_x += after[j] * w - after[k] * v
            about_y += after[k] * u - after[i] * w
            about_z += after[i] * v - after[j] * u
            pull[i] = m0 * u + m3 * v + m6 * w
            pull[j] = m1 * u + m4 * v + m7 * w
            pull[k] = m2 * u + m5 * v + m8 * w
    return about_x, about_y, about_z


@compiled
def _cnot(old: Array, new: Array, control: int, target: int, share: float, columns: int) -> None:
    """With its error. It is its own transpose."""
    for row in range(len(old) // columns):
        pair = (row >> 2 * control & 3) + 4 * (row >> 2 * target & 3)
        change = pair ^ CNOT_IMAGES[pair]
        image = row ^ (change & 3) << 2 * control ^ (change >> 2) << 2 * target
        factor = CNOT_SIGNS[pair] * share if pair else 1.0
        for column in range(columns):
            new[np.uint64(image * columns + column)] = (
                factor * old[np.uint64(row * columns + column)]
            )


@compiled
def _noise(state: Array, matrix: Array, stride: int, back: bool) -> None:
    step = np.uint64(stride)
    m = matrix.T if back else matrix[:, :]
    for base in range(0, len(state), 4 * stride):
        for i in range(np.uint64(base), np.uint64(base + stride)):
            t, u, v, w = (
                state[i],
                state[i + step],
                state[i + step + step],
                state[i + step + step + step],
            )
            for k in range(4):
                state[i + np.uint64(k) * step] = (
                    m[k, 0] * t + m[k, 1] * u + m[k, 2] * v + m[k, 3] * w
                )


@compiled
def _use(old: Array, new: Array, uses: Array, qubit: int, back: bool) -> None:
    points, _, components, _, size, _ = uses.shape
    columns = 2 * points * components
    stride = columns << 2 * qubit
    for i in range(len(new)):
        new[i] = 0.0
    for point, to, of, out, level in np.ndindex(points, components, components, size, size):
        value, slope = uses[point, 0, to, of, out, level], uses[point, 1, to, of, out, level]
        if value == 0 and slope == 0:
            continue
        for base in range(2 * point * components, len(old), size * stride):
            for low in range(base, base + stride, columns):
                i, o = low + level * stride + 2 * of, low + out * stride + 2 * to
                if back:
                    new[i] += value * old[o] + slope * old[o + 1]
                    new[i + 1] += value * old[o + 1]
                else:
                    new[o] += value * old[i]
                    new[o + 1] += value * old[i + 1] + slope * old[i]


@compiled
def _waits(state: Array, op: Array, width: int, goal: Measured, use: int, back: bool) -> None:
    """The decay of the qubits that take no part in a CNOT or a use."""
    for qubit in range(width):
        stride = len(state) >> 2 * (width - qubit)
        if op[0] == CX:
            if len(goal.pause) and qubit != op[1] and qubit != op[2]:
                _noise(state, goal.pause[qubit], stride, back)
        elif op[1] == 0 and qubit >= goal.probes:
            _noise(state, goal.memory[use % len(goal.memory), qubit], stride, back)


@compiled
def _read(table: Array, reading: Array, width: int, back: bool) -> None:
    for qubit in range(width):
        m = reading[qubit].T if back else reading[qubit, :, :]
        for row in range(len(table)):
            if not row >> qubit & 1:
                for column in range(table.shape[1]):
                    u, v = table[row, column], table[row | 1 << qubit, column]
                    table[row, column] = m[0, 0] * u + m[0, 1] * v
                    table[row | 1 << qubit, column] = m[1, 0] * u + m[1, 1] * v


@compiled
def _diagonal(bits: int) -> int:
    """The index of the string with Z where `bits` has a 1, and I elsewhere."""
    index, digit = 0, 3
    while bits:
        index, digit, bits = index + digit * (bits & 1), 4 * digit, bits >> 1
    return index


@compiled
def _information(state: Array, pull: Array, width: int, goal: Measured) -> float:
    points, components = goal.uses.shape[1], len(goal.trace)
    table, fisher = np.zeros((1 << width, 2 * points)), np.zeros(points)
    for row, point, component, which in np.ndindex(len(table), points, components, 2):
        entry = 2 * ((_diagonal(row) * points + point) * components + component) + which
        table[row, 2 * point + which] += goal.trace[component] * state[entry]
    _read(table, goal.reading, width, np.bool_(False))
    total = 0.0
    for point in range(points):
        for row in range(len(table)):
            score = table[row, 2 * point + 1] / (table[row, 2 * point] + goal.floor)
            fisher[point] += score * table[row, 2 * point + 1]
            table[row, 2 * point], table[row, 2 * point + 1] = -score * score, 2 * score
        total += 1 / (fisher[point] + 1e-100)
    _read(table, goal.reading, width, np.bool_(True))
    for row, point, component, which in np.ndindex(len(table), points, components, 2):
        entry = 2 * ((_diagonal(row) * points + point) * components + component) + which
        weight = points / (total * (fisher[point] + 1e-100)) ** 2
        pull[entry] = weight * goal.trace[component] * table[row, 2 * point + which]
    return points / total


@compiled
def measured_information(
    x: Array, ops: Array, width: int, goal: Measured, gradient: Array
) -> float:
    columns = 2 * goal.uses.shape[1] * len(goal.start)
    size, matrix, at, use = columns << 2 * width, np.empty(9), np.int64(0), np.int64(0)
    history, pull, spare = np.empty((len(ops) + 1, size)), np.zeros(size), np.empty(size)
    for i in range(size):
        history[0, i] = 0.0
    for row in range(1 << width):
        for pair in range(columns // 2):
            history[0, _diagonal(row) * columns + 2 * pair] = goal.start[pair % len(goal.start)]
    for index in range(len(ops)):
        kind, first, second = ops[index, 0], ops[index, 1], ops[index, 2]
        old, new = history[index], history[index + 1]
        if kind == GATE:
            _rotation(x, at, goal.gate[first], matrix)
            _rotate(old, new, matrix, columns << 2 * first)
            at += 4
            continue
        if kind == CX:
            _cnot(old, new, first, second, goal.cnot[first, second], columns)
        else:
            _use(old, new, goal.uses[use % len(goal.uses)], first, np.bool_(False))
        _waits(new, ops[index], width, goal, use, np.bool_(False))
        use += kind != CX
    value = _information(history[len(ops)], pull, width, goal)
    for index in range(len(ops) - 1, -1, -1):
        kind, first, second = ops[index, 0], ops[index, 1], ops[index, 2]
        if kind == GATE:
            at -= 4
            _rotation(x, at, goal.gate[first], matrix)
            u, v, t = _unrotate(history[index + 1], pull, matrix, columns << 2 * first)
            w, a, b, c = x[at], -x[at + 3], x[at + 2], -x[at + 1]
            k = 2 / (w * w + a * a + b * b + c * c)
            gradient[at] = -k * (u * a + v * b + t * c)
            gradient[at + 3] = -k * (w * u + v * c - t * b)
            gradient[at + 2] = k * (w * v + t * a - u * c)
            gradient[at + 1] = -k * (w * t + u * b - v * a)
            continue
        use -= kind != CX
        _waits(pull, ops[index], width, goal, use, np.bool_(True))
        if kind == CX:
            _cnot(pull, spare, first, second, goal.cnot[first, second], columns)
        else:
            _use(pull, spare, goal.uses[use % len(goal.uses)], first, np.bool_(True))
        pull, spare = spare, pull
    return value
