"""The one fit takes the best peak of the likelihood, and finds how wide it is."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from circuits.estimation.model import Model, Peak, Tally
from circuits.estimation.peaks import climbed, height_at, peaks_of, within
from optimize.linalg import Array

Z95 = 1.959964
_WARY = 4.0  # log-likelihood; a truth at the edge falls this far behind once in 400 runs
_ALARMING = 5.0  # log-likelihood; the true peak falls this far behind once in 1,300 runs
_PARABOLA = 0.05  # the share by which an end from the curvature may miss the likelihood's


class Fit(NamedTuple):
    """A fit is what the counts say of the parameters, in the user's units.

    Attributes:
        ends: Those of each 95% interval, unless they follow from the covariance.
        rivals: Other values that fit about as well. Those in `close` are cause for alarm.
        at_edge: Whether an interval comes near the end of the window.
    """

    phi: Array
    covariance: Array
    ends: Array | None
    window: Array
    p_value: float
    rivals: tuple[Array, ...] = ()
    close: tuple[Array, ...] = ()
    at_edge: bool = False
    peak: Peak | None = None
    remarks: tuple[str, ...] = ()


def fitted(model: Model, tally: Tally) -> Fit:
    best, *others = peaks_of(model, tally)
    size, inverse = len(model.centre), np.linalg.inv(best.precision)
    errors = np.sqrt(inverse.diagonal()[:size])
    reaches, scales, bent = Z95 * np.column_stack([errors, errors]), model.units.copy(), False
    # The channel's range may end at a slant to every parameter.
    sizes, axes = np.linalg.eigh(inverse[:size, :size])
    rim = Z95 * np.vstack([axes.T, -axes.T]) * np.sqrt(np.tile(sizes.clip(0), 2))[:, None]
    slanted = size > 1 and model.heights(best.point + rim, tally).min() == -math.inf
    edges, room = np.zeros(size, bool), (model.window - best.point[:size, None]) * [-1, 1]
    for k in range(size):
        profile = _Profile(model, tally, best, k, inverse[k] / inverse[k, k])
        if not profile.is_parabola(Z95 * errors[k]):
            found = np.array([profile.reach(sign, profile.drop, reaches[k, 0]) for sign in (-1, 1)])
            edges[k] = found[:, 1].any()
            if np.abs(found[:, 0] / reaches[k] - 1).max() > _PARABOLA:
                reaches[k], bent = found[:, 0], True
            if not 0.5 < reaches[k].max() / (Z95 * errors[k]) < 2:
                guess = reaches[k].max() / 2
                scales[k] *= max(profile.reach(sign, 0.5, guess)[0] for sign in (-1, 1)) / errors[k]
        for sign, distance, reach in zip((-1, 1), room[k], reaches[k], strict=True):
            if distance < 2 * reach:
                edges[k] |= distance <= 0 or profile.falls(sign)(distance) < _WARY
    close = (peak for peak in others if peak.height > best.height - _ALARMING)
    return Fit(
        model.phi(best.point),
        inverse[:size, :size] * np.outer(scales, scales),
        model.phi(best.point[:size] + reaches.T * [[-1], [1]]).T if bent else None,
        model.phi(model.window.T).T,
        model.p_value(best, tally),
        tuple(model.phi(peak.point) for peak in others),
        tuple(model.phi(peak.point) for peak in close if within(model.near, peak.point)),
        bool((edges & model.wanted).any() if edges.any() else slanted),
        best,
    )


class _Profile(NamedTuple):
    """A profile is the likelihood along one parameter, with all other unknowns at their best.

    Attributes:
        ridge: How all unknowns move with that parameter, as far as the curvature tells.
    """

    model: Model
    tally: Tally
    peak: Peak
    axis: int
    ridge: Array

    @property
    def drop(self) -> float:
        """Return the fall of the log-likelihood at the ends of a 95% interval.

        Counts are whole numbers, which matters where only a few carry the information. So it grows
        from 1.92 to 3.3 as they get fewer, which is about the "rule of three" for none.
        """
        squares = (self.ridge @ self.peak.scores) ** 2
        few = (self.peak.weights @ squares) ** 2 / (self.peak.weights @ squares**2 + 1e-300)
        return Z95**2 / 2 + 1.4 / math.sqrt(1 + 2 * few)

    def is_parabola(self, reach: float) -> bool:
        """Tell if it falls as the curvature says. With drifts, the ridge may fall any faster."""
        most = math.inf if len(self.ridge) > len(self.model.centre) else 1 + _PARABOLA
        ends = self.peak.point + np.outer([-reach, reach], self.ridge)
        falls = (
            self.peak.height - height_at(self.model, self.tally, end.clip(*self.model.bounds.T))
            for end in ends
        )
        return all((1 - _PARABOLA) ** 2 < fall / self.drop < most**2 for fall in falls)

    def falls(self, sign: int) -> Callable[[float], float]:
        known = {0.0: (self.peak.point, 0.0)}

        def fall(distance: float) -> float:
            if distance not in known:
                before = max(one for one in known if one < distance and known[one][1] < math.inf)
                moves = sign * (distance - before) * self.ridge
                moves = np.array([moves, moves * (np.arange(len(moves)) == self.axis)])
                points = (known[before][0] + moves[: len(self.ridge)]).clip(*self.model.bounds.T)
                heights = [height_at(self.model, self.tally, point) for point in points]
                point, height = points[np.argmax(heights)], max(heights)
                if len(point) > 1 and height > -math.inf:
                    point, height = climbed(self.model, self.tally, point, self.axis)[:2]
                known[distance] = point, max(0.0, self.peak.height - height)
            return known[distance][1]

        return fall

    def reach(self, sign: int, drop: float, guess: float) -> tuple[float, bool]:
        """Return how far it takes to fall by `drop`, and whether the range ends before that."""
        fall, inner = self.falls(sign), 0.0
        limit = abs(self.model.bounds[self.axis, int(sign > 0)] - self.peak.point[self.axis])
        outer = min(guess, limit := min(limit, 2 * math.pi), 0.3)
        while fall(outer) < drop:
            if outer == limit:
                return limit, True
            growth = min(30.0, 1.1 * drop / (fall(outer) + 1e-300))
            inner, outer = outer, min(growth * outer, outer + 0.3, limit)
        found = brentq(
            lambda x: min(math.sqrt(fall(x) / drop), 3) - 1, inner, outer, xtol=3e-3 * outer
        )
        return found, fall(outer) == math.inf and fall(found + 0.01 * outer) == math.inf
