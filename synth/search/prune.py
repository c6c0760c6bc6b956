"""The search over layouts: grow until the goal is met, then prune and anneal."""

import logging
import math
from dataclasses import replace

import numpy as np

from synth.search.ansatz import Ansatz
from synth.search.layers import layered
from synth.search.moves import add, best_of, drop, drop_least_missed, wander
from synth.search.task import Task
from synth.search.walkers import WALKERS, Walker, WalkerPool

_log = logging.getLogger("qfisynth")
_GROW_WORK = 200  # a few minutes on two cores, after which the exact route is the better answer
_SMALL = 12  # CNOTs; up to here a plateau proves nothing, and progress is too quick to report
_IDLE_STEPS, _IDLE_GAIN = 5, 0.01  # growth ends after so many steps that close so little of the gap
# A poor basin stays poor however much it grows, so each step of growth is followed by a brief
# annealing: at this effort, and for at most this many times the work of the step.
_LOOK_EFFORT, _LOOK_WORK = 0.1, 6
_STINT_FITS, _LEAST_STINT = 600, 0.02  # evaluations and work between exchanges among the walkers
_NEAR_MISS = 1.5  # times the usual moves, for a circuit that all but meets a fine tolerance
_STRIDE = 8  # a circuit with much to spare loses up to one CNOT in so many at a time
_LONGEST_STRIDE = 24  # each costs a few short fits
# Each tooth takes this many times the work of the one before, and the whole some minutes.
_TOOTH_WORK, _WHOLE_WORK = 8, 300
_NARROW_SHARE = 0.15  # of the allowance, for removing a qubit, which matters less than a CNOT
_QUICK_CNOTS, _RESTART_CNOTS = 80, 22  # before and after a quick descent; more are slow to anneal
_DESCENT_WORK, _RESTART_WORK, _RESTART_MISSES = 3, 4, 8  # about one start in four gains
_THIN_MISSES = 4  # rounds in a row; by then most CNOTs of a tooth have been tried


def _within_width(task: Task, cnots: int, extra: int = 0) -> Task:
    """Each qubit doubles the cost of a fit, so it is earned with three times the CNOTs."""
    earned = task.skeleton.width + 1 + int(math.log(max(cnots, 1) + 0.5, 3)) + extra
    return replace(task, max_qubits=min(task.max_qubits, earned)) if task.frugal else task


def _allowance(cnots: int) -> float:
    """Modelled seconds that improving a circuit of this size is worth.

    The layouts to explore multiply with the CNOTs. The cap is about what a user will wait.
    """
    return min(400.0, 2 + 0.15 * cnots**2.5)


