"""Search for Seq and Sup with flags, where the channel allows them."""

import logging
import math
from dataclasses import replace
from functools import partial

import numpy as np

from optimize.channel import Dynamics
from optimize.optimum import Optimum
from synth.budget import Budget
from synth.readout.flagged import multiplexed, searched_readout
from synth.routes.grow_prune import (
    LOOSE,
    STRIP_WORK,
    Fitted,
    Found,
    IdealProblem,
    goal_of,
    plain_start,
)
from synth.search.ansatz import Ansatz
from synth.search.flags import flagged_use, with_flags
from synth.search.kernel import GATE
from synth.search.layers import layered
from synth.search.moves import add, best_of
from synth.search.prune import anneal, grow, one_fewer, prune
from synth.search.simplify import polish, strip
from synth.search.task import Task, strategy_objective
from synth.search.walkers import Walker, WalkerPool, until_interrupt, walker_pool
from synth.uses.frames import Use

_log = logging.getLogger("qfisynth")
_EFFORT, _WORK = 0.3, 10  # of pruning, and its work for each use past the second
_CNOTS_EACH = 3, 5, 8  # in a start, for every two histories; with enough, any start converges
_BASINS = 4  # tried under a limit on CNOTs; they differ severalfold in what they give up
_RIVALLED = 4  # uses up to which a search without flags is quick enough to try as well
_RIVAL_WORK, _LOOSE_RIVAL_WORK = 2, 15
_READOUT_WORK = 0.25  # times that of the teeth
_TO_Y = np.array([[1, -1j]]) / 2**0.5


def search_flagged(optimum: Optimum, channel: Dynamics, budget: Budget) -> Found | None:
    """The shortest plan that keeps the optimum, or else the best. None if flags are no use."""
    uses, qubits = optimum.uses, min(budget.max_qubits or 99, _RIVALLED + 2)
    problem = IdealProblem(channel, uses, optimum.family, replace(budget, max_qubits=qubits))
    if optimum.upper == 0 or (use := flagged_use(problem.use)) is None:
        return None
    whole = problem.task(optimum.upper, goal_of(optimum, budget.tolerance))
    objective = strategy_objective(use, uses, optimum.family, optimum.upper)._replace(flagged=True)
    width = min(2, (budget.max_qubits or 99) - uses)
    task = replace(whole, objective=objective, max_qubits=width, max_cnots=10**6, frugal=False)
    work = _WORK * (uses - 2) * budget.effort
    most = math.inf if budget.max_cnots is None else budget.max_cnots - (2 * uses - 1)
    with walker_pool(budget.seed, budget.deadline(), budget.workers) as pool:
        if (plain := plain_start(whole, pool)).value >= task.goal:
            return None
        ending = "the search was interrupted"
        # Under a limit flags may fall short, and then a search without them needs time too.
        with until_interrupt(pool, keeps=True), pool.share_of_time(1 / (1 + budget.limits_circuit)):
            _shorten(task, pool, uses, budget.effort, work)
            _cut_to(task, pool, most, budget.effort, work)
            ending = pool.ending
        pool.found = {key: own for key, own in pool.found.items() if own.cnots <= most}
        if not pool.found or (best := pool.best(task.goal)).value <= plain.value:
            return Found((Fitted(problem.plan(plain)),), pool.interrupted, ending)
        fitted, circuit = _fitted(problem, use, task, best), with_flags(best, uses)
        _log.info("  %d CNOTs with flags give up %.1e", circuit.cnots, 1 - best.value)
        with until_interrupt(pool, keeps=True):
            if best.value < task.goal:
                task = replace(task, goal=best.value * (1 - 1e-7), ceiling=best.value)
            if uses <= _RIVALLED and (rival := _rival(whole, circuit, pool, budget)):
                fitted = problem.finished(whole, rival, pool)
            elif not pool.interrupted:
                fitted = _finished(problem, use, task, best, pool, _READOUT_WORK * work)
        return Found((fitted,), pool.interrupted, pool.ending if pool.interrupted else ending)


def _start(task: Task, uses: int, each: int, walker: Walker) -> Ansatz:
    teeth = [(cnots, task.max_qubits) for cnots in (0, *(each * 2**k + 4 for k in range(uses - 1)))]
    return walker.fit(task, layered(task, teeth, walker.rng), patience=300, limit=8000)


