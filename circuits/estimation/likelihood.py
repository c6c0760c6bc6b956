"""Maximum-likelihood estimation of φ from counts, with every rival peak in view."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from circuits.estimation.counts import reversed_bits
from circuits.estimation.digits import to_precision
from circuits.estimation.estimate import Estimate
from circuits.estimation.extent import Side
from circuits.estimation.goodness import AT_THE_EDGE, CHECK_THE_JOB, SUSPECT, goodness, misfit
from circuits.estimation.interpolation import Interpolation
from circuits.estimation.outcomes import Outcomes
from optimize.errors import InputError
from optimize.linalg import Array

_NEVER = 1e-13  # below this, a probability is rounding
_RIVAL = 8.0  # log-likelihood; the true peak falls this far behind once in 30,000 runs
_SHOULDER = 4.5  # log-likelihood, that of three standard errors
_FAR_OFF = 5  # standard errors
_BEYOND = 1.4  # spreads; an estimate of a value at the spread's end may fall this far out
_DISTINCT = 0.3  # of the distance that the information promises, between any two values of a spread
_MOST_PEAKS = 8  # half a period holds fewer


class Estimator:
    """Models the outcomes once. Inside, φ is counted from the working point."""

    def __init__(
        self,
        outcomes: Outcomes,
        centre: float,
        sides: tuple[Side, Side],
        caveats: tuple[str, ...],
        spread: float,
    ) -> None:
        self._model = model = Interpolation(outcomes, centre, *sides)
        self._caveats, self._unit = caveats, min(-model.low, model.high)
        # An outcome that never occurs at the working point is equally likely on both sides.
        aside = 0.01 * self._unit
        anchor = 0.0 if self._fisher(0.0) > 0.5 * self._fisher(aside) else aside
        if self._fisher(anchor) * (model.high - model.low) ** 2 < 1e-14:
            raise InputError("the outcomes of this design do not depend on phi")
        self._ends = self._edge(anchor, model.low), self._edge(anchor, model.high)
        # Any fringe repeats. Only a rival within a quarter period is cause for alarm.
        low, high = (side.knots[-1] / (1 if side.closed else 2) for side in sides)
        self._near = min(-low, self._ends[0]), max(high, self._ends[1])
        self._spread = spread
        if spread:  # the user has said where φ is
            self._near = -_BEYOND * spread, _BEYOND * spread

    @property
    def window(self) -> tuple[float, float]:
        return self._model.centre + self._ends[0], self._model.centre + self._ends[1]

    @property
    def covers_spread(self) -> bool:
        """Whether the window holds the spread, and no two of its values give similar counts."""
        shifts = np.linspace(-1, 1, 41) * self._spread
        roots = np.sqrt(self._model.probabilities(shifts).clip(0))
        distances = np.linalg.norm(roots[:, None] - roots, axis=2)
        step = np.diagonal(distances, 1).mean()
        apart = np.abs(np.arange(len(shifts))[:, None] - np.arange(len(shifts)))
        inside = self._ends[0] < -self._spread and self._spread < self._ends[1]
        return inside and bool((distances >= _DISTINCT * step * apart).all())

    @cached_property
    def rarity(self) -> float:
        """The least probability that holds half of the information at the working point."""
        step = 1e-3 * self._unit
        below, at, above = self._model.probabilities(np.array([-step, 0, step])).clip(0)
        slopes, limits = self._model.slopes(np.zeros(1))[0], 2 * (below + above) / step**2
        information = np.where(at > 10 * _NEVER, slopes**2 / at.clip(_NEVER), limits)
        order = np.argsort(-information / at.clip(_NEVER))
        half = np.searchsorted(np.cumsum(information[order]), information.sum() / 2)
        return float(at[order[: half + 1]].sum())

    def _at(self, x: float) -> tuple[Array, Array]:
        point = np.array([x])
        return self._model.probabilities(point)[0].clip(_NEVER), self._model.slopes(point)[0]

    def _fisher(self, x: float) -> float:
        probabilities, slopes = self._at(x)
        return float((slopes**2 / probabilities).sum())

    def _edge(self, anchor: float, end: float) -> float:
        """How far the mean of the anchor's score keeps rising. Up to there, p(φ) is one-to-one."""
        probabilities, slopes = self._at(anchor)
        outward = slice(None, None, 1 if end > anchor else -1)
        shares = np.union1d(
            np.geomspace(1e-7 * self._unit / abs(end), 1, 2000), np.linspace(0, 1, 2000)
        )
        path = anchor + (end - anchor) * shares
        rising = self._model.slopes(path[outward], slopes / probabilities)[outward, 0]
        falls = np.flatnonzero(rising <= 0)
        return float(path[max(falls[0] - 1, 0)] if len(falls) else end)

    def _likelihood(self, shifts: Array, counts: Array) -> Array:
        """Its logarithm, relative to a perfect fit."""
        seen = np.flatnonzero(counts)
        expected = self._model.probabilities(shifts, seen).clip(_NEVER) * counts.sum()
        return np.log(expected / counts[seen]) @ counts[seen]

    def _peaks(self, values: Array, counts: Array) -> list[tuple[float, float]]:
        """The height and place of each peak that may be a rival, from the values on the grid."""
        grid, padded = self._model.grid, np.pad(values, 1, mode="edge")
        left, right = values - padded[:-2], values - padded[2:]
        hopes = values + np.maximum(left, right)  # between grid points, a peak rises no higher
        tops = np.flatnonzero((left >= 0) & (right >= 0) & (hopes > values.max() - _RIVAL))
        peaks = []
        for top in tops[np.lexsort((np.abs(grid[tops]), -hopes[tops]))][:_MOST_PEAKS]:
            shifts, heights, best = grid, values, int(top)
            while True:
                around = [max(best - 1, 0), best, min(best + 1, len(shifts) - 1)]
                low, _, high = shifts[around]
                if np.ptp(heights[around]) < 1e-6 or high - low < 1e-12 * (abs(low) + self._unit):
                    break
                shifts = np.linspace(low, high, 33)
                heights = self._likelihood(shifts, counts)
                best = int(heights.argmax())
            peaks.append((float(heights[best]), float(shifts[best])))
        highest = max(peaks)[0]
        return [peak for peak in peaks if peak[0] > highest - _RIVAL]

    def _chosen(self, peaks: list[tuple[float, float]]) -> float:
        """The likeliest peak near the working point. Of mirror images, the one in the window."""
        near = [peak for peak in peaks if self._near[0] <= peak[1] <= self._near[1]] or peaks
        tied = [x for height, x in near if height > max(near)[0] - 1e-3]
        return min(tied, key=lambda x: (not self._ends[0] <= x <= self._ends[1], abs(x)))

    def estimate(self, counts: Array) -> Estimate:
        found = self.located(counts)
        if found.p_value >= SUSPECT:
            return found
        warnings = list(found.warnings)
        warnings.insert(len(self._caveats), misfit(found.p_value, self._remedy(counts)))
        return replace(found, warnings=tuple(warnings))

    def located(self, counts: Array) -> Estimate:
        """Without a word on how well the counts fit."""
        model, shots = self._model, int(counts.sum())
        values = self._likelihood(model.grid, counts)
        peaks = self._peaks(values, counts)
        x = self._chosen(peaks)
        error = 1 / math.sqrt(shots * max(self._fisher(x), 1e-300))
        rivals: list[float] = []
        for _, other in sorted(peaks, reverse=True):
            if all(abs(other - listed) > error for listed in (x, *rivals)):
                rivals.append(other)
        p_value, warnings = goodness(counts, shots * self._at(x)[0]), [*self._caveats]
        close = [rival for rival in rivals if self._near[0] <= rival <= self._near[1]]
        if not close:
            plausible = model.grid[values > max(peaks)[0] - _SHOULDER]
            plausible = plausible[(plausible >= self._near[0]) & (plausible <= self._near[1])]
            close = sorted(plausible[np.abs(plausible - x) > _FAR_OFF * error], key=abs)[:1]
        if close:
            others = " or ".join(to_precision(model.centre + rival, error) for rival in close)
            warnings.append(
                f"the counts fit phi = {others} about as well, so the error bar understates the "
                "doubt; a design made with a spread avoids such rivals"
            )
        if min(x - self._ends[0], self._ends[1] - x) < 2 * error:
            warnings.append(AT_THE_EDGE)
        if self._spread and abs(x) > self._spread + 4 * error:
            warnings.append("the estimate is outside the spread that the design was made for")
        others_at = tuple(model.centre + rival for rival in rivals)
        return Estimate(
            model.centre + x, error, self.window, shots, p_value, tuple(warnings), others_at
        )

    def _remedy(self, counts: Array) -> str:
        if len(counts).bit_count() > 1:  # these are classes of outcomes
            return CHECK_THE_JOB
        mirrored = reversed_bits(counts)
        best = max(self._peaks(self._likelihood(self._model.grid, mirrored), mirrored))[1]
        if goodness(mirrored, counts.sum() * self._at(best)[0]) < SUSPECT:
            return CHECK_THE_JOB
        return (
            "with their bits reversed they fit, as from Braket or Cirq: pass reverse_bits=True "
            "(--reverse-bits)"
        )

    def gain(self, phi: float) -> Array:
        """How far an estimate near this value moves with the share of each outcome."""
        probabilities, slopes = self._at(phi - self._model.centre)
        return slopes / probabilities / max(self._fisher(phi - self._model.centre), 1e-300)
