"""These entry points turn a channel into designs. They differ only in which they keep."""

import logging
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

from circuits.record import Record
from optimize.channel import Dynamics
from optimize.errors import TooLargeError
from qfisynth._api.ideal import ideal_design, ideal_frontier
from qfisynth._api.request import (
    Hardware,
    Options,
    Request,
    checked_request,
    fitted_problem,
    options_of,
)
from qfisynth._reports.summary import readout_notes, summary, verdict_of
from qfisynth._results.design import Design, baselines_of, with_its_readout
from qfisynth._results.frontier import Frontier
from synth.budget import Budget
from synth.noise import Errors
from synth.objectives.drift import Drift
from synth.routes.pipeline import run_routes
from synth.routes.table import why_flag_is_touched, why_static
from synth.uses.loss import loses

if TYPE_CHECKING:
    from circuits.setting import Setting
    from qfisynth._api.choice import Judge

_log = logging.getLogger("qfisynth")
_RIVAL_EFFORT = 0.1
_SCORING = "the scoring of the circuit and its baselines"
_BUILDING = "the building and checking of the circuit, and any compiling of the kernel"


def design(
    channel: Dynamics,
    uses: int,
    family: str = "seq",
    *,
    measured: bool = False,
    orders: Any = None,
    gates: str | None = None,
    method: str = "search",
    tolerance: float = 1e-6,
    max_cnots: int | None = None,
    max_qubits: int | None = None,
    time_limit: float | None = None,
    coupling_map: Any = None,
    seed: int = 0,
    effort: float = 1.0,
    workers: int | None = None,
    readout: str | None = None,
    dynamic: bool = False,
    solver: str = "auto",
    errors: Errors | None = None,
    backend: Any = None,
    process: Any = None,
    probe_qubit: int | None = None,
    emulated: bool | None = None,
    spread: float | None = None,
    drift: Drift | None = None,
    prior: Any = None,
    cost: str | None = None,
    weight: Any = None,
    baseline: Any = None,
    **objective: Any,
) -> Design:
    """Compile the best strategy of a family into gates.

    Without `errors`, `backend` or `spread`, the aim is the optimal QFI in the fewest CNOTs: those
    of the teeth or, with `measured`, all that run. With any of the three, teeth and readout are
    fitted together to the information that survives. Aer does not check the circuit here:
    `Design.verify` and `Design.report` do that.

    Args:
        channel: What one use does to the probe, or a `sequence` of channels.
        uses: How often one run passes through it.
        family: "par", "seq", "swi" or "sup".
        measured: Count every gate of a shot. The tolerance is then on the Fisher information of the
            bits, and `max_cnots` and `coupling_map` hold for the SWITCH and the readout too.
        orders: For SWI and Sup, those that are superposed: "all", "cyclic", or permutations that
            generate a group. By default it is all or, if `measured`, whichever group is cheapest.
        gates: The two-qubit gate: "cx", "cz", "ecr", or "rzz" or "rxx" of any angle. By default it
            is "cx", or that of a `Machine`. Every count of CNOTs is then a count of this gate.
        method: "search" fits a short circuit; "narrow" stops before pruning it; "exact" decomposes
            the optimal strategy. The last two are not fitted to errors, only scored under them.
        tolerance: The share of the information that may be given up for a shorter circuit.
        max_cnots: The most CNOTs in all teeth together. Where the readout is fitted with them,
            under errors or a spread, its CNOTs count too.
        max_qubits: The most qubits in a tooth. A long Seq strategy takes four by default.
        time_limit: Seconds for the search; a note names whatever else takes long. The readout's
            search may take a quarter as long again.
        coupling_map: Pairs of qubits that a CNOT may join, control first. The probe is qubit 0.
        seed: The same seed gives the same circuit, unless the time limit ends the search.
        effort: A factor on how long the search goes on without progress.
        workers: Threads for the search; by default, one for each core.
        readout: "search" or "exact"; by default, as the gates were made.
        dynamic: Let the circuit measure on the way, and let the outcomes choose later gates.
        solver: For the optimum, as in `optimal_qfi`.
        errors: The errors of gates, readout and waiting qubits.
        backend: A device, whose errors, waits and coupling map are used.
        process: Your own circuit for one use, such as a delay, or a list of them that take turns.
        probe_qubit: The backend's qubit for the probe; by default, its best.
        emulated: Put the errors also on the gates that emulate the uses and the SWITCH, and fit
            that whole circuit. A backend without a process always does.
        spread: Be good and unambiguous for every φ within this of the working point.
        drift: How far the backend may be from its calibration. The design is then a cycle of
            `circuits` whose job has the least whole error, variance plus squared bias.
        prior: What is known of φ beforehand, as in `optimal_risk`. The aim is then the least mean
            cost of the best guess after one run.
        cost: Under a prior, "squared" (the default) or "periodic".
        weight: For several parameters, the W of tr(W Cov), which is then the aim. By default it
            is the identity. A zero on its diagonal makes a nuisance parameter.
        baseline: A circuit of your own to stand among the baselines, or a list of them. Each has
            `slot_k` gates and its readout, as for `evaluate`.
        **objective: The option of any other objective that has been registered.
    """
    options = options_of(
        Budget(tolerance, max_cnots, max_qubits, time_limit, coupling_map, seed, effort, workers),
        solver,
        Hardware(errors, backend, process, probe_qubit, emulated),
        dict(
            spread=spread,
            drift=drift,
            prior=prior,
            cost=cost,
            weight=weight,
            gates=gates,
            **objective,
        ),
    )
    kind: dict[str, Any] = dict(method=method, readout=readout, dynamic=dynamic, measured=measured)
    request = checked_request(channel, uses, family, options, orders=orders, **kind)
    return design_for(_against(request, options, baseline))


