"""Conserve the parity that a channel's jumps carry away, by keeping it in flag qubits.

Take a qubit channel whose Kraus operators are each diagonal or a jump. Copy the probe to a fresh
qubit before a use, and again after it: that qubit now says whether there was a jump, and nothing
is lost. A fit that starts from this has far less to find, and far fewer poor basins.
"""

from dataclasses import replace

import numpy as np

from optimize.linalg import Array
from synth.search.ansatz import Ansatz, Op
from synth.search.kernel import CX, GATE, RESET, USE
from synth.uses.frames import Use

_ROUNDING = 1e-12
_BLANK = np.array([1.0, 0.0])


def _jumps(use: Use) -> list[int]:
    """1 for each jump and 0 for each other Kraus operator. Empty if a flag would tell nothing."""
    if not use.real:
        return []
    sizes = np.abs(use.steps[0][:, :, 0, :, 0])
    present = (sizes > _ROUNDING * sizes.max(axis=(1, 2, 3), keepdims=True)).any(axis=0)
    even, odd = (np.trace(own, axis1=1, axis2=2) > 0 for own in (present, present[:, ::-1]))
    return odd.astype(int).tolist() if even.any() and odd.any() and not (even & odd).any() else []


def flagged_use(use: Use) -> Use | None:
    """The same use with its jump last, if it has only one more Kraus operator.

    Then each history of jumps leaves a pure state, which one qubit beside the probe can hold. The
    flags only ever control, and need no simulating.
    """
    if len(jumps := _jumps(use)) != 2:
        return None
    return replace(use, steps=[np.ascontiguousarray(use.steps[0][:, np.argsort(jumps)])])


def use_with_flag(use: Use) -> Use | None:
    """A use of the probe and of qubit 1, which forgets what it held and becomes the flag."""
    if not (jumps := _jumps(use)):
        return None
    step = np.zeros((2, len(jumps), 2, 2, 2, 2, 2))
    for index, jump in enumerate(jumps):
        for held in 0, 1:
            step[:, index, held, jump, :, held] = use.steps[0][:, index, 0, :, 0]
    return Use([step.reshape(2, -1, 1, 4, 1, 4)], use.start, use.sign, np.eye(4), np.eye(4))


def with_one_flag(ansatz: Ansatz) -> Ansatz:
    """The whole circuit, for one that was fitted to `use_with_flag`."""
    whole: list[Op] = [(RESET, 1, 0), (CX, 0, 1), (USE, 0, 0), (CX, 0, 1)]
    counts = np.where(ansatz.ops[:, 0] == USE, len(whole), 1)
    ops, columns = (np.repeat(own, counts, axis=0) for own in (ansatz.ops, ansatz.columns))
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
