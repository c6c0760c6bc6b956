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
from synth.gates import Gates
from synth.gateset import CNOT
from synth.noise import ErrorTable, Noise
from synth.objectives.qfi import Qfi
from synth.problem import Problem
from synth.routes.counted import run_whole
from synth.routes.outcome import Candidate, Outcome
from synth.routes.pipeline import readout_for, run_routes
from synth.search import models, tuning
from synth.search.ansatz import Ansatz
from synth.search.archive import Archive
from synth.search.kernel import USE
from synth.search.passes.anneal import explore
from synth.search.passes.finish import finish_all
from synth.search.task import Task
from synth.search.walkers import WalkerPool, walker_pool
from synth.strategy import GateStrategy
from synth.switch import switch_cnots, total_cnots
from synth.uses.emulation import surviving_share, switched_links, typical
from synth.uses.size import MOST_NOISY_QUBITS, fresh_qubits

_log = logging.getLogger("qfisynth")
_TOLERANCES = {1: (3e-3,), 2: (3e-3, 1e-2, 3e-3), 3: (1e-2, 3e-3), 4: (1e-2,)}  # a search for each
_HOPELESS = 1.0  # the errors of all gates together, past which a circuit is not worth scoring
_WORK, _CHEAP, _DEAR = 2.0, 3e-4, 0.2  # for moves; seconds of an evaluation with and without them
_WIDEST_SWITCH = 10  # Pauli digits of the map that stands for it


def run(problem: Problem) -> Outcome | None:
    noise = cast(Noise, problem.noise)
    table, deadline = noise.table(problem.best_qubits(3)), problem.budget.deadline()
    error, found, interrupted = typical(table, 2).cnot[0, 1], list[GateStrategy](), False
    for outcome in _without_errors(problem, error):
        found += [one.strategy.written_in(problem.gate) for one in outcome.candidates[-1:]]
        if interrupted := outcome.interrupted:
            break
    found = [one for one in dict.fromkeys(found) if _is_hopeful(problem, one, error)]
    with walker_pool(problem.budget, deadline) as pool:
        for strategy in () if interrupted else tuple(found):
            found += _refitted(problem, strategy, typical(table, strategy.system), pool)
        ending, interrupted = pool.ending, interrupted or pool.interrupted
    if not found and problem.blank.switched:
        raise InputError(
            "no emulated circuit keeps to the limits, and is narrow enough to simulate"
        )
    candidates = tuple(Candidate(strategy, problem.ceiling.upper) for strategy in found)
    return Outcome(candidates, ending, interrupted) if found else None


def _is_hopeful(problem: Problem, strategy: GateStrategy, error: float) -> bool:
    copies = problem.uses if strategy.switched else 1
    narrow = strategy.system + copies * fresh_qubits(problem.channel) <= MOST_NOISY_QUBITS
    short = strategy.own_cnots * error < _HOPELESS or strategy.own_cnots < 8 * problem.uses
    return narrow and short and total_cnots(strategy, problem.channel) <= problem.budget.most_cnots


def _without_errors(problem: Problem, error: float) -> Iterator[Outcome]:
    """Yield whole circuits from a few seeds, and then the design that knows nothing of errors."""
    budget, tolerances = problem.budget, _TOLERANCES[problem.uses]
    roomy = (budget.max_qubits or 0) >= 2 * problem.blank.probe * problem.uses
    ideal = replace(problem, objective=Qfi(), noise=None, frontier=False, emulated=False, gate=CNOT)
    ideal = ideal.within(
        max_qubits=None if roomy else budget.max_qubits,
        time_limit=budget.time_limit and budget.time_limit / (2 + len(tolerances)),
    )
    for number, tolerance in enumerate(tolerances[: max(1, round(3 * budget.effort))]):
        limits = dict(tolerance=tolerance, seed=budget.seed + number)
        with contextlib.suppress(InputError):
            yield run_whole(replace(ideal, whole=True).within(**limits), last_resort=False)
    if problem.uses < 4 or not (problem.blank.switched and problem.any_orders):  # or it is too wide
        with contextlib.suppress(InputError):
            outcome = run_routes(ideal := replace(ideal, any_orders=False))
            best = outcome.candidates[-1]
            if (gates := best.strategy.readout) is None:
                gates = readout_for(ideal, best.strategy, best.populations, exact=False).gates
            read = replace(best, strategy=best.strategy.with_readout(gates))
            yield replace(outcome, candidates=(read,))


def _refitted(
    problem: Problem, strategy: GateStrategy, table: ErrorTable, pool: WalkerPool
) -> list[GateStrategy]:
    """Fit the angles to the errors and, where that is cheap, the layout too."""
    digits = 2 * strategy.controls + problem.uses * fresh_qubits(problem.channel)
    if strategy.switched and (digits > _WIDEST_SWITCH or strategy.probe > 1):
        return []
    task = _task(problem, strategy, table)
    if pool.stopped() or task.cost(start := _ansatz(strategy)) > _DEAR:
        return []
    _log.info("fitting %d gates to the errors", strategy.own_cnots)
    found = Archive(task, [pool.run_one(lambda walker: walker.fit(task, start, patience=100))])
    if task.cost(start) < _CHEAP:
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
    return Task(
        model._replace(probes=strategy.probes, unit=float(objective.unit(channel, uses))),
        _ansatz(bare),
        (*range(uses if problem.family in ("seq", "sup") else 1), uses + strategy.controls),
        np.inf,
        strategy.system,
        problem.budget.most_cnots - switch_cnots(strategy, channel),
        price=tuning.PRICE,
        fit_work=tuning.FIT_WORK * problem.budget.effort,
        effort=problem.budget.effort,
        late=range(strategy.width, strategy.system),
        gate=problem.gate,
    )
