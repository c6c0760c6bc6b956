"""The benches of a circuit that measures on the way."""

import math
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from circuits.building.assembly import Experiment
from circuits.estimation.bench import Bench
from circuits.estimation.counts import count_rows, counts_of_rows
from circuits.estimation.estimate import Estimate
from circuits.estimation.extent import extent
from circuits.estimation.goodness import AT_THE_EDGE, CHECK_THE_JOB, SUSPECT, misfit
from circuits.estimation.outcomes import Outcomes
from circuits.simulation.histories import DynamicRun, Histories
from circuits.simulation.verification import difference_step
from optimize.channel.dynamics import at_phi, operators_at
from optimize.errors import InputError, TooLargeError
from optimize.linalg import Array
from synth.noise import ErrorTable
from synth.objectives.base import Objective
from synth.objectives.measured import MeasuredFisher
from synth.reference.histories import history_distribution, history_fisher

_LISTED_BITS = 13  # with more, the outcomes are too many to list
_DRAWS, _SCANNED, _BATCH = 4000, 200, 2000  # shots for a mean, for a scan, and in memory at once
_POINTS, _REACH = 41, 4.0  # of a scan, and how far it goes, in errors of one shot
_RIVAL = 8.0  # log-likelihood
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
    strategy, run = (
        experiment.strategy,
        cache(lambda: DynamicRun(experiment.slotted(), experiment, table)),
    )

    def outcomes(phis: Sequence[float]) -> Array:
        histories, rows = run().every(phis), np.zeros((len(phis), 2**strategy.bits))
        rows[:, histories.bits @ 2 ** np.arange(strategy.bits)] = np.exp(histories.log_chances).T
        return rows

    def model(phis: Sequence[float]) -> Array:
        stills = (operators_at(experiment.channel, phi) for phi in phis)
        return np.array(
            [history_distribution(strategy, still, table).probabilities for still in stills]
        )

    if strategy.bits <= _LISTED_BITS:
        return Bench(experiment, objective, outcomes, model, doubts)
    if objective != MeasuredFisher():
        raise TooLargeError(
            f"{objective.option} needs a list of all outcomes, and {strategy.bits} bits have too "
            "many"
        )
    return ShotBench(experiment, run, table is not None, outcomes, doubts)


