"""Three jobs lead from a raw qubit to its frequency.

A ladder of Ramsey pairs finds the detuning and the contrast. The best design for that contrast
then runs briefly, and once more with its working point moved. One fit explains all of the counts.
"""

import logging
import math
from dataclasses import replace
from typing import Any, cast

from qiskit.circuit import QuantumCircuit

from circuits.building.assembly import Experiment
from circuits.devices.backends import as_device
from circuits.devices.device import Device
from circuits.devices.quality import checked_qubit
from circuits.drift.bench import CycleBench
from circuits.drift.cycle import Circuits
from circuits.drift.frames import felt_seconds
from circuits.drift.ladder import further_circuits, ladder_circuits
from circuits.estimation.estimate import Estimate
from circuits.setting import Setting
from optimize.channel import Channel
from optimize.errors import InputError, real_number
from qfisynth import channels
from qfisynth._api.options import checked_options
from qfisynth._drift.findings import Findings, Subject, findings_from, own_times
from qfisynth._drift.jobs import Job, Run, checked_jobs, run_job
from qfisynth._recommend.sensor import Sensor
from synth.objectives.drift import Drift, UnderDrift, as_drift, shot_count
from synth.pipeline import searched
from synth.pool import open_pool
from synth.recipes.measured import refitted
from synth.strategy import GateStrategy

_log = logging.getLogger("qfisynth")
_JOBS, _MOST_SHOTS = 3, 10**7  # the least number of jobs, and the most shots that IBM takes in one
_LADDER_SHARE, _LEAST_EACH = 0.04, 30  # of the shots, and for each circuit of the ladder
_TRIAL_SHARE = 0.1  # it brings the working point so near that a wrong contrast does no harm
_DITHER = 0.6  # radians to each side; the trial then finds the design's own contrast too
_PULSE_BIAS = 0.5  # in 1/√shots, the doubt in the pulses' phase above which a second train pays
_SPARE_SHOTS = 4 * _LEAST_EACH  # too few for a further job
_USES, _EFFORT = 10, 0.2
_LENGTHS = 1.0, 1.5, 2.2, 3.3  # of all waits together, in Ramsey's best waits


