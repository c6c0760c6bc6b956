"""This differentiates a channel that is given as a function, whatever the units of its argument.

Steps rise from the smallest that the argument resolves until the channel has moved, so they cannot
land on whole periods. From there they fall again, and the differences are extrapolated to zero.
"""

import math
from collections.abc import Iterator

import numpy as np

from optimize.channel.choi import Eigenbasis
from optimize.channel.curves import Curve
from optimize.errors import InputError
from optimize.linalg import Array, norm

_SMALLEST, _LARGEST = 1e-60, 1e60  # beyond any unit that the other inputs allow
_STILL, _MOVED = 1e-14, 0.2  # changes of the Choi matrix: rounding alone, and a fraction of a turn
# Irrational, so that no two steps are related. A leap is for a channel that has not moved at all.
_LEAP, _RISE, _FALL, _UNRELATED = math.e**8, math.e**2, 0.5 * (math.sqrt(5) - 1), math.pi / 4
_ORDER = 5  # steps in one extrapolation; more would reach too far from the working point
_PROMISED, _ENOUGH = 1e-6, 1e-11  # relative errors: the most that is returned, and the aim
_MOST_FALLS = 80  # these span the digits of a double


class _Differences:
    """These are differences of the Choi matrix, in its eigenbasis at the working point."""

    def __init__(self, curve: Curve, point: float, kraus: Array) -> None:
        self._curve, self._point, self.basis = curve, point, Eigenbasis.of(kraus)
        self._centre = self.basis.choi(kraus)
        sums = self.basis.values[:, None] + self.basis.values
        self._weights = 1 / np.where(sums > 0, sums, np.inf)  # those of the Fisher information
        self.obstacle = ""

    def changes(self, step: float) -> list[Array]:
        """Return the changes on each side that is in the function's domain."""
        found = []
        for side in (self._point + step, self._point - step):
            try:
                found.append(self.basis.choi(self._curve(side)) - self._centre)
            except InputError as error:
                self.obstacle = f" ({error})"
        return found

    def quotients(self, step: float) -> tuple[float, Array] | None:
        """A step that is exact on both sides, and the first and second difference over it."""
        step = (abs(self._point) + step) - abs(self._point)
        if not step or len(changes := self.changes(step)) < 2:
            return None
        above, below = changes
        return step, np.array([(above - below) / (2 * step), (above + below) / step**2])

    def error(self, found: Array, other: Array, step: float) -> float:
        """Return the relative change of the derivative, and of its Fisher information."""
        rank, (slope, curvature), change = len(self.basis.roots), found, np.abs(found - other)
        information = (self._weights * np.abs(slope) ** 2).sum() + norm(curvature[rank:, rank:])
        # Where the channel stands still, the slope counts against its own change over the step.
        size = information + (step * norm(curvature)) ** 2
        if not size:
            return math.inf
        moved = (self._weights * np.abs(slope) * change[0]).sum() + norm(change[1, rank:, rank:])
        return float(moved / size + (norm(change[0]) + 0.01 * step * norm(change[1])) / size**0.5)


def _extrapolated(rows: list[tuple[float, Array]]) -> Array:
    """Return Richardson's limit, for errors that are even in the step."""
    squares = [(step / rows[0][0]) ** 2 for step, _ in rows]
    weights = [math.prod(b / (b - a) for b in squares if b != a) for a in squares]
    return np.tensordot(weights, [row for _, row in rows], 1)


def _scales(differences: _Differences, point: float) -> Iterator[float]:
    """Find steps at which the channel has stopped growing away from its working point."""
    step, last = max(16 * math.ulp(point), _SMALLEST), 0.0
    while step < _LARGEST:
        changes = differences.changes(step)
        moved = max(map(norm, changes), default=0.0)
        if not changes and not last and step > 16 * max(math.ulp(point), _SMALLEST):
            return
        if not changes or moved > _MOVED or (len(changes) < 2 and moved > _STILL):
            yield step
            return
        if (
            100 * _STILL < last > moved / 2
        ):  # a weak signal has come round, or the function is noisy
            yield step
        step, last = step * (_RISE if moved > _STILL else _LEAP), moved * (moved > _STILL)


def _descent(differences: _Differences, top: float) -> tuple[float, Array, Array] | None:
    """Return the error, the best derivatives below a step, and the same from unrelated steps."""
    rows: list[tuple[float, Array]] = []
    least, best, since = math.inf, rows, 0
    for step in top * _FALL ** np.arange(_MOST_FALLS):
        if (row := differences.quotients(step)) is None or (rows and row[0] >= rows[-1][0]):
            rows = []
            continue
        rows = [*rows[-_ORDER:], row]
        if len(rows) <= _ORDER:
            continue
        error = differences.error(_extrapolated(rows[1:]), _extrapolated(rows[:-1]), row[0])
        least, best, since = (error, rows[1:], 0) if error < least else (least, best, since + 1)
        if least < _ENOUGH or since > (2 if least < _PROMISED else 4 * _ORDER):
            break
    others = [row for step, _ in best if (row := differences.quotients(_UNRELATED * step))]
    if len({step for step, _ in others}) < _ORDER:
        return None
    found, check = _extrapolated(best), _extrapolated(others)
    return max(least, differences.error(found, check, best[-1][0])), found, check


def tangent_of_curve(curve: Curve, point: float, kraus: Array) -> tuple[Array, Array]:
    """Return Kraus operators and derivatives, right to 1e-6.

    The curve raises where it is undefined.
    """
    differences, moves, least = _Differences(curve, point, kraus), False, math.inf
    basis, rank = differences.basis, len(differences.basis.roots)
    for top in _scales(differences, point):
        moves = True
        with np.errstate(all="ignore"):
            if (result := _descent(differences, top)) is None:
                continue
        error, found, check = result
        if (least := min(least, error)) < _PROMISED:
            slope, doubt = found[0], np.abs(found - check)
            slope = slope * (norm(slope) > 10 * norm(doubt[0]))
            basis.require_inside(slope, 1e-3)
            return basis.tangent(slope, found[1], 10 * norm(doubt[1, rank:, rank:]))
    if not moves:
        return kraus, np.zeros_like(kraus)
    doubt = (
        ", and its own rounding must leave six digits. If it does not, count the "
        "parameter from a nearer origin, or give the derivative to from_kraus or from_noise"
    )
    raise InputError(
        f"the channel cannot be differentiated at {point:.12g}: it must be defined and smooth on "
        f"both sides of the working point{differences.obstacle or doubt}"
    )
