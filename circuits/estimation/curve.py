"""The model of one parameter is interpolated once, so that every rival peak is in view."""

import math
from functools import cached_property

import numpy as np

from circuits.estimation.model import NEVER, Model, Tally, summits
from circuits.estimation.outcomes import Outcomes
from optimize.channel.extent import Side
from optimize.channel.interpolation import Interpolation
from optimize.errors import InputError
from optimize.linalg import Array

NO_SIGNAL = "the outcomes of this design do not depend on phi"
_BEYOND = 1.4  # spreads; an estimate of a value at the spread's end may fall this far out
_DISTINCT = 0.3  # of the distance that the information promises, between any two values of a spread


class Curve(Model):
    """A curve is the model of one parameter.

    Its own methods take shifts of φ from the working point.
    """

    settled = 1e-6

    def __init__(
        self, outcomes: Outcomes, centre: float, sides: tuple[Side, Side], spread: float = 0.0
    ) -> None:
        self._series = series = Interpolation(outcomes, centre, *sides)
        self._nearer, self._spread = min(-series.low, series.high), spread
        self.centre = np.array([centre])
        self.units = np.array([series.high - series.low]) / math.tau
        # An outcome that never occurs at the working point is equally likely on both sides.
        aside = 0.01 * self._nearer
        anchor = 0.0 if self._fisher(0.0) > 0.5 * self._fisher(aside) else aside
        if self._fisher(anchor) * (series.high - series.low) ** 2 < 1e-14:
            raise InputError(NO_SIGNAL)
        ends = self._edge(anchor, series.low), self._edge(anchor, series.high)
        # Any fringe repeats. Only a rival within a quarter period is cause for alarm.
        low, high = (side.knots[-1] / (1 if side.closed else 2) for side in sides)
        near = min(-low, ends[0]), max(high, ends[1])
        if spread:  # the user has said where φ is
            near = -_BEYOND * spread, _BEYOND * spread
        ranges = np.array([[(series.low, series.high)], [ends], [near]]) / self.units
        self.bounds, self.window, self.near = ranges

    def chances(self, points: Array) -> Array:
        return self._series.probabilities(self.units * points[:, 0])

    def jet(self, point: Array) -> tuple[Array, Array]:
        return self.chances(point[None])[0], self.units * self._series.slopes(self.units * point)

    def starts(self, tally: Tally) -> list[Array]:
        grid, seen = self._series.grid, np.flatnonzero(tally.counts)
        logs = np.log(self._series.probabilities(grid, seen).clip(NEVER))
        return summits(grid / self.units, logs @ tally.counts.ravel()[seen])

    @property
    def covers_spread(self) -> bool:
        """Say whether the window holds the spread, and no two of its values give similar counts."""
        shifts = np.linspace(-1, 1, 41) * self._spread
        roots = np.sqrt(self._series.probabilities(shifts).clip(0))
        distances = np.linalg.norm(roots[:, None] - roots, axis=2)
        step = np.diagonal(distances, 1).mean()
        apart = np.abs(np.arange(len(shifts))[:, None] - np.arange(len(shifts)))
        inside = (self.window * self.units * [-1, 1]).min() > self._spread
        return bool(inside and (distances >= _DISTINCT * step * apart).all())

    @cached_property
    def rarity(self) -> float:
        """Return the least probability that holds half of the information at the working point."""
        step = 1e-3 * self._nearer
        below, at, above = self._series.probabilities(np.array([-step, 0, step])).clip(0)
        slopes, limits = self._series.slopes(np.zeros(1))[0], 2 * (below + above) / step**2
        return rarity_of(at, np.where(at > 10 * NEVER, slopes**2 / at.clip(NEVER), limits))

    def _at(self, x: float) -> tuple[Array, Array]:
        point = np.array([x])
        return self._series.probabilities(point)[0].clip(NEVER), self._series.slopes(point)[0]

    def _fisher(self, x: float) -> float:
        probabilities, slopes = self._at(x)
        return float((slopes**2 / probabilities).sum())

    def _edge(self, anchor: float, end: float) -> float:
        """Find how far the anchor's mean score keeps rising. Up to there, p(φ) is one-to-one."""
        probabilities, slopes = self._at(anchor)
        outward = slice(None, None, 1 if end > anchor else -1)
        shares = np.union1d(
            np.geomspace(1e-7 * self._nearer / abs(end), 1, 2000), np.linspace(0, 1, 2000)
        )
        path = anchor + (end - anchor) * shares
        rising = self._series.slopes(path[outward], slopes / probabilities)[outward, 0]
        falls = np.flatnonzero(rising <= 0)
        return float(path[max(falls[0] - 1, 0)] if len(falls) else end)

    def gain(self, phi: float) -> Array:
        """Return how far an estimate near this value moves with the share of each outcome."""
        probabilities, slopes = self._at(shift := phi - self._series.centre)
        return slopes / probabilities / max(self._fisher(shift), 1e-300)


def rarity_of(chances: Array, information: Array) -> float:
    order = np.argsort(-information / chances.clip(NEVER))
    half = np.searchsorted(np.cumsum(information[order]), information.sum() / 2)
    return float(chances[order[: half + 1]].sum())
