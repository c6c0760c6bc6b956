"""A model gives the chances of outcomes as a function of the unknowns, for any kind of design."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc, pdtrc

from optimize.linalg import Array

NEVER = 1e-13  # below this, a probability is rounding
RIVAL = 8.0  # log-likelihood; the true peak falls this far behind once in 30,000 runs
_MOST_SUMMITS = 8  # half a period holds fewer


class Tally(NamedTuple):
    """A tally has a row of counts for each circuit of a job.

    Attributes:
        bits: Where the outcomes are too many to list, those that occurred, as a row each.
    """

    counts: Array
    bits: Array | None = None

    def expected(self, chances: Array) -> Array:
        return chances * np.repeat(self.counts.sum(axis=1), self.counts.shape[1])


class Peak(NamedTuple):
    """A peak is the log-likelihood at one point, with its shape there.

    Attributes:
        scores: The slope of each outcome's log-chance, as a row for each unknown.
        weights: How often each outcome is expected.
        precision: The Fisher matrix of all shots. The fit adds that of the priors.
    """

    point: Array
    height: float
    scores: Array
    weights: Array
    precision: Array


class Model:
    """A point holds each parameter, in `units` from `centre`, and then any drifts, in deviations.

    Each range has a row for each coordinate, with its two ends.

    Attributes:
        units: About the change of each parameter that turns a fringe by a radian.
        bounds: The range that the fit may not leave.
        window: The range in which no two values give the same counts.
        near: The range in which a rival peak is cause for alarm.
        wanted: Whether each parameter is of interest, and so no mere nuisance.
        settled: The square of a step, in standard errors, after which the fit ends.
    """

    centre: Array
    units: Array
    bounds: Array
    window: Array
    near: Array
    wanted: Any = True
    settled = 2e-3

    def starts(self, tally: Tally) -> list[Array]:
        """Return the points from which the fit climbs."""
        return [0 * self.centre]

    def images(self, peak: Peak, tally: Tally) -> list[Array]:
        """Return further starts, at which a rival of this peak may lie."""
        return []

    def chances(self, points: Array) -> Array:
        """Return a row for each point, which is NaN if no channel belongs to it."""
        raise NotImplementedError

    def phi(self, point: Array) -> Array:
        """Return the parameters of a point, or of a range with a column for each."""
        return self.centre + self.units * point[..., : len(self.centre)]

    def jet(self, point: Array) -> tuple[Array, Array]:
        """Return the chances, and a row of their slopes for each coordinate."""
        steps = np.full(len(point), max(1e-6, *1e3 * np.spacing(abs(self.centre)) / self.units))
        table = self.chances(np.vstack([point, point + np.diag(steps)]))
        if (outside := np.isnan(table[1:, 0])).any():
            steps[outside] *= -1
            table[1:][outside] = self.chances(point + np.diag(steps)[outside])
        return table[0], np.nan_to_num(table[1:] - table[0]) / steps[:, None]

    def heights(self, points: Array, tally: Tally) -> Array:
        """Return the log-likelihood of each point."""
        return log_likelihood(tally.expected(self.chances(points).clip(NEVER)), tally.counts)

    def fall(self, peak: Any, tally: Tally, phi: Array) -> float:
        return float(peak.height - self.heights(((phi - self.centre) / self.units)[None], tally)[0])

    def shape(self, point: Array, tally: Tally) -> Peak:
        chances, slopes = self.jet(point)
        scores, weights = slopes / chances.clip(NEVER), tally.expected(chances.clip(NEVER))
        height = float(log_likelihood(weights, tally.counts))
        return Peak(point, height, scores, weights, scores * weights @ scores.T)

    def p_value(self, peak: Peak, tally: Tally) -> float:
        size = len(self.centre)
        strain = float(peak.point[size:] @ peak.point[size:])
        return goodness(tally.counts.ravel(), peak.weights, len(tally.counts) + size, strain)


def log_likelihood(expected: Array, counts: Array) -> Array:
    """Return it relative to a perfect fit, so that many shots cost no digits."""
    seen, counts = np.flatnonzero(counts), counts.ravel()
    heights = np.log(expected[..., seen] / counts[seen]) @ counts[seen]
    return np.where(np.isnan(heights), -math.inf, heights)


def summits(grid: Array, heights: Array) -> list[Array]:
    """Return the points of a grid beside which the best peak, or a rival, may lie."""
    padded = np.pad(heights, 1, mode="edge")
    left, right = heights - padded[:-2], heights - padded[2:]
    hopes = heights + np.maximum(left, right)  # between grid points, a peak rises no higher
    tops = np.flatnonzero((left >= 0) & (right >= 0) & (hopes > heights.max() - RIVAL))
    return list(grid[tops[np.lexsort((np.abs(grid[tops]), -hopes[tops]))][:_MOST_SUMMITS], None])


def goodness(counts: Array, expected: Array, fixed: int = 2, strain: float = 0.0) -> float:
    """Return the p-value of Pearson's test on common outcomes, and Poisson's on the rare ones.

    Each circuit and each fitted parameter makes one freedom `fixed`. `strain` is the χ² of the
    fitted drifts, each of which brings a prior for the freedom that it takes.
    """
    common = expected >= 5
    pearson = ((counts - expected)[common] ** 2 / expected[common]).sum() + strain
    freedom = int(common.sum()) - fixed + int(expected[~common].sum() >= 1)
    seen = counts[~common].sum()
    tail = pdtrc(seen - 1, expected[~common].sum()) if seen else 1.0
    return float(min(chdtrc(freedom, pearson) if freedom > 0 else 1.0, 2 * tail))
