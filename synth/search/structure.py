"""The search over layouts: grow until the goal is met, then prune and anneal."""

import logging
import math
from dataclasses import replace

from synth.search.ansatz import Ansatz
from synth.search.crew import WALKERS, Crew, Walker
from synth.search.moves import add, best_of, drop, drop_least_missed, wander
from synth.search.task import Task

_log = logging.getLogger("qfisynth")


def _within_width(task: Task, cnots: int, extra: int = 0) -> Task:
    """Each qubit doubles the cost of a fit, so it is earned with three times the CNOTs."""
    earned = task.skeleton.width + 1 + int(math.log(max(cnots, 1) + 0.5, 3)) + extra
    return replace(task, max_qubits=min(task.max_qubits, earned))


def _allowance(cnots: int) -> float:
    """Modelled seconds that improving a circuit of this size is worth."""
    return min(400.0, 2 + 0.15 * cnots**2.5)


def grow(task: Task, crew: Crew, effort: float) -> Ansatz:
    """Add CNOTs until the goal is met, a limit is, or more of them stop helping."""
    best = best_of(crew.round(lambda w: w.fit(task, task.skeleton.redrawn(w.rng))))
    size, idle, end = 0, 0, crew.effort + effort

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
        if crew.stopped() or crew.effort > end or (idle >= 5 and widest and size > 12):
            break
        size = min(task.max_cnots, size + 1 + size // 4)
        before, team = crew.effort, crew.round(job)
        # A poor basin stays poor however much it grows, so look around before growing further.
        grown = anneal(task, crew, team, 0.1, min(end, before + 6 * (crew.effort - before)))
        idle = idle + 1 if task.ceiling - grown.value > 0.99 * (task.ceiling - best.value) else 0
        if grown.value > best.value + 1e-9:
            best = grown
        if size > 12:
            _log.info("  %d CNOTs give up %.1e", best.cnots, 1 - best.value)
    return best


def anneal(task: Task, crew: Crew, team: list[Ansatz], patience: float, end: float) -> Ansatz:
    """The best circuit met while walking at a fixed number of CNOTs."""
    best = best_of(team)
    first_move, moves = crew.moves, patience * (100 + 100 * best.cnots**1.4)
    stint = max(0.02, 600 * task.cost(best))

    def job(walker: Walker) -> Ansatz:
        start = team[walker.index % len(team)]
        wider = walker.index % (2 if start.cnots > 9 else 4) == 1
        return wander(_within_width(task, start.cnots, wider), start, walker, stint)

    while best.value < task.goal and crew.effort < end and not crew.stopped():
        near_miss = task.ceiling - best.value < 4 * (task.ceiling - task.goal) < 1e-4
        if crew.moves - first_move >= moves * (1.5 if near_miss else 1):
            break
        team = crew.round(job)
        leader = best_of(team)
        best = best_of([best, leader])
        team[min(range(WALKERS), key=lambda k: team[k].value)] = leader
    return best


def one_fewer(task: Task, crew: Crew, parent: Ansatz) -> list[Ansatz]:
    def job(walker: Walker) -> Ansatz:
        share = parent.entanglers[walker.index % parent.cnots :: WALKERS]
        positions = walker.rng.permutation(share)[:8].tolist()
        return walker.fit(task, drop_least_missed(task, parent, walker, positions), patience=10)

    return crew.round(job)


def _cut_down(task: Task, crew: Crew, end: float) -> Ansatz:
    """While a circuit has much to spare, take several CNOTs at a time."""
    best = crew.best(task.goal)
    stride = best.cnots // 8

    def job(walker: Walker) -> Ansatz:
        ansatz = best
        for _ in range(stride):
            positions = walker.rng.permutation(ansatz.entanglers)[:3].tolist()
            ansatz = drop_least_missed(task, ansatz, walker, positions)
        return walker.fit(task, ansatz, rival=task.goal, patience=30)

    while stride > 1 and crew.effort < end and not crew.stopped():
        crew.round(job, WALKERS // 2)
        best, previous = crew.best(task.goal), best
        stride = stride // 2 if best.cnots == previous.cnots else min(stride, best.cnots // 8)
        _report(best, crew)
    return best


def _report(best: Ansatz, crew: Crew) -> None:
    if crew.effort > 5:
        _log.info("  %d CNOTs on %d qubits reach the goal", best.cnots, best.width)


def prune(task: Task, crew: Crew, effort: float, most: float = math.inf) -> None:
    """Take CNOTs away, then qubits, for as long as annealing wins the goal back."""
    start = crew.effort
    best = _cut_down(task, crew, start + min(most, effort * _allowance(crew.best(task.goal).cnots)))
    while best.cnots and not crew.stopped():
        end = start + min(most, effort * _allowance(best.cnots))
        if crew.effort > end:
            break
        anneal(task, crew, one_fewer(task, crew, best), effort, end)
        best, previous = crew.best(task.goal), best
        if best.cnots == previous.cnots:
            break
        _report(best, crew)
    while best.width > task.skeleton.width + 1 and not crew.stopped():
        narrow = replace(task, max_qubits=best.width - 1)
        end = crew.effort + 0.15 * effort * _allowance(best.cnots)
        anneal(narrow, crew, _one_qubit_fewer(narrow, crew, best), effort / 3, end)
        best, previous = crew.best(task.goal), best
        if best.width >= previous.width:
            break


def thin(task: Task, crew: Crew, effort: float) -> None:
    """Take away CNOTs that are not missed. For circuits too long to anneal."""
    end, best, misses = crew.effort + effort, crew.best(task.goal), 0

    def job(walker: Walker) -> Ansatz:
        removed = drop(task, best, walker.rng.choice(best.entanglers))
        return walker.fit(task, removed, rival=task.goal, patience=10, limit=600)

    while best.cnots and misses < 4 and crew.effort < end and not crew.stopped():
        crew.round(job)
        best, previous = crew.best(task.goal), best
        misses = misses + 1 if best.cnots == previous.cnots else 0


def _one_qubit_fewer(narrow: Task, crew: Crew, parent: Ansatz) -> list[Ansatz]:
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

    return crew.round(job)


def shortest(task: Task, crew: Crew, effort: float, settle: bool) -> Task:
    """Search, leaving the results with the crew. Return the task that they were pruned to.

    With `settle`, a goal that is out of reach gives way to the best value that is not.
    """
    best = grow(task, crew, 200 * effort)
    if best.value < task.goal and settle:
        anneal(task, crew, [best], effort, crew.effort + effort * min(100, _allowance(best.cnots)))
        best = crew.best(task.goal)
        if best.value < task.goal:
            top = crew.alone(lambda walker: walker.fit(task, best, patience=1e9)).value
            task = replace(task, goal=top * min(task.goal, 1 - 1e-7), ceiling=top)
            effort /= 4
    if crew.best(task.goal).value >= task.goal:
        prune(task, crew, effort)
    return task


def fill_frontier(task: Task, crew: Crew, top: Ansatz, effort: float) -> None:
    """Improve the best circuit of each smaller size, from its neighbours on both sides."""
    for cnots in reversed(range(top.cnots)):
        if crew.stopped():
            return
        if top.cnots > 8:
            _log.info("  best circuit of %d CNOTs", cnots)
        end = crew.effort + effort * _allowance(top.cnots) / top.cnots
        anneal(task, crew, _neighbours(task, crew, cnots), effort, end)


def _neighbours(task: Task, crew: Crew, cnots: int) -> list[Ansatz]:
    above = best_of([ansatz for ansatz in crew.found.values() if ansatz.cnots == cnots + 1])
    below = best_of([ansatz for ansatz in crew.found.values() if ansatz.cnots <= cnots])

    def job(walker: Walker) -> Ansatz:
        ansatz = below
        if walker.index % 2:
            ansatz = drop(task, above, walker.rng.choice(above.entanglers))
        while ansatz.cnots < cnots:
            ansatz = add(_within_width(task, cnots), ansatz, walker)
        return walker.fit(task, ansatz)

    return crew.round(job)
