"""This records what the routes found without errors, with a note on whatever fell short."""

from dataclasses import replace
from typing import cast

from circuits.conditions import Conditions
from circuits.record import SAVED_SHORTER, Record, completed, record_of
from optimize.bounds.attained import damping_of
from qfisynth._api.request import Request
from synth.budget import Budget
from synth.gates import every_gate, in_cnots, in_gates
from synth.gateset import CNOT, FULL
from synth.problem import Problem
from synth.readout.early import measured_early
from synth.readout.sld import Readout
from synth.readout.symmetric import ADAPTIVE_USES, symmetric_readout
from synth.routes.counted import whole_design
from synth.routes.native import in_own_gates
from synth.routes.outcome import Candidate, Outcome
from synth.routes.pipeline import run_routes
from synth.routes.table import (
    is_long,
    readable_width,
    route_named,
    why_fixed_angles,
    why_static,
    within_reach,
)
from synth.uses.size import too_wide


def _found(problem: Problem) -> Outcome:
    deadline, limit = problem.budget.deadline(), problem.budget.time_limit
    first = problem.within(time_limit=limit and limit * (0.7 if problem.gate.free else 1))
    if problem.whole:
        return in_own_gates(problem, whole_design(replace(first, gate=CNOT)), deadline)
    return in_own_gates(problem, run_routes(first), deadline)


def ideal_design(request: Request) -> Record:
    problem, outcome = request.problem, _found(request.problem)
    record = _record(request, outcome, outcome.candidates[-1])
    if outcome.unfinished is None:
        record = _ended(problem, record, outcome)
        record = replace(record, notes=(*record.notes, *_unused_by_route(problem, record.route)))
    else:
        short = _ended(problem, _record(request, outcome, outcome.unfinished), outcome)
        cnots, instead = short.strategy.cnots, f"this is the {record.method} route"
        if problem.whole:
            cnots, instead = short.total_cnots, "teeth and readout were found apart"
        note = (
            f"{outcome.ending or 'the search ran out of effort'} at {cnots} CNOTs, "
            f"{short.shortfall:.1e} short of the optimum, so {instead}; "
            f"{SAVED_SHORTER}"
        )
        reading = record.readout_method if record.wide else "search"
        record = replace(record, notes=(note, *record.notes), shorter=short, readout_method=reading)
    if problem.dynamic and not record.measured.dynamic and record.route != "loss":
        record = _with_early_readings(problem, record)
    record = replace(record, notes=(*record.notes, *_gate_notes(problem, record)))
    if problem.whole:
        return record
    if request.readout and record.wide:
        note = "readout has no effect: this state is too wide for any but the symmetric one"
        return replace(record, notes=(*record.notes, note))
    if request.readout not in (None, record.readout_method):
        record = replace(record, readout_method=str(request.readout), readout=None)
    return record


def _with_early_readings(problem: Problem, record: Record) -> Record:
    """Let the readout measure on the way, after teeth that do not."""
    cause = why_static(problem) or "the static circuit keeps more, or as much in fewer CNOTs"
    if record.populations and not problem.whole:
        readout = symmetric_readout(record.populations, record.channel, dynamic=True)
        if record.strategy.with_readout(readout.gates).dynamic:
            return replace(
                record, readout=replace(readout, gates=in_gates(readout.gates, problem.gate))
            )
        cause = "axes that depend on outcomes gain nothing here"
        if problem.uses > ADAPTIVE_USES:
            cause = f"axes depend on outcomes for at most {ADAPTIVE_USES} uses"
    elif not record.wide and record.readout_method != "exact":
        plain = completed(replace(record, strategy=replace(record.strategy, gate=CNOT)))
        readout = cast(Readout, plain.readout)
        read = plain.strategy.with_readout(in_cnots(readout.gates))
        if (early := measured_early(read)).deferrable:
            gates = in_gates(early.readout or (), problem.gate)
            return replace(record, readout=replace(readout, gates=gates))
        record = replace(
            record, readout=replace(readout, gates=in_gates(readout.gates, problem.gate))
        )
        cause += "; no qubit of the readout only controls"
    return replace(record, notes=(*record.notes, f"dynamic has no effect: {cause}"))


