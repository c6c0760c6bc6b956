"""This finds the probabilities that are measured under errors, and the gradient of their score.

A state has a row for each of its Pauli expectation values, as in `synth.uses.pauli`. A gate is then
a rotation, a two-qubit gate a signed permutation, and depolarising a factor. The columns count the
state and its derivatives, for each component of the environment in each scenario.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from optimize.linalg import Array
from synth.search.kernel.cache import compiled
from synth.search.kernel.calls import call
from synth.search.kernel.lanes import Group, Lanes, dot, swept
from synth.search.kernel.matrices import clear
from synth.search.kernel.simulation import GATE, PAIR, RESET, USE, fused, mix_four

_EVEN_BITS = 0x5555555555555555  # counting in these alone gives the strings of I and X
_RESET = np.zeros((2, 4, 4))
_RESET[0, ::3, 0] = _RESET[1, 0, ::3] = 1  # it leaves ⟨Z⟩ = ⟨I⟩, and nothing else


class Room(NamedTuple):
    """A room holds all that an evaluation writes to, so that it allocates nothing.

    Attributes:
        order: The operations in the order in which they run, and then those that were steps.
        states: Two for the gradient, and then one before each step and one after the last.
    """

    order: Array
    states: Array
    numbers: Array
    tables: Array


class Measured(NamedTuple):
    """This model is a run under errors, in each of several scenarios.

    Attributes:
        sources, signs: The two-qubit gate makes each Pauli string from this one, with this sign.
        planes: For a free gate, the four pairs of strings that it turns, and then the other strings
            but the identity. It is empty for any other gate.
        tiles, places: The uses and their transposes, as from `tiled`.
        start, trace, rows: Each column's first weight, and its weight in that row of the table.
        probe, probes: The qubits of one use, and of all in a slot. The others meet `idle`.
        idle: Transfer matrices, and their transposes, for each entry and qubit.
        pause: The same for the qubits beside a two-qubit gate. Either is empty if nothing is lost.
        gate, pair: The share of the state that survives one, by qubits.
        relief: The further share that survives, for each radian that a free gate is below π/2.
        repeats: How many uses in a row each tooth serves. If it is empty, each serves one.
        score, settings, table: The address and the numbers of the score, and its table's shape.
        unit: The value is the score in units of this.
    """

    sources: Array
    signs: Array
    planes: Array
    tiles: Array
    places: Array
    start: Array
    trace: Array
    rows: Array
    probe: int
    probes: int
    idle: Array
    pause: Array
    gate: Array
    pair: Array
    relief: Array
    reading: Array
    repeats: Array
    score: int
    settings: Array
    table: tuple[int, int]
    unit: float

    def _order(self, ops: Array) -> Array:
        if not len(self.repeats):
            return np.arange(len(ops))
        teeth = np.split(np.arange(len(ops)), np.flatnonzero(ops[:, 0] == USE) + 1)
        return np.concatenate(list(map(np.tile, teeth, [*self.repeats, 1])))

    def prepared(self, ops: Array, width: int) -> tuple[Callable[[Any], float], int, Room]:
        """Return the simulator, the width, and the room for a circuit."""
        order = self._order(ops)
        # A gap keeps the states from lying whole pages apart, which would stall the cache.
        states = np.empty((len(order) + 3, 4**width + 10, len(self.start)))[:, : 4**width]
        tables = np.empty((2, *self.table, 1 << width))
        return _simulate, width, Room(np.array([order] * 2), states, np.empty(48), tables)

    def cost(self, ops: Array, width: int) -> float:
        """Return roughly the nanoseconds that one evaluation takes."""
        gates, pairs, uses, resets = np.bincount(ops[self._order(ops), 0], minlength=4).tolist()
        waits = pairs * (width - 2) * bool(self.pause.size) + uses * (width - 1) * bool(
            self.idle.size
        )
        passes = gates + resets + 0.6 * waits + 4 * uses * self.tiles.shape[2] / len(self.start)
        return 1500 + 0.6 * len(self.start) * 4**width * passes + 70 * (gates + pairs + waits)


def tiled(maps: Array) -> tuple[Array, Array]:
    """Cut each entry's use, and its transpose, into tiles that `_add_tile` applies.

    The maps are indexed (entry, level, column, old level, old column). A tile takes four levels of
    a pair of columns to four of another. Its place lists those levels, and then the two columns.
    """
    entries, levels, columns = maps.shape[:3]
    both = np.stack([maps, maps.transpose(0, 3, 4, 1, 2)], axis=1)
    cut = both.reshape(entries, 2, *(levels // 4, 4, columns // 2, 2) * 2)
    cut = cut.transpose(0, 1, 2, 4, 6, 8, 3, 7, 5, 9)
    present = np.abs(cut).max(axis=(0, 6, 7, 8, 9)) > 0
    present[:, 0, 0, 0, 0] |= ~present.any()
    tiles, places = [], []
    for side, found in enumerate(map(np.argwhere, present)):
        blocks = cut[:, side][:, present[side]]
        tiles.append(blocks[..., [0, 1, 0, 1], [0, 1, 1, 0]].reshape(entries, len(found), 64))
        old, new = (4 * found[:, [k]] + np.arange(4) for k in (2, 0))
        places.append(np.hstack([old, new, 2 * found[:, [3, 1]]]))
    return np.ascontiguousarray(np.stack(tiles, axis=1)), np.array(places)


@swept(0)
def _add_tile(group: Group) -> Sequence[Lanes]:
    old, numbers = [group.load(0, group.level(k)) for k in range(4)], group.pairs(32)
    old = [part for value in old for part in (value, value.swapped())]
    for k in range(4):
        level = group.level(4 + k)
        group.store(1, level, group.load(1, level) + dot(numbers[8 * k : 8 * k + 8], old))
    return ()


def _rotated(values: list[Lanes], matrix: Sequence[Lanes], stride: int) -> list[Lanes]:
    """Apply a 3 × 3 matrix to X, Y and Z in the digit that has this stride."""
    turned = list(values)
    for k in range(len(values)):
        if digit := k // stride % 4:
            old = values[k - (digit - 1) * stride :: stride][:3]
            turned[k] = dot(matrix[3 * digit - 3 : 3 * digit], old)
    return turned


@swept(0)
def _apply_pair(group: Group) -> Sequence[Lanes]:
    """Apply a two-qubit gate with its error, and a rotation on each of its qubits."""
    numbers = group.numbers(34)
    values = [numbers[18 + k] * group.load(0, group.level(k)) for k in range(16)]
    for k, value in enumerate(_rotated(_rotated(values, numbers, 1), numbers[9:], 4)):
        group.store(1, k, value)
    return ()


def _carrying_back(qubits: int) -> Any:
    """Make the loop that carries the second state, a gradient, back through one or two gates.

    It returns the torques about x, y and z, for which it reads the state after the gates.
    """

    def body(group: Group) -> Sequence[Lanes]:
        numbers, size, torques = group.numbers(34), 4**qubits, []
        after, pull = ([group.load(state, k) for k in range(size)] for state in (0, 1))
        for stride in (1, 4)[:qubits]:
            for one, other in (2, 3), (3, 1), (1, 2):
                i, j = ([k for k in range(size) if k // stride % 4 == d] for d in (one, other))
                ahead = dot([after[k] for k in i], [pull[k] for k in j])
                torques.append(ahead - dot([after[k] for k in j], [pull[k] for k in i]))
        for qubit in range(qubits):
            transposed = [numbers[9 * qubit + 3 * j + i] for i in range(3) for j in range(3)]
            pull = _rotated(pull, transposed, 4**qubit)
        for k, value in enumerate(pull):
            group.store(
                1, *((group.level(k), numbers[18 + k] * value) if qubits > 1 else (k, value))
            )
        return torques

    return swept(3 * qubits)(body)


_back_through_gate, _back_through_pair = _carrying_back(1), _carrying_back(2)


@swept(0)
def _apply_gate(group: Group) -> Sequence[Lanes]:
    for k, value in enumerate(_rotated([group.load(0, k) for k in range(4)], group.numbers(9), 1)):
        group.store(1, k, value)
    return ()


@swept(2)
def _twist(group: Group) -> Sequence[Lanes]:
    """Turn the first state by a free gate's excess over π/2.

    It returns the overlaps of the second state with that turn's generator, and with all that errors
    can erase.
    """
    cos, sin = group.numbers(2)
    old, pull = ([group.load(state, group.level(k)) for k in range(15)] for state in (0, 1))
    for k in range(0, 8, 2):
        group.store(0, group.level(k), cos * old[k] - sin * old[k + 1])
        group.store(0, group.level(k + 1), sin * old[k] + cos * old[k + 1])
    return dot(old[:8:2], pull[1:8:2]) - dot(old[1:8:2], pull[:8:2]), dot(old, pull)


@compiled
def _excess(columns: Array, index: int) -> tuple[float, float]:
    """Return the cosine and the sine of a free gate's angle less π/2."""
    a, b = columns[index, 0].real, columns[index, 1].real
    return a * a - b * b, min(1.0, max(-1.0, 2 * a * b))


