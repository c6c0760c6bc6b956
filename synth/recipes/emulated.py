"""This is the route for a circuit whose uses and SWITCH are emulated by gates that have errors.

Circuits of equal QFI differ widely under errors. So it offers several that are best without errors,
each as it is and fitted again, for the caller to score on the circuit that would run.
"""

import contextlib
import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from optimize.errors import InputError
from synth import tuning
from synth.candidate import Candidate
from synth.front import Front
from synth.gates import Gates
from synth.gateset import CNOT
from synth.noise import ErrorTable
from synth.pipeline import solve
from synth.pool import Pool
from synth.problem import Noise, Problem
from synth.recipes.completion import with_readout
from synth.recipes.table import ONE_RUN, SEARCHES
from synth.search import models
from synth.search.ansatz import Ansatz
from synth.search.archive import Archive
from synth.search.kernel import USE
from synth.search.passes.anneal import explore
from synth.search.passes.finish import finish_all
from synth.search.task import Task, build_task
from synth.strategy import GateStrategy
from synth.switch import switch_cnots, total_cnots
from synth.uses.emulation import surviving_share, switched_links, typical
from synth.uses.size import MOST_NOISY_QUBITS, fresh_qubits

_log = logging.getLogger("qfisynth")
_TOLERANCES = {1: (3e-3,), 2: (3e-3, 1e-2, 3e-3), 3: (1e-2, 3e-3), 4: (1e-2,)}  # a search for each
_HOPELESS = 1.0  # the errors of all gates together, past which a circuit is not worth scoring
_WORK = 2.0  # for moves
_SLOW_EVALUATION = 0.2  # seconds, past which not even the angles are fitted
_WIDEST_SWITCH = 10  # Pauli digits of the map that stands for it


def run(problem: Problem, pool: Pool, front: Front) -> Iterator[Candidate]:
    """Yield each circuit that is best without errors, as it is and fitted to them."""
    table = cast(Noise, problem.noise).table(problem.best_qubits(3))
    error = typical(table, 2).cnot[0, 1]
    hopeful = []
    for strategy in dict.fromkeys(_without_errors(problem, pool)):
        if _is_hopeful(problem, strategy, error):
            hopeful.append(strategy)
            yield Candidate(strategy, problem.ceiling.upper)
    if not hopeful:
        raise InputError(
            "no emulated circuit keeps to the limits, and is narrow enough to simulate"
        )
    for strategy in hopeful:
        for fitted in _refitted(problem, strategy, typical(table, strategy.system), pool):
            yield Candidate(fitted, problem.ceiling.upper)


def _is_hopeful(problem: Problem, strategy: GateStrategy, error: float) -> bool:
    copies = problem.uses if strategy.switched else 1
    narrow = strategy.system + copies * fresh_qubits(problem.channel) <= MOST_NOISY_QUBITS
    short = strategy.own_cnots * error < _HOPELESS or strategy.own_cnots < 8 * problem.uses
    return narrow and short and total_cnots(strategy, problem.channel) <= problem.budget.most_cnots


def _without_errors(problem: Problem, pool: Pool) -> Iterator[GateStrategy]:
    """Yield whole circuits from a few seeds, and then the design that knows nothing of errors."""
    budget = problem.budget
    roomy = (budget.max_qubits or 0) >= 2 * problem.blank.probe * problem.uses
    ideal = replace(problem.ideal(), frontier=False, dynamic=False, whole=True, gate=CNOT)
    ideal = ideal.within(max_qubits=None if roomy else budget.max_qubits)
    tolerances = _TOLERANCES[problem.uses][: max(1, round(3 * budget.effort))]
    steps = [
        (ideal.within(tolerance=tolerance, seed=budget.seed + number), SEARCHES)
        for number, tolerance in enumerate(tolerances)
    ]
    if problem.uses < tuning.FEW_USES or not problem.any_orders:  # or it is too wide
        steps.append((replace(ideal, whole=False, any_orders=False), ONE_RUN))
    for number, (asked, recipes) in enumerate(steps):
        if number and pool.interrupted:
            return
        with (
            contextlib.suppress(InputError),
            pool.at_most(time_share=1 / (1 + len(steps) - number)),
        ):
            best = with_readout(asked, solve(asked, pool, recipes).best, pool)
            yield best.strategy.written_in(problem.gate)


def _refitted(
    problem: Problem, strategy: GateStrategy, table: ErrorTable, pool: Pool
) -> list[GateStrategy]:
    """Fit the angles to the errors and, where that is cheap, the layout too."""
    digits = 2 * strategy.controls + problem.uses * fresh_qubits(problem.channel)
    if strategy.switched and (digits > _WIDEST_SWITCH or strategy.probe > 1):
        return []
    task = _task(problem, strategy, table)
    if pool.stopped() or task.cost(start := _ansatz(strategy)) > _SLOW_EVALUATION:
        return []
    _log.info("fitting %d gates to the errors", strategy.own_cnots)
    found = Archive(task, [pool.run_one(lambda walker: walker.fit(task, start, patience=100))])
    if task.cost(start) < tuning.QUICK_EVALUATION:
        found = explore(task, pool, list(found) * 4, _WORK * problem.budget.effort)
    kept = found.rising() if problem.frontier else [task.best_of(found)]
    written = (one.teeth(task.gate) for one in finish_all(Archive(task, kept), pool))
    return [
        replace(strategy, teeth=_own_wires(strategy, teeth), readout=teeth[-1]) for teeth in written
    ]


def _own_wires(strategy: GateStrategy, teeth: list[Gates]) -> tuple[Gates, ...]:
    """Drop the gates on controls that come before the step which writes their state."""
    before = teeth[: len(strategy.teeth)]
    return tuple(tuple(g for g in tooth if g.qubits[0] < strategy.width) for tooth in before)


def _ansatz(strategy: GateStrategy) -> Ansatz:
    """Lay a strategy out with a further step for each control, as `switched_links` has them."""
    gate, system = strategy.gate, strategy.system
    teeth = Ansatz.of_strategy(strategy.with_readout(None), gate, turns_idle=True)
    if strategy.family == "swi":
        teeth = teeth.rearranged(np.union1d(range(teeth.uses[0]), teeth.uses))
    last = GateStrategy("seq", 0, strategy.probe, system, (), readout=strategy.readout)
    for control in range(strategy.width, system):
        teeth = teeth.then(Ansatz.of([(USE, control, 0)], system))
    return teeth.then(Ansatz.of_strategy(last, gate, turns_idle=True))


def _task(problem: Problem, strategy: GateStrategy, table: ErrorTable) -> Task:
    channel, uses, objective = problem.channel, problem.uses, problem.objective
    scenarios = objective.scenarios(channel, uses)
    if strategy.switched:
        links = switched_links(strategy, channel, table)
        model = models.linked_model(problem.gate, table, objective, scenarios, links)
    else:
        share = surviving_share(channel, problem.gate, table)
        model = models.measured_model(problem.gate, table, objective, scenarios, share)
    bare = replace(strategy, teeth=((),) * len(strategy.teeth), readout=())
    return build_task(
        problem.budget,
        model._replace(probes=strategy.probes, unit=float(objective.unit(channel, uses))),
        _ansatz(bare),
        np.inf,
        strategy.system,
        max_cnots=problem.budget.most_cnots - switch_cnots(strategy, channel),
        late=range(strategy.width, strategy.system),
        gate=problem.gate,
    )
