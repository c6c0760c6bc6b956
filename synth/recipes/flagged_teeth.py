"""These teeth are controlled by flags, and fitted with the flags left out of the simulation."""

import logging
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from synth import tuning
from synth.budget import Budget
from synth.pool import Pool
from synth.problem import Problem
from synth.recipes.ideal import as_sound_as, finished, goal_of, ideal_search
from synth.search.ansatz import Ansatz, turned
from synth.search.archive import Archive
from synth.search.bits import flag_bits
from synth.search.kernel import GATE, Purified
from synth.search.models import switched
from synth.search.moves import added_up_to
from synth.search.passes.anneal import anneal
from synth.search.passes.finish import polish, strip
from synth.search.passes.grow import grow, settle, without_cnots
from synth.search.passes.prune import one_fewer, prune
from synth.search.passes.readout import sturdiest, with_last_tooth
from synth.search.space import Search
from synth.search.starts.flags import multiplexed, with_flags
from synth.search.starts.layers import layered, layered_ending
from synth.search.task import Task
from synth.search.walkers import Walker
from synth.strategy import GateStrategy
from synth.uses.jumps import flagged_use

_log = logging.getLogger("qfisynth")
_PRUNE_WORK = 8  # for each use past the second
_CNOTS_EACH = 3, 5, 8  # in a start, for every two histories; with enough, any start converges
_BASINS = 4  # tried under a limit on CNOTs; they differ severalfold in what they give up
_UNFLAGGED_WORK, _LOOSE_UNFLAGGED_WORK = 1, 15
_READOUT_WORK = 0.25  # times that of the teeth
_FRONTIER_POINTS = 12  # each is checked on the whole circuit, which is dear
_TO_Y = np.array([[1, -1j]]) / 2**0.5


def flagged_strategies(problem: Problem, pool: Pool) -> list[GateStrategy]:
    """List the shortest strategy that keeps the optimum, or the best, after any smaller ones.

    The list is empty if the optimum needs no CNOT.
    """
    uses = problem.uses
    budget = problem.budget
    widest = min(budget.max_qubits or 99, tuning.FEW_USES + 2)
    search = ideal_search(problem.within(max_qubits=widest))
    if (use := flagged_use(search.use)) is None:
        return []
    whole = search.task(goal_of(problem, budget.tolerance))
    model = replace(search, use=use).purified()._replace(flagged=1, marks=np.arange(2**uses))
    model = switched(model, uses, problem.orders) if problem.family == "sup" else model
    width = min(2, (budget.max_qubits or 99) - uses)
    task = replace(whole, model=model, max_qubits=width, max_cnots=10**6, frugal=False, dual=None)
    task = replace(task, bits=tuple(flag_bits(2, uses)))
    work = prune_work(problem)
    most = budget.most_cnots - (2 * uses - 1)

    plain = without_cnots(Archive(whole), pool).best
    if plain.value >= task.goal:
        return []
    found = _cut_to(_shortest(task, pool, work), pool, most, work)
    found = Archive(task, (ansatz for ansatz in found if ansatz.cnots <= most))
    if not found or found.best.value <= plain.value:
        return [search.strategy(plain)]
    best = found.best
    task = settle(found, 1 - 1e-7).task
    circuit = with_flags(best).merged()
    _log.info("  %d CNOTs with flags give up %.1e", circuit.cnots, 1 - best.value)
    smaller = _smaller(task, pool, best, work) if problem.frontier else []
    strategies = [_strategy(search, task, one) for one in smaller]
    if uses <= tuning.FEW_USES and (shorter := _without_flags(whole, circuit, pool, budget)):
        return [*strategies, finished(search, whole, shorter, pool)]
    return [*strategies, _finished(search, task, best, pool, _READOUT_WORK * work)]


def prune_work(problem: Problem) -> float:
    """Return the work for pruning a circuit with flags."""
    return _PRUNE_WORK * (problem.uses - 2) * problem.budget.effort


def _on_qubits(task: Task, width: int) -> Task:
    """Set the width. The first tooth has no flag to read, so it needs a second qubit for a CNOT."""
    return replace(task, max_qubits=width, open_teeth=task.open_teeth[2 - width :])


def _start(task: Task, each: int, walker: Walker) -> Ansatz:
    later = (each * 2**k + 4 for k in range(len(task.skeleton.uses) - 1))
    teeth = [(cnots, task.max_qubits) for cnots in (0, *later)]
    return walker.fit(task, layered(task, teeth, walker.rng), patience=300, limit=8000)