@compiled
def _surviving(columns: Array, ops: Array, index: int, model: Measured) -> float:
    first, second = ops[index, 1], ops[index, 2]
    below = np.arcsin(abs(_excess(columns, index)[1])) if len(model.planes) else 0.0
    return model.pair[first, second] + model.relief[first, second] * below


@compiled
def _rotation(first: complex, second: complex, share: float, m: Array, at: int) -> None:
    w, a, b, c, k = first.real, -second.imag, second.real, -first.imag, 2 * share
    m[at], m[at + 4] = share - k * (b * b + c * c), share - k * (a * a + c * c)
    m[at + 8] = share - k * (a * a + b * b)
    m[at + 1], m[at + 3] = k * (a * b - w * c), k * (a * b + w * c)
    m[at + 2], m[at + 6] = k * (a * c + w * b), k * (a * c - w * b)
    m[at + 5], m[at + 7] = k * (b * c - w * a), k * (b * c + w * a)


@compiled
def _scored(state: Array, pull: Array, width: int, model: Measured, tables: Array) -> float:
    outcomes, count, value = 1 << width, tables.size // 2, 0.0
    flat = tables.flat
    clear(tables)
    clear(pull)
    for back in range(2):
        for stage in range(2):
            for qubit in range(width if stage != back else 0):
                m = model.reading[qubit]
                for low in range(back * count, back * count + count):
                    if not low >> qubit & 1:
                        u, v = flat[low], flat[low | 1 << qubit]
                        flat[low] = m[0, 0] * u + m[back, 1 - back] * v
                        flat[low | 1 << qubit] = m[1 - back, back] * u + m[1, 1] * v
            row = 0  # the string with Z where the outcome has a 1, and I elsewhere
            for outcome in range(outcomes if stage == back else 0):
                for column in range(len(model.trace)):
                    at = model.rows[column] * outcomes + outcome
                    if back:
                        pull[3 * row, column] = model.trace[column] * flat[count + at] / model.unit
                    else:
                        flat[at] += model.trace[column] * state[3 * row, column]
                row = (row - _EVEN_BITS) & _EVEN_BITS
        if not back:
            value = call(model.score, (tables[0], model.settings, tables[1]))
    return value / model.unit


