"""Under a prior the likelihood is averaged, for a best guess and a credible interval."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from circuits.estimation.fit import Z95, Fit
from circuits.estimation.model import NEVER, Model, Tally, goodness
from circuits.estimation.outcomes import Outcomes
from circuits.simulation.verification import difference_step, speed
from optimize.channel import Dynamics
from optimize.channel.dynamics import at_phi
from optimize.channel.extent import Side, extent
from optimize.channel.interpolation import Interpolation
from optimize.errors import TooLargeError
from optimize.linalg import Array
from optimize.risk.prior import divided, histogram
from optimize.risk.quadrature import quadrature
from synth.objectives.prior import UnderPrior

_TAIL = 1e-9  # of a prior, on each side of its window
_MOST_TURNS = 60  # periods of the fastest fringe, each way
_CELLS, _SPLIT, _ROUNDS, _KEPT_CELLS = 2000, 8, 12, 500
_MATTERS, _FLAT = 25.0, 0.1  # log-likelihood: below the peak, and across a cell that is fine enough


class _Cells(NamedTuple):
    """A posterior has masses between edges or, without edges, at the values of a discrete prior."""

    values: Array
    masses: Array
    edges: Array | None


class Posterior(Model):
    """A point is φ itself. The window holds the prior's bulk, and the bounds reach past it."""

    centre, units, _closed = np.zeros(1), np.ones(1), [False, False]

    def __init__(self, outcomes: Outcomes, channel: Dynamics, uses: int, aim: UnderPrior) -> None:
        self._outcomes, self._prior, self._cost = outcomes, aim.prior, aim.cost
        window = bounds = np.array(quadrature(aim.prior, aim.cost, channel, 1).reach)
        if (law := aim.prior.distribution) is not None:
            middle, turns = law.ppf(0.5), _MOST_TURNS * math.pi / (uses * speed(channel))
            bulk = np.clip([law.ppf(_TAIL), law.isf(_TAIL)], middle - turns, middle + turns)
            window = bulk.clip(*window)
            # Beyond half a period, any value has an alias that the prior prefers.
            there = at_phi(channel, middle)
            sides = extent(there, 1, difference_step(there, 1), 0)
            (below, above), self._closed = (s.knots[-1] for s in sides), [s.closed for s in sides]
            bounds = np.clip([middle - below, middle + above], middle - turns, middle + turns)
            bounds = np.array([min(bounds[0], window[0]), max(bounds[1], window[1])])
            bounds = bounds.clip(*law.support())
        self.window, self.near, self.bounds = window[None], window[None], bounds[None]

    @cached_property
    def _series(self) -> Interpolation:
        below, above = (Side((np.ptp(self.bounds) / 2,), closed) for closed in self._closed)
        series = Interpolation(self._outcomes, self.bounds.mean(), below, above, 4 * _MOST_TURNS)
        if series.error > 1e-5:
            raise TooLargeError(
                "the prior spans too many fringes to follow; narrow it, or shorten the use"
            )
        return series

    def chances(self, points: Array) -> Array:
        if self._prior.distribution is None and len(self._prior.values) < _CELLS // 4:
            return self._outcomes(points[:, 0].tolist())
        return self._series.probabilities(points[:, 0] - self._series.centre)

    def _logs(self, phis: Array) -> Array:
        return np.log(self.chances(phis[:, None]).clip(NEVER))

    @cached_property
    def _first(self) -> tuple[Array, Array]:
        """These are the first edges, or the prior's values, with the log of each chance there."""
        (low, high), prior, points = self.bounds[0], self._prior, self._prior.values
        if prior.distribution is not None:
            even = [np.linspace(a, b, _CELLS) for a, b in (*self.window, *self.bounds)]
            points = np.union1d(divided(prior.edges, max(1, _CELLS // len(prior.edges))), even)
            apart = np.diff(points, append=np.inf) > 1e-12 * np.ptp(self.window)
            points = np.union1d(low, points[apart & (points > low + 1e-12 * np.ptp(self.window))])
        points = points[(low <= points) & (points <= high)]
        return points, self._logs(points)

    def _log_masses(self, edges: Array) -> Array:
        """Return the prior's. In a tail, a difference of its sums would have no digits left."""
        law = self._prior.distribution
        masses, rough = np.diff(law.cdf(edges)), law.logpdf((edges[1:] + edges[:-1]) / 2)
        return np.where(masses > 1e-9, np.log(masses.clip(1e-9)), rough + np.log(np.diff(edges)))

    def _cells(self, tally: Tally) -> _Cells:
        """Split the cells wherever the posterior may matter and is not yet flat across them."""
        (edges, logs), prior, counts = self._first, self._prior, tally.counts[0]
        heights = logs @ counts
        if prior.distribution is None:
            heights += np.log(prior.weights[np.isin(prior.values, edges)])
            return _Cells(edges, _shares(heights), None)
        for _ in range(_ROUNDS):
            steps = maximum_filter1d(np.abs(np.diff(heights)), 3)  # a peak may hide between edges
            tops = np.maximum(heights[1:], heights[:-1]) + self._log_masses(edges)
            split = (steps > _FLAT) & (tops + steps > tops.max() - _MATTERS)
            if not split.any() or len(edges) > 50 * _CELLS + len(logs):
                break
            new = np.linspace(edges[:-1][split], edges[1:][split], _SPLIT + 1)[1:-1].T.ravel()
            edges, order = np.unique(np.concatenate([edges, new]), return_index=True)
            heights = np.concatenate([heights, self._logs(new) @ counts])[order]
        masses = _shares((heights[1:] + heights[:-1]) / 2 + self._log_masses(edges))
        return _Cells((edges[1:] + edges[:-1]) / 2, masses, edges)

    def as_prior(self, tally: Tally) -> Any:
        values, masses, edges = self._cells(tally)
        if edges is None:
            return values, masses
        held = np.flatnonzero(masses > 1e-12)
        borders = np.flatnonzero(np.diff(masses > 1e-12, prepend=False, append=False))
        even = np.searchsorted(np.cumsum(masses), np.arange(1, _KEPT_CELLS) / _KEPT_CELLS)
        kept = np.unique([*held[:: 1 + len(held) // _KEPT_CELLS], *borders, *even])
        return histogram(edges[kept], np.add.reduceat(masses[: kept[-1]], kept[:-1]))

    def averaged(self, tally: Tally) -> Fit:
        values, masses, edges = self._cells(tally)
        phi = values[0] + masses @ (values - values[0])
        errors, (low, high) = values - phi, self.window[0]
        if self._cost == "periodic":
            middle = self._prior.mean if edges is None else self._prior.distribution.ppf(0.5)
            phi = middle + np.angle(masses @ np.exp(1j * (values - middle)))
            errors = (values - phi + math.pi) % math.tau - math.pi
        order, rivals = np.argsort(errors), tuple[Array, ...]()
        sums, density = np.cumsum(masses[order]), masses
        ends = errors[order][np.searchsorted(sums, [0.025, 0.975])]
        if edges is not None:
            density = masses / np.diff(edges)
            ends = np.interp([0.025, 0.975], sums - masses[order] / 2, errors[order])
            rivals = _humps(phi + errors[order], masses[order], density[order])
            # A central interval would never hold a value at the very end of the prior.
            walls = density[[0, -1]] > math.exp(-(Z95**2) / 2) * density.max()
            if self._cost == "squared" or np.ptp(self.bounds) < 0.99 * math.tau:
                ends = np.where(walls, (errors - values)[[0, -1]] + edges[[0, -1]], ends)
        # A value that is one of a few, or that the prior's end holds back, was not free to fit.
        free = edges is not None and 0 < density.argmax() < len(values) - 1
        chances = self.chances(values[[density.argmax()], None])[0].clip(NEVER)
        outside = masses[(values < low) | (values > high)].sum()
        lost = 0.0 if edges is None else 1 - np.ptp(self._prior.distribution.cdf(self.bounds[0]))
        return Fit(
            np.array([phi]),
            np.array([[masses @ errors**2]]),
            phi + ends[None],
            self.window,
            goodness(tally.counts[0], tally.expected(chances), 1 + int(free)),
            rivals,
            rivals,
            remarks=(
                *["the counts put phi far out in the prior's tail"] * bool(outside > 0.01),
                *[f"the posterior leaves out {lost:.1g} of the prior's tails"] * bool(lost > 1e-3),
            ),
        )


def _shares(logs: Array) -> Array:
    masses = np.exp(logs - logs.max())
    return masses / masses.sum()


def _humps(values: Array, masses: Array, density: Array) -> tuple[Array, ...]:
    """Return the middle of each stretch that holds 1% or more, if valleys part several."""
    high = density > 1e-3 * density.max()
    parts = np.split(np.arange(len(values)), np.flatnonzero(np.diff(high)) + 1)
    parts = [part for part in parts if high[part[0]] and masses[part].sum() > 0.01]
    middles = tuple(np.average(values[part, None], 0, masses[part]) for part in parts)
    return middles * (len(parts) > 1)