def _shortest(task: Task, pool: Pool, work: float) -> Archive:
    """Search with the probe alone, and then with a qubit beside it."""
    found = Archive(task)
    for width in range(1, task.max_qubits + 1):
        starts = Archive(_on_qubits(task, width))
        for each in _CNOTS_EACH[: 1 if width < task.max_qubits else None]:
            starts.keep(pool.run_round(partial(_start, starts.task, each)))
            if starts.reached:
                starts = prune(starts, pool, work, tuning.BRIEF_EFFORT)
                break
        found = Archive(task, [*starts, *found])
    return found


def _cut_to(found: Archive, pool: Pool, most: int, work: float) -> Archive:
    """Give up the goal, if it takes more CNOTs than are allowed."""
    if (best := found.best).cnots <= most:
        return found
    task = _on_qubits(found.task, best.width)

    def fresh(walker: Walker) -> Ansatz:
        return walker.fit(task, added_up_to(task, task.skeleton, most, walker))

    with pool.recording(found) as found:
        while best.cnots > most and not pool.stopped():
            best = task.best_of(one_fewer(task, pool, best))
        for number in range(_BASINS):
            starts = pool.run_round(fresh) if number else [best]
            anneal(task, pool, starts, tuning.BRIEF_EFFORT * task.effort, work / _BASINS)
    return found


def _smaller(task: Task, pool: Pool, best: Ansatz, work: float) -> list[Ansatz]:
    """List some of the circuits on the way down to the flags alone."""
    task = _on_qubits(task, best.width)
    sizes = np.linspace(0, best.cnots - 1, _FRONTIER_POINTS).round()
    smaller = []
    while len(task.movable(best)) and not pool.stopped():
        starts = one_fewer(task, pool, best)
        share = work / _FRONTIER_POINTS * (best.cnots - 1 in sizes)
        best = anneal(task, pool, starts, tuning.BRIEF_EFFORT * task.effort, share)
        smaller += [best] if share else []
    return smaller[::-1]


def _without_flags(task: Task, flagged: Ansatz, pool: Pool, budget: Budget) -> Ansatz | None:
    """Find a shorter circuit. Flags take 2N - 1 CNOTs, which a loose tolerance may not need."""
    if pool.stopped() or flagged.value < task.goal:
        return None
    work = budget.effort * (
        _LOOSE_UNFLAGGED_WORK if budget.tolerance >= tuning.LOOSE else _UNFLAGGED_WORK
    )
    found = grow(Archive(task, [flagged]), pool, work, flagged.cnots - 1)
    best = prune(found, pool, work, tuning.BRIEF_EFFORT).best
    return best if best.cnots < flagged.cnots else None


def searched_readout(task: Task, teeth: Ansatz, pool: Pool, work: float) -> Archive | None:
    """Fit a short readout together with the teeth. After it, the last qubit holds the phase."""
    measured, uses = with_last_tooth(task, teeth), len(teeth.uses)

    def start(cnots: int | None, walker: Walker) -> Ansatz:
        if cnots is None:
            return walker.fit(measured, multiplexed(task, teeth, walker.rng))
        last = layered_ending(measured, teeth.width, cnots, walker.rng)
        return walker.fit(measured, teeth.then(last), patience=300, limit=8000)

    for cnots in 0, 2 ** (uses - 1) + 4, None:
        if (found := Archive(measured, pool.run_round(partial(start, cnots)))).reached:
            return sturdiest(prune(found, pool, work, tuning.BRIEF_EFFORT), pool)
    return None


def _finished(search: Search, task: Task, best: Ansatz, pool: Pool, work: float) -> GateStrategy:
    imaginary = search.problem.family == "seq" and search.use.sign < 0
    if imaginary and (read := searched_readout(task, best, pool, work)):
        task, best = read.task, read.best
    if pool.stopped():
        return _strategy(search, task, best)
    as_sound = as_sound_as(search, with_flags(best))

    def sound(trial: Ansatz) -> bool:
        return as_sound(with_flags(trial))

    polished = pool.run_one(lambda walker: polish(task, best, walker, sound))
    # The whole circuit is dear to simulate, so it is not checked after every gate.
    bare = pool.run_one(lambda walker: strip(task, polished, walker))
    return _strategy(search, task, bare if sound(bare) else polished)


def _strategy(search: Search, task: Task, best: Ansatz) -> GateStrategy:
    """Write the whole circuit. A real derivative shows as it is, and an imaginary one is turned."""
    problem, seq = search.problem, search.problem.family == "seq"
    if (imaginary := seq and search.use.sign < 0) and not cast(Purified, task.model).score:
        best = multiplexed(task, best, np.random.default_rng(problem.budget.seed))
    if imaginary:  # even a readout without gates needs the last flag to let go of the probe
        best = best.then(Ansatz.of(turned([0]), best.width, real=True))
    circuit = with_flags(best).unframed(search.use)
    turn = Ansatz(np.array([[GATE, best.width - 1, 0]]), _TO_Y, best.width)
    return search.strategy(circuit.then(turn) if imaginary else circuit, read=seq)
