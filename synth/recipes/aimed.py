"""The aimed route fits teeth and readout for a risk without errors, towards its bound."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from optimize.errors import InputError
from synth import tuning
from synth.candidate import Candidate
from synth.front import Front
from synth.objectives.risk import Risk
from synth.pool import Pool
from synth.problem import Problem
from synth.search.ansatz import Ansatz
from synth.search.archive import Archive
from synth.search.curvature import last_state
from synth.search.kernel import Purified
from synth.search.passes import Step, run_steps
from synth.search.passes.anneal import anneal
from synth.search.passes.finish import strip
from synth.search.passes.grow import grow
from synth.search.passes.prune import prune, thin
from synth.search.space import Search
from synth.search.starts.layers import layered_ending, layers
from synth.search.starts.read import with_new_ending
from synth.search.task import Task
from synth.search.walkers import Walker
from synth.uses.embedding import probe_qubits
from synth.uses.frames import plain_use

_log = logging.getLogger("qfisynth")
_GLANCE = 0.08  # of the work, for a first growth and for a first thinning
_LAYER_CNOTS = {2: 3, 3: 8, 4: 18, 5: 36, 6: 60}  # of a tooth with gates to spare, by its qubits
_READOUT_CNOTS = {1: 0, 2: 3, 3: 14, 4: 44}
_FLOOR_LOSS, _STURDY = 20, 200  # times the floor: what it costs, and one that starves rare outcomes


def aimed_search(problem: Problem, qubits: Sequence[int]) -> Search | None:
    """Prepare a search whose values are shares of the bound, unless no strategy learns anything."""
    objective = cast(Risk, problem.objective)
    bounds = problem.risk_bounds
    _log.info("the risk is at least %.8g; fitting teeth and readout", bounds.lower)
    top, use = objective.merit_at(bounds.lower), plain_use(problem.channel.entries[0])
    search = Search(problem, tuple(qubits), use, lambda uses: top, gate=problem.gate)
    return search if top > 0 else None


def run(problem: Problem, pool: Pool, front: Front) -> Iterator[Candidate]:
    """Yield the shortest circuit that reaches the bound or comes nearest, after smaller ones."""
    widest = min(2 * probe_qubits(problem.channel) * problem.uses + 1, max(_LAYER_CNOTS))
    search = aimed_search(problem, problem.best_qubits(max(problem.probes + 1, widest)))
    if search is None:
        raise InputError(f"no strategy of this family lowers the {problem.objective.title}")
    work = tuning.whole_work(problem.uses, problem.budget.effort)
    risk = cast(Risk, problem.objective)
    tolerance = tuning.SPENT_TOLERANCE * problem.budget.tolerance
    task = search.task(1 - tolerance - _FLOOR_LOSS * risk.floor)
    with pool.at_most(work, tuning.FIRST_TIME_SHARE):
        found = run_steps(
            Archive(replace(task, fit_work=tuning.fit_work(work))),
            pool,
            work,
            Step(grow, share=_GLANCE),
            Step(partial(_with_spare_cnots, staged=not risk.adds), False, tuning.START_SHARE),
        )
        earlier = found.but(price=tuning.PRICE).rising()
        reached = found.reached
        if not reached:
            found = _settled(search, found, earlier, pool)
        found = _shortened(found, pool, work)
    best = pool.run_one(partial(_finished, search, found.task, found.best, reached))
    below = [one for one in earlier if one.cnots < best.cnots and one.value < best.value]
    for one in *(below if problem.frontier else below[:1]), best:
        yield Candidate(search.strategy(one), one.value * search.unit(problem.uses))


def _shortened(found: Archive, pool: Pool, work: float) -> Archive:
    """Thin a long circuit, and try a new readout on it. Anneal it once it is short."""
    for step in (
        Step(partial(thin, patience=_GLANCE * work), share=_GLANCE),
        Step(with_new_ending, share=tuning.LONGER_SHARE),
        Step(partial(thin, patience=work / 5)),
    ):
        if found.best.cnots > tuning.ANNEALED_CNOTS:
            found = run_steps(found, pool, work, step)
    return found if found.best.cnots > tuning.ANNEALED_CNOTS else prune(found, pool, work, 1 / 8)


def _settled(search: Search, found: Archive, rising: list[Ansatz], pool: Pool) -> Archive:
    """Aim a little below the best that sturdy circuits reach, since the bound is out of reach."""
    task, gap = replace(found.task, model=search.risk_model(_STURDY)), 1 - found.best.value
    fits = pool.run_round(lambda w: w.fit(task, rising[w.index], patience=100), len(rising))
    top, tolerance = max(one.value for one in fits), search.problem.budget.tolerance
    slack = max(tolerance, min(tuning.SETTLED, gap / 2, abs(3 * tuning.SETTLED - gap)))
    return Archive(replace(task, goal=top * (1 - slack), ceiling=top, dual=None), fits)


def _finished(search: Search, task: Task, best: Ansatz, reached: bool, walker: Walker) -> Ansatz:
    """Move the information into likely outcomes. Near a rare one, two values of φ look alike."""
    fine = replace(task, model=search.risk_model(1e-4), goal=1 - tuning.CONVERGED)
    sturdy = replace(task, model=search.risk_model(10 * _STURDY), goal=1.0)
    if reached:
        start = walker.fit(sturdy, best, patience=1e4)
        for trial in walker.fit(fine, start, patience=1e4), best:
            if (
                trial.value >= task.goal
                and sturdy.evaluate(trial) > (1 - tuning.SETTLED) * start.value
            ):
                return strip(fine, replace(trial, value=fine.evaluate(trial)), walker, work=0.3)
        task, best = replace(task, model=search.risk_model(_STURDY)), start
    best = strip(task, walker.fit(replace(task, goal=1.0), best, patience=1e5), walker, work=0.3)
    return replace(best, value=fine.evaluate(best))


def _layered(task: Task, width: int, rng: np.random.Generator) -> tuple[Ansatz, Ansatz]:
    """Draw teeth and a readout, both with gates to spare."""
    teeth, left = task.skeleton.widened(width), task.max_cnots
    teeth = teeth.rearranged(np.arange(teeth.uses[-1] + 1))
    for tooth in task.open_teeth[:-1]:
        pairs = task.pairs(width, tooth)
        count = _LAYER_CNOTS.get(len({qubit for pair in pairs for qubit in pair}), 0)
        if not tooth:  # it makes a state, and no operation
            count = min(count, 2 * width - 2 if task.open_teeth[1] > 1 else width - 1)
        count = min(count, left // 2)
        ops = np.array(layers(task, pairs, count, rng), np.int64).reshape(-1, 3)
        teeth = Ansatz.of(np.insert(teeth.ops, teeth.uses[tooth], ops, axis=0).tolist(), width)
        left -= count
    last = min(left, _READOUT_CNOTS.get(width, 80))
    return teeth.redrawn(rng), layered_ending(task, width, last, rng)


def _with_spare_cnots(found: Archive, pool: Pool, *, staged: bool) -> Archive:
    """Try ever wider starts, and then anneal the best.

    A poor readout traps the teeth. So `staged` fits them to the QFI of the moments first, which
    needs no readout, and is the very risk for the squared cost.
    """
    task, model = found.task, cast(Purified, found.task.model)

    def job(width: int, walker: Walker) -> Ansatz:
        teeth, readout = _layered(task, width, walker.rng)
        if staged and walker.index % 2 == 0:
            quantum = replace(task, model=model._replace(score=0, floor=1e-14), goal=math.inf)
            teeth = walker.fit(replace(quantum, dual=None), teeth, patience=300)
            fixed = replace(task, model=model._replace(start=last_state(model, teeth)), dual=None)
            readout = walker.fit(fixed, readout, patience=100)
        return walker.fit(task, teeth.then(readout).merged(), patience=100)

    with pool.recording(found) as found:
        for width in range(min(task.skeleton.width + 1, task.max_qubits), task.max_qubits + 1):
            if found.reached or pool.stopped() or not task.has_pairs:
                return found
            best = task.best_of(pool.run_round(partial(job, width), 4))
            _log.info("  %d CNOTs on %d qubits give up %.1e", best.cnots, width, 1 - best.value)
            if 1 - tuning.SETTLED / 3 < best.value < task.goal and best.cnots > _READOUT_CNOTS[4]:
                return found
        if found.best.cnots and not pool.stopped():
            anneal(task, pool, [found.best], task.effort / 3, math.inf)
    return found
