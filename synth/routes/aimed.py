"""The aimed route: teeth and readout for a risk without errors, fitted towards its bound."""

import itertools
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from optimize.errors import InputError
from optimize.linalg import Array
from synth.gates import relabelled
from synth.objectives.risk import Risk
from synth.problem import Problem
from synth.routes.ideal import pool_for
from synth.routes.outcome import Candidate, Outcome
from synth.search import tuning
from synth.search.anneal import anneal
from synth.search.ansatz import Ansatz
from synth.search.archive import Archive
from synth.search.grow import grow
from synth.search.kernel import GATE, USE, Purified
from synth.search.kernel.scores import address_of
from synth.search.layers import layers
from synth.search.models import comb_model, last_state, strategy_skeleton
from synth.search.prune import prune, thin
from synth.search.simplify import strip
from synth.search.task import Task
from synth.search.walkers import Walker, WalkerPool
from synth.strategy import GateStrategy, switch_pairs
from synth.uses.embedding import probe_qubits
from synth.uses.frames import plain_use

_log = logging.getLogger("qfisynth")
_WORK, _MOST_WORK = {1: 4, 2: 24, 3: 40}, 60  # by uses
_GROW_SHARE, _SPARE_SHARE = 0.2, 0.4
_LAYER_CNOTS = {2: 3, 3: 8, 4: 18, 5: 36, 6: 60}  # of a tooth with CNOTs to spare, by its qubits
_READOUT_CNOTS = {1: 0, 2: 3, 3: 14, 4: 44}
_SLACK = 3e-3  # where the bound is out of reach, the most that a shorter circuit may give up
_ANNEALED_CNOTS = 16
_FLOOR_LOSS, _STURDY = 20, 200  # times the floor: what it costs, and one that starves rare outcomes