def _gate_notes(problem: Problem, record: Record) -> list[str]:
    """Say so if no angle of a free gate was fitted, or if the flags of a loss choose nothing."""
    gates = list(every_gate(sum(record.measured.teeth, record.measured.readout or ())))
    notes, angles = [], {gate.angles for gate in gates if gate.entangles}
    if angles == {(FULL,)} and (cause := why_fixed_angles(problem, record.measured)):
        notes.append(f"each {problem.gate.name} has the angle of a whole CNOT, since {cause}")
    if record.route == "loss":
        notes.append("a lost qubit is taken to be replaced at once by a fresh one in |0>")
        if problem.dynamic and not any(gate.cases for gate in gates):
            notes.append("dynamic has no effect: no gate gains from knowing of a loss")
    return notes


def ideal_frontier(request: Request) -> list[Record]:
    outcome = _found(request.problem)
    *lower, top = (_record(request, outcome, candidate) for candidate in outcome.candidates)
    return [*lower, _ended(request.problem, top, outcome)]


def _record(request: Request, outcome: Outcome, candidate: Candidate) -> Record:
    problem, strategy = request.problem, candidate.strategy
    route = route_named(candidate.route)
    if candidate.populations and too_wide(strategy, problem.channel):
        readout = strategy.readout
        record = Record(
            problem.channel,
            strategy.with_readout(None),
            problem.optimum.lower,
            route.method,
            route.name,
            problem.budget,
            "exact",
            problem.optimum,
            readout=None if readout is None else Readout(readout, "symmetric", candidate.value),
        )
    else:
        qfi = None if problem.whole else candidate.value
        record = record_of(problem, strategy, route.name, route.method, qfi)
    record = replace(
        record,
        cnots_before_schmidt=candidate.cnots_before_schmidt,
        populations=candidate.populations,
        whole=problem.whole,
    )
    if strategy.orders != problem.orders:
        lesser = replace(problem, orders=strategy.orders)
        if problem.family == "sup" and not strategy.switched:
            lesser = replace(problem, family="seq")
        own = lesser.ceiling.optimum
        record = replace(record, any_orders=True, orders_qfi=own.qfi if own else None)
    compared = route.name == "repeated" or (problem.whole and record.qfi)
    if compared and candidate is outcome.candidates[-1]:
        from circuits.contenders import ideal_baselines  # Aer is slow to import

        baselines = ideal_baselines(
            problem.channel, problem.uses, problem.family, outcome.fewer_values
        )
        record = replace(record, baselines=baselines)
    if route.name == "repeated":
        record = replace(record, upper_bound=problem.ceiling.upper)
    if (
        route.name not in ("whole", "loss")
        and is_long(problem)
        and not (record.optimal or within_reach(problem.channel, problem.uses))
    ):
        # The optimum was a bound, and no target that was missed.
        record = replace(record, optimum=None, upper_bound=problem.ceiling.upper)
    if (setting := request.setting) and not request.judged:
        conditions = Conditions(process=setting.process)
        record = replace(record, conditions=conditions, notes=setting.doubts(strategy))
    return record


def _ended(problem: Problem, record: Record, outcome: Outcome) -> Record:
    """Note why a search ended. After Ctrl-C nobody wants a second one, so the readout is exact."""
    if outcome.interrupted and not problem.whole:
        record = replace(record, readout_method="exact")
    if record.optimum and not record.optimal:
        limited = record.budget.limits_circuit
        cause = outcome.ending or (
            "the budget binds" if limited else "the search ran out of effort"
        )
        if problem.whole and record.route == "symmetric":
            cause = "no better readout is known for so many qubits"
        if record.route == "loss" and not (outcome.ending or limited):
            cause = "no gate acts on the flag" + ", or depends on it without dynamic" * (
                not problem.dynamic
            )
        what = "measured Fisher information" if problem.whole else "QFI"
        note = f"{cause}: the {what} is {100 * (record.shortfall or 0):.3g}% below the optimum"
        if not problem.whole and (width := readable_width(problem)):
            note += f"; it kept to {width} qubits, which can be read out, and max_qubits lifts that"
    elif outcome.ending:
        note = f"{outcome.ending}; this is the best circuit so far"
    else:
        return record
    return replace(record, notes=(note, *record.notes))


def _unused_by_route(problem: Problem, route: str) -> list[str]:
    ignored = route_named(route).ignores
    if (
        route == "measured_flags"
    ):  # beside damping, it competes for the tolerance from random starts
        ignored = (*ignored, "seed") if damping_of(problem.channel) else ("workers",)
    changed = [name for name in ignored if getattr(problem.budget, name) != getattr(Budget(), name)]
    return [f"{name} has no effect on the teeth of the {route} route" for name in changed]