def _shorten(task: Task, pool: WalkerPool, uses: int, effort: float, work: float) -> None:
    """With the probe alone, and then with a qubit beside it."""
    for qubits in range(1, task.max_qubits + 1):
        own = replace(task, max_qubits=qubits, open_teeth=task.open_teeth[2 - qubits :])
        earlier, pool.found = pool.found, {}
        try:
            for each in _CNOTS_EACH[: 1 if qubits < task.max_qubits else None]:
                if best_of(pool.run_round(partial(_start, own, uses, each))).value >= task.goal:
                    prune(own, pool, _EFFORT * effort, most=work, narrow=False)
                    break
        finally:
            pool.keep(earlier.values())


def _cut_to(task: Task, pool: WalkerPool, most: float, effort: float, work: float) -> None:
    """Give up the goal, if it takes more CNOTs than are allowed."""
    if (best := pool.best(task.goal)).cnots <= most:
        return
    own = replace(task, max_qubits=best.width, open_teeth=task.open_teeth[2 - best.width :])
    while best.cnots > most and not pool.stopped():
        best = best_of(one_fewer(own, pool, best))

    def fresh(walker: Walker) -> Ansatz:
        ansatz = own.skeleton
        while ansatz.cnots < most:
            ansatz = add(own, ansatz, walker)
        return walker.fit(own, ansatz)

    for number in range(_BASINS):
        starts = pool.run_round(fresh) if number else [best]
        anneal(own, pool, starts, _EFFORT * effort, pool.work + work / _BASINS)


def _rival(task: Task, flagged: Ansatz, pool: WalkerPool, budget: Budget) -> Ansatz | None:
    """A shorter circuit. Flags take 2N - 1 CNOTs, more than a loose tolerance may need in all."""
    if pool.stopped() or flagged.value < task.goal:
        return None
    work = budget.effort * (_LOOSE_RIVAL_WORK if budget.tolerance >= LOOSE else _RIVAL_WORK)
    pool.found = {(flagged.cnots, flagged.width): flagged}
    grow(replace(task, max_cnots=flagged.cnots - 1), pool, work)
    prune(task, pool, _EFFORT * budget.effort, most=work, narrow=False)
    best = pool.best(task.goal)
    return best if best.cnots < flagged.cnots else None


def _finished(
    problem: IdealProblem, use: Use, task: Task, best: Ansatz, pool: WalkerPool, work: float
) -> Fitted:
    measured = None
    if problem.family == "seq" and use.sign < 0:
        measured = searched_readout(task, best, pool, _EFFORT * problem.budget.effort, work)
    task, best = measured or (task, best)
    if not pool.stopped():
        best = _polished(problem, task, best, pool)
    return _fitted(problem, use, task, best)


def _fitted(problem: IdealProblem, use: Use, task: Task, best: Ansatz) -> Fitted:
    """A real derivative shows in the basis as it is. An imaginary one needs a readout."""
    seq = problem.family == "seq"
    if (turned := seq and use.sign < 0) and not task.objective.classical:
        best = multiplexed(task, best, np.random.default_rng(problem.budget.seed))
    circuit = with_flags(best, problem.uses).unframed(problem.use)
    turn = Ansatz(np.array([[GATE, best.width - 1, 0]]), _TO_Y, best.width)
    teeth = (circuit.then(turn) if turned else circuit).teeth()
    return Fitted(problem.plan(circuit, teeth), teeth[-1] if seq else None)


def _polished(problem: IdealProblem, task: Task, ansatz: Ansatz, pool: WalkerPool) -> Ansatz:
    as_sound = problem.as_sound_as(with_flags(ansatz, problem.uses))

    def sound(trial: Ansatz) -> bool:
        return as_sound(with_flags(trial, problem.uses))

    best = pool.run_one(lambda walker: polish(task, ansatz, walker, sound))
    # The whole circuit is dear to simulate, so it is not checked after every gate.
    bare = pool.run_one(lambda walker: strip(task, best, walker, lambda _: True, STRIP_WORK))
    return bare if sound(bare) else best
