"""The one search climbs to the peaks of a model's likelihood."""

import math
from collections.abc import Sequence

import numpy as np

from circuits.estimation.model import RIVAL, Model, Peak, Tally
from optimize.linalg import Array

_FAINT = 1e-3  # the precision of a prior on each parameter, so that no error is infinite
_STEPS, _MOST_IMAGED, _MOST_IMAGES = 40, 2, 60
_PATIENCE = 10  # a climb ends if so many steps like its last would not catch up


def height_at(model: Model, tally: Tally, point: Array) -> float:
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
            if (gain := height_at(model, tally, point) - peak.height) > 0 or last:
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


def within(ranges: Array, point: Array) -> bool:
    part = point[: len(ranges)]
    return bool(((ranges[:, 0] <= part) & (part <= ranges[:, 1])).all())


def peaks_of(model: Model, tally: Tally) -> list[Peak]:
    """Return the likeliest peak near the working point, and then its rivals."""
    peaks, starts, size = list[Peak](), model.starts(tally), len(model.centre)
    # At an edge, peaks that differ only by rounding could oust one another without end.
    for _ in range(len(starts) + _MOST_IMAGES):
        if starts and height_at(model, tally, start := starts.pop(0)) > -math.inf:
            new = climbed(model, tally, start, found=peaks)
            fresh = all(_apart(new, old, size) for old in peaks)
            peaks = sorted([*peaks, new], key=lambda peak: -peak.height)
            peaks = [
                peak
                for k, peak in enumerate(peaks)
                if peak.height > peaks[0].height - RIVAL
                and all(_apart(peak, higher, size) for higher in peaks[:k])
            ]
            near = [peak for peak in peaks if within(model.near, peak.point)] or peaks[:1]
            if fresh and any(new is peak for peak in near[:_MOST_IMAGED]):
                starts += model.images(new, tally)
    near = [peak for peak in peaks if within(model.near, peak.point)] or peaks
    best = min(  # of mirror images, the one in the window
        (peak for peak in near if peak.height > near[0].height - 1e-2),
        key=lambda peak: (not within(model.window, peak.point), sum(peak.point[:size] ** 2)),
    )
    return [best, *(peak for peak in peaks if peak is not best)]


def _apart(new: Peak, old: Peak, size: int) -> bool:
    gap, covariance = (new.point - old.point)[:size], np.linalg.inv(old.precision)[:size, :size]
    return bool(gap @ np.linalg.solve(covariance, gap) > 1 or np.abs(gap).max() > 0.5)