@compiled
def _gates(columns: Array, ops: Array, index: int, model: Measured, numbers: Array) -> None:
    """Write the rotations of a step, and then the factors of its two-qubit gate."""
    pair, joined = ops[index, 0], fused(ops, index)
    for k in range(1 + pair):
        at = index + pair * (1 + k)
        if joined or not pair:
            _rotation(columns[at, 0], columns[at, 1], model.gate[ops[at, 1]], numbers, 9 * k)
        else:
            _rotation(1 + 0j, 0j, 1.0, numbers, 9 * k)
    share = _surviving(columns, ops, index, model) if pair else 1.0
    for k in range(16 * pair):
        numbers[18 + k] = model.signs[k] * (share if k else 1.0)


@compiled
def _twisted(
    columns: Array,
    ops: Array,
    index: int,
    model: Measured,
    both: tuple[Array, Array],
    back: int,
    numbers: Array,
) -> float:
    """Apply the excess of a free gate to a state, or undo it in a state and its gradient.

    On the way back it returns the derivative by half of the angle.
    """
    first, second = ops[index, 1], ops[index, 2]
    cos, sin = _excess(columns, index)
    numbers[0], numbers[1], slope = cos, -sin if back else sin, 0.0
    for k in range(1 + back):
        digits = 1 << 2 * first, 1 << 2 * second, 2
        turning, erasable = _twist(both[k], both[back], digits, numbers, model.planes)
        rate = model.relief[first, second] * ((sin * cos > 0) - (sin * cos < 0))
        if not k:
            slope = turning + erasable * rate / max(_surviving(columns, ops, index, model), 1e-9)
    return 2 * slope


