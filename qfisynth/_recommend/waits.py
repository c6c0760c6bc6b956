"""This finds the waiting time that gives the most information a second.

A contrast may revive, so the rate can have many peaks. A cheap profile of the channel finds them
all, and the real rate is then tuned on the few that may be the highest.
"""

import contextlib
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from scipy.optimize import minimize_scalar

from circuits.setting import Setting
from optimize.channel import Dynamics
from optimize.channel.dynamics import period_of, wear_of
from optimize.errors import InputError
from optimize.linalg import Array, norm
from qfisynth._recommend.sensor import Sensor
from synth.baselines import ramsey
from synth.candidate import Candidate
from synth.front import Front
from synth.objectives.measured import MeasuredFisher
from synth.pool import open_pool
from synth.recipes.measured import refitted
from synth.reference.densities import predicted
from synth.strategy import GateStrategy
from synth.uses.embedding import probe_qubits
from synth.uses.pauli import transfer_jets

_COARSE = 10.0 ** np.arange(-12, 6.1, 0.25)  # seconds, from picoseconds to days
_WORTH = (
    1e-3  # of the highest rate; where the profile stays below this, it is not looked at closely
)
_STEP, _SMOOTH, _MOST_POINTS = 0.1, 0.02, 1500  # in ln t; of the highest rate; in the profile
_PEAKS, _CONTENDER = 4, 0.3
_BELOW, _ABOVE = 2.5, 2.0  # in ln t, the furthest from a peak of the profile that the rate may peak
_PRECISION = 0.02  # in ln t; a broad rate changes by 1e-4 over this
_FASTER_DECAY = 0.8  # the best wait for N uses is about that for one, over N to this power


class _Point(NamedTuple):
    wait: float
    jets: Array
    uses: float  # the most for which the channel's model holds


class _Peak(NamedTuple):
    low: float
    top: float
    high: float


@dataclass(frozen=True)
class WaitScan:
    """A scan looks for the wait that gives the most information a second.

    Attributes:
        profile: Empty if the channel is fixed.
    """

    sensor: Sensor
    profile: tuple[_Point, ...] = ()
    dead: float = 0.0

    @classmethod
    def of(cls, sensor: Sensor) -> "WaitScan":
        if isinstance(sensor.channel, Dynamics):
            if not sensor.at(None).seconds:
                raise InputError(
                    "information a second needs the length of a use: give durations={'use': ...}, "
                    "a process on a backend, or a channel that is a function of the waiting time"
                )
            return cls(sensor)
        coarse = _coarse_profile(sensor)
        start = max(coarse, key=lambda point: _speed(point, 1) / point.wait).wait
        if start == _COARSE[-1]:
            raise InputError(
                "the information a second grows without limit; the channel's noise must grow with "
                "the waiting time, as that of relaxation does"
            )
        sensor = sensor.with_probe(start)
        setting = sensor.at(start)
        size = probe_qubits(setting.channel)
        bare = GateStrategy("seq", 1, size, size, ((),), readout=())
        dead = max(0.0, (sensor.run_seconds(setting, bare) or 0.0) - (setting.seconds or 0.0))
        coarse = _coarse_profile(sensor) if sensor.channel is None else coarse  # of one qubit now
        return cls(sensor, _fine_profile(sensor, coarse, dead), dead)

    @property
    def notes(self) -> list[str]:
        if not self.profile or (self.ramsey_wait or 0) < 0.95 * self.profile[-1].wait:
            return []
        return [
            f"the channel's model holds up to a wait of {self.profile[-1].wait:.3g} s, and a "
            "longer one may do better"
        ]

    def _peaks(self, uses: int) -> list[_Peak]:
        """List those of the rate for so many uses without control, the highest first."""
        points = [point for point in self.profile if point.uses >= uses] or list(self.profile[:1])
        single, rates = (
            np.array([_speed(point, n) / (n * point.wait + self.dead) for point in points])
            for n in (1, uses)
        )
        waits = np.array([point.wait for point in points])
        dips = np.flatnonzero((single[1:-1] < single[:-2]) & (single[1:-1] <= single[2:])) + 1
        peaks = []
        for first, last in itertools.pairwise([0, *dips.tolist(), len(points) - 1]):
            top = first + int(rates[first : last + 1].argmax())
            low, high = (
                max(waits[first], waits[top] / math.exp(_BELOW)),
                min(waits[last], waits[top] * math.exp(_ABOVE)),
            )
            peaks.append((rates[top], _Peak(float(low), float(waits[top]), float(high))))
        return [
            peak
            for rate, peak in sorted(peaks, reverse=True)[:_PEAKS]
            if rate >= _CONTENDER * rates.max()
        ]

    @cached_property
    def ramsey_wait(self) -> float | None:
        """Return Ramsey's best wait, or None if the channel is fixed."""
        return (
            max(_tuned(self._ramsey_rate, peak) for peak in self._peaks(1))[1]
            if self.profile
            else None
        )

    def _ramsey_rate(self, wait: float) -> float:
        setting = self.sensor.at(wait)
        qubits, objective = (
            setting.best_qubits(probe_qubits(setting.channel)),
            setting.objective or MeasuredFisher(),
        )
        table, channel = setting.table(qubits), setting.channel_on(qubits)
        strategy, scenarios = ramsey(channel, table)[0], objective.scenarios(channel, 1)
        merit = objective.merit(
            [predicted(strategy, one, table) for one, _ in scenarios], scenarios
        )
        return merit / (self.sensor.run_seconds(setting, strategy) or 1.0)

    def first_wait(self, uses: int) -> float | None:
        """Return the wait at which the layouts for so many uses are searched for."""
        if self.ramsey_wait is None or uses == 1:
            return self.ramsey_wait
        peak, usual = self._peaks(uses)[0], self.ramsey_wait / uses**_FASTER_DECAY
        return usual if peak.top / 2 < usual < peak.high and peak.low < usual else peak.top

    def fastest(self, first: Front) -> tuple[Front, Candidate]:
        """Refit the layouts of one search at the wait and the size that pay most."""
        problem = first.problem
        tried: list[tuple[float, Front, Candidate]] = []

        def rate(wait: float | None) -> float:
            front = first
            if wait is not None and not pool.interrupted:
                moved = self.sensor.problem(wait, problem.uses, problem.family, lone=problem.lone)
                front = refitted(moved, first, pool)
            for candidate in front.found:
                setting = cast(Setting, front.problem.noise)
                seconds = self.sensor.run_seconds(setting, candidate.strategy)
                tried.append((candidate.value / (seconds or 1.0), front, candidate))
            return max((entry[0] for entry in tried if entry[1] is front), default=0.0)

        rate(None)
        unlimited = replace(problem.budget, time_limit=None)
        with open_pool(unlimited) as pool, pool.recipe(problem.budget.seed):
            for peak in self._peaks(problem.uses) if self.profile else ():
                _tuned(rate, peak)
        first.ending = pool.ending or first.ending
        top, front, _ = max(tried, key=lambda entry: entry[0])
        if problem.objective.drift:  # the rates above hide each circuit's bias
            return front, front.best

        def rank(entry: tuple[float, Front, Candidate]) -> tuple[float, float]:
            size = entry[2].strategy.own_cnots if entry[0] >= first.enough(top) else math.inf
            return size, -entry[0]

        scored = ((front, front.scored(one)) for _, front, one in sorted(tried, key=rank))
        best = next(scored)
        return next((one for one in itertools.chain([best], scored) if not one[1].ambiguous), best)


