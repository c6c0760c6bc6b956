"""Functions of φ, such as chances, are held as Chebyshev series on as few panels as they need."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from optimize.channel.extent import Side
from optimize.linalg import Array

_NODES = 25  # over half a period, this many reach machine precision
_TAIL = 1e-9  # an error in probability that 10^15 shots would barely show
_MOST_PANELS = 10  # a noisy function never converges, and each panel costs a batch of simulations
_GRID = 1025  # points on each panel; no fringe is narrower than a hundred of them


@dataclass(frozen=True)
class _Panel:
    """A panel spans shifts. A warped one crowds its nodes where a rate's root is steep."""

    low: float
    high: float
    warped: bool
    series: Array

    def shifts(self, u: Array) -> Array:
        share = np.sin(np.pi * (1 + u) / 4) ** 2 if self.warped else (1 + u) / 2
        return self.low + (self.high - self.low) * share

    def coordinates(self, shifts: Array) -> Array:
        share = np.clip((shifts - self.low) / (self.high - self.low), 0, 1)
        return 4 / np.pi * np.arcsin(np.sqrt(share)) - 1 if self.warped else 2 * share - 1

    def values(self, shifts: Array, outcomes: Array | slice) -> Array:
        angles = np.arccos(self.coordinates(shifts).clip(-1, 1))
        return np.cos(angles[:, None] * np.arange(_NODES)) @ self.series[:, outcomes]

    @cached_property
    def _derivative(self) -> Array:
        return chebyshev.chebder(self.series) / (self.high - self.low)

    def slopes(self, shifts: Array, weights: Array | None) -> Array:
        u = self.coordinates(shifts).clip(-1 + 1e-5 * self.warped, 1 - 1e-5 * self.warped)
        rate = np.pi / 4 * np.cos(np.pi * u / 2) if self.warped else np.full(len(u), 0.5)
        series = self._derivative if weights is None else self._derivative @ weights[:, None]
        return np.cos(np.arccos(u)[:, None] * np.arange(_NODES - 1)) @ series / rate[:, None]

    @property
    def tail(self) -> float:
        return float(np.abs(self.series[-3:]).max())


class Interpolation:
    """Arguments are shifts from the working point, so that a far one costs no digits."""

    def __init__(
        self,
        outcomes: Callable[[Sequence[float]], Array],
        centre: float,
        below: Side,
        above: Side,
        panels: int = _MOST_PANELS,
    ) -> None:
        self._outcomes, self.centre = outcomes, centre
        self.low, self.high = -below.knots[-1], above.knots[-1]
        self._closed = [end for end, side in ((self.low, below), (self.high, above)) if side.closed]
        knots = np.array([*-np.array(below.knots[::-1]), 0.0, *above.knots])
        self.panels = [self._fitted(self.low, self.high)]
        while len(self.panels) < panels:
            index = int(np.argmax([panel.tail for panel in self.panels]))
            if (worst := self.panels[index]).tail < _TAIL:
                break
            cut = _cut(worst.low, worst.high, knots)
            halves = [self._fitted(worst.low, cut), self._fitted(cut, worst.high)]
            self.panels[index : index + 1] = halves
        self._cuts = np.array([panel.low for panel in self.panels[1:]])
        even = [panel.shifts(np.linspace(-1, 1, _GRID)) for panel in self.panels]
        # An outcome that vanishes near the working point puts a mirror peak as near.
        fine = np.outer([self.low, self.high], np.geomspace(1e-7, 0.01, 60))
        self.grid = np.unique(np.concatenate([*even, *fine]))

    def _fitted(self, low: float, high: float) -> _Panel:
        blank = _Panel(low, high, low in self._closed or high in self._closed, np.zeros(0))
        phis = self.centre + blank.shifts(chebyshev.chebpts1(_NODES))
        nodes = blank.coordinates(phis - self.centre)
        series = np.linalg.lstsq(
            chebyshev.chebvander(nodes, _NODES - 1), self._outcomes(list(phis))
        )
        return _Panel(low, high, blank.warped, series[0])

    @property
    def error(self) -> float:
        return max(panel.tail for panel in self.panels)

    def _parts(self, shifts: Array) -> list[tuple[_Panel, Array]]:
        parts = np.split(shifts, np.searchsorted(shifts, self._cuts))
        return [(panel, part) for panel, part in zip(self.panels, parts, strict=True) if len(part)]

    def probabilities(self, shifts: Array, outcomes: Array | slice = slice(None)) -> Array:
        """Return a row for each of the shifts, which must be in rising order."""
        return np.vstack([panel.values(part, outcomes) for panel, part in self._parts(shifts)])

    def slopes(self, shifts: Array, weights: Array | None = None) -> Array:
        """Return the derivatives of the probabilities, or of their weighted sum."""
        return np.vstack([panel.slopes(part, weights) for panel, part in self._parts(shifts)])


def _cut(low: float, high: float, knots: Array) -> float:
    """Cut in the middle or, where one end is many times as far out as the other, in log."""
    near, far = sorted([low, high], key=abs)
    scale = max(abs(near), np.abs(knots[knots != 0]).min())
    if abs(far) > 16 * scale:
        return float(np.sign(far) * np.sqrt(abs(far) * scale))
    return (low + high) / 2