def _simulate(pointer: Any) -> float:
    columns, ops, gradient, model, width, (order, states, numbers, tables) = pointer[0]
    sources, tiles, places = model.sources, model.tiles, model.places
    clear(states[2])
    clear(gradient)
    row = at = step = use = back = side = 0
    for _ in range(1 << width):
        for column in range(len(model.start)):
            states[2, 3 * row, column] = model.start[column]
        row = (row - _EVEN_BITS) & _EVEN_BITS
    value = 0.0
    while step or not back:  # one loop runs there and back, so that it is compiled once
        if not back and at == order.shape[1]:
            value, back = _scored(states[step + 2], states[0], width, model, tables), 1
        step -= back
        index = order[1, step] = order[1, step] if back else order[0, at]
        kind, first, second = ops[index, 0], ops[index, 1], ops[index, 2]
        old, new = (side, side ^ (kind > PAIR)) if back else (step + 2, step + 3)
        joined, digits = fused(ops, index), (1 << 2 * first, (kind == PAIR) << 2 * second, 2)
        use -= back * (kind == USE)
        twists = kind == PAIR and len(model.planes) > 0
        if twists and not back:
            _twisted(columns, ops, index, model, (states[old], states[old]), back, numbers)
        if kind <= PAIR:
            _gates(columns, ops, index, model, numbers)
        if kind == USE:
            clear(states[new])
            for k in range(tiles.shape[2]):
                i = places[back, k, 8]
                j = places[back, k, 9]
                tile = tiles[use % len(tiles), back, k]
                of, to = states[old, :, i : i + 2], states[new, :, j : j + 2]
                _add_tile(of, to, (digits[0], 0, 2 * model.probe), tile, places[back, k])
        elif kind == RESET:
            mix_four(states[old], states[new], digits, _RESET[back], sources)
        elif kind == GATE and not back:
            _apply_gate(states[old], states[new], digits, numbers, sources)
        elif not back:
            _apply_pair(states[old], states[new], digits, numbers, sources)
        elif kind == GATE:
            x, y, z = _back_through_gate(states[step + 3], states[old], digits, numbers, sources)
            _add_torques(gradient, index, x, y, z)
        else:
            six = _back_through_pair(states[step + 3], states[old], digits, numbers, sources)
            for k in range(2 * joined):
                _add_torques(gradient, index + 1 + k, six[3 * k], six[3 * k + 1], six[3 * k + 2])
        waits = model.pause if kind == PAIR else model.idle
        for qubit in range(
            width if waits.size and (kind == PAIR or (kind, first) == (USE, 0)) else 0
        ):
            if qubit != first and qubit != second if kind == PAIR else qubit >= model.probes:
                noise = waits[use % len(waits), qubit, back]
                mix_four(states[new], states[new], (1 << 2 * qubit, 0, 2), noise, sources)
        if twists and back:
            both = states[step + 2], states[new]
            gradient[index, 2] += _twisted(columns, ops, index, model, both, back, numbers)
        side, at, step = new * back, at + 1 + 2 * joined, step + 1 - back
        use += (1 - back) * (kind == USE)
    return value


@compiled
def _add_torques(gradient: Array, index: int, x: float, y: float, z: float) -> None:
    gradient[index, 1] -= 2 * z
    gradient[index, 2] += 2 * y
    gradient[index, 3] -= 2 * x