def _point(sensor: Sensor, wait: float) -> _Point | None:
    """Return the point at a wait, or None where the channel or its model does not hold."""
    try:
        channel = sensor.channel_at(wait)
        wear = sum(map(wear_of, channel.entries)) / period_of(channel)
        return None if wear > 1 else _Point(wait, transfer_jets(channel), 1 / (wear or 1e-300))
    except (ValueError, ArithmeticError):
        return None


def _speed(point: _Point, uses: int) -> float:
    """Estimate the Fisher information of so many uses in a row."""
    total = 0.0
    for matrix, slope in point.jets:
        jet = np.block([[matrix, np.zeros_like(matrix)], [slope, matrix]])
        total += norm(np.linalg.matrix_power(jet, uses)[len(matrix) :, : len(matrix)]) ** 2
    return total


def _coarse_profile(sensor: Sensor) -> list[_Point]:
    points = [point for wait in _COARSE if (point := _point(sensor, float(wait)))]
    if not points:
        try:
            sensor.channel_at(1e-6)
        except (ValueError, ArithmeticError) as error:
            raise InputError(f"the channel is defined at no waiting time: {error}") from None
        raise InputError("the channel's model holds at no waiting time")
    return points


def _fine_profile(sensor: Sensor, coarse: list[_Point], dead: float) -> tuple[_Point, ...]:
    """Sample the rate densely where it is worth anything, and refine until it looks smooth."""

    def rate(point: _Point) -> float:
        return _speed(point, 1) / (point.wait + dead)

    highest = max(map(rate, coarse))
    worthy = [math.log(point.wait) for point in coarse if rate(point) >= _WORTH * highest]
    ends = worthy[0] - 2.0, worthy[-1] + 1.2
    grid = np.exp(np.arange(*ends, _STEP)).tolist()
    points = [point for wait in grid if (point := _point(sensor, wait))] or coarse
    spans = list(itertools.pairwise(points))
    while spans and len(points) < _MOST_POINTS:
        low, high = spans.pop(0)
        # Off the middle, so that a beat cannot hide by keeping in step with the grid.
        if middle := _point(sensor, low.wait + 0.45 * (high.wait - low.wait)):
            points.append(middle)
            highest = max(highest, rate(middle))
            if abs(rate(middle) - 0.55 * rate(low) - 0.45 * rate(high)) > _SMOOTH * highest:
                spans += [(low, middle), (middle, high)]
    return tuple(sorted(points, key=lambda point: point.wait))


def _tuned(rate: Callable[[float], float], peak: _Peak) -> tuple[float, float]:
    """Return the highest rate on one peak, and its wait."""

    def loss(exponent: float) -> float:
        with contextlib.suppress(InputError):  # past the channel's range
            return -rate(peak.top * math.exp(exponent))
        return 0.0

    low, high = (math.log(end / peak.top) for end in (peak.low, peak.high))
    options = {"xatol": min(_PRECISION, (high - low) / 100) or _PRECISION}
    found = minimize_scalar(loss, bounds=(low, high), method="bounded", options=options)
    return -found.fun, peak.top * math.exp(found.x)
