"""These are the benches of a circuit that measures on the way."""

import math
from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from scipy.special import ndtr

from circuits.building.assembly import Experiment
from circuits.estimation.bench import Bench
from circuits.estimation.counts import count_rows, counts_of_rows
from circuits.estimation.curve import NO_SIGNAL, rarity_of
from circuits.estimation.model import Model, Peak, Tally, summits
from circuits.estimation.outcomes import Outcomes, own_outcomes
from circuits.simulation.histories import DynamicRun, Histories
from circuits.simulation.verification import difference_step
from optimize.channel import Dynamics
from optimize.channel.dynamics import at_phi
from optimize.channel.extent import extent
from optimize.errors import InputError, TooLargeError
from optimize.linalg import Array
from synth.noise import ErrorTable
from synth.objectives.base import Objective
from synth.objectives.measured import MeasuredFisher
from synth.reference.histories import history_distribution, history_fisher

_LISTED_BITS = 13  # with more, the outcomes are too many to list
_DRAWS, _SCANNED, _BATCH = 4000, 200, 2000  # shots for a mean, for a scan, and in memory at once
_POINTS, _REACH = 41, 4.0  # of a scan, and how far it goes, in errors of one shot
_MOST_BITS, _FEW_BITS = 3e8, 20  # in all shots together, and in a shot that has no such limit
_OWN_MODEL = (
    "the outcomes are too many for Aer to list, so the Fisher information is our own model's"
)
_SAMPLED = (
    f"the outcomes are too many to list, so the Fisher information is a mean over {_DRAWS:,} "
    "random shots, and may be a few per cent off"
)


def dynamic_bench(
    experiment: Experiment,
    table: ErrorTable | None,
    objective: Objective,
    doubts: Callable[[], tuple[str, ...]],
) -> Bench:
    strategy = experiment.strategy
    run = cache(lambda: DynamicRun(experiment.slotted(), experiment, table))

    def outcomes(phis: Sequence[float]) -> Array:
        histories, rows = run().every(phis), np.zeros((len(phis), 2**strategy.bits))
        rows[:, histories.bits @ 2 ** np.arange(strategy.bits)] = np.exp(histories.log_chances).T
        return rows

    def chances(still: Dynamics) -> Array:
        return history_distribution(strategy, still, table).probabilities

    if strategy.bits <= _LISTED_BITS:
        own = partial(own_outcomes, chances, experiment.channel)
        return Bench(experiment, objective, outcomes, own, doubts)
    if objective != MeasuredFisher():
        raise TooLargeError(
            f"{objective.option} needs a list of all outcomes, and {strategy.bits} bits have too "
            "many"
        )
    bench = ShotBench(experiment, objective, outcomes, outcomes, doubts)
    bench.run, bench.noisy = run, table is not None
    bench.omissions = (_SAMPLED if bench.noisy else _OWN_MODEL,)
    return bench


class ShotBench(Bench):
    """Its outcomes are too many to list, so it takes means over shots that are drawn at random."""

    run: Callable[[], DynamicRun]
    noisy: bool

    def _scores(self, phi: float) -> tuple[Histories, Array]:
        step = difference_step(self.channel, self.uses)
        drawn = self.run().drawn([phi, phi - step, phi + step], _DRAWS, 0)
        at, below, above = drawn.states[..., 0].T
        return drawn, (above - below) / (2 * step * at)

    def fisher_information(self, phi: Any, outcomes: Outcomes | None = None) -> float:
        if not self.noisy:
            return history_fisher(self.strategy, at_phi(self.channel, phi))
        drawn, scores = self._here if phi == self.channel.phi else self._scores(phi)
        return float(drawn.shots @ scores**2 / _DRAWS)

    @cached_property
    def _here(self) -> tuple[Histories, Array]:
        return self._scores(self.channel.phi)

    @cached_property
    def merit(self) -> float:
        return self.fisher_information(self.channel.phi)

    @cached_property
    def model(self) -> Model:
        return _Shots(self.run(), self.channel, self.uses, self.merit, *self._here)

    @property
    def rarity(self) -> float:
        drawn, scores = self._here
        return rarity_of(drawn.shots / _DRAWS, drawn.shots * scores**2)

    def counts(self, phi: float, shots: int, seed: int) -> Any:
        if (bits := self.strategy.bits) > _FEW_BITS and shots * bits > _MOST_BITS:
            raise TooLargeError(
                f"each shot of these {bits} bits is followed on its own, so at most "
                f"{_MOST_BITS / bits:,.0f} are simulated at once; add up those of several seeds"
            )
        drawn = self.run().drawn([phi], shots, seed)
        return counts_of_rows(drawn.bits, drawn.shots)

    def tallied(self, counts: Any, reverse: bool) -> Tally:
        bits, shots = count_rows(counts, self.strategy.bits, reverse)
        return Tally(shots[None], bits)


