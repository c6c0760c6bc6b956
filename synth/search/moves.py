"""A move changes a circuit's layout, and keeps the other gates as a warm start."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial
from itertools import accumulate

import numpy as np

from synth import tuning
from synth.search.ansatz import Ansatz, matrix_of, random_columns
from synth.search.task import Task
from synth.search.walkers import Walker, steers

_UNTURNED = np.eye(2, dtype=complex)[[0, 0]]


def add(
    task: Task, ansatz: Ansatz, walker: Walker, near: int | None = None, *, twice: bool = False
) -> Ansatz:
    """Put a gate at a random place, or two that all but cancel. It may bring in more qubits."""
    rng, (places, teeth) = walker.rng, zip(*task.places(ansatz), strict=True)
    if near is not None:
        index = min(max(bisect_left(places, near) + int(rng.integers(-2, 3)), 0), len(places) - 1)
    elif rng.random() < tuning.UNWEIGHTED[task.priced]:
        index = int(rng.integers(len(places)))
    else:
        counts = Counter(teeth).items()
        weights = {
            k: min(tuning.TOOTH_WEIGHT ** min(k, 9), tuning.HEAVIEST_TOOTH) / n for k, n in counts
        }
        sums = list(accumulate(weights[tooth] for tooth in teeth))
        index = bisect_left(sums, rng.random() * sums[-1])
    pairs = task.pairs(ansatz.width + 1, teeth[index])
    if not pairs or (task.priced and task.edges is not None and rng.random() < 0.5):
        pairs = task.pairs(task.max_qubits, teeth[index])  # the next qubit may be a poor one
    pair = pairs[rng.integers(len(pairs))]
    if max(pair) >= ansatz.width:
        ansatz = task.widened(ansatz, max(pair) + 1)
        places = tuple(place for place, _ in task.places(ansatz))
    plain = task.priced and rng.random() < tuning.PLAIN
    position, frames = places[index], _UNTURNED if plain else random_columns(rng, 2, ansatz.real)
    weak = task.gate.free and not (plain or twice) and rng.random() < tuning.WEAK
    ansatz = ansatz.inserted(position, pair, frames, task.gate, tuning.WEAK_ANGLE * weak)
    if twice:
        still = _UNTURNED.real if ansatz.real else _UNTURNED
        nudge = (still + 0.15 * random_columns(rng, 2, ansatz.real))[min(pair) < 0 :]
        ansatz = ansatz.inserted(position, pair, still, task.gate)
        for at, column in enumerate(nudge, start=position + 1):
            ansatz.columns[at] = matrix_of(column) @ ansatz.columns[at]
    return ansatz


def added_up_to(task: Task, ansatz: Ansatz, cnots: int, walker: Walker) -> Ansatz:
    while ansatz.cnots < min(cnots, task.max_cnots) and task.has_pairs:
        ansatz = add(task, ansatz, walker)
    return ansatz


def drop(task: Task, ansatz: Ansatz, position: int) -> Ansatz:
    return task.tidy(task.best_start(*ansatz.removals(position, task.gate)))


def drop_least_missed(
    task: Task, ansatz: Ansatz, walker: Walker, positions: Iterable[int]
) -> Ansatz:
    """Try each removal with a short fit, and return the one that recovers best."""
    trials = []
    for position in positions:
        fewer, columns = ansatz.removals(position, task.gate)
        trials.append(walker.fit(task, fewer, limit=20, starts=columns))
    return task.tidy(task.best_of(trials))


def dispensable(task: Task, ansatz: Ansatz, walker: Walker) -> list[int]:
    """List the movable gates at random, or by how well the angles can make up for each."""
    movable = task.movable(ansatz)
    if not steers(task, ansatz):
        return list(walker.rng.permutation(movable).tolist())
    places = movable * (2 if ansatz.real else 4) + 2 * task.gate.free
    turns = np.union1d(task.turns(ansatz), places)
    hessian = walker.curvature(task, ansatz, turns)
    hessian.flat[:: len(turns) + 1] += tuning.DROP_DAMPING + 1e-12 * hessian.max()
    own = np.isin(turns, places)
    if task.gate.free:  # its angle must go to nothing, and all the other angles may make up
        halves = np.array([task.gate.reduced(ansatz.angle(at))[0] / 2 for at in movable])
        losses = halves**2 / np.linalg.inv(hessian).diagonal()[own]
    else:
        beside, angles = hessian[~own][:, own], hessian[~own][:, ~own]
        losses = hessian.diagonal()[own] - (beside * np.linalg.solve(angles, beside)).sum(axis=0)
    luck = walker.rng.lognormal(0, tuning.DROP_LUCK, len(losses))
    return list(movable[np.argsort(losses * luck)].tolist())


def drop_one_of_a_few(task: Task, ansatz: Ansatz, walker: Walker) -> Ansatz:
    count = tuning.TRIED_REMOVALS[steers(task, ansatz)]
    return drop_least_missed(task, ansatz, walker, dispensable(task, ansatz, walker)[:count])


# Each move takes the position of a CNOT that was drawn at random, and need not use it.


def _redraw(task: Task, ansatz: Ansatz, walker: Walker, position: int) -> Ansatz:
    return ansatz.redrawn(walker.rng, slice(max(0, position - 6), position + 9))


def _redraw_anywhere(task: Task, ansatz: Ansatz, walker: Walker, position: int) -> Ansatz:
    middle = int(walker.rng.integers(len(ansatz.ops)))
    return ansatz.redrawn(walker.rng, slice(max(0, middle - 6), middle + 6))


def _shift(task: Task, ansatz: Ansatz, walker: Walker, position: int) -> Ansatz:
    return add(task, drop(task, ansatz, position), walker, near=position)


def _jump(task: Task, ansatz: Ansatz, walker: Walker, position: int) -> Ansatz:
    return add(task, drop(task, ansatz, position), walker)


def _exchange(task: Task, ansatz: Ansatz, walker: Walker, position: int) -> Ansatz:
    return add(task, drop_one_of_a_few(task, ansatz, walker), walker)


def _grow_then_drop(task: Task, ansatz: Ansatz, walker: Walker, position: int) -> Ansatz:
    if ansatz.cnots >= task.max_cnots:
        return _jump(task, ansatz, walker, position)
    return drop_one_of_a_few(task, walker.fit(task, add(task, ansatz, walker), limit=100), walker)


def _grow(count: int, task: Task, ansatz: Ansatz, walker: Walker, position: int) -> Ansatz:
    if ansatz.cnots + count > task.max_cnots or not task.has_pairs:
        return ansatz.redrawn(walker.rng)
    return add(task, ansatz, walker, twice=count == 2)


def _shrink(task: Task, ansatz: Ansatz, walker: Walker, position: int) -> Ansatz:
    fewer = drop(task, ansatz, position)
    if fewer.cnots and walker.rng.random() < 0.4:
        return drop(task, fewer, walker.rng.choice(fewer.entanglers))
    return fewer


_Move = Callable[[Task, Ansatz, Walker, int], Ansatz]
_ONE_MORE, _TWO_MORE = partial(_grow, 1), partial(_grow, 2)
# By cumulative chance. Towards a goal the CNOTs stay as many, and cheap, local moves come first.
_SAME_SIZE: dict[float, _Move] = {0.35: _redraw, 0.55: _shift, 0.8: _exchange, 1: _grow_then_drop}
_ANY_SIZE: dict[float, _Move] = {
    0.2: _ONE_MORE,
    0.35: _TWO_MORE,
    0.55: _shrink,
    0.8: _jump,
    1: _redraw_anywhere,
}
_FROM_NONE: dict[float, _Move] = {0.65: _ONE_MORE, 0.8: _TWO_MORE, 1: _redraw_anywhere}


def neighbour(task: Task, ansatz: Ansatz, walker: Walker) -> Ansatz:
    if not len(movable := task.movable(ansatz)) and not task.priced:
        return ansatz.redrawn(walker.rng)
    draw = walker.rng.random()
    position = int(movable[walker.rng.integers(len(movable))]) if len(movable) else 0
    moves = _SAME_SIZE if not task.priced else _ANY_SIZE if len(movable) else _FROM_NONE
    move = next(move for chance, move in moves.items() if draw < chance)
    return move(task, ansatz, walker, position)
