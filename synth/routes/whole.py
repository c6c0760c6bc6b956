"""The whole route: teeth and readout are fitted together, for the fewest gates of a whole shot."""

import logging
from dataclasses import replace
from functools import partial

from optimize.errors import InputError
from synth.problem import Problem
from synth.routes.ideal import goal_of, ideal_search
from synth.routes.outcome import Candidate, Outcome
from synth.search.ansatz import Ansatz
from synth.search.archive import Archive
from synth.search.passes import Step, run_steps
from synth.search.passes.frontier import smaller_circuits
from synth.search.passes.grow import grow, lengthen, settle, without_cnots
from synth.search.passes.prune import prune
from synth.search.passes.readout import simplified, sturdiest
from synth.search.starts.read import teeth_first, with_classical_bits
from synth.search.walkers import WalkerPool, until_interrupt, walker_pool
from synth.search.whole import WholeSearch, whole_search
from synth.strategy import GateStrategy
from synth.uses.frames import plain_use, simplest_use
from synth.uses.jumps import with_odd_jumps
from synth.uses.size import require_verifiable

_log = logging.getLogger("qfisynth")
_WORK, _MOST_WORK = {1: 3, 2: 8, 3: 25}, 40  # by uses
_GLANCE, _FLAGGED, _PLAIN, _LONGER = 0.02, 0.25, 0.35, 0.5  # shares of it, to reach the goal
_PRUNE_EFFORT = 0.3
_FEW = 4  # gates beside the fixed ones, without which a search with flags is of no use
_CHEAP_FIT = 3e-4  # seconds of an evaluation, up to which a circuit is pruned again with all wires


def run(problem: Problem) -> Outcome:
    require_verifiable(problem)
    goal, use = goal_of(problem, problem.budget.tolerance), simplest_use(problem.channel)
    ideal = ideal_search(problem)
    plain = whole_search(ideal, ideal.use)
    if plain.fixed_cnots > problem.budget.most_cnots:
        raise InputError(
            f"the SWITCH alone takes {plain.fixed_cnots} CNOTs, which max_cnots does not allow"
        )
    work = problem.budget.effort * _WORK.get(problem.uses, _MOST_WORK)
    _log.info("fitting teeth and readout together")
    with walker_pool(problem.budget) as pool:
        task = replace(plain.task(goal), fit_work=max(0.5, work / 30))
        found = {plain: without_cnots(Archive(task), pool, 8)}
        with until_interrupt(pool), pool.at_most(max(1, work)):
            if problem.ceiling.upper:
                flagged = with_odd_jumps(use) if problem.uses > 1 else None
                _reach(
                    found, plain, flagged and whole_search(ideal, flagged, flags=True), pool, work
                )
                _shorten(found, pool, work)
        ending = pool.ending
        with until_interrupt(pool):
            for search in found if problem.frontier else ():
                _fill(found[search], pool, work / len(found))
        leader = _leader(found)
        strategies = [leader.strategy(found[leader].best)]
        with until_interrupt(pool):
            strategies = [_finished(leader, found[leader], pool)]
        # On a map or with early measurements, the circuits cost what the search did not see.
        if problem.frontier or problem.budget.coupling_map is not None or problem.dynamic:
            strategies += [one.strategy(each) for one in found for each in found[one].rising()]
        return Outcome(tuple(Candidate(one, 0.0) for one in strategies), ending, pool.interrupted)


_Found = dict[WholeSearch, Archive]


def _leader(found: _Found) -> WholeSearch:
    """Return the search whose best circuit is the shortest that reaches the goal, or the nearest."""

    def rank(search: WholeSearch) -> tuple[float, int]:
        best = found[search].best
        return -min(best.value, found[search].task.goal), best.cnots + search.fixed_cnots

    return min(found, key=rank)


def _reach(
    found: _Found, plain: WholeSearch, flagged: WholeSearch | None, pool: WalkerPool, work: float
) -> None:
    """Find a first circuit with flags and one without. Then lengthen the better one if need be."""
    problem, task = plain.problem, found[plain].task
    found[plain] = run_steps(found[plain], pool, Step(partial(grow, work=_GLANCE * work), False))
    most = found[plain].best.cnots + plain.fixed_cnots if found[plain].reached else 10**9
    share = _PLAIN
    if (
        flagged
        and flagged.fixed_cnots + _FEW < min(most, problem.budget.most_cnots)
        and flagged.fits
    ):
        start = Archive(
            replace(flagged.task(task.goal, spare=2), fit_work=task.fit_work, frugal=False)
        )
        found[flagged] = run_steps(
            start,
            pool,
            Step(
                partial(with_classical_bits, corrections=flagged.corrections),
                None,
                _FLAGGED * work,
                0.3,
            ),
        )
        share = _PLAIN / 3
    teeth = partial(plain.teeth_task, 1 - (1 - task.goal) / 2)
    found[plain] = run_steps(
        found[plain], pool, Step(partial(teeth_first, teeth=teeth), False, share * work, 0.4)
    )
    leader = _leader(found)
    found[leader] = run_steps(found[leader], pool, Step(lengthen, False, _LONGER * work, 0.7))


def _shorten(found: _Found, pool: WalkerPool, work: float) -> None:
    """Prune the best circuit of each search that may win. Flags may then lose gates of their own."""
    leader = _leader(found)
    tolerance = leader.problem.budget.tolerance
    found[leader] = settle(
        found[leader], 1 - tolerance / (10 if leader.problem.ceiling.optimum else 1)
    )
    rivals = sorted((one for one in found if found[one].reached), key=lambda one: one is not leader)
    for search in rivals:
        best = _leader(found)
        if (
            search is leader
            or search.fixed_cnots + found[search].best.cnots / 2
            < best.fixed_cnots + found[best].best.cnots
        ):
            step = Step(
                partial(prune, work=work / len(rivals), effort=_PRUNE_EFFORT),
                None,
                work / len(rivals),
                0.6,
            )
            found[search] = run_steps(found[search].but(frugal=False), pool, step)
    leader, problem = _leader(found), leader.problem
    if (leader.flags and (leader.mixing or problem.budget.coupling_map)) or not (
        leader.flags or leader.use.real
    ):
        return
    strategy, last = (
        leader.strategy(found[leader].best),
        whole_search(leader, plain_use(problem.channel)),
    )
    task = replace(last.task(found[leader].task.goal), max_qubits=strategy.width, frugal=False)
    if (
        not leader.mixing
        and task.cost(start := Ansatz.of_strategy(strategy, turns_idle=False)) < _CHEAP_FIT
    ):
        start = replace(start, value=task.evaluate(start))
        found[last] = prune(Archive(task, [start]), pool, work / 3, _PRUNE_EFFORT / 2)


def _fill(found: Archive, pool: WalkerPool, work: float) -> None:
    """Add the best circuit of each smaller size."""
    with pool.at_most(work):
        found.keep(smaller_circuits(found.but(effort=found.task.effort / 10), pool))


def _finished(search: WholeSearch, found: Archive, pool: WalkerPool) -> GateStrategy:
    """Spend what the goal leaves on sturdiness, and delete the one-qubit gates that do nothing."""
    if pool.stopped():
        return search.strategy(found.best)
    found = settle(found, 1 - 1e-7)
    plain = not (search.use.real or search.use.framed or search.task().bits)
    bare, teeth = simplified(sturdiest(found, pool), pool, rounded=plain)
    return search.strategy(bare, teeth=teeth)
