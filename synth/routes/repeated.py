"""Seq on a few qubits for any number of uses, as gates."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

from optimize.channel import Dynamics
from optimize.channel.dynamics import is_plain, period_of
from optimize.machine import require_memory
from synth.budget import Budget
from synth.gates import Gate
from synth.routes.controlled import controlled_plan
from synth.routes.grow_prune import Fitted, Found, IdealProblem
from synth.search.flags import use_with_flag, with_one_flag
from synth.search.layers import layered
from synth.search.lengthen import SEED_USES, Train, in_step, lengthened, seeded
from synth.search.prune import prune, thin
from synth.search.task import Task, chain_objective, leaping, strategy_skeleton
from synth.search.walkers import WALKERS, WalkerPool, until_interrupt, walker_pool
from synth.strategy import GateStrategy
from synth.uses.embedding import probe_qubits
from synth.uses.frames import Use, simplest_use, use_for_memory

_log = logging.getLogger("qfisynth")
FLOOR = 1e-10  # keeps the information out of levels too rare to simulate or to see
_SPARE, _MOST_SPARE = 3, 5  # qubits beside the probe; each more makes a fit eight times as slow
# CNOTs in a tooth, by its qubits. From four on, a generic tooth has more, and gains under 1%.
_TOOTH_CNOTS = {1: 0, 2: 3, 3: 12, 4: 30, 5: 110}
_CONTROLLED_QUBITS = 5  # on fewer, a memory that only controls is too small, and its teeth too long
_EXACT = 1e-5  # a shape that gives up no more at a few uses is taken to do for any number
_ROOM = 1e-4  # with less to give up, a long circuit spares hardly a CNOT
_THIN_WORK = 0.5  # for each tooth
_PRUNE_WORK = 100  # about a minute on two cores
# Seeds with a flag and without that are this close are both lengthened, up to so many uses.
_CLOSE, _RACE_USES = 0.97, 16
_ANNEALED = 8  # teeth; a longer circuit has too many layouts to anneal


class _Shape(NamedTuple):
    qubits: int
    cnots: int
    sheds: bool
    flagged: bool = False  # then qubit 1 is reset before each use, and takes two more CNOTs


@dataclass(frozen=True)
class _Long:
    """Attributes:
    ceiling: A QFI that no strategy exceeds, for each number of uses.
    """

    problem: IdealProblem
    ceiling: Callable[[int], float]

    @cached_property
    def flagged(self) -> Use | None:
        edges = self.problem.budget.edges_among(self.problem.layout)
        joined = edges is None or (0, 1) in edges
        return use_with_flag(simplest_use(self.problem.channel)) if joined else None

    def use(self, shape: _Shape) -> Use:
        own = self.flagged if shape.flagged else None
        return own or use_for_memory(self.problem.channel, shape.qubits)

    @property
    def probe(self) -> int:
        return probe_qubits(self.problem.channel)

    def shapes(self) -> Iterator[_Shape]:
        """From the cheapest, which may be all that a correctable channel needs."""
        probe, widest, budget = self.probe, len(self.problem.layout), self.problem.budget
        most = 10**6 if budget.max_cnots is None else budget.max_cnots // self.problem.uses
        for qubits in range(probe + 1, widest + 1) if most else ():
            cnots = min(most, _TOOTH_CNOTS.get(qubits, 7 * 4 ** (qubits - 3)))
            if self.flagged and cnots > 2:  # where jumps dominate, it is worth one more qubit
                yield _Shape(qubits, cnots - 2, False, True)
            if qubits == probe + 1:  # one qubit may serve better as a memory than as a bin
                yield _Shape(qubits, cnots, False)
            elif qubits == probe + 2 and cnots > 5:
                yield _Shape(qubits, 5, True)
            yield _Shape(qubits, cnots, True)

    def task(self, shape: _Shape, repeats: Sequence[int]) -> Task:
        uses, budget, use = sum(repeats), self.problem.budget, self.use(shape)
        size = 100.0 * WALKERS * len(use.hidden.start) * 4**shape.qubits * self.problem.uses
        require_memory(size, f"a search over {self.problem.uses} uses", "Try fewer qubits.")
        skeleton = strategy_skeleton(use, 1, "seq", shape.qubits - 1)
        # Errors add up over the uses, so on the way to the full length the aim is finer.
        slack = (
            0.9 * budget.tolerance
            if uses == self.problem.uses
            else min(budget.tolerance, 1e-6) / 10
        )
        chain = chain_objective(use, repeats, self.ceiling(uses), shape.sheds, FLOOR)
        return Task(
            leaping(chain, shape.qubits),
            skeleton,
            tuple(range(len(repeats))),
            1 - slack,
            shape.qubits,
            10**6 if budget.max_cnots is None else budget.max_cnots,
            edges=budget.edges_among(self.problem.layout),
        )

    def seed(self, shape: _Shape, pool: WalkerPool) -> Train:
        uses = in_step(SEED_USES, self.problem.uses, period_of(self.problem.channel))
        task = self.task(shape, [1] * uses)
        teeth = [(min(shape.cnots, 2 * shape.qubits), shape.qubits)] + [
            (shape.cnots, shape.qubits)
        ] * (uses - 1)
        return seeded(
            task, partial(layered, task, teeth, sheds=shape.sheds), pool, self.problem.budget.effort
        )

    def lengthened(self, shape: _Shape, train: Train, pool: WalkerPool) -> Iterator[Train]:
        problem, tasks = self.problem, partial(self.task, shape)
        period, effort = period_of(problem.channel), problem.budget.effort
        return lengthened(train, problem.uses, period, tasks, pool, effort)

    def qfi(self, train: Train) -> float:
        return train.ansatz.value * self.ceiling(train.uses)

    def plan(self, shape: _Shape, train: Train) -> GateStrategy:
        """If time ran out on the way, the first uses go to waste."""
        ansatz, problem = train.ansatz, self.problem
        whole = with_one_flag(ansatz) if shape.flagged else ansatz
        use = simplest_use(problem.channel) if shape.flagged else self.use(shape)
        first, *rest = whole.unframed(use).teeth()[:-1]
        if idle := problem.uses - train.uses:
            first = (*(Gate("reset", (qubit,)) for qubit in range(self.probe)), *first)
        teeth = [
            own
            for own, count in zip((first, *rest), train.repeats, strict=True)
            for _ in range(count)
        ]
        layout = (
            () if problem.budget.coupling_map is None else tuple(problem.layout[: ansatz.width])
        )
        return GateStrategy(
            "seq", problem.uses, self.probe, ansatz.width, (*[()] * idle, *teeth), layout
        )


def search_long(
    channel: Dynamics, uses: int, ceiling: Callable[[int], float], budget: Budget, *, known: bool
) -> tuple[Found, dict[int, float]]:
    """A good plan, and the QFI that was reached at each smaller number of uses.

    If the optimum is `known`, one more qubit is tried before the tolerance is given up.
    """
    probe, period = probe_qubits(channel), period_of(channel)
    usual = probe + _SPARE + known
    qubits = min(budget.max_qubits or usual, probe + _MOST_SPARE)
    long = _Long(IdealProblem(channel, uses, "seq", replace(budget, max_qubits=qubits)), ceiling)
    bare = _Shape(probe, 0, False)
    # However short the time, the answer is no worse than with no CNOT at all.
    with walker_pool(budget.seed, workers=budget.workers) as pool:
        first = long.seed(bare, pool)
        length = min(uses, 50) if period == 1 else uses
        plain = lengthened(first, length, period, partial(long.task, bare), pool, 0.2)
        stages = [(bare, own) for own in (first, *plain)]
        interrupted = pool.interrupted
    with walker_pool(budget.seed, budget.deadline(), budget.workers) as pool:
        if interrupted:
            pool.interrupt()
        controlled = None
        with until_interrupt(pool, keeps=True):
            free = budget.max_cnots is None and budget.coupling_map is None
            simple = is_plain(channel) and channel.d_in == channel.d_out == 2
            if free and simple and qubits >= _CONTROLLED_QUBITS:
                controlled = controlled_plan(
                    channel.entries[0], uses, qubits, ceiling(uses), budget.seed, pool.stopped
                )
            _fit_stages(long, pool, stages)
        # Uses that go to waste must be whole periods, or each tooth would meet another entry.
        usable = [own for own in stages if (uses - own[1].uses) % period == 0] or stages
        shape, train = max(usable, key=lambda own: long.qfi(own[1]) * (1 + 1e-9 * own[1].uses))
        with until_interrupt(pool, keeps=True):
            train = _pruned(long, shape, train, pool)
        shorter = {
            own.uses: long.qfi(own) for _, own in sorted(stages, key=lambda s: long.qfi(s[1]))
        }
        plan = (
            controlled[0]
            if controlled and controlled[1] > long.qfi(train) * (1 + budget.tolerance)
            else long.plan(shape, train)
        )
        found = Found((Fitted(plan),), pool.interrupted, pool.ending)
    return found, {length: value for length, value in shorter.items() if length < uses}


def _fit_stages(long: _Long, pool: WalkerPool, stages: list[tuple[_Shape, Train]]) -> None:
    problem, seeds = long.problem, []
    enough = 1 - (0.9 * problem.budget.tolerance if problem.uses <= SEED_USES else _EXACT)
    for shape in long.shapes():
        if pool.stopped() or max(own.ansatz.value for _, own in stages) >= enough:
            break
        _log.info("  trying %d CNOTs a tooth on %d qubits", shape.cnots, shape.qubits)
        seeds.append((shape, long.seed(shape, pool)))
        stages.append(seeds[-1])
    # A larger shape gains more as the uses grow, so it wins a tie.
    ranked = [stages[0], *seeds][::-1]
    ranked.sort(key=lambda own: -round(own[1].ansatz.value, 5))
    shape, train = ranked[0]
    if train.ansatz.value >= enough and train.uses < problem.uses:
        train = _pruned(long, shape, train, pool)  # while it is short, and before it is repeated
    rivals = [own for own in ranked if own[0].flagged != shape.flagged][:1]
    close = [own for own in rivals if _CLOSE * train.ansatz.value < own[1].ansatz.value]
    runners = {
        own: long.lengthened(own, first, pool)
        for own, first in [(shape, train), *(close if train.ansatz.value < enough else [])]
    }
    while latest := [(own, new) for own, rest in runners.items() if (new := next(rest, None))]:
        stages += latest
        leader, train = max(latest, key=lambda own: long.qfi(own[1]))
        if train.uses >= _RACE_USES:
            runners = {leader: runners[leader]}


def _pruned(long: _Long, shape: _Shape, train: Train, pool: WalkerPool) -> Train:
    """Within the tolerance of the ceiling or, if that is out of reach, of what was reached."""
    task, budget = long.task(shape, train.repeats), long.problem.budget
    if train.ansatz.value < task.goal:
        task = replace(task, goal=task.goal * train.ansatz.value, ceiling=train.ansatz.value)
    if len(train.repeats) > SEED_USES and task.goal > train.ansatz.value * (1 - _ROOM):
        return train
    pool.found = {(train.ansatz.cnots, train.ansatz.width): train.ansatz}
    if len(train.repeats) <= _ANNEALED:
        prune(task, pool, budget.effort / 3, most=_PRUNE_WORK * budget.effort)
    else:
        thin(task, pool, _THIN_WORK * budget.effort * len(train.repeats))
    return train._replace(ansatz=pool.best(task.goal))
