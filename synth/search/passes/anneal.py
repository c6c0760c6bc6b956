"""Walk among the layouts of a circuit, with an exchange among the walkers after each stint.

The walk keeps the number of two-qubit gates, unless each has a price.
"""

import logging
import math
from dataclasses import replace
from functools import partial

from synth import tuning
from synth.pool import Pool
from synth.search.ansatz import Ansatz
from synth.search.archive import Archive
from synth.search.moves import added_up_to, neighbour
from synth.search.task import Task
from synth.search.walkers import Walker

_log = logging.getLogger("qfisynth")


def wander(task: Task, ansatz: Ansatz, walker: Walker, work: float) -> Ansatz:
    """Take one walker's Metropolis walk."""
    while ansatz.value < task.goal and walker.work < work and not walker.stopped():
        needed = _threshold(task, ansatz, walker)
        trial = walker.fit(task, neighbour(task, ansatz, walker), to_beat=needed, patience=15)
        walker.moves += 1
        if task.worth(trial) > needed:
            ansatz = trial
    return ansatz


def _threshold(task: Task, ansatz: Ansatz, walker: Walker) -> float:
    """Draw what a neighbour must be worth. That comes first, so that a hopeless fit ends early."""
    luck = walker.rng.exponential()
    if task.priced:  # each walker has its own temperature
        coldest, hottest = tuning.PRICED_HEATS
        heat = coldest * (hottest / coldest) ** (walker.index / (tuning.WALKERS - 1))
        return task.worth(ansatz) * math.exp(-heat * luck)
    gap = max(task.ceiling - ansatz.value, 1e-12)  # the walk is on its logarithm
    heat = min(tuning.HOTTEST, tuning.HEAT * math.log(1 + 1 / gap) / max(ansatz.cnots, 1))
    return task.ceiling - gap * math.exp(heat * luck)


def fresh_start(task: Task, most_cnots: int, walker: Walker) -> Ansatz:
    """Fit a random layout of any size up to this, on few qubits."""
    narrow = replace(task, max_qubits=min(task.max_qubits, task.skeleton.width + 2))
    ansatz = added_up_to(narrow, task.skeleton, int(walker.rng.integers(most_cnots + 1)), walker)
    return walker.fit(task, ansatz.redrawn(walker.rng), patience=100)


class _TowardsGoal:
    """This schedule ends after a number of moves, and the leader replaces the last."""

    def __init__(self, task: Task, pool: Pool, best: Ansatz, effort: float, end: float) -> None:
        self._task, self._pool, self._end, self._first_move = task, pool, end, pool.moves
        # The neighbours of a layout grow faster than its CNOTs.
        self._moves = effort * min(100 + 100 * best.cnots**1.4, 40 + 22 * best.cnots**2)
        self._stint = task.brevity * max(tuning.LEAST_STINT, tuning.STINT_FITS * task.cost(best))

    def goes_on(self, best: Ansatz) -> bool:
        task = self._task
        near_miss = task.ceiling - best.value < 4 * (task.ceiling - task.goal) < 1e-4
        moves = (self._pool.moves - self._first_move) / (tuning.NEAR_MISS if near_miss else 1)
        return best.value < task.goal and self._pool.work < self._end and moves < self._moves

    def walk(self, start: Ansatz, walker: Walker) -> Ansatz:
        wider = walker.index % (2 if start.cnots > 9 else 4) == 1
        return wander(self._task.within_width(start.cnots, wider), start, walker, self._stint)

    def exchanged(self, walked: list[Ansatz], best: Ansatz) -> list[Ansatz]:
        last = min(range(len(walked)), key=lambda index: walked[index].value)
        return [*walked[:last], self._task.best_of(walked), *walked[last + 1 :]]


class _AtAPrice:
    """This schedule ends after a number of stints, and gives better layouts to colder walkers."""

    def __init__(self, task: Task, work: float) -> None:
        self._task, self._work = task, work
        self._most = max(2, round(tuning.PRICED_STINTS * task.brevity))
        self._stints, self._last_gain, self._record = 0, 0, 0.0

    def goes_on(self, best: Ansatz) -> bool:
        stalled = self._stints - self._last_gain > tuning.PRICED_STINTS // 2
        if (worth := self._task.worth(best)) > self._record * (1 + tuning.PRICE):
            self._record, self._last_gain = worth, self._stints
        if self._work > 30 and self._stints % 3 == 2:
            _log.info("  the best so far has %d CNOTs on %d qubits", best.cnots, best.width)
        movable = self._task.has_pairs and self._task.max_cnots > 0
        return movable and not stalled and self._stints < self._most

    def walk(self, start: Ansatz, walker: Walker) -> Ansatz:
        task = self._task
        if walker.index >= tuning.WALKERS - tuning.RESTARTS and self._stints % 2:
            start = fresh_start(task, 2 * len(task.skeleton.uses) + 1, walker)
        return wander(task, start, walker, self._work / (self._most * tuning.WALKERS))

    def exchanged(self, walked: list[Ansatz], best: Ansatz) -> list[Ansatz]:
        self._stints += 1
        return [best, *sorted(walked, key=self._task.worth, reverse=True)[1:]]


def anneal(task: Task, pool: Pool, starts: list[Ansatz], effort: float, work: float) -> Ansatz:
    """Return the best circuit that a walker ends a stint on, within about this work."""
    best = task.best_of(starts)
    schedule: _AtAPrice | _TowardsGoal = _TowardsGoal(task, pool, best, effort, pool.work + work)
    if task.priced:
        schedule, starts = _AtAPrice(task, work), sorted(starts, key=task.worth)[::-1]

    def stint(walker: Walker) -> Ansatz:
        walked = schedule.walk(starts[walker.index % len(starts)], walker)
        met = [ansatz for _, ansatz in walker.found if task.priced]
        peaks[walker.index] = task.best_of([walked, *met])
        return walked

    while not pool.stopped() and schedule.goes_on(best):
        peaks = [best] * tuning.WALKERS
        walked = pool.run_round(stint)
        best = task.best_of([best, *peaks])
        starts = schedule.exchanged(walked, best)
    return best


def explore(task: Task, pool: Pool, seeds: list[Ansatz], work: float) -> Archive:
    """Walk among layouts of any size, from these and from random ones."""
    seeds = [seed for seed in seeds if seed.cnots <= task.max_cnots]

    def begin(walker: Walker) -> Ansatz:
        if walker.index < len(seeds):
            return walker.fit(task, seeds[walker.index], patience=100)
        return fresh_start(task, 2 * len(task.skeleton.uses), walker)

    with pool.recording(Archive(task)) as found:
        pool.run_round(partial(fresh_start, task, 0))
        anneal(task, pool, pool.run_round(begin, max(tuning.WALKERS, len(seeds))), 1.0, work)
    return found