class _Shots(Model):
    """This model follows each shot that occurred through the circuit."""

    settled = 0.1

    def __init__(
        self, run: DynamicRun, channel: Dynamics, uses: int, fisher: float, *here: Any
    ) -> None:
        if fisher * (step := difference_step(channel, uses)) ** 2 < 1e-18:
            raise InputError(NO_SIGNAL)
        sides = [0.99 * side.knots[-1] for side in extent(channel, 1, step, 0)]
        ends = np.minimum(sides, _REACH / math.sqrt(fisher)) * [-1, 1]
        self._run, self.centre, self.units = run, np.array([channel.phi]), np.diff(ends) / math.tau
        self.near = self.bounds = ends[None] / self.units
        self._grid = grid = np.linspace(self.bounds[0, 0], self.bounds[0, 1], _POINTS)
        # The window is where the mean score keeps rising, from the working point's shots.
        drawn, scores = here
        chosen = np.random.default_rng(0).choice(len(scores), 2 * _SCANNED, p=drawn.shots / _DRAWS)
        weights = np.exp(self._logs(grid, drawn.bits[chosen]) - drawn.log_chances[chosen, :1])
        falls = np.flatnonzero(np.diff(scores[chosen] @ weights / weights.sum(axis=0)) <= 0)
        low, high = np.split(falls, [np.searchsorted(falls, np.abs(grid).argmin())])
        self.window = grid[None, [low.max(initial=-1) + 1, high.min(initial=_POINTS - 1)]]

    def _logs(self, points: Array, bits: Any) -> Array:
        phis = self.phi(points.reshape(-1, 1))[:, 0].tolist()
        batches = np.split(bits, range(_BATCH, len(bits), _BATCH))
        return np.vstack([self._run.following(phis, batch).log_chances for batch in batches])

    def starts(self, tally: Tally) -> list[Array]:
        shots, bits = tally.counts[0], np.asarray(tally.bits)
        few = np.random.default_rng(0).multivariate_hypergeometric(shots, min(sum(shots), _SCANNED))
        return summits(self._grid, few[few > 0] @ self._logs(self._grid, bits[few > 0]))

    def heights(self, points: Array, tally: Tally) -> Array:
        return tally.counts[0] @ self._logs(points, tally.bits)

    def shape(self, point: Array, tally: Tally) -> Peak:
        step, shots = 2e-4, tally.counts[0]
        below, at, above = self._logs(point + np.array([-step, 0, step]), tally.bits).T
        scores, bend = (above - below) / (2 * step), shots @ (2 * at - above - below) / step**2
        precision = np.array([[max(bend, shots @ scores**2 / 4)]])
        return Peak(point, float(shots @ at), scores[None], shots, precision)

    def p_value(self, peak: Peak, tally: Tally) -> float:
        """Test whether the shots are as likely in the mean as those that the model draws."""
        drawn, shots = self._run.drawn(list(self.phi(peak.point)), _DRAWS, 1), tally.counts.sum()
        usual = np.repeat(drawn.log_chances[:, 0], drawn.shots)
        error = max(usual.std() * math.sqrt(1 / _DRAWS + 1 / shots), 1e-6)
        possible = self._logs(peak.point, tally.bits).min() > usual.min() - 25
        return 2 * float(ndtr(-abs(peak.height / shots - usual.mean()) / error) * possible)
