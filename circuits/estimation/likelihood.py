"""Maximum-likelihood estimation of φ from counts."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from scipy.optimize import minimize_scalar
from scipy.special import chdtrc, pdtrc

from circuits.estimation.outcomes import Outcomes
from optimize.errors import InputError
from optimize.linalg import Array

_NODES = 25  # over half a period, this many Chebyshev nodes reach machine precision
_RARE = 1e-13
_SUSPECT = 1e-3


@dataclass(frozen=True)
class Estimate:
    """Attributes:
    standard_error: 1/√(shots × Fisher information), at the estimate.
    window: The range in which no two values of φ give the same distribution. The true value
        must be known to lie inside it.
    p_value: The chance of counts that fit this badly if the model is right.
    """

    phi: float
    standard_error: float
    window: tuple[float, float]
    shots: int
    p_value: float
    warnings: tuple[str, ...]

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% confidence interval."""
        return self.phi - 1.959964 * self.standard_error, self.phi + 1.959964 * self.standard_error

    def __str__(self) -> str:
        return (
            f"phi = {self.phi:.8g} +- {self.standard_error:.2g} from {self.shots} shots\n"
            f"95% interval   {self.interval[0]:.8g} to {self.interval[1]:.8g}\n"
            f"unambiguous in {self.window[0]:.8g} to {self.window[1]:.8g}"
        )


class Estimator:
    """Models the outcomes once, over `centre` ± `radius`. Inside, φ is scaled to [-1, 1]."""

    def __init__(
        self, outcomes: Outcomes, centre: float, radius: float, caveats: tuple[str, ...]
    ) -> None:
        self._centre, self._radius, self._caveats = centre, radius, caveats
        nodes = chebyshev.chebpts1(_NODES)
        self._series = chebyshev.chebfit(nodes, outcomes(list(centre + radius * nodes)), _NODES - 1)
        self._slopes = chebyshev.chebder(self._series)
        # An outcome that never occurs at the working point is equally likely on both sides.
        anchor = 0.0 if self._fisher(0.0) > 0.5 * self._fisher(0.01) else 0.01
        if self._fisher(anchor) < 1e-14:
            raise InputError("the outcomes of this design do not depend on phi")
        self._ends = self._edge(anchor, -1), self._edge(anchor, 1)
        self._grid = np.linspace(*self._ends, 257)
        self._logarithms = np.log(self._probabilities(self._grid))

    def _probabilities(self, x: Array | float) -> Array:
        return np.maximum(chebyshev.chebvander(x, _NODES - 1) @ self._series, _RARE)

    def _score(self, x: float) -> Array:
        return chebyshev.chebval(x, self._slopes) / self._probabilities(x)[0]

    def _fisher(self, x: float) -> float:
        return float(self._score(x) ** 2 @ self._probabilities(x)[0])

    def _edge(self, anchor: float, side: int) -> float:
        """How far the mean of the anchor's score keeps rising. Up to there, p(φ) is one-to-one."""
        path = anchor + (side - anchor) * np.geomspace(1e-7, 1, 4000)
        rising = chebyshev.chebval(path, self._slopes @ self._score(anchor))
        flat = np.flatnonzero(rising < 0.01 * self._fisher(anchor))
        return float(path[flat[0] if len(flat) else -1])

    def estimate(self, counts: Array) -> Estimate:
        shots, peak = int(counts.sum()), int((self._logarithms @ counts).argmax())
        around = self._grid[max(peak - 1, 0)], self._grid[min(peak + 1, len(self._grid) - 1)]
        base = self._probabilities(self._grid[peak])[0]
        x = minimize_scalar(
            lambda x: -np.log(self._probabilities(x)[0] / base) @ counts,
            bounds=around,
            options={"xatol": 1e-10},
        ).x
        error = 1 / np.sqrt(shots * max(self._fisher(x), 1e-300))
        p_value, warnings = _goodness(counts, shots * self._probabilities(x)[0]), [*self._caveats]
        if p_value < _SUSPECT:
            warnings.append(
                f"the counts fit the model badly (p = {p_value:.1g}), so the estimate may be "
                "biased; check the bit order, the channel and the backend's noise"
            )
        if min(x - self._ends[0], self._ends[1] - x) < 2 * error:
            warnings.append("the estimate is at the edge of its window, and phi may lie outside")
        phi, low, high = (float(self._centre + self._radius * own) for own in (x, *self._ends))
        return Estimate(
            phi, float(self._radius * error), (low, high), shots, p_value, tuple(warnings)
        )


def _goodness(counts: Array, expected: Array) -> float:
    """Pearson's test on the common outcomes, and a Poisson test on all the rare ones together."""
    common = expected >= 5
    pearson = ((counts - expected)[common] ** 2 / expected[common]).sum()
    freedom = int(common.sum()) - 2 + int(expected[~common].sum() >= 1)
    seen = counts[~common].sum()
    tail = pdtrc(seen - 1, expected[~common].sum()) if seen else 1.0
    return float(min(chdtrc(freedom, pearson) if freedom > 0 else 1.0, 2 * tail))
