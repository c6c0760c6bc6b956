"""Draw teeth with gates to spare.

With enough of them, a fit behaves as if any isometry were allowed, and finds the best from a random
start.
"""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from synth.gates import Pair
from synth.search.ansatz import Ansatz, Op, turned
from synth.search.kernel import PAIR, RESET, USE
from synth.search.task import Task


def joined(pairs: Iterable[Pair]) -> list[Op]:
    """List a two-qubit gate for each pair, with the free gates after it."""
    return [op for a, b in pairs for op in ((PAIR, a, b), *turned(q for q in (a, b) if q >= 0))]


def layers(task: Task, pairs: Sequence[Pair], cnots: int, rng: np.random.Generator) -> list[Op]:
    """List so many gates in random layers, each of which joins every pair once."""
    rounds = range(cnots // len(pairs) + 1 if pairs else 0)
    drawn = [pairs[place] for _ in rounds for place in rng.permutation(len(pairs))][:cnots]
    directed = task.edges or task.bits
    return joined(pair if directed or rng.random() < 0.5 else pair[::-1] for pair in drawn)


def ring(task: Task, width: int, cnots: int, variant: int) -> list[Op]:
    """List so many gates in a regular pattern, which wastes fewer parameters than random layers.

    An even variant joins the first qubit to each other in turn, and an odd one goes round a ring.
    """
    if task.edges is not None or width < 2:
        return layers(task, task.pairs(width), cnots, np.random.default_rng(variant))
    if variant % 2:
        return joined((k % width, (k + 1) % width) for k in range(-cnots, 0))
    return joined((0, width - 1 - k % (width - 1)) for k in range(cnots))


def drawn(
    task: Task,
    width: int,
    teeth: Sequence[tuple[Sequence[Pair], int]],
    rng: np.random.Generator,
    between: Sequence[Op] = (),
) -> Ansatz:
    """Draw teeth of random layers, each followed by a use of one probe.

    Args:
        teeth: For each, the pairs that its gates may join, and the number of those gates.
        between: What stands at the start of each tooth but the first.
    """
    ops = turned(range(width))
    for number, (pairs, cnots) in enumerate(teeth):
        ops += between if number else ()
        ops += [*layers(task, pairs, cnots, rng), (USE, 0, 0)]
    return Ansatz.of(ops, width, task.skeleton.real).redrawn(rng)


def layered(
    task: Task, teeth: Sequence[tuple[int, int]], rng: np.random.Generator, sheds: bool = False
) -> Ansatz:
    """Draw teeth that have the given numbers of two-qubit gates and of qubits."""
    width = max(qubits for _, qubits in teeth)
    shapes = [(task.pairs(qubits, number), cnots) for number, (cnots, qubits) in enumerate(teeth)]
    reset: list[Op] = [(RESET, width - 1, 0)] if sheds else []
    return drawn(task, width, shapes, rng, [*reset, *turned(range(width))])


def has_ladders(task: Task) -> bool:
    """Say whether a ladder fits, which takes a probe of one qubit and no coupling map."""
    return task.skeleton.width == 1 and task.edges is None


def ladder(task: Task, cnots: int, memory: int, wide: bool, rng: np.random.Generator) -> Ansatz:
    """Draw teeth that each join the probe, a memory, and a fresh qubit.

    The fresh qubit becomes the memory, and the old one keeps the last use's entropy. That takes
    fewer gates than a memory that stays in place. The last tooth has a fresh qubit only if the
    ladder is `wide`.
    """
    uses = len(task.open_teeth)
    teeth = [([(0, 1)], 1)]
    for fresh in range(2, uses + 1):
        qubits = [0, *range(max(1, fresh - memory), fresh + 1)]
        count = cnots
        if fresh == uses and not wide:
            qubits = qubits[:-1]
            count = 2 + cnots // 7 if memory == 1 else cnots // 2
        teeth.append((list(itertools.combinations(qubits, 2)), count))
    return drawn(task, uses + wide, teeth, rng, turned([0]))


def layered_ending(task: Task, width: int, cnots: int, rng: np.random.Generator) -> Ansatz:
    """Draw a readout: the task's last open tooth."""
    ops = [*turned(range(width)), *layers(task, task.pairs(width, task.open_teeth[-1]), cnots, rng)]
    return Ansatz.of(ops, width, task.skeleton.real).redrawn(rng)
