"""Conserve the parity that a channel's jumps carry away, by keeping it in flag qubits.

Take a qubit channel whose Kraus operators are each diagonal or a jump. Copy the probe to a fresh
qubit before a use, and again after it: that qubit now says whether there was a jump, and nothing
is lost. A fit that starts from this has far less to find, and far fewer poor basins.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from scipy.linalg import hadamard

from optimize.linalg import Array
from synth.search.ansatz import Ansatz, Op, turned
from synth.search.curvature import last_state
from synth.search.kernel import PAIR, RESET, Purified
from synth.search.starts.layers import joined, layered_ending
from synth.search.task import Task

_BLANK = np.array([1.0, 0.0])


def lifted(teeth: Array) -> Array:
    """Turn unitaries that were fitted to `use_with_flag` into isometries that shed the old flag."""
    count, size = teeth.shape[:2]
    levels = np.arange(size)
    probe, flag = levels & 1, levels >> 1 & 1
    whole = np.zeros((count, 2 * size, size))
    whole[:, flag * size + (levels & ~3) + 3 * probe] = teeth[:, :, levels ^ 2 * probe]
    return whole


def with_flags(
    ansatz: Ansatz, flags: Sequence[int] = (), *, stride: int = 1, reset: bool = False
) -> Ansatz:
    """Give each flag a wire. The probe is copied to it before its use, and again afterwards.

    The second copy is left out where no gate follows.

    Args:
        flags: The wire of each use's flag; by default, a fresh one.
        stride: How many bits of a column's number each use takes. The lowest is its flag.
        reset: Whether a wire must be reset before it is used.
    """
    flags = flags or range(ansatz.width, ansatz.width + len(ansatz.uses))
    rows: list[tuple[Op, Array]] = []
    done = 0

    def add(ops: Iterable[Op]) -> None:
        rows.extend((op, _BLANK) for op in ops)

    add(turned(range(ansatz.width, max(flags) + 1)))
    for is_slot, run in ansatz.runs():
        ops = ansatz.ops[run].tolist()
        if not is_slot:
            for (kind, first, second), column in zip(ops, ansatz.columns[run], strict=True):
                if first < 0:
                    flag = flags[done - 1 - ~first // stride]
                    add([(PAIR, flag, second), *turned([flag])])
                else:
                    rows.append(((kind, first, second), column))
            continue
        copies = [(op[1], flag) for op, flag in zip(ops, flags[done:], strict=False)]
        add((RESET, flag, 0) for _, flag in copies if reset)
        add([*joined(copies), *ops])
        if run[-1] + 1 < len(ansatz.ops):
            add([*turned(probe for probe, _ in copies), *joined(copies)])
        done += len(ops)
    whole, columns = zip(*rows, strict=True)
    width = max(ansatz.width, max(flags) + 1)
    return Ansatz(np.array(whole), np.array(columns), width, ansatz.value)


def multiplexed(task: Task, teeth: Ansatz, rng: np.random.Generator) -> Ansatz:
    """Add a full readout of 2^N + 1 CNOTs, which needs no fit, to real teeth with flags.

    Measuring the probe loses nothing if both outcomes gain phase at the same rate. For each
    history one rotation sees to that, and the last qubit then holds the phase.
    """
    if teeth.width == 1:
        return teeth.then(Ansatz.of(turned([0]), 1, real=True))
    # In a product state, that rotation would leave one outcome too rare to see.
    mixed = teeth.then(layered_ending(replace(task, open_teeth=(0,)), 2, 2, rng))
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