def frontier(
    channel: Dynamics,
    uses: int,
    family: str = "seq",
    *,
    measured: bool = False,
    orders: Any = None,
    gates: str | None = None,
    tolerance: float = 1e-6,
    max_cnots: int | None = None,
    max_qubits: int | None = None,
    time_limit: float | None = None,
    coupling_map: Any = None,
    seed: int = 0,
    effort: float = 1.0,
    workers: int | None = None,
    solver: str = "auto",
    errors: Errors | None = None,
    backend: Any = None,
    process: Any = None,
    probe_qubit: int | None = None,
    emulated: bool | None = None,
    spread: float | None = None,
    drift: Drift | None = None,
    prior: Any = None,
    cost: str | None = None,
    weight: Any = None,
    baseline: Any = None,
    **objective: Any,
) -> Frontier:
    """Return the best design found for each number of CNOTs, from none up to the optimum.

    Counts that gain nothing are left out. The options are those of `design`. With `measured`,
    under errors or under a spread, every CNOT counts, and the measured Fisher information rises.
    """
    options = options_of(
        Budget(tolerance, max_cnots, max_qubits, time_limit, coupling_map, seed, effort, workers),
        solver,
        Hardware(errors, backend, process, probe_qubit, emulated),
        dict(
            spread=spread,
            drift=drift,
            prior=prior,
            cost=cost,
            weight=weight,
            gates=gates,
            **objective,
        ),
    )
    request = checked_request(
        channel, uses, family, options, frontier=True, measured=measured, orders=orders
    )
    return frontier_for(_against(request, options, baseline))


def _against(request: Request, options: Options, baseline: Any) -> Request:
    if baseline is None:
        return request
    from qfisynth._api.evaluate import baseline_merit  # Aer is slow to import

    return replace(request, baseline=baseline_merit(request.problem, options, baseline))


def design_for(request: Request) -> Design:
    if request.problem.objective.measured:
        judge, outcome = _judge(request), run_routes(request.problem)
        with request.problem.timed(_SCORING):
            [record] = judge.records([judge.best(outcome)], outcome)
        if request.problem.dynamic:
            cause = why_static(replace(request.problem, noise=None))
            record = replace(record, notes=(*record.notes, f"dynamic has no effect: {cause}"))
    else:
        record = ideal_design(request)
        if request.judged:
            with request.problem.timed(_SCORING):
                record = _judge(request).adopted(with_its_readout(Design(record)))
        if request.problem.dynamic == "must":
            record = replace(
                record, baselines={**(record.baselines or {}), "static": _static(request)}
            )
    return _announced(request, record)


def frontier_for(request: Request) -> Frontier:
    if request.problem.objective.measured:
        outcome = run_routes(request.problem)
        with request.problem.timed(_SCORING):
            *lower, top = _judge(request).frontier(outcome)
    else:
        *lower, top = ideal_frontier(request)
    return Frontier([*map(Design, lower), _announced(request, top)])


def _static(request: Request) -> float | None:
    """Return what a briefly fitted circuit reaches that measures only at its end."""
    setting, effort = cast("Setting", request.setting), request.problem.budget.effort
    _log.info("fitting a static design to compare with")
    try:
        problem = replace(request.problem, dynamic="").within(
            effort=max(0.01, _RIVAL_EFFORT * effort)
        )
        problem = fitted_problem(problem, setting)
        return _judge(replace(request, problem=problem)).best(run_routes(problem)).merit
    except TooLargeError as error:
        _log.warning("no static design stands beside this one: %s", error)
        return None


def _judge(request: Request) -> "Judge":
    from qfisynth._api.choice import Judge  # Aer is slow to import

    return Judge(request.problem, cast("Setting", request.setting))


def _announced(request: Request, record: Record) -> Design:
    """Make the design, with a note for each option that had no effect, and log all notes."""
    problem, notes = request.problem, list(record.notes)
    if problem.solver != "auto" and not (problem.ceiling.optimum or record.risk_bounds):
        notes.append("solver has no effect, since a bound stands in for the optimum at this size")
    if (
        record.strategy.switched
        and problem.budget.coupling_map is not None
        and not record.strategy.wiring
    ):
        notes.append("the SWITCH and its readout are not on the coupling map, unless measured=True")
    if loses(problem.channel) and record.route != "loss":
        cause = why_flag_is_touched(problem)
        notes.append(f"gates may act on the flag of the loss, as on any qubit, since {cause}")
    if request.baseline is not None:
        record = replace(
            record, baselines={**baselines_of(Design(record)), "own": request.baseline}
        )
    notes += problem.budget.overrun(request.started, problem.spent, _BUILDING)
    record = replace(record, notes=tuple(notes))
    for note in (*verdict_of(summary(record)), *notes, *readout_notes(record)):
        _log.warning("%s", note)
    return Design(record)