class ShotBench(Bench):
    """It follows each shot that occurred, and takes means over shots that are drawn at random."""

    def __init__(
        self,
        experiment: Experiment,
        run: Callable[[], DynamicRun],
        noisy: bool,
        outcomes: Outcomes,
        doubts: Callable[[], tuple[str, ...]],
    ) -> None:
        super().__init__(experiment, MeasuredFisher(), outcomes, outcomes, doubts)
        self._run, self._noisy = run, noisy
        self._step = difference_step(experiment.channel, self.uses)
        self.omissions = (_SAMPLED if noisy else _OWN_MODEL,)

    def _logs(self, phis: Sequence[float], bits: Array) -> Array:
        batches = np.split(bits.astype(np.int8), range(_BATCH, len(bits), _BATCH))
        return np.vstack([self._run().following(phis, batch).log_chances for batch in batches])

    def _scores(self, phi: float) -> tuple[Histories, Array]:
        drawn = self._run().drawn([phi, phi - self._step, phi + self._step], _DRAWS, 0)
        at, below, above = drawn.states[..., 0].T
        return drawn, (above - below) / (2 * self._step * at)

    def fisher_information(self, phi: float) -> float:
        if not self._noisy:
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
    def _grid(self) -> Array:
        """The values of φ that a scan covers."""
        if (fisher := self.merit) * self._step**2 < 1e-18:
            raise InputError("the outcomes of this design do not depend on phi")
        below, above = (side.knots[-1] for side in extent(self.channel, 1, self._step, 0))
        reach = _REACH / math.sqrt(fisher)
        return self.channel.phi + np.linspace(
            -min(reach, 0.99 * below), min(reach, 0.99 * above), _POINTS
        )

    @cached_property
    def window(self) -> tuple[float, float]:
        """How far the mean score keeps rising, from shots of the working point, reweighted."""
        (drawn, scores), grid = self._here, self._grid
        rng = np.random.default_rng(0)
        chosen = rng.choice(len(scores), 2 * _SCANNED, p=drawn.shots / _DRAWS)
        weights = np.exp(self._logs(list(grid), drawn.bits[chosen]) - drawn.log_chances[chosen, :1])
        falls = np.flatnonzero(np.diff(scores[chosen] @ weights / weights.sum(axis=0)) <= 0)
        middle = np.abs(grid - self.channel.phi).argmin()
        low, high = (
            falls[falls < middle].max(initial=-1) + 1,
            falls[falls >= middle].min(initial=-1 + _POINTS),
        )
        return float(grid[low]), float(grid[high])

    @property
    def rarity(self) -> float:
        drawn, scores = self._here
        order = np.argsort(-(scores**2))
        sums = np.cumsum((drawn.shots * scores**2)[order])
        return float(drawn.shots[order[: np.searchsorted(sums, sums[-1] / 2) + 1]].sum() / _DRAWS)

    def counts(self, phi: float, shots: int, seed: int) -> Any:
        drawn = self._run().drawn([phi], shots, seed)
        return counts_of_rows(drawn.bits, drawn.shots)

    def tallied(self, counts: Any, reverse: bool) -> Array:
        return count_rows(counts, self.strategy.bits, reverse)

    def estimate(self, counts: Array) -> Estimate:
        """A few of the shots find the peak, and all of them climb it by Newton's method."""
        bits, shots, grid = counts[:, :-1], counts[:, -1], self._grid
        total, spacing = int(shots.sum()), grid[1] - grid[0]
        few = np.random.default_rng(0).multivariate_hypergeometric(shots, min(total, _SCANNED))
        scan = few[few > 0] @ self._logs(list(grid), bits[few > 0])
        phi, step = float(grid[scan.argmax()]), 1e-3 * spacing
        for _ in range(10):
            below, at, above = self._logs([phi - step, phi, phi + step], bits).T
            scores, bends = (above - below) / (2 * step), (2 * at - above - below) / step**2
            error = max(float(shots @ bends), 1 / np.ptp(grid) ** 2) ** -0.5
            move = float(np.clip(shots @ scores * error**2, -spacing, spacing))
            phi = float(np.clip(phi + move, grid[0], grid[-1]))
            if abs(move) < max(0.05 * error, min(error, 0.05 * spacing)):
                break
        p_value = self._goodness(phi, at, shots)
        peaks = np.flatnonzero(
            (scan >= np.roll(scan, 1)) & (scan >= np.roll(scan, -1)) & (scan > scan.max() - _RIVAL)
        )
        rivals = tuple(
            float(other) for other in grid[peaks] if abs(other - phi) > 3 * error + 2 * spacing
        )
        margin = min(phi - self.window[0], self.window[1] - phi)
        warnings = {
            misfit(p_value, f"check the order of the bits, and {CHECK_THE_JOB}"): p_value < SUSPECT,
            "the counts fit the estimate's rivals about as well": bool(rivals),
            AT_THE_EDGE: margin < 2 * error,
        }
        said = (*self.caveats, *(warning for warning, holds in warnings.items() if holds))
        return Estimate(phi, error, self.window, total, p_value, said, rivals)

    def _goodness(self, phi: float, logs: Array, shots: Array) -> float:
        """Whether the shots are as likely as those of the model, in the mean and at the least."""
        drawn = self._run().drawn([phi], _DRAWS, 1)
        usual = np.repeat(drawn.log_chances[:, 0], drawn.shots)
        error = usual.std() * math.sqrt(1 / _DRAWS + 1 / shots.sum())
        excess = abs(np.average(logs, weights=shots) - usual.mean()) / max(error, 1e-6)
        return 2 * float(ndtr(-excess)) * bool(logs.min() > usual.min() - 25)
