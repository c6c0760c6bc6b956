"""This carries a few uses without errors as a purification, and finds the gradient."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from optimize.linalg import Array
from synth.search.kernel.cache import allocating, compiled
from synth.search.kernel.calls import address_of, call
from synth.search.kernel.matrices import (
    clear,
    copy,
    lapack_room,
    lyapunov,
    multiply,
    multiply_adjoint,
    multiply_by_adjoint,
    nearest_unitary,
)
from synth.search.kernel.simulation import GATE, USE, apply_use, backward, forward, gate_room

_MIXED_COLUMNS = 64  # from here on, a state with fewer rows is scored by its density matrix


class Room(NamedTuple):
    """A room holds all that an evaluation writes to, so that it allocates nothing.

    Attributes:
        states: For each tooth, the rows of its state and then those of the gradient by it.
        widths: How many columns of those each tooth has.
    """

    gates: Array
    states: Array
    widths: Array
    squares: Array
    numbers: Array
    tables: Array


class Purified(NamedTuple):
    """This model is a run without errors, as a pure state of the system and all that was lost.

    Attributes:
        gate: The table of the two-qubit gate, as `step` reads it.
        start: The first state. A row holds Ψ, and then each of its derivatives.
        links, shapes: Those of `purified_links`, padded to one size, and the new and old columns
            of each. They take turns. The second axis of `links` counts Ψ and its derivatives.
        orbits: For a SWITCH, the orbit of each entry of h. Otherwise empty.
        floor: Added to weights before dividing by them.
        score, settings: The address and the numbers of a score of the measured bits. At the
            address 0, the value is the QFI of the first derivative.
        sign: -1 if the arrays are real, and the derivative is i times what stands for it.
        flagged: 1 if flags, which are not simulated, tell all columns apart.
        marks: For each of the last columns, the value of the classical bits that are read with it.
            It is empty if there are none.
        mixing: If it has rows, the last step is no use, and multiplies the columns by this.
        target: If it has rows, the value is minus the squared distance from this state, up to a
            unitary on the ancillas. It has a row for each of their levels.
    """

    gate: Array
    start: Array
    links: Array
    shapes: Array
    orbits: Array
    floor: float
    score: int
    settings: Array
    sign: float = 1.0
    flagged: int = 0
    target: Array = np.zeros((0, 0), complex)
    marks: Array = np.zeros(0, np.int64)
    mixing: Array = np.zeros((0, 0))

    def widths(self, uses: int) -> list[int]:
        """Return the columns of the state before each use, and after the last."""
        widths, shapes = [self.start.shape[1]], self.shapes.tolist()
        for use in range(uses):
            new, old = shapes[use % len(shapes)]
            if len(self.mixing) and use + 1 == uses:
                old, new = self.mixing.shape
            widths.append(widths[-1] // old * new)
        return widths

    def judge(self, rows: int, size: int) -> tuple[Callable[[Any], float], int]:
        """Return the function that values the last state, and the size of its matrices."""
        if len(self.target):
            return _closeness, len(self.target)
        if self.score:
            return _read_along_y if self.sign < 0 else _scored, 1
        if self.flagged:
            return _flagged_information, 1
        mixed = not len(self.orbits) and size >= max(_MIXED_COLUMNS, 2 * rows)
        return (_mixed_information, rows) if mixed else (_quantum_information, size)

    def prepared(self, ops: Array, width: int) -> tuple[Callable[[Any], float], int, Room]:
        """Return the simulator, the address of its judge, and the room for a circuit."""
        judge, room = self.room(ops, width)
        return _simulate, address_of(judge, (self, room), self), room

    def room(self, ops: Array, width: int) -> tuple[Callable[[Any], float], Room]:
        """Return the judge of a circuit, which is not compiled yet, and the room that it needs."""
        widths, jet = self.widths(ops[:, 0].tolist().count(USE)), self.links.shape[1]
        judge, size = self.judge(1 << width, widths[-1] // jet)
        return judge, Room(
            gate_room(self.gate, self.start.dtype),
            np.empty((len(widths), 2 << width, max(widths)), self.start.dtype),
            np.array(widths),
            np.empty((3, size, size), self.start.dtype),
            lapack_room(size),
            np.empty((2, 1, jet, self.marks.max(initial=0) + 1 << width)),
        )

    def cost(self, ops: Array, width: int) -> float:
        """Return roughly the nanoseconds that one evaluation takes."""
        kinds, rows = ops[:, 0].tolist(), 1 << width
        widths, use, columns = self.widths(kinds.count(USE)), 0, 0
        for kind in kinds:
            use, columns = use + (kind == USE), columns + widths[use] * (kind == GATE)
        size = widths[-1] // self.links.shape[1]
        square = self.judge(rows, size)[1]
        algebra = rows * size * (20 + 1.5 * square) + (square > 1) * (
            220 * square**2 + 4 * square**3
        )
        uses = 8 * rows * sum(widths[1:]) * (1 + self.links.shape[3]) / 2
        uses += self.mixing.size * (2 + 0.5 * rows)
        total = 2000 + 2.5 * rows * columns + 120 * kinds.count(GATE) + algebra + uses
        return float(total) * (0.5 if self.start.dtype == float else 1)


@compiled
def _parts(model: Purified, room: Room) -> tuple[Array, Array, Array, Array]:
    """Return the last Ψ and its first derivative, and the gradients by them."""
    last, rows = room.states[-1], room.states.shape[1] // 2
    n = room.widths[-1] // model.links.shape[1]
    return last[:rows, :n], last[:rows, n : 2 * n], last[rows:, :n], last[rows:, n : 2 * n]


def _mixed_information(pointer: Any) -> float:
    """Find J = max 2 tr(ρ'L) - tr(ρL²). At the maximum, L may be held fixed."""
    model, room = pointer[0]
    psi, slope, by_psi, by_slope = _parts(model, room)
    gram, sld, total = room.squares[0], room.squares[1], 0.0
    multiply_by_adjoint(gram, psi, psi, 1.0, 0.0)
    multiply_by_adjoint(sld, slope, psi, 2.0, 0.0)
    multiply_by_adjoint(sld, psi, slope, 2 * model.sign, 1.0)
    lyapunov(gram, sld, room.squares[2], room.numbers, model.floor)
    multiply(by_slope, sld, psi, 2.0, 0.0)
    multiply(by_psi, sld, slope, 2 * model.sign, 0.0)
    multiply(by_psi, sld, by_slope, -model.sign / 2, 1.0)
    for i in range(psi.shape[0]):
        for j in range(psi.shape[1]):
            total += (by_slope[i, j].conjugate() * slope[i, j]).real
    return total


def _quantum_information(pointer: Any) -> float:
    """Find J = 4 min ‖Ψ' + Ψg‖² over anti-Hermitian g. At the minimum, g may be held fixed."""
    model, room = pointer[0]
    psi, slope, by_psi, by_slope = _parts(model, room)
    gram, gauge, sums, size = room.squares[0], room.squares[1], room.squares[2], psi.shape[1]
    multiply_adjoint(gram, psi, psi, 1.0, 0.0)
    multiply_adjoint(gauge, psi, slope, -1.0, 0.0)
    multiply_adjoint(gauge, slope, psi, model.sign, 1.0)
    for which in range(2 if len(model.orbits) else 0):  # each entry becomes its orbit's mean
        for stage in range(3):
            for entry in range(len(model.orbits)):
                orbit, i, j = model.orbits[entry], entry // size, entry % size
                at = orbit // size, orbit % size
                if stage == 0:
                    sums[at] = room.numbers[0, orbit] = 0
                elif stage == 1:
                    sums[at] += room.squares[which, i, j]
                    room.numbers[0, orbit] += 1
                else:
                    room.squares[which, i, j] = sums[at] * (1 / room.numbers[0, orbit])
    lyapunov(gram, gauge, sums, room.numbers, model.floor)
    multiply(by_slope, psi, gauge, 4.0, 0.0)
    total = 0.0
    for i in range(len(psi)):
        for j in range(size):
            by_slope[i, j] += 4 * slope[i, j]
            total += (by_slope[i, j].conjugate() * by_slope[i, j]).real
    multiply(by_psi, by_slope, gauge, -model.sign, 0.0)
    return total / 4


def _flagged_information(pointer: Any) -> float:
    """Find the same for real, orthogonal columns, where g is diagonal."""
    model, room = pointer[0]
    psi, slope, by_psi, by_slope = _parts(model, room)
    size, total = psi.shape[1], 0.0
    for leader in range(size):
        orbit = model.orbits[leader * (size + 1)] if len(model.orbits) else 0
        weight = right = 0.0
        for j in range(size) if len(model.orbits) else range(leader, leader + 1):
            if j == leader or model.orbits[j * (size + 1)] == orbit:
                for i in range(len(psi)):
                    weight += 2 * psi[i, j] ** 2
                    right += (model.sign - 1) * psi[i, j] * slope[i, j]
        gauge = right / (weight + model.floor)
        for i in range(len(psi)):
            by_slope[i, leader] = 4 * (slope[i, leader] + psi[i, leader] * gauge)
            by_psi[i, leader] = -model.sign * by_slope[i, leader] * gauge
            total += by_slope[i, leader] ** 2
    return total / 4


def _read_along_y(pointer: Any) -> float:
    """Read a real state with an imaginary derivative: Y on one qubit, and Z on all others.

    That qubit is the last if flags tell all columns apart, and otherwise the first.
    """
    model, room = pointer[0]
    psi, slope, by_psi, by_slope = _parts(model, room)
    table, rows, total = room.tables[0, 0], len(psi), 0.0
    bit = rows // 2 if model.flagged else 1
    clear(table)
    for back in range(2):
        for i in range(rows):
            for j in range(0 if i & bit else psi.shape[1]):
                a, b, c, d = psi[i, j], psi[i + bit, j], slope[i, j], slope[i + bit, j]
                outcome = i + rows * model.marks[j] if len(model.marks) else i
                if not back:
                    table[0, outcome] += a * a + b * b
                    table[1, outcome] += a * d - b * c
                    continue
                score = 2 * table[1, outcome] / (table[0, outcome] + 2 * model.floor)
                total += 2 * score * (a * d - b * c)
                by_psi[i, j] = score * (2 * d - score * a)
                by_psi[i + bit, j] = -score * (2 * c + score * b)
                by_slope[i, j], by_slope[i + bit, j] = -2 * score * b, 2 * score * a
    return total


def _scored(pointer: Any) -> float:
    """Score the probabilities in the computational basis."""
    model, room = pointer[0]
    last, table, slopes = room.states[-1], room.tables[0], room.tables[1]
    jet, rows, value = table.shape[1], len(last) // 2, 0.0
    size = room.widths[-1] // jet
    clear(room.tables)
    for back in range(2):
        for which in range(jet):
            for row in range(rows):
                for j in range(size):
                    outcome = row + rows * model.marks[j] if len(model.marks) else row
                    state, other = last[row, j], last[row, which * size + j]
                    if not back:
                        term = (state.conjugate() * other).real
                        table[0, which, outcome] += 2 * term if which else term
                        continue
                    last[rows + row, which * size + j] = slopes[0, which, outcome] * state
                    if which:
                        last[rows + row, j] += slopes[0, which, outcome] * other
        if not back:
            value = call(model.score, (table, model.settings, slopes))
    return value


@allocating
def _closeness(pointer: Any) -> float:
    """Find minus the squared distance from the target. The best unitary may be held fixed."""
    model, room = pointer[0]
    both, overlap = room.states[-1].reshape(2, len(model.target), -1), room.squares[0]
    multiply_by_adjoint(overlap, both[0], model.target, 1.0, 0.0)
    nearest_unitary(overlap, room.squares, room.numbers)
    multiply(both[1], overlap, model.target, 1.0, 0.0)
    total = 0.0
    for i in range(both.shape[1]):
        for j in range(both.shape[2]):
            both[1, i, j] -= both[0, i, j]
            total -= both[1, i, j].real ** 2 + both[1, i, j].imag ** 2
    return total


def _simulate(pointer: Any) -> float:
    columns, ops, gradient, model, judge, room = pointer[0]
    states, widths, rows = room.states, room.widths, room.states.shape[1] // 2
    clear(states[0])
    for row in range(len(model.start)):
        copy(states[0, row, : widths[0]], model.start[row])
    index, value, uses = len(ops) * 0, 0.0, len(widths) - 1
    # One loop runs there and back, since each further call of a function takes time to compile.
    for turn in range(2 * uses + 2):
        back = turn > uses
        use = 2 * uses - turn if back else turn
        if back:
            both = states[use + 1, :, : widths[use + 1]]
            index = backward(columns, ops, index, room.gates, both, gradient) - 1
        else:
            index = forward(columns, ops, index, room.gates, states[use, :rows, : widths[use]])
        if turn == uses:
            value = call(judge, (model, room))
        elif use >= 0:
            clear(states[use, rows:] if back else states[use + 1, :rows])
            part, link = slice(rows * back, rows * back + rows), use % len(model.links)
            narrow = states[use, part, : widths[use]]
            wide = states[use + 1, part, : widths[use + 1]]
            if len(model.mixing) and use + 1 == uses:
                few, many = model.mixing.shape
                for order in range(model.links.shape[1]):
                    old, new = narrow[:, order * few :][:, :few], wide[:, order * many :][:, :many]
                    if back:
                        multiply_by_adjoint(old, new, model.mixing, 1.0, 0.0)
                    else:
                        multiply(new, old, model.mixing, 1.0, 0.0)
            else:
                apply_use(narrow, wide, model.links[link], model.shapes[link], ops[index, 1], back)
            index += not back
    return value
