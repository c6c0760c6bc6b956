"""The narrow route: the optimum on about N + 1 qubits, in teeth that are fitted and not pruned."""

import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from optimize.errors import InputError, TooLargeError
from synth.problem import Problem
from synth.routes.ideal import IdealSearch, goal_of, pool_for
from synth.routes.outcome import Outcome
from synth.search.ansatz import Ansatz
from synth.search.archive import Archive
from synth.search.layers import layered, layered_with_flags
from synth.search.models import cost
from synth.search.task import Task
from synth.search.walkers import Walker, WalkerPool
from synth.uses.size import require_verifiable

_log = logging.getLogger("qfisynth")
# A tooth has about as many free numbers as entries. The optimum is far from unique, so these
# shares of the entries do as CNOTs. A small tooth gets more, since it brings in new qubits.
_SHARES = (0.15, 0.25)
_MOST_CNOTS = 3000  # past this, one fit takes minutes
_TOLERANCE = 1e-7  # the teeth are not pruned, so they may as well be fine
_STARTS = 2  # with CNOTs to spare, nearly every start ends at the same value
_NEAR, _NEAR_ROUNDS = 5, 4  # a shape that misses by less than this factor gets so many rounds
_LEAST_CALLS = 300  # a fit that may take fewer gets nowhere
_FLAGGED_SHAPES = (2, 5), (3, 8), (3, 14), (4, 14)  # qubits beside the flags, and CNOTs of tooth 2
_GROWTH = 2.5  # of the CNOTs, from tooth to tooth
_RESORT_WORK = 30  # where a search has fallen short, the exact route is the next choice


def _shapes(task: Task, uses: int) -> Iterator[list[tuple[int, int]]]:
    """The CNOTs and qubits of each tooth, from the cheapest that may do."""
    probe = task.skeleton.width
    for width in range(min(task.max_qubits, probe * (uses + 1)), task.max_qubits + 1):
        widths = [min(2 * probe * k, width) for k in range(1, uses + 1)]
        entries = [2 ** (a + b) for a, b in zip([0, *widths], widths, strict=False)]
        for share in _SHARES:
            counts = [round(share * max(size, (256 * size) ** 0.5)) for size in entries]
            yield list(zip([1 if probe == 1 else counts[0], *counts[1:]], widths, strict=True))


def _draws(task: Task, flags: bool) -> Iterator[Callable[[np.random.Generator], Ansatz]]:
    """Where a channel has jumps among other operators, flags take a third of the CNOTs."""
    uses = len(task.open_teeth)
    for core, factor in _FLAGGED_SHAPES if flags and task.edges is None else ():
        if core + uses <= task.max_qubits:
            cnots = [1, *(round(factor * _GROWTH**tooth) for tooth in range(uses - 1))]
            yield partial(layered_with_flags, task, cnots, core)
    for shape in _shapes(task, uses):
        if sum(count for count, _ in shape) > min(_MOST_CNOTS, task.max_cnots):
            return
        yield partial(layered, task, shape)


def _attempt(task: Task, draw: Callable[[np.random.Generator], Ansatz], walker: Walker) -> Ansatz:
    return walker.fit(task, draw(walker.rng), patience=300, limit=8000)


def with_spare_cnots(task: Task, pool: WalkerPool, *, flags: bool = False) -> Archive:
    """It holds a circuit that reaches the goal, if a few widths give one."""
    with pool.recording() as found:
        for draw in _draws(task, flags):
            if (
                found
                and cost(task.model, draw(np.random.default_rng(0))) * _LEAST_CALLS > task.fit_work
            ):
                break
            for _ in range(_NEAR_ROUNDS):
                best = task.best_of(pool.run_round(partial(_attempt, task, draw), _STARTS))
                near = task.goal > best.value > 1 - _NEAR * (1 - task.goal)
                if not near or pool.stopped() or task.fit_work == math.inf:
                    break
            _log.info(
                "  %d CNOTs on %d qubits give up %.1e", best.cnots, best.width, 1 - best.value
            )
            if best.value >= task.goal or pool.stopped():
                break
    return found


def run(problem: Problem) -> Outcome:
    if problem.family not in ("seq", "sup"):
        raise InputError("the narrow route is for Seq and Sup; the others need only one state")
    require_verifiable(problem.channel, problem.uses, problem.family)
    _log.info("optimal QFI %.8g; fitting narrow teeth", problem.optimum.qfi)
    search = IdealSearch(problem)
    task = search.task(goal_of(problem, min(problem.budget.tolerance, _TOLERANCE)))
    work = math.inf if problem.method == "narrow" else _RESORT_WORK
    task = replace(task, fit_work=work / _STARTS)
    with pool_for(problem) as pool, pool.at_most(work):
        found = with_spare_cnots(task, pool) if problem.ceiling.upper else Archive([task.skeleton])
        if problem.ceiling.upper and not found.reaches(task.goal) and not (pool.ending and found):
            raise TooLargeError(
                "no narrow teeth within the limits reach the optimum; use the method search"
            )
        return search.outcome([search.strategy(found.best(task.goal))], pool, pool.ending)
