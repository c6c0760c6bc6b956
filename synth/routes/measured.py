"""The search's view of a problem whose objective is measured, which several routes share."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from optimize.errors import InputError
from optimize.machine import require_memory
from synth.gates import relabelled
from synth.noise import Errors, ErrorTable, with_echoes
from synth.objectives.base import Scenario
from synth.objectives.drift import drift_of
from synth.problem import Problem
from synth.readout.search import with_random_readout
from synth.routes.ideal import pool_for
from synth.routes.outcome import Candidate, Outcome
from synth.search import tuning
from synth.search.ansatz import Ansatz, Op
from synth.search.archive import Archive
from synth.search.kernel import GATE, USE, Measured
from synth.search.lengthen import Train, after_idle_uses, repeated_teeth
from synth.search.models import cost, measured_model, scenario_links
from synth.search.simplify import polish, strip
from synth.search.task import Task
from synth.search.walkers import Walker, WalkerPool
from synth.strategy import GateStrategy
from synth.uses.embedding import probe_qubits
from synth.uses.links import Hidden

SPARE_QUBITS = 3  # beside the probes; each more makes a fit four times as slow, and seldom pays
_READOUT_TRIES, _READOUT_DRAWS = 6, 20  # fits, and random starts before each


@dataclass(frozen=True)
class MeasuredSearch:
    """Attributes:
    qubits: Those of the hardware that the search may use, the probes first.
    """

    problem: Problem
    qubits: tuple[int, ...]
    _units: dict[int, float] = field(default_factory=dict, compare=False)

    @classmethod
    def of(cls, problem: Problem, spare: int = SPARE_QUBITS) -> "MeasuredSearch":
        qubits = tuple(problem.best_qubits(problem.probes + spare))
        if len(qubits) < problem.probes:
            raise InputError(
                f"the probe needs {problem.probes} qubits, and only {len(qubits)} may be used"
            )
        return cls(problem, qubits)

    @cached_property
    def table(self) -> ErrorTable:
        problem, drift = self.problem, drift_of(self.problem.objective)
        if problem.noise is None:
            return ErrorTable.of(Errors(), len(self.qubits))
        table = problem.noise.table(self.qubits, problem.together)
        echoes = drift and (drift.detuning or problem.noise.least_zz()) and not problem.lone
        return with_echoes(table) if echoes else table

    @cached_property
    def _scenarios(self) -> list[Scenario]:
        problem, noise = self.problem, self.problem.noise
        channel = noise.channel_on(self.qubits, problem.together) if noise else problem.channel
        return problem.objective.scenarios(channel, problem.uses)

    @cached_property
    def _links(self) -> Hidden:
        return scenario_links(self._scenarios, self.problem.objective.derivatives)

    @cached_property
    def _unit_model(self) -> Measured:
        return measured_model(
            self._links, self.table, 0, self.problem.objective, self._scenarios, 1.0
        )

    def unit(self, uses: int) -> float:
        if uses not in self._units:
            self._units[uses] = self.problem.objective.unit(self.problem.channel, uses)
        return self._units[uses]

    def probes(self, uses: int) -> int:
        return replace(self.problem, uses=uses).probes

    def task(self, repeats: Sequence[int], spare: int | None = None) -> Task:
        """For teeth that each serve so many uses in a row."""
        problem, uses, parallel = self.problem, sum(repeats), self.problem.family == "par"
        probes = self.probes(uses)
        width = min(len(self.qubits), probes + (SPARE_QUBITS if spare is None else spare))
        each = 1000.0 * tuning.WALKERS * len(self._scenarios) * len(self._links.start)
        what = f"a search under errors on {width} qubits"
        require_memory(each * (uses + 4) * 4 ** min(width, 60), what, "Try fewer uses.")
        counts = np.array(repeats if max(repeats) > 1 else [], np.int64)
        model = self._unit_model._replace(
            probes=probes, repeats=counts, unit=float(self.unit(uses))
        )
        gates: list[Op] = [(GATE, qubit, 0) for qubit in range(probes)]
        slot: list[Op] = [
            (USE, qubit, 0) for qubit in range(0, probes, probe_qubits(problem.channel))
        ]
        return Task(
            model,
            Ansatz.of(gates + (slot + gates) * (1 if parallel else len(repeats)), probes),
            (0, uses) if parallel else tuple(range(len(repeats) + 1)),
            math.inf,
            width,
            problem.budget.most_cnots,
            edges=problem.pairs(self.qubits),
            price=tuning.PRICE,
            brevity=tuning.brevity(problem.budget.effort),
            fit_work=tuning.FIT_WORK * problem.budget.effort,
        )

    def candidate(self, train: Train, uses: int | None = None) -> Candidate:
        """With more `uses` than the train has, the first ones go to waste."""
        problem, ansatz, uses = self.problem, train.ansatz, uses or train.uses
        joined = ansatz.ops[ansatz.entanglers, 1:].ravel().tolist()
        used = sorted({*range(self.probes(train.uses)), *joined})
        places = [used.index(qubit) if qubit in used else -1 for qubit in range(ansatz.width)]
        *teeth, readout = (
            relabelled((gate for gate in gates if gate.qubits[0] in used), places)
            for gates in ansatz.teeth()
        )
        qubits = tuple(self.qubits[place] for place in used)
        strategy = GateStrategy(
            problem.family,
            uses,
            probe_qubits(problem.channel),
            len(used),
            (teeth[0],)
            if problem.family == "par"
            else after_idle_uses(repeated_teeth(teeth, train.repeats), uses, len(used)),
            () if problem.budget.coupling_map is None else qubits,
            readout,
        )
        value = ansatz.value * self.unit(train.uses)
        return Candidate(strategy, value, qubits=qubits, fit=(train, self.qubits))

    def candidates(self, circuits: Iterable[Ansatz]) -> tuple[Candidate, ...]:
        return tuple(self.candidate(Train.of(ansatz)) for ansatz in circuits)


def with_any_readout(task: Task, strategy: GateStrategy, most: int, walker: Walker) -> Ansatz:
    """Teeth that were fitted without errors, with the best of a few random readouts."""
    teeth, trials = Ansatz.of_strategy(strategy.with_readout(None), turns_idle=True), []
    for _ in range(max(2, round(_READOUT_TRIES * task.brevity))):
        trial = with_random_readout(task, teeth, int(walker.rng.integers(most + 1)), walker)
        # A poor readout would pull the teeth away before it is mended itself.
        ending = slice(len(teeth.ops), None)
        drawn = (trial.redrawn(walker.rng, ending) for _ in range(_READOUT_DRAWS))
        trials.append(walker.fit(task, max(drawn, key=task.evaluate), patience=100))
    return task.best_of(trials)


def finished_circuits(task: Task, found: Archive, pool: WalkerPool) -> list[Ansatz]:
    """The best of each size, converged, and without the one-qubit gates that do not pay."""
    rising = found.rising(task)

    def job(walker: Walker) -> Ansatz:
        return polish(task, strip(task, polish(task, rising[walker.index], walker), walker), walker)

    return Archive(pool.run_round(job, len(rising))).rising(task)


def refitted(problem: Problem, outcome: Outcome) -> Outcome:
    """The same layouts for a neighbouring problem, such as another waiting time."""
    earlier = [*outcome.candidates, *outcome.fewer_uses]
    fits = [candidate.fit for candidate in earlier if candidate.fit]
    searches = {qubits: MeasuredSearch(problem, qubits) for _, qubits in fits}
    tasks = [searches[qubits].task(train.repeats, len(qubits)) for train, qubits in fits]

    def job(walker: Walker) -> Ansatz:
        task, ansatz = tasks[walker.index], fits[walker.index][0].ansatz
        starts = ansatz, ansatz.redrawn(walker.rng)
        limit = min(4000, max(20, tuning.REFIT_WORK / cost(task.model, ansatz)))
        return task.best_of(
            [walker.fit(task, start, patience=1e4, limit=limit) for start in starts]
        )

    with pool_for(problem.within(time_limit=None)) as pool:
        fitted, interrupted = pool.run_round(job, len(fits)), pool.interrupted
    later = tuple(
        replace(
            searches[qubits].candidate(train._replace(ansatz=ansatz), old.strategy.uses),
            route=old.route,
        )
        for old, (train, qubits), ansatz in zip(earlier, fits, fitted, strict=True)
    )
    count = len(outcome.candidates)
    return replace(
        outcome,
        candidates=later[:count],
        fewer_uses=later[count:],
        interrupted=interrupted or outcome.interrupted,
    )
