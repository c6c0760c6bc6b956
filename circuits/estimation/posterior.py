"""From counts to a posterior, and from that to a best guess and a credible interval."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from circuits.building.assembly import Experiment
from circuits.estimation.bench import Bench
from circuits.estimation.estimate import Estimate
from circuits.estimation.extent import Side
from circuits.estimation.goodness import CHECK_THE_JOB, SUSPECT, goodness, misfit
from circuits.estimation.interpolation import Interpolation
from circuits.simulation.verification import speed
from optimize.errors import TooLargeError
from optimize.linalg import Array
from optimize.machine import blas_threads
from optimize.risk.prior import divided, histogram
from optimize.risk.quadrature import quadrature
from synth.objectives.prior import UnderPrior

_NEVER = 1e-13  # below this, a probability is rounding
_TAIL, _MOST_TURNS = (
    1e-9,
    60,
)  # of a prior that is left out; periods of the fastest fringe, each way
_CELLS, _SPLIT, _ROUNDS, _KEPT_CELLS = 2000, 8, 12, 500
_MATTERS, _FLAT = 25.0, 0.1  # log-likelihood: below the peak, and across a cell that is fine enough
_SEVERAL_PEAKS = (
    "the posterior has several peaks, which are the estimate's rivals, and its best guess may "
    "lie between them; design again with the posterior as the prior"
)


class Cells(NamedTuple):
    """A posterior as masses between edges or, without edges, at the values of a discrete prior."""

    values: Array
    masses: Array
    edges: Array | None


class PriorBench(Bench):
    def __init__(self, experiment: Experiment, objective: UnderPrior, plain: Bench) -> None:
        super().__init__(experiment, objective, plain.outcomes, plain.model, lambda: plain.doubts)
        self._prior, self._cost = objective.prior, objective.cost

    @cached_property
    def window(self) -> tuple[float, float]:
        """The part of the prior that the posterior covers."""
        low, high = quadrature(self._prior, self._cost, self.channel, 1).reach
        if (distribution := self._prior.distribution) is None:
            return low, high
        middle, reach = (
            distribution.ppf(0.5),
            _MOST_TURNS * math.pi / (self.uses * speed(self.channel)),
        )
        return float(max(low, distribution.ppf(_TAIL), middle - reach)), float(
            min(high, distribution.isf(_TAIL), middle + reach)
        )

    @cached_property
    def _chances(self) -> Callable[[Array], Array]:
        """For values of φ in rising order."""
        (low, high), values = self.window, self._prior.values
        with blas_threads(1):
            if self._prior.distribution is None and len(values) < _CELLS // 4:
                table = self.model(values[(low <= values) & (values <= high)].tolist())
                return lambda phis: table[np.searchsorted(values[low <= values], phis)]
            side = Side(((high - low) / 2,), False)
            model = Interpolation(self.model, (low + high) / 2, side, side, 4 * _MOST_TURNS)
        if model.error > 1e-5:
            raise TooLargeError(
                "the prior spans too many fringes to follow; narrow it, or shorten the use"
            )
        return lambda phis: model.probabilities(phis - model.centre)

    def _logs(self, phis: Array) -> Array:
        return np.log(self._chances(phis).clip(_NEVER))

    @cached_property
    def _first(self) -> tuple[Array, Array]:
        """The first edges, or the prior's values, with the logarithm of each chance there."""
        (low, high), prior = self.window, self._prior
        points = prior.values
        if prior.distribution is not None:
            points = divided(prior.edges, max(1, _CELLS // len(prior.edges)))
            points = np.union1d(points, np.linspace(low, high, _CELLS))
        points = points[(low <= points) & (points <= high)]
        return points, self._logs(points)

    def _cells(self, counts: Array) -> Cells:
        """Cells are split wherever the likelihood may matter and is not yet flat across them."""
        (edges, logs), prior = self._first, self._prior
        heights = logs @ counts
        if prior.distribution is None:
            masses = np.exp(heights - heights.max()) * prior.weights[np.isin(prior.values, edges)]
            return Cells(edges, masses / masses.sum(), None)
        for _ in range(_ROUNDS):
            steps, masses = np.abs(np.diff(heights)), np.diff(prior.distribution.cdf(edges))
            steps = maximum_filter1d(steps, 3)  # a peak may hide between two equal heights
            tops = np.maximum(heights[1:], heights[:-1])
            split = (
                (steps > _FLAT) & (masses > 0) & (tops + steps > tops[masses > 0].max() - _MATTERS)
            )
            if not split.any() or len(edges) > 50 * _CELLS:
                break
            new = (
                edges[:-1][split, None]
                + np.diff(edges)[split, None] * np.arange(1, _SPLIT) / _SPLIT
            ).ravel()
            edges, order = np.unique(np.concatenate([edges, new]), return_index=True)
            heights = np.concatenate([heights, self._logs(new) @ counts])[order]
        values, masses = (
            (edges[1:] + edges[:-1]) / 2,
            np.diff(prior.distribution.cdf(edges)).clip(0),
        )
        heights = np.where(masses > 0, (heights[1:] + heights[:-1]) / 2, -np.inf)
        masses *= np.exp(heights - heights.max())
        return Cells(values, masses / masses.sum(), edges)

    def posterior(self, counts: Array) -> Any:
        values, masses, edges = self._cells(counts[0])
        if edges is None:
            return values, masses
        held = np.flatnonzero(masses > 1e-12)
        borders = np.flatnonzero(np.diff(masses > 1e-12, prepend=False, append=False))
        even = np.searchsorted(np.cumsum(masses), np.arange(1, _KEPT_CELLS) / _KEPT_CELLS)
        kept = np.unique([*held[:: 1 + len(held) // _KEPT_CELLS], *borders, *even])
        return histogram(edges[kept], np.add.reduceat(masses[: kept[-1]], kept[:-1]))

    def estimate(self, counts: Array) -> Estimate:
        (values, masses, edges), shots = self._cells(counts[0]), int(counts.sum())
        phi = float(values[0] + masses @ (values - values[0]))
        errors = values - phi
        if self._cost == "periodic":
            middle = self._prior.mean if edges is None else self._prior.distribution.ppf(0.5)
            phi = float(middle + np.angle(masses @ np.exp(1j * (values - middle))))
            errors = (values - phi + math.pi) % math.tau - math.pi
        order = np.argsort(errors)
        sums = np.cumsum(masses[order])
        ends = errors[order][np.searchsorted(sums, [0.025, 0.975])]
        if edges is not None:
            ends = np.interp([0.025, 0.975], sums - masses[order] / 2, errors[order])
        best = values[[masses.argmax()]]
        p_value = goodness(counts[0], shots * self._chances(best)[0].clip(_NEVER))
        rivals = _peaks(
            errors[order], masses[order], None if edges is None else np.diff(edges)[order]
        )
        warnings = {
            misfit(p_value, f"phi may lie outside the prior; or else {CHECK_THE_JOB}"): p_value
            < SUSPECT,
            _SEVERAL_PEAKS: len(rivals) > 1,
            f"the posterior leaves out {self._left_out:.1g} of the prior's tails": self._left_out
            > 1e-3,
        }
        return Estimate(
            phi,
            math.sqrt(masses @ errors**2),
            self.window,
            shots,
            p_value,
            (
                *self.caveats,
                *self.omissions,
                *(warning for warning, holds in warnings.items() if holds),
            ),
            tuple(phi + rival for rival in rivals) * (len(rivals) > 1),
            systematic_error=None if self.omissions else 0.0,
            credible=(phi + float(ends[0]), phi + float(ends[1])),
        )

    @cached_property
    def _left_out(self) -> float:
        distribution = self._prior.distribution
        return 0.0 if distribution is None else 1 - float(np.ptp(distribution.cdf(self.window)))


def _peaks(values: Array, masses: Array, widths: Array | None) -> list[float]:
    """The middle of each stretch that holds 1% or more, and that a valley parts from the rest."""
    if widths is None:
        return []
    heights = masses / widths
    cuts = np.flatnonzero(np.diff(heights > 1e-3 * heights.max())) + 1
    parts = zip(
        np.split(values, cuts), np.split(masses, cuts), np.split(heights, cuts), strict=True
    )
    return [
        float(at @ held / held.sum())
        for at, held, high in parts
        if held.sum() > 0.01 and high.max() > 1e-3 * heights.max()
    ]
