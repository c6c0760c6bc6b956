"""Conserve the charge that a channel's jumps carry away, by keeping it in flag qubits.

Take a qubit channel with two Kraus operators, one diagonal and one a jump. Copy the probe to a
fresh qubit before a use, and again after it: that qubit now says whether there was a jump, and
nothing is lost. For each history of jumps the state is pure, so one qubit beside the probe holds
it. The flags only ever control. They need no simulating, and the search has far fewer poor basins.
"""

from dataclasses import replace

import numpy as np

from optimize.linalg import Array, norm
from synth.frames import Use
from synth.search.ansatz import Ansatz, Op
from synth.search.kernel import CX, GATE, USE

_ROUNDING = 1e-12


def flagged_use(use: Use) -> Use | None:
    """The same use with its jump last, if it is of that kind."""
    if not use.real or use.steps[0].shape != (2, 2, 1, 2, 1, 2):
        return None
    for step in use.steps[0], use.steps[0][:, ::-1].copy():
        stray = step[:, :, 0, :, 0] * [1 - np.eye(2), np.eye(2)]
        if all(norm(stray[order]) <= _ROUNDING * norm(step[order]) for order in (0, 1)):
            return replace(use, steps=[step])
    return None


def with_flags(ansatz: Ansatz, uses: int) -> Ansatz:
    """The whole circuit, with a qubit for each flag.

    The last flag is left as a copy of the probe, unless a readout follows.
    """
    rows: list[tuple[Op, Array]] = []
    flag, blank = ansatz.width, np.array([1.0, 0.0])

    def add(*ops: Op) -> None:
        rows.extend((op, blank) for op in ops)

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
