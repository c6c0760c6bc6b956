"""Carry a state and its derivatives through a circuit, and a gradient back.

A circuit is a list of operations (kind, qubit, qubit), each with the first column (a, b) of a gate
in SU(2). On a real state that gate is a rotation about y. A two-qubit gate with the control -k is a
CNOT on the columns that met the second of two Kraus operators k uses ago. A two-qubit gate with the
free angle π/2 + 2h has the column (cos h, sin h), and so it is fitted as a rotation about y is.

A gradient is given as torques, which are the derivatives by small turns after each gate. They stand
where iZ, -iY and iX would change the column (1, 0): in the second, third and fourth real number.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from optimize.linalg import Array
from synth.search.kernel.cache import compiled
from synth.search.kernel.lanes import Group, Lanes, dot, swept
from synth.search.kernel.matrices import clear

GATE, PAIR, USE, RESET = range(4)


def gate_room(table: Array, kind: np.dtype) -> Array:
    """Return a copy of a gate's table, for states of this type."""
    return np.array(table.real if kind == np.dtype(float) else table)


def _by_matrix(size: int) -> Any:
    """Make the loop that writes a matrix times the first state into the second."""

    def body(group: Group) -> Sequence[Lanes]:
        old = [group.load(0, level) for level in range(size)]
        if group.complex:
            old = [part for value in old for part in (value, value.times_i())]
        matrix = group.numbers(size * len(old))
        for level in range(size):
            group.store(1, level, dot(matrix[level * len(old) :][: len(old)], old))
        return ()

    return swept(0)(body)


mix_two, mix_four = _by_matrix(2), _by_matrix(4)


@swept(3)
def _torques(group: Group) -> Sequence[Lanes]:
    u, v, p, q = (group.load(state, level) for state in (0, 1) for level in (0, 1))
    if not group.complex:
        return [q * u - p * v] * 3
    return p * u.times_i() - q * v.times_i(), q * u - p * v, p * v.times_i() + q * u.times_i()


@compiled
def fused(ops: Array, index: int) -> bool:
    """Say whether a two-qubit gate stands here, with a gate on each of its qubits right after."""
    return 0 <= index < len(ops) - 2 and (ops[index, 0] == PAIR) & (ops[index + 1, 0] == GATE) & (
        ops[index + 2, 0] == GATE
    ) & (ops[index + 1, 1] == ops[index, 1]) & (ops[index + 2, 1] == ops[index, 2])


@compiled
def step(columns: Array, ops: Array, index: int, span: int, gates: Array, state: Array) -> None:
    """Apply one operation or three fused ones. A negative span undoes them.

    `gates` holds the two-qubit gate, and room for three more matrices. A free gate then has its
    matrix at the full angle, the derivative of that by h, and its generator.
    """
    matrix, first, second = gates[1], ops[index, 1], ops[index, 2]
    if first < 0:
        for row in range(len(state)):
            for j in range(0 if row >> second & 1 else state.shape[1]):
                if j >> (-first - 1) & 1:
                    other = row | 1 << second
                    state[row, j], state[other, j] = state[other, j], state[row, j]
        return
    size, fuses = 2 + 2 * ops[index, 0], abs(span) > 1
    for k in range(2):  # the two gates after a two-qubit gate, or the one that stands alone
        a, b = columns[index + fuses * (1 + k), 0], columns[index + fuses * (1 + k), 1]
        if size == 4 and not fuses:
            a, b = 1 + 0 * a, 0 * b
        gates[2 + k, 0], gates[2 + k, 1] = a, -b.conjugate()
        gates[2 + k, 2], gates[2 + k, 3] = b, a.conjugate()
    clear(matrix)
    for entry in range(size * size):
        k, j = entry >> size // 2, entry & size - 1
        if size == 4 and len(gates) > 4:
            a, b = columns[index, 0], columns[index, 1]
            gates[0, entry] = a * gates[4, entry] + b * gates[5, entry]
        for i in range(4 * (gates[0, entry] != 0) if size == 4 else 1):
            value, row = gates[2, entry & 3], k
            if size == 4:
                low, high = gates[2, 2 * (i & 1) + (k & 1)], gates[3, (i & 2) + (k >> 1)]
                value, row = low * high * gates[0, entry], i
            if span < 0:
                matrix[size * j + row] += value.conjugate()
            else:
                matrix[size * row + j] += value
    if size == 2:
        mix_two(state, state, (1 << first, 0, 1), matrix, ops)
    else:
        mix_four(state, state, (1 << first, 1 << second, 1), matrix, ops)


@compiled
def forward(columns: Array, ops: Array, index: int, gates: Array, state: Array) -> int:
    """Apply gates up to the next channel, and return its position."""
    while index < len(ops) and ops[index, 0] <= PAIR:
        span = 3 if fused(ops, index) else 1
        step(columns, ops, index, span, gates, state)
        index += span
    return index


@compiled
def backward(
    columns: Array, ops: Array, index: int, gates: Array, both: Array, gradient: Array
) -> int:
    """Undo gates back to the last channel, and return the position after it.

    The rows of `both` are those of the state, and then those of the gradient by its conjugate.
    """
    state, pull = both[: len(both) // 2], both[len(both) // 2 :]
    while index > 0 and ops[index - 1, 0] <= PAIR:
        span = 3 if fused(ops, index - 3) else 1
        index -= span
        for at in range(index + (ops[index, 0] == PAIR), index + span):
            torques = _torques(state, pull, (1 << ops[at, 1], 0, 1), gates, ops)
            for axis in range(1, gradient.shape[1]):
                gradient[at, axis] = 2 * torques[axis - 1]
        step(columns, ops, index, -span, gates, both)
        if ops[index, 0] == PAIR and len(gates) > 4:
            low, high, total = ops[index, 1], ops[index, 2], 0.0
            for row in range(4 * len(state)):
                i, change = row >> 2, row & 3
                level, j = (i >> low & 1) + 2 * (i >> high & 1), i ^ (change & 1) << low
                value, j = gates[6, 4 * level + (level ^ change)], j ^ (change >> 1) << high
                for column in range(state.shape[1] if value else 0):
                    total += (pull[i, column].conjugate() * value * state[j, column]).real
            gradient[index, 2] = 2 * total
    return index


@compiled
def apply_use(state: Array, wide: Array, link: Array, shape: Array, qubit: int, back: bool) -> None:
    """Add one use of `state` to `wide`, or the adjoint map of `wide` to `state`.

    A row holds Ψ and then each derivative. A run of `shape[1]` columns becomes one of `shape[0]`.
    """
    jet, size, more, fewer = len(link), link.shape[3], shape[0], shape[1]
    few, many, mask = state.shape[1] // jet, wide.shape[1] // jet, (size - 1) << qubit
    for term in range(2 * jet - 1):  # the product rule
        to = (term + 1) // 2
        of = to * (term & 1)
        for new, old, out, level in np.ndindex(more, fewer, size, size):
            value, row = link[to - of, new, old, out, level], 0
            while value and row < len(state):
                i, j = np.uint64(of * few + old), np.uint64(to * many + new)
                narrow, other = np.uint64(row | level << qubit), np.uint64(row | out << qubit)
                while j < np.uint64((to + 1) * many):
                    if back:
                        state[narrow, i] += value.conjugate() * wide[other, j]
                    else:
                        wide[other, j] += value * state[narrow, i]
                    i, j = i + np.uint64(fewer), j + np.uint64(more)
                row = (row | mask) + 1 & ~mask
