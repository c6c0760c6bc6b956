"""The readout of Seq with flags, for a real state with an imaginary derivative.

It is one more tooth, after which the last qubit holds the phase, whatever the history was.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import hadamard

from synth.objectives.qfi import Qfi
from synth.readout.search import Attempt, search_readout
from synth.search.ansatz import Ansatz, Op
from synth.search.kernel import CX, GATE
from synth.search.layers import layers
from synth.search.models import last_state, scored
from synth.search.task import Task
from synth.search.walkers import Walker, WalkerPool


def searched_readout(
    task: Task, teeth: Ansatz, pool: WalkerPool, effort: float, work: float
) -> tuple[Task, Ansatz] | None:
    """The teeth and a short readout, fitted together, and the task that they meet."""
    uses, width = len(task.open_teeth), teeth.width
    measured = replace(
        task,
        model=scored(task.model, Qfi(), 1e-12),
        skeleton=task.skeleton.widened(width),
        open_teeth=(uses,),
        max_qubits=width,
    )

    def start(cnots: int | None, walker: Walker) -> Ansatz:
        if cnots is None:
            return walker.fit(measured, multiplexed(task, teeth, walker.rng))
        last = _layers(task, width, uses, cnots, walker.rng)
        return walker.fit(measured, teeth.then(last), patience=300, limit=8000)

    sizes = 0, 2 ** (uses - 1) + 4, None
    attempts = (Attempt(measured, pool.run_round(partial(start, cnots))) for cnots in sizes)
    return search_readout(attempts, pool, effort=effort, work=work)


def multiplexed(task: Task, teeth: Ansatz, rng: np.random.Generator) -> Ansatz:
    """The teeth and a full readout of 2^N + 1 CNOTs, which needs no fit.

    Measuring the probe loses nothing if both outcomes gain phase at the same rate. For each
    history one rotation sees to that.
    """
    if teeth.width == 1:
        return teeth.then(Ansatz.of([(GATE, 0, 0)], 1, real=True))
    # In a product state, that rotation would leave one outcome too rare to see.
    mixed = teeth.then(_layers(task, 2, 0, 2, rng))
    state, slope = np.moveaxis(last_state(task.model, mixed).reshape(2, 2, -1, 2), 3, 0)
    rates = (state * slope).sum(axis=(0, 1)) / ((state**2).sum(axis=(0, 1)) + 1e-300)
    overlaps = np.einsum("kih,kjh->ijh", state, slope - rates * state)
    turns = np.arctan2(2 * overlaps[0, 0], overlaps[0, 1] + overlaps[1, 0]) / 2
    steps = np.arange(len(turns))
    angles = (hadamard(len(turns)) @ turns)[steps ^ steps >> 1] / len(turns)  # in Gray's order
    ops: list[Op] = [(GATE, 0, 0)]
    for step in range(1, len(turns)):
        ops += [(CX, -(step & -step).bit_length(), 0), (GATE, 0, 0)]
    return mixed.then(Ansatz.of(ops, 2, real=True).with_parameters(angles, 0)).merged()


def _layers(task: Task, width: int, flags: int, cnots: int, rng: np.random.Generator) -> Ansatz:
    ops = [(GATE, qubit, 0) for qubit in range(width)]
    ops += layers(task, task.pairs(width, flags), cnots, rng)
    return Ansatz.of(ops, width, real=True).redrawn(rng)
