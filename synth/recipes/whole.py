"""The whole route fits teeth and readout together, for the fewest gates of a whole shot."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from synth.candidate import Candidate
from synth.front import Front
from synth.pool import Pool
from synth.problem import Problem
from synth.recipes.ideal import goal_of, ideal_search
from synth.search.ansatz import Ansatz
from synth.search.archive import Archive
from synth.search.passes import Step, run_steps
from synth.search.passes.frontier import smaller_circuits
from synth.search.passes.grow import grow, lengthen, settle, without_cnots
from synth.search.passes.prune import prune
from synth.search.passes.readout import simplified, sturdiest
from synth.search.starts.read import teeth_first, with_classical_bits
from synth.search.whole import WholeSearch, whole_search
from synth.strategy import GateStrategy
from synth.switch import require_room_for_switch, wired
from synth.tuning import (
    BRIEF_EFFORT,
    LONGER_SHARE,
    QUICK_EVALUATION,
    START_SHARE,
    fit_work,
    whole_work,
)
from synth.uses.frames import plain_use, simplest_use
from synth.uses.jumps import with_odd_jumps
from synth.uses.size import require_verifiable

_log = logging.getLogger("qfisynth")
_GLANCE = 0.02  # of the work, for a first growth
_NEAR = 2  # times the tolerance
_FEW = 2  # gates beside the fixed ones, without which a search with flags is of no use


class _Race:
    """A race has searches with flags and without, and what each has found."""

    def __init__(self, problem: Problem, pool: Pool) -> None:
        self._problem, self._pool, ideal = problem, pool, ideal_search(problem)
        self.work = whole_work(problem.uses, problem.budget.effort)
        self._plain = plain = whole_search(ideal, ideal.use)
        require_room_for_switch(plain.fixed_cnots, problem.budget)
        task = plain.task(goal_of(problem, problem.budget.tolerance))
        self._task = replace(task, fit_work=fit_work(self.work))
        self.found = {plain: without_cnots(Archive(self._task), pool, 8)}

    def _size(self, search: WholeSearch) -> int:
        return search.fixed_cnots + self.found[search].best.cnots

    @property
    def leader(self) -> WholeSearch:
        """Return the search that reaches the goal in the fewest gates, or else comes nearest."""
        values = {one: min(kept.best.value, self._task.goal) for one, kept in self.found.items()}
        return min(self.found, key=lambda one: (-values[one], self._size(one)))

    def _run(self, search: WholeSearch, step: Step) -> None:
        self.found[search] = run_steps(self.found[search], self._pool, self.work, step)

    def _flagged(self) -> WholeSearch | None:
        """Return the search with flags, if they exist and can make the circuit shorter."""
        problem, plain = self._problem, self._plain
        if problem.uses == 1 or not (use := with_odd_jumps(simplest_use(problem.channel))):
            return None
        most = self._size(plain) - 1 if self.found[plain].reached else problem.budget.most_cnots
        if most < 2 * problem.uses + plain.fixed_cnots + _FEW:
            return None
        flagged = whole_search(plain, use, flags=True)
        return flagged if flagged.room >= problem.probes and flagged.fixed_cnots <= most else None

    def run(self) -> None:
        with self._pool.at_most(self.work):
            self._reach()
            if not self._near_miss:
                return self._shorten()
        # Any other route takes several times as many gates, so a near miss earns more work.
        with self._pool.at_most(self.work):
            self._run(self.leader, Step(lengthen, False, LONGER_SHARE))
            self._shorten()

    def _reach(self) -> None:
        """Find a first circuit with flags and one without, and lengthen the better if need be."""
        plain, task = self._plain, self._task
        self._run(plain, Step(partial(grow, work=_GLANCE * self.work), False))
        if flagged := self._flagged():
            start = replace(flagged.task(task.goal, spare=2), fit_work=task.fit_work, frugal=False)
            self.found[flagged] = without_cnots(Archive(start), self._pool, 2)
            layered = partial(with_classical_bits, corrections=flagged.corrections)
            self._run(flagged, Step(layered, False, START_SHARE))
        fitted = partial(teeth_first, teeth=plain.teeth_task(1 - (1 - task.goal) / 2))
        self._run(
            plain, Step(fitted, False, START_SHARE / (4 if flagged and task.edges is None else 1))
        )
        self._run(self.leader, Step(lengthen, False, LONGER_SHARE))

    @property
    def _near_miss(self) -> bool:
        found = self.found[self.leader]
        near = 1 - found.best.value < _NEAR * (1 - self._task.goal)
        return near and not found.reached and self._problem.ceiling.optimum is not None

    def _shorten(self) -> None:
        """Prune the best circuit of each search that may yet win."""
        leader, problem = self.leader, self._problem
        # Where only a bound is known, the tolerance is on the best that was found.
        slack = problem.budget.tolerance / (10 if problem.ceiling.optimum else 1)
        self.found[leader] = settle(self.found[leader], 1 - slack)
        rivals = [one for one in self.found if one is not leader and self.found[one].reached]
        pruned = partial(prune, work=self.work, effort=BRIEF_EFFORT)
        for search in leader, *rivals:
            hope = search.fixed_cnots + self.found[search].best.cnots / 2
            if hope < self._size(self.leader) or problem.budget.coupling_map is not None:
                self.found[search] = self.found[search].but(frugal=False)
                self._run(search, Step(pruned, None, 1 / (1 + len(rivals))))
        if (leader := self.leader).flags or leader.use.real:
            self._on_all_wires(leader)

    def _on_all_wires(self, leader: WholeSearch) -> None:
        """Prune once more with complex gates, where flags and swaps may lose gates too."""
        problem, found = self._problem, self.found[leader]
        if leader.mixing:
            return
        strategy = wired(leader.strategy(found.best), problem.channel, problem.budget)
        placed = replace(leader, qubits=strategy.layout or leader.qubits)
        search = whole_search(placed, plain_use(problem.channel))
        task = replace(search.task(found.task.goal), max_qubits=strategy.width, frugal=False)
        start = Ansatz.of_strategy(strategy, task.gate, turns_idle=False)
        if task.cost(start) < QUICK_EVALUATION:
            valued = replace(start, value=task.evaluate(start))
            self.found = {search: Archive(task, [valued]), **self.found}
            self._run(
                search, Step(partial(prune, work=self.work / 3, effort=BRIEF_EFFORT / 2), True)
            )

    def fill(self) -> None:
        """Add the best circuit of each smaller size."""
        for found in self.found.values():
            with self._pool.at_most(self.work / len(self.found)):
                found.keep(smaller_circuits(found.but(effort=found.task.effort / 10), self._pool))

    def finished(self) -> GateStrategy:
        """Make the best circuit sturdy, and delete the one-qubit gates that do nothing."""
        search, pool = self.leader, self._pool
        if pool.stopped():
            return search.strategy(self.found[search].best)
        found = settle(self.found[search], 1 - 1e-7)
        plain = not (search.use.real or search.use.framed or found.task.bits)
        bare, teeth = simplified(sturdiest(found, pool), pool, rounded=plain)
        return search.strategy(bare, teeth=teeth)


def run(problem: Problem, pool: Pool, front: Front) -> Iterator[Candidate]:
    """Yield the shortest circuit that keeps the tolerance, or else the one that comes nearest."""
    require_verifiable(problem)
    _log.info("fitting teeth and readout together")
    race = _Race(problem, pool)
    if problem.ceiling.upper:
        race.run()
    yield Candidate(race.finished())
    if problem.frontier:
        race.fill()
    # On a map or with early measurements, a circuit costs what the search did not see.
    if problem.frontier or problem.budget.coupling_map is not None or problem.dynamic:
        for search, found in race.found.items():
            yield from (Candidate(search.strategy(ansatz)) for ansatz in found.rising())
