"""The repeated route: Seq on a few qubits for any number of uses, from teeth that repeat."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from optimize.channel.dynamics import is_plain, period_of
from synth.problem import Problem
from synth.routes.controlled import controlled_strategy
from synth.routes.ideal import pool_for
from synth.routes.long_priced import long_and_priced
from synth.routes.outcome import Outcome, ideal_candidate
from synth.routes.shapes import LESSER_EFFORT, LongSearch, Shape, long_search
from synth.search import tuning
from synth.search.lengthen import Train, lengthened
from synth.search.prune import prune
from synth.search.walkers import WalkerPool, until_interrupt
from synth.strategy import GateStrategy

_log = logging.getLogger("qfisynth")
_CONTROLLED_QUBITS = 5  # on fewer, a memory that only controls is too small, and its teeth too long
_EXACT = 1e-5  # a shape that gives up no more at a few uses is taken to do for any number
_ROOM = 1e-4  # with less to give up, a long circuit spares hardly a CNOT
_THIN_WORK = 0.5  # for each tooth
_PRUNE_WORK = 100  # about a minute on two cores
# Seeds with a flag and without that are this close are both lengthened, up to so many uses.
_CLOSE, _RACE_USES = 0.97, 16

Stage = tuple[Shape, Train]


def run(problem: Problem) -> Outcome:
    _log.info("the QFI is at most %.8g; searching", problem.ceiling.upper)
    return long_and_priced(problem) if problem.objective.measured else _without_errors(problem)


def _without_errors(problem: Problem) -> Outcome:
    search, uses, period = long_search(problem), problem.uses, period_of(problem.channel)
    # However short the time, the answer is no worse than with no CNOT at all.
    with pool_for(problem.within(time_limit=None)) as pool:
        first, tasks = search.seed(search.bare, pool), partial(search.task, search.bare)
        length = min(uses, tuning.DISTINCT_TEETH) if period == 1 else uses
        plain = lengthened(first, length, period, tasks, pool, LESSER_EFFORT)
        stages, interrupted = [(search.bare, train) for train in (first, *plain)], pool.interrupted
    with pool_for(problem) as pool:
        if interrupted:
            pool.interrupt()
        controlled = None
        with until_interrupt(pool):
            controlled = _controlled(search, pool)
            for stage in _stages(search, pool, stages):
                stages.append(stage)
        shape, train = _best(search, stages)
        with until_interrupt(pool):
            train = _pruned(search, shape, train, pool)
        strategies = [search.strategy(shape, train, uses)]
        if controlled and controlled[1] > search.qfi(train) * (1 + problem.budget.tolerance):
            strategies = [*strategies[: problem.frontier], controlled[0]]
        for other in dict(stages).keys() - {shape} if problem.frontier else ():
            alike = [stage for stage in stages if stage[0] == other]
            strategies.insert(0, search.strategy(*_best(search, alike), uses))
        ending, interrupted = pool.ending, pool.interrupted
    values = sorted((search.qfi(train), train.uses) for _, train in stages if train.uses < uses)
    candidates = tuple(ideal_candidate(problem, strategy) for strategy in strategies)
    return Outcome(candidates, ending, interrupted, fewer_values={n: value for value, n in values})


def _best(search: LongSearch, stages: list[Stage]) -> Stage:
    """Uses that go to waste must be whole periods, or each tooth would meet another entry."""
    uses, period = search.problem.uses, period_of(search.problem.channel)
    usable = [stage for stage in stages if (uses - stage[1].uses) % period == 0] or stages
    return max(usable, key=lambda stage: search.qfi(stage[1]) * (1 + 1e-9 * stage[1].uses))


def _controlled(search: LongSearch, pool: WalkerPool) -> tuple[GateStrategy, float] | None:
    problem, channel, budget = search.problem, search.problem.channel, search.problem.budget
    free, qubits = budget.max_cnots is None and budget.coupling_map is None, budget.max_qubits or 0
    if (
        not (free and is_plain(channel) and channel.d_in == channel.d_out == 2)
        or qubits < _CONTROLLED_QUBITS
    ):
        return None
    return controlled_strategy(
        channel.entries[0],
        problem.uses,
        qubits,
        search.ceiling(problem.uses),
        budget.seed,
        pool.stopped,
    )


def _stages(search: LongSearch, pool: WalkerPool, plain: list[Stage]) -> Iterator[Stage]:
    """Seed each shape at a few uses, and lengthen the best. A frontier lengthens them all."""
    problem, seeds, best = search.problem, [], max(train.ansatz.value for _, train in plain)
    enough = 1 - (0.9 * problem.budget.tolerance if problem.uses <= tuning.SEED_USES else _EXACT)
    for shape in search.shapes():
        if pool.stopped() or best >= enough:
            break
        _log.info("  trying %d CNOTs a tooth on %d qubits", shape.cnots, shape.qubits)
        seeds.append((shape, search.seed(shape, pool)))
        best = max(best, seeds[-1][1].ansatz.value)
        yield seeds[-1]
    # A larger shape gains more as the uses grow, so it wins a tie.
    ranked = sorted([plain[0], *seeds], key=lambda stage: round(stage[1].ansatz.value, 5))[::-1]
    shape, train = ranked[0]
    if train.ansatz.value >= enough and train.uses < problem.uses:
        train = _pruned(search, shape, train, pool)  # while it is short, and before it is repeated
    other_kind = [stage for stage in ranked if stage[0].flagged != shape.flagged][:1]
    close = [stage for stage in other_kind if _CLOSE * train.ansatz.value < stage[1].ansatz.value]
    racing = [(shape, train), *(close if train.ansatz.value < enough else [])]
    runners = {shape: search.lengthened(shape, first, pool) for shape, first in racing}
    while latest := [(shape, new) for shape, rest in runners.items() if (new := next(rest, None))]:
        yield from latest
        leader, train = max(latest, key=lambda stage: search.qfi(stage[1]))
        if train.uses >= _RACE_USES:
            runners = {leader: runners[leader]}
    lesser = replace(
        search,
        problem=search.problem.within(effort=max(0.01, LESSER_EFFORT * problem.budget.effort)),
    )
    for shape, first in seeds if problem.frontier else ():
        if shape not in runners:
            yield from ((shape, train) for train in lesser.lengthened(shape, first, pool))


def _pruned(search: LongSearch, shape: Shape, train: Train, pool: WalkerPool) -> Train:
    """Within the tolerance of the ceiling or, if that is out of reach, of what was reached."""
    task, effort, teeth = (
        search.task(shape, train.repeats),
        search.problem.budget.effort,
        len(train.repeats),
    )
    if train.ansatz.value < task.goal:
        task = replace(task, goal=task.goal * train.ansatz.value, ceiling=train.ansatz.value)
    if teeth > tuning.SEED_USES and task.goal > train.ansatz.value * (1 - _ROOM):
        return train
    work = effort * (_PRUNE_WORK if teeth <= tuning.ANNEALED_TEETH else _THIN_WORK * teeth)
    found = prune(task, pool, [train.ansatz], effort / 3, work, qubits_too=True)
    return train._replace(ansatz=found.best(task.goal))