@dataclass(frozen=True)
class AimedSearch:
    """In the search, a SWITCH's controls come right after the probe, and a last step writes each.

    Attributes:
        top: The merit that no strategy exceeds.
    """

    problem: Problem
    qubits: tuple[int, ...]
    top: float

    @cached_property
    def _bare(self) -> GateStrategy:
        problem = self.problem
        return GateStrategy(
            problem.family, problem.uses, probe_qubits(problem.channel), problem.probes, ()
        )

    @cached_property
    def _comb(self) -> Array:
        uses, jet = (
            self.problem.uses,
            cast(Risk, self.problem.objective).comb(self.problem.channel, self.problem.uses),
        )
        if not self._bare.switched:
            return jet
        pairs, legs = switch_pairs(uses), jet.reshape(len(jet), *[4] * uses, -1)
        whole = np.zeros((*legs.shape[:-1], *[4] * len(pairs), legs.shape[-1]), complex)
        for firsts in itertools.product(*(range(second + 1) for second in range(1, uses))):
            bits, turned = [int(firsts[second - 1] == first) for first, second in pairs], legs
            for first, second in itertools.compress(pairs[::-1], bits[::-1]):
                turned = turned.swapaxes(1 + first, 1 + second)
            np.moveaxis(whole, range(uses + 1, whole.ndim - 1), range(len(bits)))[tuple(bits)] = (
                turned
            )
        return whole.reshape(len(jet), -1, jet.shape[2]) / math.sqrt(math.factorial(uses))

    def model(self, factor: float) -> Purified:
        """With so many times the objective's floor."""
        problem, objective = self.problem, cast(Risk, self.problem.objective)
        scenarios = objective.scenarios(problem.channel, problem.uses)
        settings = objective.packed(
            np.eye(len(self._comb)), scenarios, factor * objective.floor, self.top
        )
        steps = problem.uses + self._bare.controls
        return comb_model(
            self._comb, 2**self._bare.probe, steps, address_of(objective.score), settings
        )

    def task(self, work: float) -> Task:
        problem, bare, budget = self.problem, self._bare, self.problem.budget
        late, last = range(bare.probes, bare.system), problem.uses + bare.controls
        ending = [
            *((USE, qubit, 0) for qubit in late),
            *((GATE, qubit, 0) for qubit in range(bare.system)),
        ]
        skeleton = strategy_skeleton(
            plain_use(problem.channel.entries[0]), problem.uses, problem.family
        )
        teeth = range(problem.uses if problem.family in ("seq", "sup") else 1)
        return Task(
            self.model(1),
            skeleton.then(Ansatz.of(ending, bare.system)),
            (*teeth, last) if len(self.qubits) > 1 else (last,),
            1 - 0.97 * budget.tolerance - _FLOOR_LOSS * cast(Risk, problem.objective).floor,
            len(self.qubits) + bare.controls,
            budget.most_cnots,
            edges=problem.pairs(self.qubits),
            fit_work=max(0.3, work / 30),
            brevity=tuning.brevity(budget.effort),
            late=late,
        )

    def strategy(self, ansatz: Ansatz) -> GateStrategy:
        problem, bare = self.problem, self._bare
        width, teeth = ansatz.width - bare.controls, ansatz.teeth()
        places = [*range(bare.probes), *range(width, ansatz.width), *range(bare.probes, width)]
        return replace(
            bare,
            width=width,
            teeth=tuple(
                relabelled(tooth, places)
                for tooth in teeth[: 1 if problem.family == "par" else problem.uses]
            ),
            layout=() if problem.budget.coupling_map is None else self.qubits[:width],
            readout=relabelled(teeth[-1], places),
        )

    def circuits(self, pool: WalkerPool, work: float) -> list[Ansatz]:
        """In rising order. The last is the shortest that reaches the bound, or all that can be."""
        task, effort = self.task(work), self.problem.budget.effort
        objective = cast(Risk, self.problem.objective)
        with pool.at_most(work), pool.share_of_time(0.9):
            with pool.at_most(_GROW_SHARE * work), pool.share_of_time(_GROW_SHARE):
                found = grow(task, pool, work)
            with (
                pool.at_most(_SPARE_SHARE * work),
                pool.share_of_time(0.5),
                pool.recording(found) as found,
            ):
                _with_spare_cnots(task, pool, found, effort, staged=not objective.adds)
            earlier, best = found.rising(replace(task, price=tuning.PRICE)), found.best(task.goal)
            if not (reached := best.value >= task.goal):
                task = replace(task, model=self.model(_STURDY))
                found = Archive(
                    pool.run_round(
                        lambda w: w.fit(task, earlier[w.index], patience=100), len(earlier)
                    )
                )
                top, gap = found.best(1).value, 1 - best.value
                slack = max(
                    self.problem.budget.tolerance, min(_SLACK, gap / 2, abs(3 * _SLACK - gap))
                )
                task = replace(task, goal=top * (1 - slack), ceiling=top)
            if reached and best.cnots > _ANNEALED_CNOTS:
                found = thin(task, pool, found, work / 5)
            else:
                found = prune(task, pool, found, effort / 3, work)
        best = pool.run_one(partial(self._finished, task, found.best(task.goal), reached))
        return [
            *(one for one in earlier if one.cnots < best.cnots and one.value < best.value),
            best,
        ]

    def _finished(self, task: Task, best: Ansatz, reached: bool, walker: Walker) -> Ansatz:
        """With its information in likely outcomes. Near a rare one, two values of φ look alike."""
        fine = replace(task, model=self.model(1e-4), goal=1 - tuning.CONVERGED)
        sturdy = replace(task, model=self.model(10 * _STURDY), goal=1.0)
        if reached:
            start = walker.fit(sturdy, best, patience=1e4)
            for trial in walker.fit(fine, start, patience=1e4), best:
                if trial.value >= task.goal and sturdy.evaluate(trial) > (1 - _SLACK) * start.value:
                    return strip(fine, replace(trial, value=fine.evaluate(trial)), walker, work=1)
            task, best = replace(task, model=self.model(_STURDY)), start
        best = strip(task, walker.fit(replace(task, goal=1.0), best, patience=1e5), walker, work=1)
        return replace(best, value=fine.evaluate(best))


