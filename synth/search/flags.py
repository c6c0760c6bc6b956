"""Conserve the parity that a channel's jumps carry away, by keeping it in flag qubits.

Take a qubit channel whose Kraus operators are each diagonal or a jump. Copy the probe to a fresh
qubit before a use, and again after it: that qubit now says whether there was a jump, and nothing
is lost. A fit that starts from this has far less to find, and far fewer poor basins.
"""

import numpy as np

from optimize.linalg import Array
from synth.search.ansatz import Ansatz, Op
from synth.search.kernel import CX, GATE, RESET, USE

_BLANK = np.array([1.0, 0.0])


def with_one_flag(ansatz: Ansatz) -> Ansatz:
    """The whole circuit, for one that was fitted to `use_with_flag`."""
    whole: list[Op] = [(RESET, 1, 0), (CX, 0, 1), (USE, 0, 0), (CX, 0, 1)]
    counts = np.where(ansatz.ops[:, 0] == USE, len(whole), 1)
    ops, columns = (np.repeat(table, counts, axis=0) for table in (ansatz.ops, ansatz.columns))
    ops[ops[:, 0] == USE] = whole * int((counts > 1).sum())
    return Ansatz(ops, columns, ansatz.width, ansatz.value)


def lifted(teeth: Array) -> Array:
    """Unitaries fitted to `use_with_flag`, as isometries that shed the old flag."""
    count, size = teeth.shape[:2]
    levels = np.arange(size)
    probe, flag = levels & 1, levels >> 1 & 1
    whole = np.zeros((count, 2 * size, size))
    whole[:, flag * size + (levels & ~3) + 3 * probe] = teeth[:, :, levels ^ 2 * probe]
    return whole


def with_flags(ansatz: Ansatz, uses: int) -> Ansatz:
    """The whole circuit, for one that was fitted to `flagged_use`, with a qubit for each flag.

    The last flag is left as a copy of the probe, unless a readout follows.
    """
    rows: list[tuple[Op, Array]] = []
    flag = ansatz.width

    def add(*ops: Op) -> None:
        rows.extend((op, _BLANK) for op in ops)

    add(*((GATE, flag + number, 0) for number in range(uses)))
    for index, (kind, first, second) in enumerate(ansatz.ops.tolist()):
        if kind == USE:
            add((CX, 0, flag), (GATE, 0, 0), (GATE, flag, 0), (USE, 0, 0))
            if index + 1 < len(ansatz.ops):
                add((GATE, 0, 0), (CX, 0, flag), (GATE, 0, 0), (GATE, flag, 0))
            flag += 1
        elif first < 0:
            add((CX, flag + first, second), (GATE, flag + first, 0))
        else:
            rows.append(((kind, first, second), ansatz.columns[index]))
    ops, columns = zip(*rows, strict=True)
    return Ansatz(np.array(ops), np.array(columns), ansatz.width + uses, ansatz.value).merged()
