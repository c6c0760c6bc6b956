"""The model of a drifting chip has φ and the drifts as its unknowns, for several circuits.

Each drift has a normal prior. The variance of φ is then its entry in the inverse of the Fisher
matrix plus the priors' precision, and splits into a statistical part and one bias for each drift.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from circuits.drift.model import ChipModel
from circuits.drift.timeline import Timeline
from circuits.estimation.budget import ErrorBudget, by_kind, with_budget
from circuits.estimation.curve import Curve
from circuits.estimation.estimate import Estimate
from circuits.estimation.fit import Fit
from circuits.estimation.model import Model, Peak, Tally
from circuits.estimation.peaks import peaks_of
from optimize.linalg import Array

_TITLES = {
    "t1": "t1 of qubit {}",
    "t2": "t2 of qubit {}",
    "rotation": "rotation of qubit {}",
    "detuning": "detuning of qubit {}",
    "up": "P(1|0) of qubit {}",
    "down": "P(0|1) of qubit {}",
    "zz": "zz of qubits {} and {}",
    "share": "share of the detuning felt during a pulse",
}


class Drifted(Model):
    """It starts from a `guide`: a point, or the curve of a chip that has not drifted."""

    def __init__(self, chip: ChipModel, lines: Sequence[Timeline], guide: Curve | Array) -> None:
        self.chip, self._lines, self._guide = chip, lines, guide
        self.units = np.array([chip.unit])
        least = [-math.inf, *((u.least - u.nominal) / u.deviation for u in chip.free)]
        self.bounds = np.column_stack([least, np.full(len(least), math.inf)])
        if isinstance(guide, Curve):
            self.centre, self.window, self.near = guide.centre, guide.window, guide.near
        else:
            self.centre, self.window, self.near = guide[:1], self.bounds[:1], self.bounds[:1]

    def on_chip(self, points: Array) -> Array:
        return np.concatenate([self.phi(points), points[..., 1:]], axis=-1)

    def chances(self, points: Array) -> Array:
        once = {id(line): line for line in self._lines}
        tables = {key: self.chip.probabilities(once[key], self.on_chip(points)) for key in once}
        return np.hstack([tables[id(line)] for line in self._lines])

    def _peaks(self, curve: Curve, shares: Array, tally: Tally) -> list[Array]:
        even = Tally(tally.counts.sum() * shares.reshape(1, -1) / shares.sum())
        return [self.chip.nominal(peak.point[0]) for peak in peaks_of(curve, even)]

    def starts(self, tally: Tally) -> list[Array]:
        if not isinstance(self._guide, Curve):
            return [np.append(0.0, self._guide[1:])]
        return self._peaks(self._guide, (tally.counts.T / tally.counts.sum(axis=1)).T, tally)[:1]

    def images(self, peak: Peak, tally: Tally) -> list[Array]:
        """Return the rivals of the counts that this φ would give without the drifts."""
        if not isinstance(curve := self._guide, Curve):
            return []
        found = self._peaks(curve, curve.chances(peak.point[None]).clip(0), tally)
        return [np.append(x[0], peak.point[1:]) for x in found if abs(x[0] - peak.point[0]) > 1e-3]

    def figures(self, fit: Fit) -> dict[tuple[str, ...], tuple[float, float]]:
        """Return the fitted value of each figure, and the share of its drift that is still open."""
        peak = cast(Peak, fit.peak)
        doubts = np.sqrt(np.linalg.inv(peak.precision).diagonal()[1:])
        values = self.chip.figures(peak.point[None])
        pairs = zip(self.chip.free, doubts, strict=True)
        return {unknown.key: (float(values[unknown.key][0]), doubt) for unknown, doubt in pairs}

    def described(self, estimate: Estimate, fit: Fit) -> Estimate:
        """Add the biases, and the figures that the counts have narrowed to half their drift."""
        chip = {
            _TITLES[name].format(*qubits): 1 / max(value, 1e-300) if name in ("t1", "t2") else value
            for (name, *qubits), (value, doubt) in self.figures(fit).items()
            if doubt < 0.5 and name in _TITLES
        }
        budget = budget_of(self.chip, cast(Peak, fit.peak).precision)
        return with_budget(replace(estimate, chip=chip), budget, fitted=True)


def budget_of(chip: ChipModel, precision: Array) -> ErrorBudget:
    """Return the errors of a job, from its Fisher matrix plus the precision of the priors."""
    row = np.linalg.inv(precision)[0]
    variance = max(row[0] - row[1:] @ row[1:], 1 / precision[0, 0])
    biases = by_kind((unknown.kind for unknown in chip.free), row[1:] * chip.unit)
    return ErrorBudget(math.sqrt(variance) * chip.unit, biases)