def _layered(task: Task, width: int, rng: np.random.Generator) -> tuple[Ansatz, Ansatz]:
    """Random teeth and a random readout, both with CNOTs to spare."""
    teeth, left = task.skeleton.widened(width), task.max_cnots
    teeth = teeth.rearranged(np.arange(teeth.uses[-1] + 1))
    for tooth in task.open_teeth[:-1]:
        pairs = task.pairs(width, tooth)
        count = _LAYER_CNOTS.get(len({qubit for pair in pairs for qubit in pair}), 0)
        if not tooth:  # it makes a state, and no operation
            count = min(count, 2 * width - 2 if task.open_teeth[1] > 1 else width - 1)
        count = min(count, left // 2)
        ops = np.array(layers(task, pairs, count, rng), np.int64).reshape(-1, 3)
        teeth, left = (
            Ansatz.of(np.insert(teeth.ops, teeth.uses[tooth], ops, axis=0).tolist(), width),
            left - count,
        )
    last = layers(
        task, task.pairs(width, task.open_teeth[-1]), min(left, _READOUT_CNOTS.get(width, 80)), rng
    )
    return teeth.redrawn(rng), Ansatz.of(
        [*((GATE, qubit, 0) for qubit in range(width)), *last], width
    ).redrawn(rng)


def _with_spare_cnots(
    task: Task, pool: WalkerPool, found: Archive, effort: float, *, staged: bool
) -> None:
    """Ever wider starts, and then annealing.

    A poor readout traps the teeth. So `staged` fits them to the QFI of the moments first, which
    needs no readout, and is the very risk for the squared cost.
    """

    def job(width: int, walker: Walker) -> Ansatz:
        teeth, readout = _layered(task, width, walker.rng)
        if staged and walker.index % 2 == 0:
            aside = Walker(walker.index, walker.rng, walker.stopped)  # its fits are no candidates
            quantum = replace(task, model=task.model._replace(score=0, floor=1e-14), goal=math.inf)
            teeth = aside.fit(quantum, teeth, patience=300)
            fixed = replace(task, model=task.model._replace(start=last_state(task.model, teeth)))
            readout, walker.work = aside.fit(fixed, readout, patience=100), aside.work
        return walker.fit(task, teeth.then(readout).merged(), patience=100)

    for width in range(min(task.skeleton.width + 1, task.max_qubits), task.max_qubits + 1):
        if found.reaches(task.goal) or pool.stopped() or not task.has_pairs:
            return
        best = task.best_of(pool.run_round(partial(job, width), 4))
        _log.info("  %d CNOTs on %d qubits give up %.1e", best.cnots, width, 1 - best.value)
        if 1 - _SLACK / 3 < best.value < task.goal and best.cnots > _READOUT_CNOTS[4]:
            return
    if (best := found.best(task.goal)).cnots and not pool.stopped():
        anneal(task, pool, [best], effort / 3, math.inf)


def search_of(problem: Problem, qubits: Sequence[int]) -> AimedSearch | None:
    """None if no strategy learns anything."""
    objective = cast(Risk, problem.objective)
    bounds = objective.bounds(problem.channel, problem.uses, problem.family, problem.solver)
    _log.info("the risk is at least %.8g; fitting teeth and readout", bounds.lower)
    top = objective.merit_at(bounds.lower)
    return AimedSearch(problem, tuple(qubits), top) if top > 0 else None


def run(problem: Problem) -> Outcome:
    count = max(
        problem.probes + 1,
        min(2 * probe_qubits(problem.channel) * problem.uses + 1, max(_LAYER_CNOTS)),
    )
    if (search := search_of(problem, problem.best_qubits(count))) is None:
        raise InputError(f"no strategy of this family lowers the {problem.objective.title}")
    with pool_for(problem) as pool:
        found = search.circuits(
            pool, max(1.0, problem.budget.effort * _WORK.get(problem.uses, _MOST_WORK))
        )
        kept = found if problem.frontier else found[:-1][:1] + found[-1:]
        candidates = tuple(Candidate(search.strategy(one), one.value * search.top) for one in kept)
        return Outcome(candidates, pool.ending, pool.interrupted)
