"""The one fit climbs to the peaks of a model's likelihood, and finds how wide the best one is."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from circuits.estimation.model import RIVAL, Model, Peak, Tally
from optimize.linalg import Array

Z95 = 1.959964
_FAINT = 1e-3  # the precision of a prior on each parameter, so that no error is infinite
_STEPS, _MOST_IMAGED = 40, 2
_PATIENCE = 10  # a climb ends if so many steps like its last would not catch up
_PARABOLA = 0.05  # the share by which an end from the curvature may miss the likelihood's


class Fit(NamedTuple):
    """A fit is what the counts say of the parameters, in the user's units.

    Attributes:
        ends: Those of each 95% interval, unless they follow from the covariance.
        rivals: Other values that fit about as well. Those in `close` are cause for alarm.
        at_edge: Whether an interval reaches the end of the window.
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


def _height(model: Model, tally: Tally, point: Array) -> float:
    drifts = point[len(model.centre) :]
    return float(model.heights(point[None], tally)[0] - drifts @ drifts / 2)


def climbed(
    model: Model, tally: Tally, point: Array, held: int = -1, found: Sequence[Peak] = ()
) -> Peak:
    """Climb by Fisher's scoring, damped, with one parameter `held` if asked.

    The climb ends early where it would not catch up with the peaks `found`, or reaches one.
    """
    to_beat = max((peak.height for peak in found), default=-math.inf) - RIVAL
    size, (least, most) = len(model.centre), model.bounds.T
    drifts, damping = np.arange(len(point)) >= size, 0.0
    for _ in range(_STEPS):
        peak = model.shape(point, tally)
        peak = peak._replace(
            height=peak.height - point[drifts] @ point[drifts] / 2,
            precision=peak.precision + np.diag(np.where(drifts, 1, _FAINT)),
        )
        pull = peak.scores @ tally.counts.ravel() - drifts * point
        free = np.where(pull > 0, point < most, point > least) & (np.arange(len(point)) != held)
        step, block = np.zeros(len(point)), peak.precision[np.ix_(free, free)]
        while True:
            step[free] = np.linalg.solve(block + damping * np.diag(block.diagonal()), pull[free])
            step /= max(1.0, 2 * np.abs(step[:size]).max())  # a longer one could skip a fringe
            point, last = (peak.point + step).clip(least, most), not step @ pull > model.settled
            if (gain := _height(model, tally, point) - peak.height) > 0 or last:
                break
            damping = max(10 * damping, 0.01)
        damping = damping / 10 if gain > step @ pull / 8 else max(3 * damping, 0.01)
        if not gain > 0:
            break
        peak = peak._replace(point=point, height=peak.height + gain)
        known = any(old.height > peak.height and not _apart(peak, old, size) for old in found)
        if last or known or peak.height + _PATIENCE * gain < to_beat:
            break
    return peak


def _within(ranges: Array, point: Array) -> bool:
    part = point[: len(ranges)]
    return bool(((ranges[:, 0] <= part) & (part <= ranges[:, 1])).all())


def peaks_of(model: Model, tally: Tally) -> list[Peak]:
    """Return the likeliest peak near the working point, and then its rivals."""
    peaks, starts, size = list[Peak](), model.starts(tally), len(model.centre)
    while starts:
        if _height(model, tally, start := starts.pop(0)) > -math.inf:
            new = climbed(model, tally, start, found=peaks)
            fresh = all(_apart(new, old, size) for old in peaks)
            peaks = sorted([*peaks, new], key=lambda peak: -peak.height)
            peaks = [
                peak
                for k, peak in enumerate(peaks)
                if peak.height > peaks[0].height - RIVAL
                and all(_apart(peak, higher, size) for higher in peaks[:k])
            ]
            near = [peak for peak in peaks if _within(model.near, peak.point)] or peaks[:1]
            if fresh and any(new is peak for peak in near[:_MOST_IMAGED]):
                starts += model.images(new, tally)
    near = [peak for peak in peaks if _within(model.near, peak.point)] or peaks
    best = min(  # of mirror images, the one in the window
        (peak for peak in near if peak.height > near[0].height - 1e-2),
        key=lambda peak: (not _within(model.window, peak.point), sum(peak.point[:size] ** 2)),
    )
    return [best, *(peak for peak in peaks if peak is not best)]


def _apart(new: Peak, old: Peak, size: int) -> bool:
    gap, covariance = (new.point - old.point)[:size], np.linalg.inv(old.precision)[:size, :size]
    return bool(gap @ np.linalg.solve(covariance, gap) > 1 or np.abs(gap).max() > 0.5)


def fitted(model: Model, tally: Tally) -> Fit:
    best, *others = peaks_of(model, tally)
    size, inverse = len(model.centre), np.linalg.inv(best.precision)
    errors = np.sqrt(inverse.diagonal()[:size])
    reaches, scales, bent = Z95 * np.column_stack([errors, errors]), model.units.copy(), False
    # The channel's range may end at a slant to every parameter.
    sizes, axes = np.linalg.eigh(inverse[:size, :size])
    rim = Z95 * np.vstack([axes.T, -axes.T]) * np.sqrt(np.tile(sizes.clip(0), 2))[:, None]
    slanted = size > 1 and model.heights(best.point + rim, tally).min() == -math.inf
    edges = np.zeros(size, bool)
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
    ends = best.point[:size] + reaches.T * [[-1], [1]]
    edges |= (ends[0] < model.window[:, 0]) | (ends[1] > model.window[:, 1])
    return Fit(
        model.phi(best.point),
        inverse[:size, :size] * np.outer(scales, scales),
        model.phi(ends).T if bent else None,
        model.phi(model.window.T).T,
        model.p_value(best, tally),
        tuple(model.phi(peak.point) for peak in others),
        tuple(model.phi(peak.point) for peak in others if _within(model.near, peak.point)),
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
        """The fall of the log-likelihood at the ends of a 95% interval.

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
            self.peak.height - _height(self.model, self.tally, end.clip(*self.model.bounds.T))
            for end in ends
        )
        return all((1 - _PARABOLA) ** 2 < fall / self.drop < most**2 for fall in falls)

    def _falls(self, sign: int) -> Callable[[float], float]:
        known = {0.0: (self.peak.point, 0.0)}

        def fall(distance: float) -> float:
            if distance not in known:
                before = max(one for one in known if one < distance and known[one][1] < math.inf)
                moves = sign * (distance - before) * self.ridge
                moves = np.array([moves, moves * (np.arange(len(moves)) == self.axis)])
                points = (known[before][0] + moves[: len(self.ridge)]).clip(*self.model.bounds.T)
                heights = [_height(self.model, self.tally, point) for point in points]
                point, height = points[np.argmax(heights)], max(heights)
                if len(point) > 1 and height > -math.inf:
                    point, height = climbed(self.model, self.tally, point, self.axis)[:2]
                known[distance] = point, max(0.0, self.peak.height - height)
            return known[distance][1]

        return fall

    def reach(self, sign: int, drop: float, guess: float) -> tuple[float, bool]:
        """Return how far it takes to fall by `drop`, and whether the range ends before that."""
        fall, inner = self._falls(sign), 0.0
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
