"""The priced route: fit teeth and readout together, and keep each CNOT only if it pays."""

import itertools
import logging
from dataclasses import replace
from functools import partial

import numpy as np

from optimize.errors import TooLargeError
from synth.objectives.risk import risk_of
from synth.problem import Problem
from synth.routes.aimed import search_of
from synth.routes.ideal import IdealSearch, pool_for
from synth.routes.measured import MeasuredSearch, finished_circuits, with_any_readout
from synth.routes.outcome import Outcome
from synth.search import tuning
from synth.search.anneal import anneal, fresh_start
from synth.search.ansatz import Ansatz
from synth.search.archive import Archive
from synth.search.grow import grow
from synth.search.kernel import Chain
from synth.search.lengthen import with_teeth_repeated
from synth.search.task import Task
from synth.search.walkers import Walker, WalkerPool

_log = logging.getLogger("qfisynth")
_WORK = {1: 1.0, 2: 16.0}  # by uses, since layouts multiply with them
_MOST_WORK = 120.0  # about a minute on two cores
_SHORTER_SHARE = 0.25  # of its own work goes to a shorter design, as a seed and as a rival
_IDEAL_GOAL = 0.997  # of the optimum, for seeds; the rest would not pay for one more CNOT


def run(problem: Problem) -> Outcome:
    search = MeasuredSearch.of(problem)
    task = search.task([1] * problem.uses)  # what is too large is refused before any work
    _log.info("fitting teeth and readout")
    with pool_for(problem) as pool:
        fewer_uses, seeds = shorter_circuits(search, problem.uses, pool)
        with pool.share_of_time(0.3):
            seeds += _ideal_seeds(search, task, pool)
        with pool.share_of_time(0.9):
            found, ending = (
                explored(task, pool, seeds, work_for(problem, problem.uses)),
                pool.ending,
            )
        candidates = search.candidates(finished_circuits(task, found, pool))
        return Outcome(candidates, ending, pool.interrupted, search.candidates(fewer_uses))


def work_for(problem: Problem, uses: int) -> float:
    return problem.budget.effort * _WORK.get(uses, _MOST_WORK)


def explored(task: Task, pool: WalkerPool, seeds: list[Ansatz], work: float) -> Archive:
    """Walk among layouts of any size, from these and from random ones."""
    seeds = [seed for seed in seeds if seed.cnots <= task.max_cnots]

    def begin(walker: Walker) -> Ansatz:
        if walker.index < len(seeds):
            return walker.fit(task, seeds[walker.index], patience=100)
        return fresh_start(task, 2 * len(task.skeleton.uses), walker)

    with pool.recording() as found:
        pool.run_round(partial(fresh_start, task, 0))
        starts = pool.run_round(begin, max(tuning.WALKERS, len(seeds)))
        anneal(task, pool, starts, 1.0, pool.work + work)
    return found


def shorter_circuits(
    search: MeasuredSearch, uses: int, pool: WalkerPool
) -> tuple[list[Ansatz], list[Ansatz]]:
    """The best for some smaller numbers of uses, and starts for `uses` that are made of them."""
    lengths, best, seeds = _lengths(uses), [], list[Ansatz]()
    for length, following in itertools.pairwise(lengths):
        _log.info("  fitting %d of %d uses", length, uses)
        task, share = search.task([1] * length), _SHORTER_SHARE / max(1, len(lengths) - 3)
        with pool.share_of_time(1 / (2 * len(lengths))):
            rising = explored(task, pool, seeds, share * work_for(search.problem, length)).rising(
                task
            )
        best.append(rising[-1])
        more, parents = following - length, [rising[-1], *rising[:-1][-2:], rising[0]]
        firsts = np.unique(np.linspace(1, length - more + 1, 3).astype(int)).tolist()
        if search.problem.family == "seq":
            seeds = [
                with_teeth_repeated(parent, first, more) for parent in parents for first in firsts
            ]
    return best, seeds


def _lengths(uses: int) -> list[int]:
    """Each number of uses is at most half again as large as the one before."""
    return [*_lengths(min(uses - 1, (2 * uses + 2) // 3)), uses] if uses > 1 else [1]


def _ideal_seeds(search: MeasuredSearch, task: Task, pool: WalkerPool) -> list[Ansatz]:
    """The QFI needs no readout, so it finds teeth whose gain a fit with a poor one cannot see."""
    problem = search.problem
    if risk_of(problem.objective):
        return _aimed_seeds(search, task, pool)
    if problem.uses == 1 or not (problem.ceiling.optimum and problem.ceiling.upper):
        return []
    source = IdealSearch(problem.without_errors(search.qubits))
    ideal = replace(source.task(_IDEAL_GOAL), edges=task.edges)
    if isinstance(ideal.model, Chain):  # so many uses that lengthening gives better seeds
        return []
    grown = grow(ideal, pool, _SHORTER_SHARE * work_for(problem, problem.uses))
    strategies = [source.strategy(a) for a in grown.rising(replace(ideal, price=tuning.PRICE))[1:]]

    def job(walker: Walker) -> Ansatz:
        strategy = strategies[-1 - walker.index % len(strategies)]
        return with_any_readout(task, strategy, strategy.width, walker)

    return pool.run_round(job, 2 * tuning.WALKERS) if strategies and not pool.stopped() else []


def _aimed_seeds(search: MeasuredSearch, task: Task, pool: WalkerPool) -> list[Ansatz]:
    """The same for a risk, from circuits that were grown for it without errors."""
    problem = search.problem
    try:
        source = search_of(problem, search.qubits)
    except TooLargeError:
        return []
    if source is None:
        return []
    work = _SHORTER_SHARE * work_for(problem, problem.uses)
    ideal = source.task(work)
    grown = grow(replace(ideal, goal=_IDEAL_GOAL), pool, work).rising(
        replace(ideal, price=10 * tuning.PRICE)
    )
    return [
        Ansatz.of_strategy(source.strategy(one), turns_idle=True)
        for one in grown[1:][-tuning.WALKERS :]
    ]
