"""One fit to the counts of all jobs of a measurement says what they have shown of one qubit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from circuits.devices.clock import best_ramsey, dead_seconds
from circuits.devices.device import Device
from circuits.devices.sensing import slow_deviation
from circuits.drift.fit import Drifted
from circuits.drift.ladder import REACH, first_guess
from circuits.drift.model import ChipModel
from circuits.drift.timeline import Timeline, timeline_of
from circuits.drift.unknowns import unknowns_of
from circuits.estimation.checks import warnings_of
from circuits.estimation.estimate import Estimate, estimate_of
from circuits.estimation.fit import fitted
from circuits.estimation.model import Peak, Tally
from optimize.linalg import Array
from optimize.machine import blas_threads
from qfisynth._drift.jobs import Job, RunError, pooled
from synth.objectives.drift import Drift

_SEEN = 2.0  # deviations by which slow noise must stand out, for the design to allow for it
_SLOW_DOUBT = 10.0  # in (1/T2)², that of its variance: a T2* of a third of T2 is no surprise
_NO_FRINGE = 10.0  # log-odds
_BEYOND = "the detuning is beyond `within`, so it may be an alias of a larger one"
_CHECK_THE_RUN = (
    "check that run keeps the order of the circuits, that dynamical decoupling is off, and that "
    "the detuning is within the range and did not move between the jobs"
)


class Subject(NamedTuple):
    device: Device
    qubit: int
    within: float
    drift: Drift

    @property
    def t2(self) -> float:
        return self.device.coherence[self.qubit][1]


class Findings(NamedTuple):
    """The findings are the fitted chip, and the estimate of its detuning.

    Attributes:
        figures: The fitted value of each unknown, and what is left of its doubt.
    """

    model: ChipModel
    point: Array
    figures: dict[tuple[Any, ...], tuple[float, float]]
    estimate: Estimate


def _first_model(
    subject: Subject, lines: Sequence[Timeline], counts: Array
) -> tuple[ChipModel, Array]:
    phi, slow, odds = first_guess(lines, counts, subject.within, subject.t2)
    doubt = max(_SLOW_DOUBT / subject.t2**2, slow**2)
    unknowns = tuple(
        unknown._replace(deviation=doubt) if unknown.key == ("slow",) else unknown
        for unknown in unknowns_of(
            subject.device, [subject.qubit], subject.qubit, subject.drift, 0.0, modelled=True
        )
    )
    model = ChipModel(subject.device, (subject.qubit,), unknowns, math.hypot(1 / subject.t2, slow))
    start = [phi, *(slow**2 / doubt * (unknown.key == ("slow",)) for unknown in model.free)]
    return model, np.array(start) if odds > _NO_FRINGE else np.zeros(0)


def findings_from(subject: Subject, jobs: Sequence[Job], before: Findings | None) -> Findings:
    circuits, counts = pooled(jobs)
    lines = [timeline_of(circuit, subject.device) for circuit in circuits]
    rungs = [k for k, circuit in enumerate(circuits) if circuit.name.startswith("ramsey")]
    model, start = (
        before[:2] if before else _first_model(subject, [lines[k] for k in rungs], counts[rungs])
    )
    if not len(start):
        raise RunError(
            f"qubit {subject.qubit} shows no Ramsey fringe; its detuning may be far beyond "
            "`within`, "
            "or run may return its counts in another order. They are in this error's `jobs`",
            jobs,
        )
    drifted = Drifted(model, lines, start)
    with blas_threads(1):
        fit = fitted(drifted, Tally(counts))
    found = estimate_of(fit, int(counts.sum()), warnings_of(fit, lambda: _CHECK_THE_RUN))
    found, known, figures = drifted.described(found, fit), drifted.figures(fit), {}
    for unknown in model.unknowns:
        value, doubt = known.get(unknown.key, (unknown.nominal, 0.0))
        figures[unknown.key] = value, unknown.deviation * doubt
    whole = math.hypot(found.standard_error, found.systematic_error or 0.0)
    beyond = abs(found.phi) > subject.within + 4 * whole
    own, dead = own_times(subject, figures), dead_seconds(subject.device, subject.qubit)
    seconds = float(counts.sum(axis=1) @ [line.seconds + dead for line in lines])
    fitted_chip = replace(subject.device, coherence={subject.qubit: (own["t1"], own["t2"])})
    ramsey = best_ramsey(fitted_chip, subject.qubit, slow_deviation(own["t2"], own.get("t2_star")))
    star = {f"t2_star of qubit {subject.qubit}": own["t2_star"]} if "t2_star" in own else {}
    estimate = replace(
        found,
        window=(-REACH * subject.within, REACH * subject.within),
        warnings=(*found.warnings, *[_BEYOND] * beyond),
        unit="rad/s",
        chip=found.chip | star,
        seconds=seconds,
        ramsey_error=(ramsey.rate * seconds) ** -0.5,
    )
    return Findings(model, drifted.on_chip(cast(Peak, fit.peak).point), figures, estimate)


def own_times(subject: Subject, figures: Mapping[Any, tuple[float, float]]) -> dict[str, float]:
    decay, rate = (max(figures[name, subject.qubit][0], 0.02 / subject.t2) for name in ("t1", "t2"))
    variance, doubt = figures["slow",]
    seen = variance > _SEEN * doubt
    # Slow noise that does not stand out still shortens the fringe.
    rate = max(rate + (0.0 if seen else variance * subject.t2 / 4), decay / 2)
    star = 2 / (rate + math.sqrt(rate**2 + 2 * variance))
    return {"t1": 1 / decay, "t2": 1 / rate} | ({"t2_star": star} if seen else {})
