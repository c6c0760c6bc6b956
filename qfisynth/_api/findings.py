"""What the jobs of a measurement have shown of one qubit, from one fit to all of their counts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from circuits.devices.backends import Device
from circuits.devices.clock import best_ramsey, dead_seconds
from circuits.devices.sensing import slow_deviation
from circuits.drift.fit import chip_figures, fitted
from circuits.drift.ladder import REACH, first_guess
from circuits.drift.model import ChipModel
from circuits.drift.timeline import Timeline, timeline_of
from circuits.drift.unknowns import unknowns_of
from circuits.estimation.budget import with_budget
from circuits.estimation.estimate import Estimate
from circuits.estimation.goodness import SUSPECT, misfit
from optimize.linalg import Array
from optimize.machine import blas_threads
from qfisynth._api.jobs import Job, RunError, pooled
from synth.objectives.drift import Drift

_SEEN = 2.0  # deviations by which slow noise must stand out, for the design to allow for it
_SLOW_DOUBT = 10.0  # in (1/T2)², that of its variance: a T2* of a third of T2 is no surprise
_NO_FRINGE = 10.0  # log-odds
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
    """Attributes:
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
    with blas_threads(1):
        fit = fitted(model, lines, list(counts), start)
    values, phi = model.figures(fit.point[None]), float(fit.point[0])
    figures = {unknown.key: (unknown.nominal, 0.0) for unknown in model.unknowns} | {
        unknown.key: (float(values[unknown.key][0]), unknown.deviation * doubt)
        for unknown, doubt in zip(model.free, fit.deviations[1:], strict=True)
    }
    warnings = [misfit(fit.p_value, _CHECK_THE_RUN)] * (fit.p_value < SUSPECT)
    if abs(phi) > subject.within + 4 * fit.budget.whole:
        warnings.append("the detuning is beyond `within`, so it may be an alias of a larger one")
    found = chip_figures(model, fit)
    own, dead = own_times(subject, figures), dead_seconds(subject.device, subject.qubit)
    seconds = float(counts.sum(axis=1) @ [line.seconds + dead for line in lines])
    fitted_chip = replace(subject.device, coherence={subject.qubit: (own["t1"], own["t2"])})
    ramsey = best_ramsey(fitted_chip, subject.qubit, slow_deviation(own["t2"], own.get("t2_star")))
    if star := own.get("t2_star"):
        found[f"t2_star of qubit {subject.qubit}"] = star
    window = -REACH * subject.within, REACH * subject.within
    estimate = Estimate(
        phi,
        0.0,
        window,
        int(counts.sum()),
        fit.p_value,
        tuple(warnings),
        unit="rad/s",
        chip=found,
        seconds=seconds,
        ramsey_error=(ramsey.rate * seconds) ** -0.5,
    )
    return Findings(model, fit.point, figures, with_budget(estimate, fit.budget, fitted=True))


def own_times(subject: Subject, figures: Mapping[Any, tuple[float, float]]) -> dict[str, float]:
    decay, rate = (max(figures[name, subject.qubit][0], 0.02 / subject.t2) for name in ("t1", "t2"))
    variance, doubt = figures["slow",]
    seen = variance > _SEEN * doubt
    # Slow noise that does not stand out still shortens the fringe.
    rate = max(rate + (0.0 if seen else variance * subject.t2 / 4), decay / 2)
    star = 2 / (rate + math.sqrt(rate**2 + 2 * variance))
    return {"t1": 1 / decay, "t2": 1 / rate} | ({"t2_star": star} if seen else {})
