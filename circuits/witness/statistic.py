"""This is a test of two sets of counts against a bound on the Fisher information.

Let p and q be the distributions at φ − δ and φ + δ. If the Fisher information is at most J on the
way, then cos(δ√J) ≤ Σ√(pq) ≤ (E_p[f] + E_q[1/f]) / 2 for any positive f. The evidence is what one
wins by betting on every shot that the two means are lower. Under the bound it has a mean of at most
1, so its inverse is a p-value at any number of shots. A model only chooses f and the stakes.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, ndtr, ndtri

from optimize.linalg import Array

FIVE_SIGMA, MOST_SHOTS = float(ndtr(-5)), 1e12
_POWER, _LEVEL = 0.9, 0.05
# Each bet does best if the gap is so many standard errors. The second is the best for 5σ.
_TUNINGS, _SHARES = np.array([2.5, 5.5, 11, 22]), np.array([0.15, 0.8, 0.03, 0.02])
_BOLDEST = 0.8  # the most of its stake that a bet may lose on one shot


@dataclass(frozen=True, eq=False)
class Statistic:
    """A statistic is fixed before the run.

    Attributes:
        predicted: The model's p and q, as two rows.
        floor: What is added to both in f = √(q/p), so that no rare outcome weighs too much.
        step: δ.
        exponent: The bets take f to this power. A little under 1, it loses less gap than scatter.
    """

    predicted: Array
    floor: float
    step: float
    exponent: float = 1.0

    @cached_property
    def _scores(self) -> Array:
        padded = self.predicted + self.floor
        return np.sqrt(padded[::-1] / padded)

    def _moments(self, counts: Array, values: Array) -> tuple[Array, Array]:
        shares = counts / counts.sum(axis=1, keepdims=True)
        means = (shares * values).sum(axis=-1)
        return means, (shares * (values - means[..., None]) ** 2).sum(axis=-1)

    def _gains(self, shots: Array, limit: float) -> Array:
        """Return the logarithm of what each bet wins, indexed (bet, circuit, outcome)."""
        scores = self._scores**self.exponent
        means, variances = self._moments(self.predicted, scores)
        lean = means - means.mean()
        wanted = _TUNINGS / math.sqrt((variances / shots).sum() + 1e-300)
        most = _BOLDEST * shots / (scores.max(axis=1) + np.abs(lean))
        stakes = np.minimum(wanted, most.min())[:, None] / shots
        overlap = math.cos(min(math.pi / 2, self.step * math.sqrt(limit)))
        return np.log1p(stakes[..., None] * ((overlap + lean)[:, None] - scores))

    def log_evidence(self, counts: Array, limit: float) -> float:
        won = (self._gains(counts.sum(axis=1), limit) * counts).sum(axis=(1, 2))
        return float(logsumexp(won, b=_SHARES))

    def lower(self, counts: Array) -> float:
        """Return the greatest bound that the counts rule out at the level 0.05."""

        def surplus(angle: float) -> float:
            return self.log_evidence(counts, (angle / self.step) ** 2) + math.log(_LEVEL)

        return (brentq(surplus, 0, math.pi / 2) / self.step) ** 2 if surplus(0) > 0 else 0.0

    def fisher(self, counts: Array) -> tuple[float, float]:
        """Return the Fisher information that the counts show, and its standard error."""
        means, variances = self._moments(counts, self._scores)
        angle = math.acos(overlap := min(1.0, math.sqrt(means.prod())))
        spread = overlap / 2 * math.sqrt((variances / means**2 / counts.sum(axis=1)).sum())
        return (angle / self.step) ** 2, 2 * spread / float(np.sinc(angle / math.pi)) / self.step**2

    def _margin(self, shots: float, limit: float) -> float:
        """Return by how many standard deviations the best bet is expected to pass 5σ."""
        means, variances = self._moments(self.predicted, self._gains(np.full(2, shots), limit))
        surplus = shots * means.sum(axis=1) + np.log(_SHARES * FIVE_SIGMA)
        return float((surplus / np.sqrt(shots * variances.sum(axis=1) + 1e-300)).max())

    def power(self, shots: int, limit: float) -> float:
        """Return the share of runs that reach 5σ, if the model is right."""
        return float(ndtr(self._margin(shots, limit)))

    def shots(self, limit: float) -> float:
        """Return the shots of each circuit with which nine runs in ten reach 5σ."""

        def surplus(log_shots: float) -> float:
            return self._margin(math.exp(log_shots), limit) - float(ndtri(_POWER))

        top = math.log(MOST_SHOTS)
        return math.exp(brentq(surplus, 0, top)) if surplus(top) > 0 else math.inf
