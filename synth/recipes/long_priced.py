"""This is the repeated route under errors."""

import logging
import math
from collections.abc import Iterator
from functools import partial
from typing import cast

from optimize.channel.dynamics import period_of
from synth import tuning
from synth.candidate import Candidate
from synth.pool import Pool
from synth.problem import Problem
from synth.recipes.measured import (
    candidate_of,
    candidates_of,
    measured_search,
    task_for,
    with_any_readout,
)
from synth.recipes.priced import shorter_circuits, work_for
from synth.recipes.shapes import seed_of, shaped_searches
from synth.recipes.table import MOST_LOSS
from synth.search.ansatz import Ansatz
from synth.search.passes.anneal import explore
from synth.search.passes.finish import finish_all
from synth.search.space import Search, Shape
from synth.search.starts.lengthen import Train, in_step, lengthened
from synth.search.task import Task
from synth.tuning import LESSER_EFFORT

_log = logging.getLogger("qfisynth")
_SHARE = 0.5  # of the usual work, since the shapes and the other circuits take as much again
_NO_GAIN, _STALLS = 1e-3, 2  # lengthening ends after so many stages in a row that gain so little


def long_and_priced(problem: Problem, pool: Pool) -> Iterator[Candidate]:
    """Run the priced route at a few uses, with a seed of each shape, and lengthen its best."""
    search = measured_search(problem)
    task_for(search, problem.uses)  # what is too large is refused before any work
    length = in_step(tuning.SEED_USES, problem.uses, period_of(problem.channel))
    task = task_for(search, length)
    with pool.at_most(time_share=tuning.FIRST_TIME_SHARE):
        shorter, seeds = shorter_circuits(search, length, pool)
        with pool.at_most(time_share=0.5):
            shaped = _shaped_seeds(search, task, pool)
        found = explore(task, pool, [*shaped, *seeds], _SHARE * work_for(problem, length))
    yield from candidates_of(search, shorter)
    if length == problem.uses:
        yield from candidates_of(search, finish_all(found, pool).rising())
        return
    rising = found.rising()
    yield from candidates_of(search, rising[-1:])
    # A circuit that resets a qubit goes on gaining after the others have ceased.
    parents = dict.fromkeys([*sorted(shaped, key=task.worth)[-1:], rising[-1], rising[0]])
    if problem.frontier:
        parents |= dict.fromkeys(shaped)
    for number, parent in enumerate(parents):
        yield _lengthened(search, parent, pool, 1 / (len(parents) - number))


def _shaped_seeds(search: Search, task: Task, pool: Pool) -> list[Ansatz]:
    """Fit teeth of each shape that the errors allow to the QFI, and add a readout."""
    problem, seeds = search.problem, []
    effort = max(0.01, LESSER_EFFORT * problem.budget.effort)
    resets = problem.noise is None or problem.noise.resets_freely
    error = max(problem.objective.least_cnot_error, search.table.cnot[0, 1:].min(initial=1))
    for long in shaped_searches(problem.without_errors(search.qubits, effort=effort))[1:]:
        shape = cast(Shape, long.shape)
        if error * shape.cnots > MOST_LOSS or ((shape.sheds or shape.flagged) and not resets):
            continue
        if pool.stopped():
            break
        _log.info("  trying %s", shape)
        strategy = long.strategy(seed_of(long, pool))
        job = partial(with_any_readout, task, strategy, max(shape.qubits, shape.cnots))
        seeds.append(task.best_of(pool.run_round(job, 2)))
    return [seed for seed in seeds if seed.cnots <= task.max_cnots]


def _lengthened(search: Search, ansatz: Ansatz, pool: Pool, share: float) -> Candidate:
    problem, period = search.problem, period_of(search.problem.channel)
    effort = problem.budget.effort * (_SHARE if ansatz.cnots else LESSER_EFFORT)
    trains = [Train.of(ansatz)]
    resets = problem.noise is None or problem.noise.resets_freely

    tasks = partial(search.task, math.inf)

    def value(train: Train) -> float:
        return train.ansatz.value * search.unit(train.uses)

    def cnots(train: Train) -> int:
        return candidate_of(search, train).strategy.own_cnots

    with pool.at_most(time_share=share):
        for train in lengthened(trains[0], problem.uses, period, tasks, pool, effort):
            if problem.budget.max_cnots is not None and cnots(train) > problem.budget.max_cnots:
                break
            trains.append(train)
            # The probe can be reset after uses that would add nothing.
            if (
                resets
                and len(trains) > _STALLS
                and value(train) < value(trains[-1 - _STALLS]) * (1 + _NO_GAIN)
            ):
                break
    usable = [train for train in trains if (problem.uses - train.uses) % period == 0] or trains
    whole = [train for train in usable if train.uses == problem.uses and not resets]
    return candidate_of(search, max(whole or usable, key=value), problem.uses)
