"""Teeth that are controlled by flags, fitted with the flags left out of the simulation."""

import logging
from dataclasses import replace
from functools import partial

import numpy as np

from synth.budget import INTERRUPTED, Budget
from synth.problem import Problem
from synth.readout.flagged import multiplexed, searched_readout
from synth.routes.ideal import IdealSearch, goal_of, pool_for
from synth.routes.outcome import Outcome
from synth.routes.table import CONTESTED_USES, LOOSE
from synth.search import tuning
from synth.search.anneal import anneal
from synth.search.ansatz import Ansatz
from synth.search.archive import Archive
from synth.search.flags import with_flags
from synth.search.grow import grow, without_cnots
from synth.search.kernel import GATE
from synth.search.layers import layered
from synth.search.models import purified_model
from synth.search.moves import added_up_to
from synth.search.prune import one_fewer, prune
from synth.search.simplify import polish, strip
from synth.search.task import Task
from synth.search.walkers import Walker, WalkerPool, until_interrupt
from synth.strategy import GateStrategy
from synth.uses.frames import Use
from synth.uses.jumps import flagged_use

_log = logging.getLogger("qfisynth")
PRUNE_EFFORT, PRUNE_WORK = 0.3, 10  # of pruning, and its work for each use past the second
_CNOTS_EACH = 3, 5, 8  # in a start, for every two histories; with enough, any start converges
_BASINS = 4  # tried under a limit on CNOTs; they differ severalfold in what they give up
_UNFLAGGED_WORK, _LOOSE_UNFLAGGED_WORK = 2, 15
_READOUT_WORK = 0.25  # times that of the teeth
_FRONTIER_POINTS = 12  # each is checked on the whole circuit, which is dear
_TO_Y = np.array([[1, -1j]]) / 2**0.5


def flagged_outcome(problem: Problem) -> Outcome | None:
    """The shortest strategy that keeps the optimum, or else the best. None if no CNOT is needed."""
    uses, budget = problem.uses, problem.budget
    search = IdealSearch(
        problem.within(max_qubits=min(budget.max_qubits or 99, CONTESTED_USES + 2))
    )
    if (use := flagged_use(search.use)) is None:
        return None
    whole = search.task(goal_of(problem, budget.tolerance))
    model = purified_model(use, uses, problem.family, problem.ceiling.upper)._replace(flagged=True)
    width = min(2, (budget.max_qubits or 99) - uses)
    task = replace(whole, model=model, max_qubits=width, max_cnots=10**6, frugal=False)
    work, most = PRUNE_WORK * (uses - 2) * budget.effort, budget.most_cnots - (2 * uses - 1)
    with pool_for(problem) as pool:
        if (plain := without_cnots(whole, pool, 4 * tuning.WALKERS)).value >= task.goal:
            return None
        # Under a limit flags may fall short, and then a search without them needs time too.
        found, ending = Archive(), INTERRUPTED
        with until_interrupt(pool), pool.share_of_time(1 / (1 + budget.limits_circuit)):
            found = _shortest(task, pool, budget.effort, work)
            found = _cut_to(task, pool, found, most, budget.effort, work)
            ending = pool.ending
        found = Archive(ansatz for ansatz in found if ansatz.cnots <= most)
        if not found or (best := found.best(task.goal)).value <= plain.value:
            return search.outcome([search.strategy(plain)], pool, ending)
        strategy, circuit = _strategy(search, use, task, best), with_flags(best, uses)
        _log.info("  %d CNOTs with flags give up %.1e", circuit.cnots, 1 - best.value)
        smaller = []
        with until_interrupt(pool):
            if best.value < task.goal:
                task = replace(task, goal=best.value * (1 - 1e-7), ceiling=best.value)
            if problem.frontier:
                smaller = [
                    _strategy(search, use, task, a)
                    for a in _smaller(task, pool, best, budget.effort, work)
                ]
            if uses <= CONTESTED_USES and (shorter := _without_flags(whole, circuit, pool, budget)):
                strategy = search.finished(whole, shorter, pool)
            elif not pool.interrupted:
                strategy = _finished(search, use, task, best, pool, _READOUT_WORK * work)
        return search.outcome([*smaller, strategy], pool, ending)


def _on_qubits(task: Task, width: int) -> Task:
    """The first tooth has no flag to read, so it needs CNOTs only if there is a second qubit."""
    return replace(task, max_qubits=width, open_teeth=task.open_teeth[2 - width :])


def _start(task: Task, each: int, walker: Walker) -> Ansatz:
    later = (each * 2**k + 4 for k in range(len(task.skeleton.uses) - 1))
    teeth = [(cnots, task.max_qubits) for cnots in (0, *later)]
    return walker.fit(task, layered(task, teeth, walker.rng), patience=300, limit=8000)


