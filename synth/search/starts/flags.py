"""Conserve the parity that a channel's jumps carry away, by keeping it in flag qubits.

Take a qubit channel whose Kraus operators are each diagonal or a jump. Copy the probe to a fresh
qubit before a use, and again after it: that qubit now says whether there was a jump, and nothing
is lost. A fit that starts from this has far less to find, and far fewer poor basins.
"""

from typing import cast

import numpy as np
from scipy.linalg import hadamard

from optimize.linalg import Array
from synth.search.ansatz import Ansatz, Op, turned
from synth.search.curvature import last_state
from synth.search.kernel import GATE, PAIR, RESET, USE, Purified
from synth.search.starts.layers import joined, layered_ending
from synth.search.task import Task

_BLANK = np.array([1.0, 0.0])


def with_one_flag(ansatz: Ansatz) -> Ansatz:
    """Return the whole circuit, for one that was fitted to `use_with_flag`."""
    whole: list[Op] = [(RESET, 1, 0), (PAIR, 0, 1), (USE, 0, 0), (PAIR, 0, 1)]
    counts = np.where(ansatz.ops[:, 0] == USE, len(whole), 1)
    ops, columns = (np.repeat(table, counts, axis=0) for table in (ansatz.ops, ansatz.columns))
    ops[ops[:, 0] == USE] = whole * int((counts > 1).sum())
    return Ansatz(ops, columns, ansatz.width, ansatz.value)


def lifted(teeth: Array) -> Array:
    """Turn unitaries that were fitted to `use_with_flag` into isometries that shed the old flag."""
    count, size = teeth.shape[:2]
    levels = np.arange(size)
    probe, flag = levels & 1, levels >> 1 & 1
    whole = np.zeros((count, 2 * size, size))
    whole[:, flag * size + (levels & ~3) + 3 * probe] = teeth[:, :, levels ^ 2 * probe]
    return whole


def with_flags(ansatz: Ansatz, uses: int) -> Ansatz:
    """Return the whole circuit, with a qubit for each flag, for one fitted to `flagged_use`.

    The last flag is left as a copy of the probe, unless a readout follows.
    """
    rows: list[tuple[Op, Array]] = []
    flag = ansatz.width

    def add(*ops: Op) -> None:
        rows.extend((op, _BLANK) for op in ops)

    add(*turned(range(flag, flag + uses)))
    for index, (kind, first, second) in enumerate(ansatz.ops.tolist()):
        if kind == USE:
            add((PAIR, 0, flag), (GATE, 0, 0), (GATE, flag, 0), (USE, 0, 0))
            if index + 1 < len(ansatz.ops):
                add((GATE, 0, 0), (PAIR, 0, flag), (GATE, 0, 0), (GATE, flag, 0))
            flag += 1
        elif first < 0:
            add((PAIR, flag + first, second), (GATE, flag + first, 0))
        else:
            rows.append(((kind, first, second), ansatz.columns[index]))
    ops, columns = zip(*rows, strict=True)
    return Ansatz(np.array(ops), np.array(columns), ansatz.width + uses, ansatz.value).merged()


def multiplexed(task: Task, teeth: Ansatz, rng: np.random.Generator) -> Ansatz:
    """Add a full readout of 2^N + 1 CNOTs, which needs no fit, to real teeth with flags.

    Measuring the probe loses nothing if both outcomes gain phase at the same rate. For each
    history one rotation sees to that, and the last qubit then holds the phase.
    """
    if teeth.width == 1:
        return teeth.then(Ansatz.of(turned([0]), 1, real=True))
    # In a product state, that rotation would leave one outcome too rare to see.
    mixed = teeth.then(layered_ending(task, 2, 0, 2, rng))
    jet = last_state(cast(Purified, task.model), mixed)
    state, slope = np.moveaxis(jet.reshape(2, 2, 2, -1), 2, 0)
    rates = (state * slope).sum(axis=(0, 1)) / ((state**2).sum(axis=(0, 1)) + 1e-300)
    overlaps = np.einsum("kih,kjh->ijh", state, slope - rates * state)
    turns = np.arctan2(2 * overlaps[0, 0], overlaps[0, 1] + overlaps[1, 0]) / 2
    steps = np.arange(len(turns))
    angles = (hadamard(len(turns)) @ turns)[steps ^ steps >> 1] / len(turns)  # in Gray's order
    flags = ((-(step & -step).bit_length(), 0) for step in range(1, len(turns)))
    last = Ansatz.of([*turned([0]), *joined(flags)], 2, real=True)
    last.columns[last.gates] = np.transpose([np.cos(angles), np.sin(angles)])
    return mixed.then(last).merged()