def grow(task: Task, pool: WalkerPool, work: float) -> Ansatz:
    """Add CNOTs until the goal is met, a limit is, or more of them stop helping."""
    best = best_of(pool.run_round(lambda w: w.fit(task, task.skeleton.redrawn(w.rng))))
    size, idle, end = 0, 0, pool.work + work

    def job(walker: Walker) -> Ansatz:
        own, ansatz = _within_width(task, size), best
        if walker.index % 4 == 3:
            ansatz = task.skeleton
        while ansatz.cnots < size:
            ansatz = add(own, ansatz, walker)
        ansatz = ansatz.redrawn(walker.rng) if walker.index % 2 else ansatz
        return walker.fit(task, ansatz, patience=10)

    while best.value < task.goal and size < task.max_cnots and task.pairs(task.max_qubits):
        widest = _within_width(task, size).max_qubits == task.max_qubits
        if pool.stopped() or pool.work > end or (idle >= _IDLE_STEPS and widest and size > _SMALL):
            break
        size = min(task.max_cnots, size + 1 + size // 4)
        before, starts = pool.work, pool.run_round(job)
        pause = min(end, before + _LOOK_WORK * (pool.work - before))
        grown = anneal(task, pool, starts, _LOOK_EFFORT, pause)
        idle = (
            idle + 1 if grown.value - best.value < _IDLE_GAIN * (task.ceiling - best.value) else 0
        )
        if grown.value > best.value + 1e-9:
            best = grown
        if size > _SMALL:
            _log.info("  %d CNOTs give up %.1e", best.cnots, 1 - best.value)
    return best


def anneal(task: Task, pool: WalkerPool, starts: list[Ansatz], effort: float, end: float) -> Ansatz:
    """The best circuit met while walking at a fixed number of CNOTs."""
    best = best_of(starts)
    # The neighbours of a layout grow faster than its CNOTs.
    first_move, moves = pool.moves, effort * (100 + 100 * best.cnots**1.4)
    stint = max(_LEAST_STINT, _STINT_FITS * task.cost(best))

    def job(walker: Walker) -> Ansatz:
        start = starts[walker.index % len(starts)]
        wider = walker.index % (2 if start.cnots > 9 else 4) == 1
        return wander(_within_width(task, start.cnots, wider), start, walker, stint)

    while best.value < task.goal and pool.work < end and not pool.stopped():
        near_miss = task.ceiling - best.value < 4 * (task.ceiling - task.goal) < 1e-4
        if pool.moves - first_move >= moves * (_NEAR_MISS if near_miss else 1):
            break
        starts = pool.run_round(job)
        leader = best_of(starts)
        best = best_of([best, leader])
        starts[min(range(WALKERS), key=lambda k: starts[k].value)] = leader
    return best


def one_fewer(task: Task, pool: WalkerPool, parent: Ansatz) -> list[Ansatz]:
    def job(walker: Walker) -> Ansatz:
        movable = task.movable(parent)
        share = movable[walker.index % len(movable) :: WALKERS]
        positions = walker.rng.permutation(share)[:8].tolist()
        return walker.fit(task, drop_least_missed(task, parent, walker, positions), patience=10)

    return pool.run_round(job)


def _cut_down(task: Task, pool: WalkerPool, end: float) -> Ansatz:
    """While a circuit has much to spare, take several CNOTs at a time."""
    best = pool.best(task.goal)
    stride = min(len(task.movable(best)) // _STRIDE, _LONGEST_STRIDE)

    def job(walker: Walker) -> Ansatz:
        ansatz = best
        for _ in range(stride):
            positions = walker.rng.permutation(task.movable(ansatz))[:3].tolist()
            ansatz = drop_least_missed(task, ansatz, walker, positions)
            if walker.stopped():
                break
        return walker.fit(task, ansatz, rival=task.goal, patience=30)

    while stride > 1 and pool.work < end and not pool.stopped():
        pool.run_round(job, WALKERS // 2)
        best, previous = pool.best(task.goal), best
        stride = (
            stride // 2
            if best.cnots == previous.cnots
            else min(stride, len(task.movable(best)) // _STRIDE)
        )
        _report(best, pool)
    return best


def _report(best: Ansatz, pool: WalkerPool) -> None:
    if pool.work > 5:
        _log.info("  %d CNOTs on %d qubits reach the goal", best.cnots, best.width)


def prune(
    task: Task, pool: WalkerPool, effort: float, most: float = math.inf, *, narrow: bool = True
) -> None:
    """Take CNOTs away, then qubits, for as long as annealing wins the goal back."""
    start = pool.work
    best = _cut_down(task, pool, start + min(most, effort * _allowance(pool.best(task.goal).cnots)))
    while len(task.movable(best)) and not pool.stopped():
        end = start + min(most, effort * _allowance(best.cnots))
        if pool.work > end:
            break
        anneal(task, pool, one_fewer(task, pool, best), effort, end)
        best, previous = pool.best(task.goal), best
        if best.cnots == previous.cnots:
            break
        _report(best, pool)
    while narrow and best.width > task.skeleton.width + 1 and not pool.stopped():
        narrower = replace(task, max_qubits=best.width - 1)
        end = pool.work + _NARROW_SHARE * effort * _allowance(best.cnots)
        anneal(narrower, pool, _one_qubit_fewer(narrower, pool, best), effort / 3, end)
        best, previous = pool.best(task.goal), best
        if best.width >= previous.width:
            break


def prune_by_tooth(task: Task, pool: WalkerPool, effort: float) -> None:
    """The earliest first, while those after it have the slack to follow whatever it becomes."""
    for tooth in task.open_teeth[1:-1]:
        own = replace(task, open_teeth=(tooth,), max_qubits=pool.best(task.goal).width)
        prune(own, pool, effort, most=effort * min(_TOOTH_WORK**tooth, 100), narrow=False)
    prune(task, pool, effort, most=effort * _WHOLE_WORK, narrow=False)


def _restarted(task: Task, pool: WalkerPool, effort: float) -> bool:
    """Descend quickly, then anneal fresh layouts of one CNOT fewer. False if they are too long.

    Pruning alone stays in the basin where it starts, and basins differ by a quarter of the CNOTs.
    """
    width = min(task.max_qubits, pool.best(task.goal).width + 1)
    own, probe = replace(task, max_qubits=width, frugal=False), task.skeleton.width
    prune(own, pool, effort / 20, most=_DESCENT_WORK, narrow=False)
    if not len(task.open_teeth) < pool.best(task.goal).cnots <= _RESTART_CNOTS:
        return False

    def fresh(walker: Walker) -> Ansatz:
        later = np.array_split(range(cnots - 1), len(task.open_teeth) - 1)
        teeth = [(n, min(2 * probe * k, width)) for k, n in enumerate([1, *map(len, later)], 1)]
        return walker.fit(own, layered(own, teeth, walker.rng))

    misses = 0
    while misses < _RESTART_MISSES * effort and not pool.stopped():
        if (cnots := pool.best(task.goal).cnots - 1) < 1:
            break
        anneal(own, pool, pool.run_round(fresh), effort, pool.work + _RESTART_WORK)
        if (misses := misses + 1 if pool.best(task.goal).cnots > cnots else 0) == 0:
            prune(own, pool, effort / 10, most=_DESCENT_WORK, narrow=False)
    return True


def thin(task: Task, pool: WalkerPool, work: float) -> None:
    """Take away CNOTs that are not missed. For circuits too long to anneal."""
    end, best, misses = pool.work + work, pool.best(task.goal), 0

    def job(walker: Walker) -> Ansatz:
        removed = drop(task, best, walker.rng.choice(best.entanglers))
        return walker.fit(task, removed, rival=task.goal, patience=10, limit=600)

    best = _cut_down(task, pool, end)
    while best.cnots and misses < _THIN_MISSES and pool.work < end and not pool.stopped():
        pool.run_round(job)
        best, previous = pool.best(task.goal), best
        misses = misses + 1 if best.cnots == previous.cnots else 0


def _one_qubit_fewer(narrow: Task, pool: WalkerPool, parent: Ansatz) -> list[Ansatz]:
    def job(walker: Walker) -> Ansatz:
        ansatz, qubit = parent, parent.width - 1
        if narrow.edges is None:
            qubit = int(walker.rng.integers(narrow.skeleton.width, parent.width))
        for position in parent.entanglers[::-1]:
            if qubit in parent.ops[position, 1:]:
                ansatz = ansatz.removals(position)[0]
        ansatz = narrow.tidy(ansatz)
        while ansatz.cnots < parent.cnots:
            ansatz = add(narrow, ansatz, walker)
        return walker.fit(narrow, ansatz)

    return pool.run_round(job)


def shortest(task: Task, pool: WalkerPool, effort: float, settle: bool) -> Task:
    """Search, leaving the results with the pool. Return the task that they were pruned to.

    With `settle`, a goal that is out of reach gives way to the best value that is not.
    """
    started = bool(pool.found) and pool.best(task.goal).value >= task.goal
    best = pool.best(task.goal) if started else grow(task, pool, _GROW_WORK * effort)
    if best.value < task.goal and settle:
        anneal(task, pool, [best], effort, pool.work + effort * min(100, _allowance(best.cnots)))
        best = pool.best(task.goal)
        if best.value < task.goal:
            top = pool.run_one(lambda walker: walker.fit(task, best, patience=1e9)).value
            task = replace(task, goal=top * min(task.goal, 1 - 1e-7), ceiling=top)
            effort /= 4
    if not started:
        prune(task, pool, effort, most=effort * _WHOLE_WORK)
    elif best.cnots > _QUICK_CNOTS or not _restarted(task, pool, effort):
        prune_by_tooth(task, pool, effort)
    return task


def fill_frontier(task: Task, pool: WalkerPool, top: Ansatz, effort: float) -> None:
    """Improve the best circuit of each smaller size, from its neighbours on both sides."""
    for cnots in reversed(range(top.cnots)):
        if pool.stopped():
            return
        if top.cnots > 8:
            _log.info("  best circuit of %d CNOTs", cnots)
        end = pool.work + effort * _allowance(top.cnots) / top.cnots
        anneal(task, pool, _neighbours(task, pool, cnots), effort, end)


def _neighbours(task: Task, pool: WalkerPool, cnots: int) -> list[Ansatz]:
    above = best_of([ansatz for ansatz in pool.found.values() if ansatz.cnots == cnots + 1])
    below = best_of([ansatz for ansatz in pool.found.values() if ansatz.cnots <= cnots])

    def job(walker: Walker) -> Ansatz:
        ansatz = below
        if walker.index % 2:
            ansatz = drop(task, above, walker.rng.choice(above.entanglers))
        while ansatz.cnots < cnots:
            ansatz = add(_within_width(task, cnots), ansatz, walker)
        return walker.fit(task, ansatz)

    return pool.run_round(job)
