"""The probabilities that are really measured, under errors, and the gradient of their score.

A state is the real vector of its Pauli expectation values, as in `synth.uses.pauli`. A gate is then
a rotation, a CNOT a signed permutation, and depolarising a factor. The last index counts the state
and its derivatives, for each component of the environment in each scenario.
"""

from typing import NamedTuple

import numpy as np

from optimize.linalg import Array
from synth.search.kernel.cache import compiled
from synth.search.kernel.scores import call_score
from synth.search.kernel.simulation import CX, GATE, RESET, USE
from synth.uses.pauli import CNOT_IMAGES, CNOT_SIGNS


class Measured(NamedTuple):
    """A run under errors, in each of several scenarios.

    Attributes:
        uses, start, trace: As from `transfer_links`, with the scenarios after the entries.
        probes: The qubits from this one on meet `idle` during a use. Its entries take turns.
        gate, cnot: The share of the state that survives one, by qubits.
        pause: Transfer matrices for the qubits beside a CNOT. It is empty if they lose nothing.
        repeats: How many uses in a row each tooth serves. If it is empty, each serves one.
        score, settings: The address and the numbers of the score.
        unit: The value is the score in units of this.
    """

    uses: Array
    start: Array
    trace: Array
    probes: int
    gate: Array
    cnot: Array
    reading: Array
    idle: Array
    pause: Array
    repeats: Array
    score: int
    settings: Array
    unit: float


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
    scenarios, jet, components, _, size, _ = uses.shape
    columns = jet * scenarios * components
    stride = columns << 2 * qubit
    for i in range(len(new)):
        new[i] = 0.0
    for scenario, which, to, of, out, level in np.ndindex(uses.shape):
        value, slope = (
            uses[scenario, 0, to, of, out, level],
            uses[scenario, which, to, of, out, level],
        )
        if value == 0 and slope == 0:
            continue
        value = value if which else 0.0  # for the state itself, `slope` is the map
        for base in range(jet * scenario * components, len(old), size * stride):
            for low in range(base, base + stride, columns):
                i, o = low + level * stride + jet * of, low + out * stride + jet * to
                source, image = np.uint64(i + which), np.uint64(o + which)
                if back:
                    new[np.uint64(i)] += slope * old[image]
                    new[source] += value * old[image]
                else:
                    new[image] += value * old[source] + slope * old[np.uint64(i)]


@compiled
def _reset(old: Array, new: Array, stride: int, back: bool) -> None:
    """It leaves ⟨Z⟩ = ⟨I⟩, and nothing else."""
    for i in range(len(new)):
        new[i] = 0.0
    for base in range(0, len(old), 4 * stride):
        for i in range(base, base + stride):
            if back:
                new[i] = old[i] + old[i + 3 * stride]
            else:
                new[i] = new[i + 3 * stride] = old[i]


@compiled
def _waits(state: Array, op: Array, width: int, model: Measured, use: int, back: bool) -> None:
    """The decay of the qubits that take no part in a CNOT or a use."""
    for qubit in range(width):
        stride = len(state) >> 2 * (width - qubit)
        if op[0] == CX:
            if len(model.pause) and qubit != op[1] and qubit != op[2]:
                _noise(state, model.pause[qubit], stride, back)
        elif op[1] == 0 and qubit >= model.probes:
            _noise(state, model.idle[use % len(model.idle), qubit], stride, back)


@compiled
def _read(table: Array, reading: Array, width: int, back: bool) -> None:
    flat = table.ravel()
    for qubit in range(width):
        m = reading[qubit].T if back else reading[qubit, :, :]
        for low in range(len(flat)):
            if not low >> qubit & 1:
                u, v = flat[low], flat[low | 1 << qubit]
                flat[low] = m[0, 0] * u + m[0, 1] * v
                flat[low | 1 << qubit] = m[1, 0] * u + m[1, 1] * v


@compiled
def _diagonal(bits: int) -> int:
    """The index of the string with Z where `bits` has a 1, and I elsewhere."""
    index, digit = 0, 3
    while bits:
        index, digit, bits = index + digit * (bits & 1), 4 * digit, bits >> 1
    return index


