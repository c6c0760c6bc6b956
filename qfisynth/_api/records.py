"""Write what was picked from a front as records, each beside its baselines."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from circuits.conditions import Conditions
from circuits.record import Record
from qfisynth._reports.notes import search_notes
from synth.candidate import Candidate
from synth.choice import Choice
from synth.front import Front
from synth.readout.sld import Readout
from synth.recipes.table import has_only_a_bound


def records_of(choice: Choice) -> list[Record]:
    """Return a record for each design of a choice. The last one says how the search ended."""
    front = choice.front
    *lower, top = (record_of(front, candidate) for candidate in choice.designs)
    last_resort = False
    if shorter := choice.shorter:
        last_resort = (
            shorter.strategy.uses == front.problem.uses and shorter.value < choice.designs[-1].value
        )
        top = replace(top, shorter=record_of(front, shorter))
    top = replace(top, ending=front.ending)
    notes = search_notes(front.problem, top, last_resort=last_resort)
    return [*lower, replace(top, notes=(*notes, *top.notes))]


def record_of(front: Front, candidate: Candidate) -> Record:
    """Record a candidate. One of another length or family gets its own optimum and baselines."""
    problem = front.problem
    strategy = candidate.strategy
    if strategy.uses != problem.uses or strategy.family != problem.family:
        front = Front(problem := problem.with_uses(strategy.uses, strategy.family))
    channel = problem.channel
    strategy = strategy.written_in(problem.gate)
    optimum, bound = problem.ceiling
    readout = None
    if strategy.readout is not None:
        fisher = candidate.measured_fisher(channel) if problem.ceiling.upper else 0.0
        readout = Readout(strategy.readout, candidate.readout_method, fisher)
    record = Record(
        channel,
        strategy.with_readout(None),
        candidate.teeth_qfi(channel) if problem.ceiling.upper else 0.0,
        candidate.method,
        candidate.route,
        problem.budget,
        optimum,
        bound,
        cnots_before_schmidt=candidate.cnots_before_schmidt,
        notes=candidate.notes,
        readout=readout,
        populations=candidate.populations,
        whole=problem.whole,
        any_orders=strategy.orders != problem.orders,
    )
    if problem.objective.measured:
        return _under_conditions(front, candidate, record)
    return _without_errors(front, record)


def _without_errors(front: Front, record: Record) -> Record:
    problem = front.problem
    strategy = record.strategy
    record = replace(record, baselines=front.baselines)
    if record.any_orders:
        lesser = replace(problem, orders=strategy.orders)
        if problem.family == "sup" and not strategy.switched:
            lesser = replace(problem, family="seq")
        own = lesser.ceiling.optimum
        record = replace(record, orders_qfi=own.qfi if own else None)
    if has_only_a_bound(problem):
        optimum = record.optimum if record.optimal else None
        record = replace(record, optimum=optimum, upper_bound=problem.ceiling.upper)
    setting: Any = problem.noise
    if setting:
        notes = (*record.notes, *setting.doubts(strategy))
        record = replace(record, conditions=Conditions(process=setting.process), notes=notes)
    return record


def _under_conditions(front: Front, candidate: Candidate, record: Record) -> Record:
    from qfisynth._api.rivals import baselines_under, bounds_of  # Aer is slow to import

    risk = front.problem.objective.risk
    return replace(
        record,
        notes=(*record.notes, *_notes_under(candidate)),
        conditions=candidate.setting.conditions,
        fisher=candidate.value,
        baselines=baselines_under(front, candidate),
        risk_bounds=bounds_of(front.problem) if risk else None,
    )


def _notes_under(candidate: Candidate) -> Iterator[str]:
    """Say what the model of the hardware leaves out, and what would spoil an estimate."""
    from circuits.devices.feedback import FREE_RESETS
    from circuits.estimation.budget import job_warning

    setting = candidate.setting
    bench: Any = candidate.bench
    omissions = bench.omissions if bench else ()
    yield from setting.notes(candidate.strategy)
    if candidate.ambiguous:
        yield "no circuit was found that tells all values of the spread apart; use fewer uses"
    yield from omissions
    if candidate.strategy.resets and setting.errors is not None and FREE_RESETS not in omissions:
        yield FREE_RESETS
    # Emulated uses are slow to model, so their bias is left to the report.
    if setting.device and setting.process and bench:
        yield from job_warning(bench.budget, setting.drift) if bench.budget else ()
        yield from bench.doubts if setting.drift else ()
