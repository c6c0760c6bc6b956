"""The repeated route makes Seq on a few qubits for any number of uses, from teeth that repeat."""

import logging
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from optimize.channel.dynamics import is_plain, period_of
from synth import tuning
from synth.candidate import Candidate
from synth.constructions.controlled import controlled_strategy
from synth.front import Front
from synth.pool import Pool
from synth.problem import Problem
from synth.recipes.long_priced import long_and_priced
from synth.recipes.shapes import longer, seed_of, shaped_searches, shaped_task
from synth.search.archive import Archive
from synth.search.passes.grow import settle
from synth.search.passes.prune import prune
from synth.search.space import Search
from synth.search.starts.lengthen import Train, shortened
from synth.strategy import GateStrategy
from synth.tuning import LESSER_EFFORT

_log = logging.getLogger("qfisynth")
_CONTROLLED_QUBITS = 5  # on fewer, a memory that only controls is too small, and its teeth too long
_EXACT = 1e-5  # a shape that gives up no more at a few uses is taken to do for any number
_ROOM = 1e-4  # with less to give up, a long circuit spares hardly a gate
_THIN_WORK, _PRUNE_WORK = 0.5, 100  # for each tooth of a long circuit, and for a short one
_CLOSE = 0.97  # of the best seed, for a cheaper one that is lengthened first under a time limit


class Stage(NamedTuple):
    """A stage is a circuit for some of the uses, and the search of its shape."""

    search: Search
    train: Train

    @property
    def qfi(self) -> float:
        return self.value * self.search.unit(self.train.uses)

    @property
    def value(self) -> float:
        return self.train.ansatz.value

    @property
    def strategy(self) -> GateStrategy:
        return self.search.strategy(self.train, self.search.problem.uses)


def run(problem: Problem, pool: Pool, front: Front) -> Iterator[Candidate]:
    """Yield the best long strategy, and the shorter ones that were met on the way."""
    _log.info("the QFI is at most %.8g; searching", problem.ceiling.upper)
    return (long_and_priced if problem.objective.measured else _without_errors)(problem, pool)


def _without_errors(problem: Problem, pool: Pool) -> Iterator[Candidate]:
    bare, *searches = shaped_searches(problem)
    uses = problem.uses
    # However short the time, the answer is no worse than with no two-qubit gate at all.
    with pool.within_seconds():
        first = seed_of(bare, pool)
        length = min(uses, tuning.DISTINCT_TEETH) if period_of(problem.channel) == 1 else uses
        trains = first, *longer(bare, first, pool, LESSER_EFFORT, length)
    stages = [Stage(bare, train) for train in trains]
    controlled = _controlled(bare, pool)
    stages += _stages(searches, pool, stages[0])
    best = _best(problem, stages)
    # The stages lie far apart, and alone they would be too weak a rival.
    fewer = shortened(best.train, partial(shaped_task, best.search))
    stages += [Stage(best.search, train) for train in fewer]
    best = _pruned(best, pool)
    yield Candidate(best.strategy)
    if controlled and controlled[1] > best.qfi * (1 + problem.budget.tolerance):
        yield Candidate(controlled[0])
    for other in (bare, *searches) if problem.frontier else ():
        if alike := [one for one in stages if one.search is other is not best.search]:
            yield Candidate(_best(problem, alike).strategy)
    by_length = {stage.train.uses: stage for stage in sorted(stages, key=lambda one: one.qfi)}
    for length, stage in by_length.items():
        if length < uses:
            yield Candidate(stage.search.strategy(stage.train), stage.qfi)


def _best(problem: Problem, stages: list[Stage]) -> Stage:
    """Choose a stage. Wasted uses must be whole periods, or each tooth would meet another entry."""
    period = period_of(problem.channel)
    usable = [stage for stage in stages if (problem.uses - stage.train.uses) % period == 0]
    return max(usable or stages, key=lambda stage: stage.qfi * (1 + 1e-9 * stage.train.uses))


def _controlled(search: Search, pool: Pool) -> tuple[GateStrategy, float] | None:
    channel, uses, budget = search.problem.channel, search.problem.uses, search.problem.budget
    free, qubits = budget.max_cnots is None and budget.coupling_map is None, budget.max_qubits or 0
    plain = is_plain(channel) and channel.d_in == channel.d_out == 2
    if not (free and plain) or qubits < _CONTROLLED_QUBITS:
        return None
    entry, ceiling = channel.entries[0], search.unit(uses)
    return controlled_strategy(entry, uses, qubits, ceiling, budget.seed, pool.stopped)


def _stages(searches: list[Search], pool: Pool, bare: Stage) -> Iterator[Stage]:
    """Seed each shape at a few uses, and lengthen the best. A frontier lengthens them all."""
    problem = bare.search.problem
    budget = problem.budget
    enough = 1 - (0.9 * budget.tolerance if problem.uses <= tuning.SEED_USES else _EXACT)
    seeds = [bare]
    with pool.at_most(time_share=tuning.START_SHARE):  # the rest is for the uses that are left
        for search in searches:
            if pool.stopped() or seeds[-1].value >= enough:
                break
            _log.info("  trying %s", search.shape)
            seeds.append(Stage(search, seed_of(search, pool)))
    yield from seeds

    # A larger shape gains more as the uses grow, so it wins a tie.
    top = max(reversed(seeds), key=lambda seed: round(seed.value, 5))
    others = seeds[1:] if problem.frontier else []
    if budget.time_limit is not None and not others:  # the best may be too slow to reach the end
        others = [next(seed for seed in seeds if seed.value >= _CLOSE * top.value)]
    for search, train in (seed for seed in others if seed is not top):
        trains = longer(search, train, pool, LESSER_EFFORT * budget.effort)
        yield from (Stage(search, train) for train in trains)
    if top.value >= enough and top.train.uses < problem.uses:
        top = _pruned(top, pool)  # while it is short, and before it is repeated
    yield from (Stage(top.search, train) for train in longer(*top, pool, budget.effort))


def _pruned(stage: Stage, pool: Pool) -> Stage:
    """Prune within the tolerance of the ceiling, or else of the best that was reached."""
    (ansatz, repeats), task = stage.train, shaped_task(stage.search, stage.train.repeats)
    found = settle(Archive(task, [ansatz]), task.goal)
    if len(repeats) > tuning.SEED_USES and found.task.goal > ansatz.value * (1 - _ROOM):
        return stage
    work = _PRUNE_WORK if len(repeats) <= tuning.ANNEALED_TEETH else _THIN_WORK * len(repeats)
    found = prune(found, pool, task.effort * work, tuning.BRIEF_EFFORT, qubits_too=True)
    return stage._replace(train=Train(found.best, repeats))
