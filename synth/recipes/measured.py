"""Several routes share this search for an objective that is measured under errors."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache, partial

from optimize.errors import InputError
from synth import tuning
from synth.candidate import Candidate
from synth.front import Front
from synth.pool import Pool
from synth.problem import Problem
from synth.search.ansatz import Ansatz
from synth.search.space import Search
from synth.search.starts.layers import layered_ending
from synth.search.starts.lengthen import Train
from synth.search.task import Task
from synth.search.walkers import Walker
from synth.strategy import GateStrategy
from synth.uses.frames import plain_use

_READOUT_TRIES, _READOUT_DRAWS = 6, 20  # fits, and random starts before each


def measured_search(
    problem: Problem, qubits: Sequence[int] = (), spare: int = tuning.SPARE_QUBITS
) -> Search:
    """Prepare a search on these qubits, or else on the probes and the best spare ones."""
    qubits = qubits or problem.best_qubits(problem.probes + spare)
    if len(qubits) < problem.probes:
        raise InputError(
            f"the probe needs {problem.probes} qubits, and only {len(qubits)} may be used"
        )
    unit = cache(partial(problem.objective.unit, problem.channel))
    return Search(problem, tuple(qubits), plain_use(problem.channel), unit, gate=problem.gate)


def task_for(search: Search, uses: int) -> Task:
    return search.task(repeats=[1] * uses, spare=tuning.SPARE_QUBITS)


def candidate_of(search: Search, train: Train, uses: int = 0) -> Candidate:
    """Write a fit as a candidate. With more `uses` than it has, the first ones go to waste."""
    qubits = tuple(search.qubits[place] for place in search.kept(train.ansatz, train.uses))
    value = train.ansatz.value * search.unit(train.uses)
    return Candidate(search.strategy(train, uses), value, qubits=qubits, fit=(train, search.qubits))


def candidates_of(search: Search, circuits: Iterable[Ansatz]) -> tuple[Candidate, ...]:
    return tuple(candidate_of(search, Train.of(ansatz)) for ansatz in circuits)


def with_any_readout(task: Task, strategy: GateStrategy, most: int, walker: Walker) -> Ansatz:
    """Add the best of a few random readouts to teeth that were fitted without errors."""
    teeth, trials = Ansatz.of_strategy(strategy.with_readout(None), task.gate, turns_idle=True), []
    for _ in range(max(2, round(_READOUT_TRIES * task.brevity))):
        cnots = min(int(walker.rng.integers(most + 1)), max(0, task.max_cnots - teeth.cnots))
        trial = teeth.then(layered_ending(task, teeth.width, cnots, walker.rng))
        # A poor readout would pull the teeth away before it is mended itself.
        ending = slice(len(teeth.ops), None)
        drawn = [trial.redrawn(walker.rng, ending).columns for _ in range(_READOUT_DRAWS)]
        trials.append(walker.fit(task, task.best_start(trial, drawn), patience=100))
    return task.best_of(trials)


def refitted(problem: Problem, earlier: Front, pool: Pool) -> Front:
    """Fit the same layouts to a neighbouring problem, such as another waiting time."""
    olds = [one for one in (*earlier.found, *earlier.shorter.values()) if one.fit]
    fitted = replace(problem, gate=olds[0].strategy.gate)
    searches = {old.fit[1]: measured_search(fitted, old.fit[1]) for old in olds}
    tasks = [searches[old.fit[1]].task(repeats=old.fit[0].repeats) for old in olds]

    def job(walker: Walker) -> Candidate:
        task = tasks[walker.index]
        old = olds[walker.index]
        train, qubits = old.fit
        limit = min(4000, max(20, tuning.REFIT_WORK / task.cost(train.ansatz)))
        starts = train.ansatz, train.ansatz.redrawn(walker.rng)
        best = task.best_of([walker.fit(task, one, patience=1e4, limit=limit) for one in starts])
        new = candidate_of(searches[qubits], train._replace(ansatz=best), old.strategy.uses)
        return replace(new, route=old.route, notes=old.notes)

    front = Front(problem, with_baselines=earlier.with_baselines)
    for candidate in pool.run_round(job, len(olds)):
        front.enter(candidate)
    front.ending = earlier.ending
    return front
