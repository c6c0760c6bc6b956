"""The priced route fits teeth and readout together, and keeps each CNOT only if it pays."""

import itertools
import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from optimize.errors import TooLargeError
from synth import tuning
from synth.candidate import Candidate
from synth.front import Front
from synth.pool import Pool
from synth.problem import Problem
from synth.recipes.aimed import aimed_search
from synth.recipes.ideal import ideal_search
from synth.recipes.measured import candidates_of, measured_search, task_for, with_any_readout
from synth.search.ansatz import Ansatz
from synth.search.archive import Archive
from synth.search.kernel import Chain
from synth.search.passes.anneal import explore
from synth.search.passes.finish import finish_all
from synth.search.passes.grow import grow
from synth.search.space import Search
from synth.search.starts.lengthen import with_teeth_repeated
from synth.search.task import Task
from synth.search.walkers import Walker

_log = logging.getLogger("qfisynth")
_WORK = {1: 1.0, 2: 3.0, 3: 28.0, 4: 50.0}  # by uses, since layouts multiply with them
_SHORTER_SHARE = 0.25  # of its own work goes to a shorter design, as a seed and as a rival
_SEED_WORK = 4.0  # for growing circuits without errors


def run(problem: Problem, pool: Pool, front: Front) -> Iterator[Candidate]:
    """Yield the best circuit of each size, and those for fewer uses that were met on the way."""
    search = measured_search(problem)
    task = task_for(search, problem.uses)  # what is too large is refused before any work
    _log.info("fitting teeth and readout")
    shorter, seeds = shorter_circuits(search, problem.uses, pool)
    yield from candidates_of(search, shorter)
    with pool.at_most(time_share=tuning.START_SHARE):
        seeds += _ideal_seeds(search, task, pool)
    with pool.at_most(time_share=0.9):
        found = explore(task, pool, seeds, work_for(problem, problem.uses))
    yield from candidates_of(search, finish_all(found, pool).rising())


def work_for(problem: Problem, uses: int) -> float:
    return problem.budget.effort * _WORK[min(uses, tuning.FEW_USES)]


def shorter_circuits(search: Search, uses: int, pool: Pool) -> tuple[list[Ansatz], list[Ansatz]]:
    """Return the best for some smaller numbers of uses, and starts that are made of them."""
    lengths, best, seeds = _lengths(uses), [], list[Ansatz]()
    for length, following in itertools.pairwise(lengths):
        _log.info("  fitting %d of %d uses", length, uses)
        work = _SHORTER_SHARE / max(1, len(lengths) - 3) * work_for(search.problem, length)
        with pool.at_most(time_share=1 / (2 * len(lengths))):
            rising = explore(task_for(search, length), pool, seeds, work).rising()
        best.append(rising[-1])
        more, parents = following - length, [rising[-1], *rising[:-1][-2:], rising[0]]
        firsts = np.unique(np.linspace(1, length - more + 1, 3).astype(int)).tolist()
        if search.problem.family == "seq":
            seeds = [
                with_teeth_repeated(parent, first, more) for parent in parents for first in firsts
            ]
    return best, seeds


def _lengths(uses: int) -> list[int]:
    """List numbers of uses, each at most half again as large as the one before."""
    return [*_lengths(min(uses - 1, (2 * uses + 2) // 3)), uses] if uses > 1 else [1]


def _ideal_seeds(search: Search, task: Task, pool: Pool) -> list[Ansatz]:
    """Grow teeth for the QFI, whose gain a fit with a poor readout could not see."""
    problem = search.problem
    if problem.objective.risk:
        return _aimed_seeds(search, task, pool)
    if problem.uses == 1 or not (problem.ceiling.optimum and problem.ceiling.upper):
        return []
    source = ideal_search(problem.without_errors(search.qubits))
    ideal = replace(source.task(1 - tuning.LOOSE), edges=task.edges)
    if isinstance(ideal.model, Chain):  # so many uses that lengthening gives better seeds
        return []
    grown = grow(Archive(ideal), pool, _SEED_WORK * problem.budget.effort)
    strategies = [source.strategy(one) for one in grown.but(price=tuning.PRICE).rising()[1:]]

    def job(walker: Walker) -> Ansatz:
        strategy = strategies[-1 - walker.index % len(strategies)]
        return with_any_readout(task, strategy, strategy.width, walker)

    return pool.run_round(job, 2 * tuning.WALKERS) if strategies and not pool.stopped() else []


def _aimed_seeds(search: Search, task: Task, pool: Pool) -> list[Ansatz]:
    """Grow whole circuits for a risk without errors."""
    problem = search.problem
    try:
        source = aimed_search(replace(problem, noise=None), search.qubits)
    except TooLargeError:
        return []
    if source is None:
        return []
    work = _SEED_WORK * problem.budget.effort * problem.uses / 4
    ideal = replace(source.task(1 - tuning.LOOSE), edges=task.edges, fit_work=tuning.fit_work(work))
    grown = grow(Archive(ideal), pool, work).but(price=10 * tuning.PRICE).rising()[1:]
    return [
        Ansatz.of_strategy(source.strategy(one), task.gate, turns_idle=True)
        for one in grown[-tuning.WALKERS :]
    ]
