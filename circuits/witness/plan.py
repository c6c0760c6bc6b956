"""A plan is all that must be fixed before a witness runs: the two values of φ, and the test."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from circuits.estimation.outcomes import Outcomes
from circuits.witness.statistic import Statistic
from optimize.linalg import Array

AFFORDABLE = 10**7  # shots of each circuit, which take a chip about an hour
_FLOORS, _STEPS, _REFINED = (1e-5, 1e-7, 1e-6, 1e-4, 1e-3, 1e-2), 100, 8
_FAINTEST = 1e-3  # of the errors; below that, the fault is not theirs


class Signal(NamedTuple):
    """A signal is the rotation exp(-iφ generator), before or after the noise."""

    generator: Array
    noise_first: bool

    @property
    def rate(self) -> float:
        return float(np.ptp(np.linalg.eigvalsh(self.generator)))


@dataclass(frozen=True, eq=False)
class Plan:
    """A plan is the plain data of a witness.

    Attributes:
        phi: The working point, which lies halfway between the two values.
        bounds: The certified bound on each family that was solved.
        ideal: The QFI of the circuit without errors.
        checked: The number of uses that have check circuits of their own.
    """

    family: str
    uses: int
    beats: str
    phi: float
    bounds: dict[str, float]
    ideal: float
    statistic: Statistic
    shots: int
    signal: Signal
    checked: int
    backend: str | None
    notes: tuple[str, ...]

    @property
    def limit(self) -> float:
        return self.bounds[self.beats]

    @property
    def phis(self) -> tuple[float, float]:
        return self.phi - self.statistic.step, self.phi + self.statistic.step


def _scanned(outcomes: Outcomes, phi: float, uses: int, rate: float) -> list[Statistic]:
    """List a statistic for each δ. A probability is a Fourier series, with a term for each use."""
    count, orders = 2 * uses + 1, np.arange(-uses, uses + 1)
    nodes = math.tau * orders / count
    series = np.exp(-1j * np.outer(orders, nodes)) @ outcomes(list(phi + nodes / rate)) / count
    angles = np.linspace(0, math.pi / 2, _STEPS + 1)[1:]
    pairs = (np.exp(1j * np.outer([-angle, angle], orders)) @ series for angle in angles)
    return [
        Statistic(pair.real.clip(0), _FLOORS[0], float(angle / rate))
        for pair, angle in zip(pairs, angles, strict=True)
    ]


def _clearance(statistic: Statistic, limit: float) -> float:
    """Return about how many standard errors above the limit one shot of each circuit lies."""
    root = math.sqrt(statistic.fisher(statistic.predicted)[0])
    return math.sqrt(2) * statistic.step * (root - math.sqrt(limit))


def best_statistic(
    outcomes: Outcomes, phi: float, uses: int, signal: Signal, limit: float, shots: int | None
) -> Statistic:
    """Take the δ that needs the fewest shots or, if none will do, that measures the most."""
    scanned = _scanned(outcomes, phi, uses, signal.rate)
    ranked = sorted(scanned, key=lambda one: -_clearance(one, limit))
    softer = min(1.0, math.sqrt(limit / (ranked[0].fisher(ranked[0].predicted)[0] or 1))) or 1.0
    tried = (
        replace(one, floor=floor, exponent=exponent)
        for one, floor, exponent in itertools.product(ranked[:_REFINED], _FLOORS, (1.0, softer))
    )
    best = min(tried, key=lambda one: one.shots(limit))
    if best.shots(limit) > 100 * (shots or math.inf):
        best = max(scanned, key=lambda one: one.lower(one.predicted * shots))
    return replace(best, predicted=outcomes([phi - best.step, phi + best.step]).clip(0))


def share_that_works(
    outcomes_at: Callable[[float], Outcomes], phi: float, uses: int, signal: Signal, limit: float
) -> float | None:
    """Return the greatest share of some errors with which `AFFORDABLE` shots reach 5σ."""
    needed = 7.0 / math.sqrt(AFFORDABLE)  # standard errors for 5σ in nine runs of ten, and more

    def surplus(share: float) -> float:
        scanned = _scanned(outcomes_at(share), phi, uses, signal.rate)
        ends = _clearance(scanned[0], limit) * _STEPS / 4  # a smooth stand-in where no δ gains
        return max(_clearance(one, limit) for one in scanned) + min(0.0, ends) - needed

    if surplus(_FAINTEST) <= 0:
        return None
    return 1.0 if surplus(1.0) >= 0 else brentq(surplus, _FAINTEST, 1.0, rtol=5e-3, xtol=1e-5)