def _shortest(task: Task, pool: WalkerPool, effort: float, work: float) -> Archive:
    """With the probe alone, and then with a qubit beside it."""
    found = Archive()
    for width in range(1, task.max_qubits + 1):
        narrow, starts = _on_qubits(task, width), Archive()
        for each in _CNOTS_EACH[: 1 if width < task.max_qubits else None]:
            starts.keep(pool.run_round(partial(_start, narrow, each)))
            if starts.reaches(task.goal):
                with until_interrupt(pool):
                    starts = prune(narrow, pool, starts, PRUNE_EFFORT * effort, work)
                break
        found = Archive([*starts, *found])
    return found


def _cut_to(
    task: Task, pool: WalkerPool, found: Archive, most: int, effort: float, work: float
) -> Archive:
    """Give up the goal, if it takes more CNOTs than are allowed."""
    if (best := found.best(task.goal)).cnots <= most:
        return found
    task = _on_qubits(task, best.width)

    def fresh(walker: Walker) -> Ansatz:
        return walker.fit(task, added_up_to(task, task.skeleton, most, walker))

    with pool.recording(found) as found:
        while best.cnots > most and not pool.stopped():
            best = task.best_of(one_fewer(task, pool, best))
        for number in range(_BASINS):
            starts = pool.run_round(fresh) if number else [best]
            anneal(task, pool, starts, PRUNE_EFFORT * effort, pool.work + work / _BASINS)
    return found


def _smaller(
    task: Task, pool: WalkerPool, best: Ansatz, effort: float, work: float
) -> list[Ansatz]:
    """Some of the circuits on the way down to the flags alone."""
    task, sizes = (
        _on_qubits(task, best.width),
        np.linspace(0, best.cnots - 1, _FRONTIER_POINTS).round(),
    )
    smaller = []
    while len(task.movable(best)) and not pool.stopped():
        starts = one_fewer(task, pool, best)
        share = work / _FRONTIER_POINTS * (best.cnots - 1 in sizes)
        best = anneal(task, pool, starts, PRUNE_EFFORT * effort, pool.work + share)
        smaller += [best] if share else []
    return smaller[::-1]


def _without_flags(task: Task, flagged: Ansatz, pool: WalkerPool, budget: Budget) -> Ansatz | None:
    """A shorter circuit. Flags take 2N - 1 CNOTs, more than a loose tolerance may need in all."""
    if pool.stopped() or flagged.value < task.goal:
        return None
    work = budget.effort * (_LOOSE_UNFLAGGED_WORK if budget.tolerance >= LOOSE else _UNFLAGGED_WORK)
    found = grow(replace(task, max_cnots=flagged.cnots - 1), pool, work, [flagged])
    best = prune(task, pool, found, PRUNE_EFFORT * budget.effort, work).best(task.goal)
    return best if best.cnots < flagged.cnots else None


def _finished(
    search: IdealSearch, use: Use, task: Task, best: Ansatz, pool: WalkerPool, work: float
) -> GateStrategy:
    problem, measured = search.problem, None
    if problem.family == "seq" and use.sign < 0:
        measured = searched_readout(task, best, pool, PRUNE_EFFORT * problem.budget.effort, work)
    task, best = measured or (task, best)
    return _strategy(
        search, use, task, best if pool.stopped() else _polished(search, task, best, pool)
    )


def _strategy(search: IdealSearch, use: Use, task: Task, best: Ansatz) -> GateStrategy:
    """A real derivative shows in the basis as it is. An imaginary one needs a readout."""
    problem = search.problem
    seq = problem.family == "seq"
    if (turned := seq and use.sign < 0) and not task.model.score:
        best = multiplexed(task, best, np.random.default_rng(problem.budget.seed))
    if turned:  # even a readout without gates needs the last flag to let go of the probe
        best = best.then(Ansatz.of([(GATE, 0, 0)], best.width, real=True))
    circuit = with_flags(best, problem.uses).unframed(search.use)
    turn = Ansatz(np.array([[GATE, best.width - 1, 0]]), _TO_Y, best.width)
    return search.strategy(circuit, (circuit.then(turn) if turned else circuit).teeth(), read=seq)


def _polished(search: IdealSearch, task: Task, ansatz: Ansatz, pool: WalkerPool) -> Ansatz:
    as_sound = search.as_sound_as(with_flags(ansatz, search.problem.uses))

    def sound(trial: Ansatz) -> bool:
        return as_sound(with_flags(trial, search.problem.uses))

    best = pool.run_one(lambda walker: polish(task, ansatz, walker, sound))
    # The whole circuit is dear to simulate, so it is not checked after every gate.
    bare = pool.run_one(lambda walker: strip(task, best, walker))
    return bare if sound(bare) else best