def measure_detuning(
    backend: Any,
    qubit: int,
    run: Run,
    *,
    within: float = 2 * math.pi * 50e3,
    shots: int = 100_000,
    drift: Drift | None = None,
    resume: Any = (),
) -> Estimate:
    """Find the detuning of a backend's qubit, in rad/s, from circuits that you run.

    A positive one turns the qubit as `rz` does. On IBM's devices the qubit is then above its drive.

    It uses that qubit alone. Its T1, T2, T2*, readout errors and pulse angle are fitted too, and
    the estimate's `chip` holds those that the counts have narrowed down. Progress goes to the log.

    Args:
        run: `run(circuits, shots)` runs each circuit for so many shots, with dynamical decoupling
            off. It returns the counts of each, or the job's result. It is called three times,
            or as often as it takes to keep each job within ten million shots.
        within: The detuning is known to be no larger than this, in rad/s.
        shots: For all circuits together.
        drift: How far the calibration may be off; by default, `Drift()`. Its shots are not used.
        resume: The `jobs` of a `RunError`, to go on where that measurement stopped.

    Raises:
        RunError: If `run` fails. The error holds the counts so far, and their estimate.
    """
    device = as_device(backend)
    qubit, within = checked_qubit("qubit", qubit, device), real_number("within", within, 1e-300)
    drift = Drift() if drift is None else as_drift(drift)
    if not callable(run):
        raise InputError(
            f"run must be a function of circuits and shots, not a {type(run).__name__}"
        )
    if not device.coherence.get(qubit, (0, math.inf))[1] < math.inf:
        raise InputError(f"{device.name} gives neither T1 nor T2 for qubit {qubit}")
    setting = Setting.checked(_channel(device, qubit), UnderDrift(drift), backend=device).on(
        [qubit]
    )
    subject = Subject(cast(Device, setting.device), qubit, within, drift)
    ladder = ladder_circuits(subject.device, qubit, within) + further_circuits(
        subject.device, qubit, within
    )
    shots = shot_count("shots", shots, 4 * _LEAST_EACH * len(ladder))
    earlier = checked_jobs(resume, _JOBS + shots // _MOST_SHOTS - 1, qubit)
    findings, maker = None, None
    jobs: list[Job] = []
    while findings is None or len(jobs) < _JOBS or findings.estimate.shots < shots - _SPARE_SHOTS:
        if (number := len(jobs)) < len(earlier):
            jobs.append(earlier[number])
        else:
            if findings is None:
                circuits, each = (
                    ladder,
                    max(_LEAST_EACH, round(_LADDER_SHARE * shots / len(ladder))),
                )
            else:
                maker = maker or _best_design(subject, findings)
                left = max(shots - findings.estimate.shots, 4 * _LEAST_EACH)
                circuits, each = _next_job(maker, findings, shots, left, last=number >= _JOBS - 1)
            each = min(each, _MOST_SHOTS // len(circuits))
            _log.info("job %d: %d circuits of %d shots", number + 1, len(circuits), each)
            jobs.append(run_job(run, circuits, each, jobs, findings and findings.estimate))
        findings = findings_from(subject, jobs, findings)
        _log.info("  %s", str(findings.estimate).splitlines()[1])
    estimate = findings.estimate
    for warning in estimate.warnings:
        _log.warning("%s", warning)
    return estimate


def _channel(device: Device, qubit: int, seconds: float = 0.0, **own: Any) -> Channel:
    return channels.from_backend(device, qubit, t=seconds or device.coherence[qubit][1], **own)


def _best_design(subject: Subject, findings: Findings) -> Circuits:
    """Return the lone probe's circuit at the wait that gives the most information a second."""
    own = own_times(subject, findings.figures)
    options = checked_options(
        dict(backend=subject.device, drift=subject.drift, max_qubits=1, effort=_EFFORT)
    )
    sensor = Sensor.checked(
        lambda wait: _channel(subject.device, subject.qubit, wait, **own), options, None
    )
    ramsey = sensor.at(own.get("t2_star", own["t2"])).best_ramsey()
    tried: list[tuple[float, Setting, GateStrategy]] = []
    front = None
    for length in _LENGTHS:
        problem = sensor.problem(length * ramsey.wait / _USES, _USES, "seq", lone=True)
        with open_pool(problem.budget) as pool:
            front = refitted(problem, front, pool) if front else searched(problem)
        setting = cast(Setting, problem.noise)
        [candidate] = front.found
        rate = candidate.value / (sensor.run_seconds(setting, candidate.strategy) or 1.0)
        if tried and rate < tried[-1][0]:
            break
        tried.append((rate, setting, candidate.strategy))
    rate, setting, strategy = tried[-1]
    _log.info(
        "  the design has %d waits of %.3g us, and %.3g times the information a second of "
        "Ramsey at "
        "its best wait of %.3g us",
        *(_USES, 1e6 * setting.wait, rate / ramsey.rate, 1e6 * ramsey.wait),
    )
    bench = setting.on([subject.qubit]).bench(Experiment(strategy, setting.channel))
    return cast(CycleBench, bench).maker


def _next_job(
    maker: Circuits, findings: Findings, shots: int, left: int, *, last: bool
) -> tuple[list[QuantumCircuit], int]:
    """Return the mirror pair at the present estimate, and the shots of each circuit."""
    phi, share, pair = findings.estimate.phi, findings.figures["share",], maker.cycle(echo=False)

    def at(offset: float, *names: str) -> list[QuantumCircuit]:
        moved = replace(maker, frame=phi + offset, share=share)
        return [moved.named(name, pair) for name in names]

    if last:
        return at(0.0, *pair.circuits), left // 2
    circuits = [
        one for side in (-1, 1) for one in at(side * _DITHER / maker.waited, *pair.circuits)
    ]
    pulses = maker.base.count_ops().get("sx", 0) * felt_seconds(maker.device, "sx", (maker.probe,))
    if abs(phi) * pulses * share[1] * math.sqrt(shots) > _PULSE_BIAS:
        circuits = circuits * 2 + at(0.0, "pulses", "pulses mirrored")
    return circuits, max(1, round(min(_TRIAL_SHARE * shots, left / 2) / len(circuits)))
