"""Teeth with CNOTs to spare. With enough of them, a fit behaves as if any isometry were allowed,
and finds the best from a random start.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from synth.gates import Pair
from synth.search.ansatz import Ansatz, Op, random_columns
from synth.search.kernel import CX, GATE, RESET, USE
from synth.search.task import Task


def layered(
    task: Task, teeth: Sequence[tuple[int, int]], rng: np.random.Generator, sheds: bool = False
) -> Ansatz:
    """Random angles on teeth of the given CNOTs and qubits. Each layer joins every pair once."""
    width = max(qubits for _, qubits in teeth)
    ops: list[Op] = []
    for number, (cnots, qubits) in enumerate(teeth):
        ops += [(RESET, width - 1, 0)] * (sheds and number > 0)
        ops += [(GATE, qubit, 0) for qubit in range(qubits if number else width)]
        ops += [*layers(task, task.pairs(qubits, number), cnots, rng), (USE, 0, 0)]
    return Ansatz.of(ops, width, task.skeleton.real).redrawn(rng)


def layers(task: Task, pairs: Sequence[Pair], cnots: int, rng: np.random.Generator) -> list[Op]:
    ops: list[Op] = []
    rounds = range(cnots // len(pairs) + 1 if pairs else 0)
    for index in [place for _ in rounds for place in rng.permutation(len(pairs))][:cnots]:
        a, b = pairs[index][:: 1 if task.edges or task.flagged or rng.random() < 0.5 else -1]
        ops += [(CX, a, b), *((GATE, qubit, 0) for qubit in (a, b) if qubit >= 0)]
    return ops


def layered_with_flags(
    task: Task, cnots: Sequence[int], core: int, rng: np.random.Generator
) -> Ansatz:
    """Real teeth on `core` qubits, and one more for each use that starts out as its flag."""
    width = core + len(cnots)
    ops: list[Op] = [(GATE, qubit, 0) for qubit in range(width)]
    drawn = list(range(core))
    for number, count in enumerate(cnots):
        flags = range(core, core + number)
        pairs = [(a, b) for b in range(min(core, number + 2)) for a in (*range(b), *flags)]
        layer = layers(replace(task, edges=tuple(pairs)), pairs, count, rng)
        drawn += [len(ops) + k for k, op in enumerate(layer) if op[0] == GATE and op[1] < core]
        setting: list[Op] = [(CX, 0, flags.stop), (GATE, 0, 0), (GATE, flags.stop, 0)]
        ops += [
            *layer,
            *setting,
            (USE, 0, 0),
            *[(GATE, 0, 0), *setting] * (number + 1 < len(cnots)),
        ]
    ansatz = Ansatz.of(ops, width, real=True)
    ansatz.columns[drawn] = random_columns(rng, len(drawn), real=True)
    return ansatz
