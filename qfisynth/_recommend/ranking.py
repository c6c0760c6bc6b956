"""Choose the design, or the baseline, that keeps the most information under errors."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, cast

from circuits.building.assembly import Experiment
from circuits.drift.requirements import require_one_probe
from circuits.setting import Setting
from optimize.channel import Dynamics
from optimize.errors import InputError, one_of, whole_number
from optimize.families import FAMILIES
from qfisynth._api.design import designs_for
from qfisynth._api.options import checked_options
from qfisynth._api.records import record_of, records_of
from qfisynth._api.request import checked_problem, fitted_problem, require_fittable
from qfisynth._recommend.recommendation import Recommendation
from qfisynth._recommend.sensor import Sensor
from qfisynth._recommend.waits import WaitScan
from qfisynth._results.design import Design, record_in
from qfisynth._results.frontier import Frontier
from synth.budget import Budget
from synth.candidate import Candidate
from synth.choice import Choice
from synth.front import Front
from synth.objectives.drift import Drift
from synth.objectives.measured import PLAIN
from synth.pipeline import searched
from synth.problem import Problem
from synth.recipes.table import why_alone
from synth.tuning import BRIEF_EFFORT, FEW_USES

_log = logging.getLogger("qfisynth")
_USES = (1, 2, 3)  # under errors, more seldom pay, and each takes minutes
_USES_UNDER_DRIFT = (2,)  # with ancillas; drift leaves them less to gain
_LONE_USES = (1, 2, 3, 8, 16)  # for a probe that waits alone; more gain under 1%
_IDEAL_BEST = "the best design was made without errors, so pass errors or backend to its methods"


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
    kind: str, sensor: Sensor, front: Front, candidate: Candidate, runs: float = 1
) -> _Entry:
    """Make a candidate a design of its own, with its own optimum and baselines."""
    seconds = sensor.run_seconds(candidate.setting, candidate.strategy)
    record = (
        records_of(Choice(front, [candidate]))[0]
        if kind == "fitted"
        else record_of(front, candidate)
    )
    return _Entry(kind, Design(record), runs * candidate.value, seconds and runs * seconds)


def _frontier(front: Front) -> Frontier:
    return Frontier([Design(record) for record in records_of(Choice(front, front.points()))])


def _for_uses(sensor: Sensor, uses: int, family: str) -> tuple[Frontier, list[_Entry], list[str]]:
    if (sensor.options.objective or PLAIN).drift:
        return _under_drift(sensor, uses)
    setting = sensor.at(None)
    budget = sensor.options.budget
    notes = []
    hardware = {"process": setting.process} if setting.process else {}
    ideal = replace(sensor.options, objective=None, hardware=hardware, gates=setting.gate.name)
    designs = designs_for(setting.channel, uses, family, ideal, frontier=True)
    frontier = Frontier(designs)
    limits = Budget(max_cnots=budget.max_cnots, max_qubits=budget.max_qubits)
    exact = replace(ideal, method="exact", budget=replace(limits, coupling_map=budget.coupling_map))
    try:
        designs += designs_for(setting.channel, uses, family, exact)
    except InputError as error:
        _log.warning("the exact route is left out: %s", error)
    entries = list(_ideal_entries(sensor, setting, designs))

    problem = checked_problem(setting.channel, uses, family, ideal)
    if setting.device is not None and budget.coupling_map is not None:
        problem = problem.within(coupling_map=None)
        notes.append("coupling_map holds for the ideal designs; the others use the backend's own")
    problem = replace(problem, any_orders=problem.blank.switched)
    if family in ("par", "seq") or (setting.emulated and uses <= FEW_USES):
        front = searched(fitted_problem(problem, setting))
        entries.append(_entry("fitted", sensor, front, front.best))
    else:
        front = Front(fitted_problem(replace(problem, family="seq"), setting))
    for kind, rival in _rivals(front):
        if kind == "ghz" and not problem.budget.admits(rival.strategy):
            notes.append("a GHZ state is left out, since it exceeds the limits")
        elif rival.setting.qubits or setting.device is None or kind == "ramsey":
            if setting.device is not None and not rival.setting.qubits:
                rival = replace(
                    rival, setting=setting.on(setting.best_qubits(rival.strategy.width))
                )
            entries.append(_entry(kind, sensor, front, rival, uses / rival.strategy.uses))
    return frontier, entries, notes


def _rivals(front: Front) -> Iterator[tuple[str, Candidate]]:
    """List the plain experiments and the shorter designs, but a train only if it beats Ramsey."""
    ramsey = front.plain["ramsey"]
    for kind, one in front.plain.items():
        better = one.value * ramsey.strategy.uses > ramsey.value * one.strategy.uses * (1 + 1e-6)
        if kind in ("ramsey", "ghz") or better:
            yield kind, one
    yield from (("shorter", front.scored(one)) for one in front.shorter.values())


def _under_drift(sensor: Sensor, uses: int) -> tuple[Frontier, list[_Entry], list[str]]:
    """Rank the designs under drift. An ideal one has no cycle, and so it is no rival here."""
    problem = sensor.problem(None, uses, "seq")
    require_fittable(problem, cast(Setting, problem.noise))
    front = searched(problem)
    entries = [
        _entry("fitted", sensor, front, front.best),
        _entry("ramsey", sensor, front, front.plain["ramsey"], uses),
    ]
    return _frontier(front), entries, []


def _ideal_entries(sensor: Sensor, setting: Setting, designs: list[Design]) -> Iterator[_Entry]:
    """List the ideal designs that fit the device and a noisy simulation."""
    for index, design in enumerate(designs):
        label = f"the {design.method} design of {design.cnots} CNOTs"
        _log.info("simulating %s", label)
        try:
            strategy = record_in(design).measured
            fisher = setting.bench(Experiment(strategy, design.channel)).merit
        except InputError as error:
            if not index:
                raise
            _log.warning("%s is left out: %s", label, error)
            continue
        yield _Entry("ideal", design, fisher, sensor.run_seconds(setting, strategy))


def _problems(
    scan: WaitScan, counts: list[int] | None, family: str
) -> tuple[list[Problem], list[str]]:
    """Return the problem of each search, with the reason for any that is left out."""
    sensor = scan.sensor
    setting = sensor.at(scan.ramsey_wait)
    drift = setting.drift
    lone = (
        counts or _LONE_USES if drift else () if counts or not setting.senses else _LONE_USES[-2:]
    )
    problems = [
        sensor.problem(scan.first_wait(n), n, family, lone=True) for n in lone if family == "seq"
    ]
    notes = []
    for uses in counts or (_USES_UNDER_DRIFT if drift else _USES):
        problem = sensor.problem(scan.first_wait(uses), uses, family)
        if reason := why_alone(problem):
            notes = [reason]
        elif not drift or (uses > 1 and len(problem.best_qubits(2)) > 1):
            problems.append(problem)
    return sorted(problems, key=lambda problem: problem.uses), notes


def _rate(entry: _Entry) -> float:
    return entry.fisher / (entry.seconds or 1)


def _by_rate(
    sensor: Sensor, counts: list[int] | None, family: str
) -> tuple[Frontier, list[_Entry], list[str]]:
    if counts == []:
        raise InputError("uses must hold at least one number")
    budget = sensor.options.budget
    if family not in ("par", "seq"):
        raise InputError("the uses and the wait are chosen for Par and Seq only")
    if sensor.device is not None and budget.coupling_map is not None:
        raise InputError("a backend brings its own coupling map, so give one or the other")
    limit = budget.time_limit and budget.time_limit / len(counts or _USES)
    budget = replace(budget, effort=max(0.01, BRIEF_EFFORT * budget.effort), time_limit=limit)
    scan = WaitScan.of(replace(sensor, options=replace(sensor.options, budget=budget)))
    sensor = scan.sensor
    problems, notes = _problems(scan, counts, family)
    leader = Front(sensor.problem(scan.ramsey_wait, 1, "seq"))
    entries = [_entry("ramsey", sensor, leader, leader.plain["ramsey"])]
    rivals = []
    for problem in problems:
        _log.info("choosing the design and the wait for %d use(s)", problem.uses)
        first = searched(problem)
        front, candidate = scan.fastest(first)
        entries.append(_entry("fitted", sensor, front, candidate))
        if entries[-1] is max(entries[1:], key=_rate):
            leader = front
        if first.ending == "interrupted":
            notes.append(f"the search was interrupted at {problem.uses} use(s)")
            break
        bare = Front(problem)
        bare.found = [one for one in first.found if not one.strategy.own_cnots]
        if bare.found and candidate.strategy.own_cnots and problem.uses > 1:
            rivals.append(_entry("no_cnots", sensor, *scan.fastest(bare)))
    if rivals and _rate(rival := max(rivals, key=_rate)) > _rate(entries[0]):
        entries.append(rival)
    return _frontier(leader), entries, [*scan.notes, *notes]
