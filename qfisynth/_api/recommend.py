"""Choose the design, or the baseline, that keeps the most information under errors."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from circuits.building.assembly import Experiment
from circuits.contenders import Contender
from circuits.drift.requirements import require_one_probe
from circuits.setting import Setting
from optimize.channel import Dynamics
from optimize.errors import InputError, one_of, whole_number
from optimize.families import FAMILIES
from qfisynth._api.choice import Judge
from qfisynth._api.design import design_for, frontier_for
from qfisynth._api.request import (
    Hardware,
    checked_options,
    checked_request,
    fitted_problem,
    require_fittable,
)
from qfisynth._api.sensor import Sensor
from qfisynth._api.waits import WaitScan
from qfisynth._results.design import Design, with_its_readout
from qfisynth._results.frontier import Frontier
from qfisynth._results.recommendation import Recommendation
from synth.budget import Budget
from synth.objectives.drift import Drift
from synth.objectives.measured import PLAIN
from synth.routes.outcome import Outcome
from synth.routes.pipeline import run_routes
from synth.routes.table import EMULATED_USES, route_named, why_alone

_log = logging.getLogger("qfisynth")
_USES = (1, 2, 3)  # under errors, more seldom pay, and each takes minutes
_USES_UNDER_DRIFT = (2,)  # with ancillas; drift leaves them less to gain
_LONE_USES = (1, 2, 3, 8, 16)  # for a probe that waits alone; more gain under 1%
_IDEAL_BEST = "the best design was made without errors, so pass errors or backend to its methods"
_SCAN_EFFORT = 0.3  # of a single design's, since there is one search for each number of uses


class _Entry(NamedTuple):
    kind: str
    design: Design
    fisher: float
    seconds: float | None


def recommend(
    channel: Dynamics | Callable[[float], Dynamics] | None = None,
    uses: int | Iterable[int] | None = None,
    family: str = "seq",
    *,
    backend: Any = None,
    errors: Any = None,
    process: Any = None,
    probe_qubit: int | None = None,
    spread: float | None = None,
    drift: Drift | None = None,
    durations: Mapping[str, float] | None = None,
    **options: Any,
) -> Recommendation:
    """Find the best experiment under a backend's or your own errors, which may be a baseline.

    For one channel and number of uses, it ranks the ideal frontier, the exact route, a fitted
    design and the baselines by their Fisher information. Otherwise it chooses what was left open,
    for the most information a second.

    Args:
        channel: A channel, a function of the waiting time, or None for the backend's qubit.
        uses: One number, several to choose from, or None for up to three. A backend's qubit then
            also tries 8 and 16 waits on its own.
        errors: An `Errors`, or a function from the waiting time to one.
        durations: Seconds for "cnot", "gate", "readout", "reset" and a "use", where no backend or
            waiting time gives them.
        drift: As for `design`. Each entry is then valued with its bias counted as error.
        options: As for `frontier`.
    """
    if backend is None and errors is None:
        raise InputError("recommend needs a backend or errors; without any, use design")
    started = time.monotonic()
    given = dict(backend=backend, errors=errors, process=process, probe_qubit=probe_qubit)
    sensor = Sensor.checked(
        channel, checked_options({**options, **given, "spread": spread, "drift": drift}), durations
    )
    if risk := (sensor.options.objective or PLAIN).risk:
        raise InputError(
            f"recommend ranks by Fisher information; with a {risk.option}, use design or frontier"
        )
    family = one_of("family", family, FAMILIES)
    require_one_probe(sensor.options.objective, family)
    if isinstance(channel, Dynamics) and uses is not None and not isinstance(uses, Iterable):
        by_rate, (front, entries, notes) = False, _for_uses(sensor, uses, family)
    else:
        listed = uses if isinstance(uses, Iterable) else [uses]
        counts = None if uses is None else sorted({whole_number("uses", n, 1) for n in listed})
        by_rate, (front, entries, notes) = True, _by_rate(sensor, counts, family)
    kinds, designs, fisher, seconds = zip(*entries, strict=True)
    name = "these errors" if sensor.device is None else sensor.device.name
    notes += sensor.notes(timed=any(seconds))
    notes += sensor.best_ramsey_note(sensor.at(None)) if isinstance(channel, Dynamics) else []
    notes += sensor.options.budget.overrun(started, {}, "its several searches, and their scoring")
    choice = Recommendation(name, front, designs, fisher, kinds, seconds, by_rate, tuple(notes))
    if kinds[designs.index(choice.best)] == "ideal":
        return replace(choice, notes=(*notes, _IDEAL_BEST))
    return choice


def _entry(
    kind: str, sensor: Sensor, judge: Judge, contender: Contender, outcome: Outcome, runs: float = 1
) -> _Entry:
    """Make a contender a design of its own, with its own optimum and baselines."""
    uses, family = contender.strategy.uses, contender.strategy.family
    if (uses, family) != (judge.problem.uses, judge.problem.family):
        judge, outcome = (
            Judge(replace(judge.problem, uses=uses, family=family), judge.setting),
            Outcome(),
        )
    seconds = sensor.run_seconds(contender.setting, contender.strategy)
    return _Entry(
        kind,
        Design(judge.records([contender], outcome)[0]),
        runs * contender.merit,
        seconds and runs * seconds,
    )


def _for_uses(sensor: Sensor, uses: int, family: str) -> tuple[Frontier, list[_Entry], list[str]]:
    if (sensor.options.objective or PLAIN).drift:
        return _under_drift(sensor, uses)
    setting, budget, notes = sensor.at(None), sensor.options.budget, []
    ideal = sensor.options._replace(
        objective=None, hardware=Hardware(process=setting.process), gates=setting.gate.name
    )
    request = checked_request(setting.channel, uses, family, ideal, frontier=True)
    front, problem = frontier_for(request), replace(request.problem, frontier=False)
    designs = list(front)
    try:
        unsearched = replace(
            problem.budget,
            **{name: getattr(Budget(), name) for name in route_named("exact").ignores},
        )
        designs.append(
            design_for(
                replace(request, problem=replace(problem, method="exact", budget=unsearched))
            )
        )
    except InputError as error:
        _log.warning("the exact route is left out: %s", error)
    entries = list(_ideal_entries(sensor, setting, designs))
    if setting.device is not None and budget.coupling_map is not None:
        problem = problem.within(coupling_map=None)
        notes.append("coupling_map holds for the ideal designs; the others use the backend's own")
    fits = family in ("par", "seq") or (setting.emulated and uses <= EMULATED_USES)
    problem = replace(problem, any_orders=problem.blank.switched)
    judge = Judge(
        fitted_problem(problem if fits else replace(problem, family="seq"), setting), setting
    )
    outcome = run_routes(judge.problem) if fits else Outcome()
    if fits:
        entries.append(_entry("fitted", sensor, judge, judge.best(outcome), outcome))
    for kind, contender in [
        *_plain_worth_listing(judge),
        *(("shorter", contender) for contender in judge.shorter(outcome).values()),
    ]:
        if kind == "ghz" and not problem.budget.admits(contender.strategy):
            notes.append("a GHZ state is left out, since it exceeds the limits")
        elif contender.setting.qubits or setting.device is None or kind == "ramsey":
            placed = (
                contender
                if contender.setting.qubits or setting.device is None
                else contender._replace(
                    setting=setting.on(setting.best_qubits(contender.strategy.width))
                )
            )
            entries.append(
                _entry(kind, sensor, judge, placed, Outcome(), uses / contender.strategy.uses)
            )
    return front, entries, notes


def _plain_worth_listing(judge: Judge) -> Iterator[tuple[str, Contender]]:
    """List the plain contenders, but a train only if it beats Ramsey."""
    ramsey = judge.plain["ramsey"]
    for kind, one in judge.plain.items():
        better = one.merit * ramsey.strategy.uses > ramsey.merit * one.strategy.uses * (1 + 1e-6)
        if kind in ("ramsey", "ghz") or better:
            yield kind, one


def _under_drift(sensor: Sensor, uses: int) -> tuple[Frontier, list[_Entry], list[str]]:
    """Rank the designs under drift. An ideal one has no cycle, and so it is no rival here."""
    require_fittable("seq", sensor.options.budget, on_a_device=True)
    judge = sensor.judge(None, uses, "seq")
    outcome = run_routes(judge.problem)
    entries = [
        _entry("fitted", sensor, judge, judge.best(outcome), outcome),
        _entry("ramsey", sensor, judge, judge.plain["ramsey"], Outcome(), uses),
    ]
    return Frontier([Design(record) for record in judge.frontier(outcome)]), entries, []


def _ideal_entries(sensor: Sensor, setting: Setting, designs: list[Design]) -> Iterator[_Entry]:
    """List the ideal designs that fit the device and a noisy simulation."""
    for index, design in enumerate(designs):
        label = f"the {design.method} design of {design.cnots} CNOTs"
        _log.info("simulating %s", label)
        try:
            record = with_its_readout(design)
            strategy = record.measured
            fisher = setting.bench(Experiment(strategy, design.channel)).merit
        except InputError as error:
            if not index:
                raise
            _log.warning("%s is left out: %s", label, error)
            continue
        yield _Entry("ideal", design, fisher, sensor.run_seconds(setting, strategy))


def _judges(scan: WaitScan, counts: list[int] | None, family: str) -> tuple[list[Judge], list[str]]:
    """Return a judge for each search, with the reason for any that is left out."""
    sensor, setting = scan.sensor, scan.sensor.at(scan.ramsey_wait)
    drift, notes = setting.drift, []
    lone = (
        counts or _LONE_USES if drift else () if counts or not setting.senses else _LONE_USES[-2:]
    )
    judges = [
        sensor.judge(scan.first_wait(n), n, family, lone=True) for n in lone if family == "seq"
    ]
    for uses in counts or (_USES_UNDER_DRIFT if drift else _USES):
        judge = sensor.judge(scan.first_wait(uses), uses, family)
        if reason := why_alone(judge.problem):
            notes = [reason]
        elif not drift or (uses > 1 and len(judge.problem.best_qubits(2)) > 1):
            judges.append(judge)
    return sorted(judges, key=lambda judge: judge.problem.uses), notes


def _rate(entry: _Entry) -> float:
    return entry.fisher / (entry.seconds or 1)


def _by_rate(
    sensor: Sensor, counts: list[int] | None, family: str
) -> tuple[Frontier, list[_Entry], list[str]]:
    if counts == []:
        raise InputError("uses must hold at least one number")
    budget = sensor.options.budget
    require_fittable(family, budget, sensor.device is not None)
    limit = budget.time_limit and budget.time_limit / len(counts or _USES)
    budget = replace(budget, effort=max(0.01, _SCAN_EFFORT * budget.effort), time_limit=limit)
    scan = WaitScan.of(replace(sensor, options=sensor.options._replace(budget=budget)))
    sensor, (judges, notes) = scan.sensor, _judges(scan, counts, family)
    plain = sensor.judge(scan.ramsey_wait, 1, "seq")
    entries, leader = (
        [_entry("ramsey", sensor, plain, plain.plain["ramsey"], Outcome())],
        (plain, Outcome()),
    )
    rivals = []
    for first in judges:
        _log.info("choosing the design and the wait for %d use(s)", first.problem.uses)
        judge, outcome, contender = scan.fastest(first, found := run_routes(first.problem))
        entries.append(_entry("fitted", sensor, judge, contender, outcome))
        if entries[-1] is max(entries[1:], key=_rate):
            leader = judge, outcome
        if outcome.interrupted:
            notes.append(f"the search was interrupted at {first.problem.uses} use(s)")
            break
        lone = tuple(one for one in found.candidates if not one.strategy.own_cnots)
        if lone and contender.strategy.own_cnots and first.problem.uses > 1:
            judge, outcome, contender = scan.fastest(first, Outcome(lone))
            rivals.append(_entry("no_cnots", sensor, judge, contender, outcome))
    if rivals and _rate(rival := max(rivals, key=_rate)) > _rate(entries[0]):
        entries.append(rival)
    front = Frontier([Design(record) for record in leader[0].frontier(leader[1])])
    return front, entries, [*scan.notes, *notes]
