"""Changes to a circuit's layout, each keeping the other gates as a warm start."""

import math
from collections.abc import Sequence

import numpy as np

from synth.search.ansatz import Ansatz, random_columns
from synth.search.kernel import USE
from synth.search.task import Task
from synth.search.walkers import Walker

# Later teeth act on more of the state, and need more gates. Some draws ignore that.
_TOOTH_WEIGHT, _HEAVIEST_TOOTH, _UNWEIGHTED = 4.0, 32, 0.15
# Cumulative chances of the moves. Cheap, local ones come first and most often.
_REDRAW, _SHIFT, _EXCHANGE = 0.35, 0.55, 0.8
_TRIED_REMOVALS = 5  # each costs a short fit
# The walk cools as CNOTs are added, since each then accounts for less of the gap.
_HOTTEST, _HEAT = 0.5, 0.7


def best_of(candidates: Sequence[Ansatz]) -> Ansatz:
    return max(candidates, key=lambda ansatz: ansatz.value)


def add(task: Task, ansatz: Ansatz, walker: Walker, near: int | None = None) -> Ansatz:
    """Put a CNOT at a random place. It may bring in one more qubit."""
    rng, places = walker.rng, task.places(ansatz)
    tooth = np.searchsorted(np.flatnonzero(ansatz.ops[:, 0] == USE), places)
    index: int | np.integer
    if near is not None:
        index = np.clip(np.searchsorted(places, near) + rng.integers(-2, 3), 0, len(places) - 1)
    elif rng.random() < _UNWEIGHTED:
        index = rng.integers(len(places))
    else:
        weights = np.minimum(_TOOTH_WEIGHT**tooth, _HEAVIEST_TOOTH) / np.bincount(tooth)[tooth]
        index = rng.choice(len(places), p=weights / weights.sum())
    pairs = task.pairs(ansatz.width + 1, tooth[index])
    return ansatz.inserted(
        places[index], pairs[rng.integers(len(pairs))], random_columns(rng, 2, ansatz.real)
    )


def drop(task: Task, ansatz: Ansatz, position: int) -> Ansatz:
    return task.tidy(max(ansatz.removals(position), key=task.evaluate))


def drop_least_missed(
    task: Task, ansatz: Ansatz, walker: Walker, positions: Sequence[int]
) -> Ansatz:
    """Try each removal with a short fit, and return the one that recovers best."""
    return best_of([walker.fit(task, drop(task, ansatz, at), limit=20) for at in positions])


def _some(task: Task, ansatz: Ansatz, walker: Walker) -> list[int]:
    return walker.rng.permutation(task.movable(ansatz))[:_TRIED_REMOVALS].tolist()


def mutate(task: Task, ansatz: Ansatz, walker: Walker) -> Ansatz:
    """A neighbour with as many CNOTs."""
    if not len(task.movable(ansatz)):
        return ansatz.redrawn(walker.rng)
    kind, position = walker.rng.random(), int(walker.rng.choice(task.movable(ansatz)))
    if kind < _REDRAW:
        return ansatz.redrawn(walker.rng, slice(max(0, position - 6), position + 9))
    if kind < _SHIFT:
        return add(task, drop(task, ansatz, position), walker, near=position)
    if kind < _EXCHANGE:
        return add(
            task, drop_least_missed(task, ansatz, walker, _some(task, ansatz, walker)), walker
        )
    grown = (
        walker.fit(task, add(task, ansatz, walker), limit=100)
        if ansatz.cnots < task.max_cnots
        else None
    )
    if grown is None:
        return add(task, drop(task, ansatz, position), walker)
    return drop_least_missed(task, grown, walker, _some(task, grown, walker))


def wander(task: Task, ansatz: Ansatz, walker: Walker, work: float) -> Ansatz:
    """A Metropolis walk on the logarithm of the information given up."""
    while ansatz.value < task.goal and walker.work < work and not walker.stopped():
        gap = max(task.ceiling - ansatz.value, 1e-12)
        temperature = min(_HOTTEST, _HEAT * math.log(1 + 1 / gap) / max(ansatz.cnots, 1))
        rival = task.ceiling - gap * math.exp(temperature * walker.rng.exponential())
        trial = walker.fit(task, mutate(task, ansatz, walker), rival=rival, patience=15)
        walker.moves += 1
        if trial.value > rival:
            ansatz = trial
    return ansatz
