"""Changes to a circuit's layout, each keeping the other gates as a warm start."""

import math
from collections.abc import Sequence

import numpy as np

from synth.search.ansatz import Ansatz, random_columns
from synth.search.crew import Walker
from synth.search.kernel import USE
from synth.search.task import Task


def best_of(candidates: Sequence[Ansatz]) -> Ansatz:
    return max(candidates, key=lambda ansatz: ansatz.value)


def add(task: Task, ansatz: Ansatz, walker: Walker, near: int | None = None) -> Ansatz:
    """Put a CNOT at a random place. It may bring in one more qubit."""
    rng, places, pairs = walker.rng, task.places(ansatz), task.pairs(ansatz.width + 1)
    index: int | np.integer
    if near is not None:
        index = np.clip(np.searchsorted(places, near) + rng.integers(-2, 3), 0, len(places) - 1)
    elif rng.random() < 0.15:
        index = rng.integers(len(places))
    else:  # later teeth act on more of the state, and need more gates
        tooth = np.searchsorted(np.flatnonzero(ansatz.ops[:, 0] == USE), places)
        weights = np.minimum(4.0**tooth, 32) / np.bincount(tooth)[tooth]
        index = rng.choice(len(places), p=weights / weights.sum())
    return ansatz.inserted(places[index], pairs[rng.integers(len(pairs))], random_columns(rng, 2))


def drop(task: Task, ansatz: Ansatz, position: int) -> Ansatz:
    return task.tidy(max(ansatz.removals(position), key=task.evaluate))


def drop_least_missed(
    task: Task, ansatz: Ansatz, walker: Walker, positions: Sequence[int]
) -> Ansatz:
    """Try each removal with a short fit, and return the one that recovers best."""
    return best_of([walker.fit(task, drop(task, ansatz, at), limit=20) for at in positions])


def _some(ansatz: Ansatz, walker: Walker) -> list[int]:
    return walker.rng.permutation(ansatz.entanglers)[:5].tolist()


def mutate(task: Task, ansatz: Ansatz, walker: Walker) -> Ansatz:
    """A neighbour with as many CNOTs."""
    if not ansatz.cnots:
        return ansatz.redrawn(walker.rng)
    kind, position = walker.rng.random(), int(walker.rng.choice(ansatz.entanglers))
    if kind < 0.35:
        return ansatz.redrawn(walker.rng, slice(max(0, position - 6), position + 9))
    if kind < 0.55:
        return add(task, drop(task, ansatz, position), walker, near=position)
    if kind < 0.8:
        return add(task, drop_least_missed(task, ansatz, walker, _some(ansatz, walker)), walker)
    grown = (
        walker.fit(task, add(task, ansatz, walker), limit=100)
        if ansatz.cnots < task.max_cnots
        else None
    )
    if grown is None:
        return add(task, drop(task, ansatz, position), walker)
    return drop_least_missed(task, grown, walker, _some(grown, walker))


def wander(task: Task, ansatz: Ansatz, walker: Walker, effort: float) -> Ansatz:
    """A Metropolis walk on the logarithm of the information given up."""
    while ansatz.value < task.goal and walker.effort < effort and not walker.stopped():
        gap = max(task.ceiling - ansatz.value, 1e-12)
        temperature = min(0.5, 0.7 * math.log(1 + 1 / gap) / max(ansatz.cnots, 1))
        rival = task.ceiling - gap * math.exp(temperature * walker.rng.exponential())
        trial = walker.fit(task, mutate(task, ansatz, walker), rival=rival, patience=15)
        walker.moves += 1
        if trial.value > rival:
            ansatz = trial
    return ansatz