@compiled
def _scored(state: Array, pull: Array, width: int, model: Measured) -> float:
    scenarios, jet, components = model.uses.shape[1], model.uses.shape[2], len(model.trace)
    shape = (scenarios, jet, 1 << width)
    table, slopes = np.zeros(shape), np.zeros(shape)
    for row, scenario, component, which in np.ndindex(shape[2], scenarios, components, jet):
        entry = jet * ((_diagonal(row) * scenarios + scenario) * components + component) + which
        table[scenario, which, row] += model.trace[component] * state[entry]
    _read(table, model.reading, width, np.bool_(False))
    value = call_score(model.score, table, model.settings, slopes)
    _read(slopes, model.reading, width, np.bool_(True))
    for row, scenario, component, which in np.ndindex(shape[2], scenarios, components, jet):
        entry = jet * ((_diagonal(row) * scenarios + scenario) * components + component) + which
        pull[entry] = model.trace[component] * slopes[scenario, which, row] / model.unit
    return value / model.unit


@compiled
def _schedule(ops: Array, repeats: Array) -> Array:
    """Each operation in the order in which they run, with the place of its numbers in x."""
    order = np.empty((0, 2), np.int64)
    for filling in range(2):  # the first pass only counts
        count = first = at = tooth = 0
        for last in range(len(ops)):
            if ops[last, 0] != USE and last < len(ops) - 1:
                continue
            start = at
            for _ in range(repeats[tooth] if tooth < len(repeats) else 1):
                at = start
                for index in range(first, last + 1):
                    if filling:
                        order[count, 0], order[count, 1] = index, at
                    count, at = count + 1, at + 4 * (ops[index, 0] == GATE)
            first, tooth = last + 1, tooth + 1
        if not filling:
            order = np.empty((count, 2), np.int64)
    return order


@compiled
def _step(
    old: Array, new: Array, op: Array, width: int, model: Measured, use: int, back: bool
) -> None:
    """Any operation but a one-qubit gate, with the decay of the qubits that wait for it."""
    columns = len(old) >> 2 * width
    if back and op[0] != RESET:
        _waits(old, op, width, model, use, back)
    if op[0] == CX:
        _cnot(old, new, op[1], op[2], model.cnot[op[1], op[2]], columns)
    elif op[0] == USE:
        _use(old, new, model.uses[use % len(model.uses)], op[1], back)
    elif op[0] == RESET:
        _reset(old, new, columns << 2 * op[1], back)
    else:
        raise ValueError("an operation is of no known kind")
    if not back and op[0] != RESET:
        _waits(new, op, width, model, use, back)


@compiled
def measured_information(
    x: Array, ops: Array, width: int, model: Measured, gradient: Array
) -> float:
    jet, order = model.uses.shape[2], _schedule(ops, model.repeats)
    columns = jet * model.uses.shape[1] * len(model.start)
    size, matrix, use = columns << 2 * width, np.empty(9), np.int64(0)
    history, pull, spare = np.empty((len(order) + 1, size)), np.zeros(size), np.empty(size)
    for i in range(size):
        history[0, i] = 0.0
    for row in range(1 << width):
        for part in range(columns // jet):
            history[0, _diagonal(row) * columns + jet * part] = model.start[part % len(model.start)]
    for step in range(len(order)):
        index, at = order[step, 0], order[step, 1]
        kind, qubit = ops[index, 0], ops[index, 1]
        if kind == GATE:
            _rotation(x, at, model.gate[qubit], matrix)
            _rotate(history[step], history[step + 1], matrix, columns << 2 * qubit)
        else:
            _step(history[step], history[step + 1], ops[index], width, model, use, np.bool_(False))
            use += kind == USE
    value = _scored(history[len(order)], pull, width, model)
    for i in range(len(gradient)):
        gradient[i] = 0.0
    for step in range(len(order) - 1, -1, -1):
        index, at = order[step, 0], order[step, 1]
        kind, qubit = ops[index, 0], ops[index, 1]
        if kind == GATE:
            _rotation(x, at, model.gate[qubit], matrix)
            u, v, t = _unrotate(history[step + 1], pull, matrix, columns << 2 * qubit)
            w, a, b, c = x[at], -x[at + 3], x[at + 2], -x[at + 1]
            k = 2 / (w * w + a * a + b * b + c * c)
            gradient[at] -= k * (u * a + v * b + t * c)
            gradient[at + 3] -= k * (w * u + v * c - t * b)
            gradient[at + 2] += k * (w * v + t * a - u * c)
            gradient[at + 1] -= k * (w * t + u * b - v * a)
        else:
            use -= kind == USE
            _step(pull, spare, ops[index], width, model, use, np.bool_(True))
            pull, spare = spare, pull
    return value
