"""From counts to several parameters at once, with their covariance."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.linalg import norm
from scipy.special import chdtri

from circuits.building.assembly import Experiment
from circuits.estimation.bench import Bench
from circuits.estimation.digits import to_precision
from circuits.estimation.extent import extent
from circuits.estimation.goodness import AT_THE_EDGE, CHECK_THE_JOB, SUSPECT, goodness, misfit
from circuits.estimation.outcomes import Outcomes, distribution_at
from circuits.simulation.verification import difference_step
from optimize.channel.dynamics import at_phi, scalar_parts
from optimize.channel.forms import VectorChannel
from optimize.channel.parameters import along_one, as_point
from optimize.errors import InputError, real_number
from optimize.linalg import Array
from optimize.machine import blas_threads
from optimize.risk.weight import speeds_of
from synth.objectives.base import Scenario
from synth.reference.fisher import Distribution, fisher_matrix

_NEVER = 1e-13  # below this, a probability is rounding
_RIVAL = 8.0  # log-likelihood
_RIVALS = "the counts fit the estimate's rivals about as well, so its errors understate the doubt"
_SCAN_EACH, _TRIED, _STEPS = 100, 3, 40  # points for each parameter; of them climbed; in a climb
_PATIENCE = 10  # a climb ends if so many steps like its last would not catch up


@dataclass(frozen=True, eq=False)
class JointEstimate:
    """The most likely values of several parameters, with their errors.

    Attributes:
        covariance: The inverse of the shots times the Fisher matrix at the estimate.
        window: For each parameter, the range in which rivals were looked for.
        p_value: The chance of counts that fit this badly if the model is right.
        rivals: Other vectors that fit the counts about as well.
    """

    phi: Array
    covariance: Array
    names: tuple[str, ...]
    window: Array
    shots: int
    p_value: float
    warnings: tuple[str, ...]
    rivals: tuple[Array, ...]

    @property
    def standard_error(self) -> Array:
        """That of each parameter, with all others unknown."""
        return np.sqrt(self.covariance.diagonal())

    @property
    def interval(self) -> Array:
        """A row for each parameter, with the ends of its own 95% confidence interval."""
        return self.phi[:, None] + np.outer(self.standard_error, [-1.959964, 1.959964])

    def contains(self, phi: Any, level: float = 0.95) -> bool:
        """Whether a vector lies in the confidence region, which is an ellipsoid."""
        errors, scales = (
            (as_point(phi, len(self.phi), exact=True) - self.phi) / self.standard_error,
            self.standard_error,
        )
        distance = errors @ np.linalg.solve(self.covariance / np.outer(scales, scales), errors)
        return bool(distance <= chdtri(len(errors), 1 - real_number("level", level, 0, 1)))

    def __str__(self) -> str:
        rows = zip(self.names, self.phi, self.standard_error, strict=True)
        lines = [
            f"{name} = {to_precision(value, error)} +- {to_precision(error, error)}"
            for name, value, error in rows
        ]
        rivals = (
            f"as likely: {', '.join(map(to_precision, rival, self.standard_error))}"
            for rival in self.rivals
        )
        return "\n".join([*lines, f"from {self.shots} shots", *rivals])


class _Peak(NamedTuple):
    height: float
    point: Array
    chances: Array
    slopes: Array
    fisher: Array


class JointBench(Bench):
    """Inside, each parameter is counted from the working point, in about half of its window."""

    def __init__(self, experiment: Experiment, plain: Bench) -> None:
        super().__init__(
            experiment, plain.objective, plain.outcomes, plain.model, lambda: plain.doubts
        )
        self._centre = np.array(self.channel.phi)

    def distributions(
        self, outcomes: Outcomes, scenarios: Sequence[Scenario]
    ) -> list[Distribution]:
        point = np.array([channel.phi for channel, _ in scenarios])

        def along(index: int, values: Sequence[float]) -> Array:
            return outcomes([along_one(np.array, point, index, value) for value in values])

        return [
            distribution_at(partial(along, k), one.channel, self.uses)
            for k, one in enumerate(scenarios)
        ]

    def fisher_information(self, phi: Any, outcomes: Outcomes | None = None) -> Array:
        scenarios = self.objective.scenarios(at_phi(self.channel, phi), self.uses)
        found = self.distributions(outcomes or self.outcomes, scenarios)
        return fisher_matrix(found[0].probabilities, np.array([one.slopes for one in found]))

    @cached_property
    def window(self) -> Array:
        """As for one parameter: a quarter of a period on each side, or all that a rate can be."""
        parts = scalar_parts(self.channel)
        sides = (extent(part, self.uses, difference_step(part, self.uses), 0) for part in parts)
        reach = [[side.knots[-1] / (1 if side.closed else 2) for side in pair] for pair in sides]
        return self._centre[:, None] + np.array(reach) * [-1, 1]

    @cached_property
    def _units(self) -> Array:
        return np.minimum(np.ptp(self.window, axis=1) / 2, math.pi / speeds_of(self.channel))

    def _inside(self, point: Array) -> bool:
        phi = self._centre + self._units * point
        return bool(((self.window[:, 0] <= phi) & (phi <= self.window[:, 1])).all())

    def _chances(self, points: Array) -> Array:
        return self.model(list(self._centre + self._units * points)).clip(_NEVER)

    def _slopes(self, point: Array, chances: Array) -> Array:
        return (self._chances(point + np.diag(self._steps)) - chances) / self._steps[:, None]

    @cached_property
    def _steps(self) -> Array:
        return np.maximum(1e-6, 1e3 * np.spacing(np.abs(self._centre)) / self._units)

    @cached_property
    def _first(self) -> tuple[Array, Array]:
        return self._jet(0 * self._centre)

    def _jet(self, point: Array) -> tuple[Array, Array]:
        [chances] = self._chances(point[None])
        return chances, self._slopes(point, chances)

    @cached_property
    def _scan(self) -> tuple[Array, Array]:
        """Points of the window at which the channel is defined, and the roots of their chances."""
        rng, size, found = np.random.default_rng(0), len(self._centre), []
        for point in rng.uniform(-1, 1, (_SCAN_EACH * size, size)) * rng.random(
            (_SCAN_EACH * size, 1)
        ):
            with contextlib.suppress(InputError):
                found.append((point, np.sqrt(self._chances(point[None])[0])))
        points, roots = zip(*found or [(0 * self._centre, np.sqrt(self._first[0]))], strict=True)
        return np.array(points), np.array(roots)

    def _climbed(self, point: Array, counts: Array, to_beat: float = -math.inf) -> _Peak:
        """Fisher's scoring, with steps cut back until they gain. The window is a faint prior."""
        (chances, slopes), shots = self._jet(point) if point.any() else self._first, counts.sum()
        for _ in range(_STEPS):
            fisher = shots * fisher_matrix(chances, slopes) + 1e-3 * np.eye(len(point))
            step = np.linalg.solve(fisher, slopes @ (counts / chances))
            if step @ fisher @ step < 1e-3:
                break
            for share in min(1.0, 0.5 / np.abs(step).max()) * 0.3 ** np.arange(8):
                with contextlib.suppress(InputError):
                    [trial] = self._chances((moved := point + share * step)[None])
                    if (gain := counts @ np.log(trial / chances)) > 0:
                        point, chances, slopes = moved, trial, self._slopes(moved, trial)
                        break
            else:
                break
            if counts @ np.log(chances) + _PATIENCE * gain < to_beat:
                break
        return _Peak(float(counts @ np.log(chances)), point, chances, slopes, fisher)

    def _mirrors(self, peak: _Peak) -> list[Array]:
        """The nearest points at which an outcome's amplitude would have changed its sign."""
        moves = np.linalg.solve(peak.fisher, peak.slopes)
        steps = (-4 * peak.chances * moves / ((peak.slopes * moves).sum(axis=0) + 1e-300)).T
        distances = np.einsum("ni,ij,nj->n", steps, peak.fisher, steps)
        points = peak.point + steps[np.argsort(distances)][np.sort(distances) > 1]
        return list(filter(self._inside, points))[:_TRIED]

    def _peaks(self, counts: Array) -> list[_Peak]:
        """The one near the working point, and any at points that fit better than its slopes say."""
        peaks, (points, roots) = [self._climbed(0 * self._centre, counts)], self._scan
        shots, first = counts.sum(), peaks[0]
        distances = 4 * ((roots - np.sqrt(counts / shots)) ** 2).sum(axis=1)
        promised = np.einsum(
            "ni,ij,nj->n", points - first.point, first.fisher / shots, points - first.point
        )
        suspect = distances < 0.25 * promised
        if goodness(counts, shots * first.chances, len(first.point)) < SUSPECT:
            suspect[:] = True
        starts = list(points[suspect][np.argsort(distances[suspect])][:_TRIED])
        starts = [*self._mirrors(first), *starts]
        for start in starts:
            with contextlib.suppress(InputError):
                new = self._climbed(start, counts, first.height - _RIVAL)
                if all((gap := new.point - old.point) @ old.fisher @ gap > 1 for old in peaks):
                    peaks.append(new)
        top = max(peak.height for peak in peaks)
        return [peak for peak in peaks if peak.height > top - _RIVAL]

    def estimate(self, counts: Array) -> JointEstimate:
        with blas_threads(1):
            peaks = self._peaks(counts[0])
        near = [peak for peak in peaks if self._inside(peak.point)] or peaks
        tied = [peak for peak in near if peak.height > max(one.height for one in near) - 1e-2]
        best, shots = min(tied, key=lambda peak: norm(peak.point)), int(counts.sum())
        p_value = goodness(counts[0], shots * best.chances, len(best.point))
        warnings = {
            misfit(p_value, f"check the order of the bits, and {CHECK_THE_JOB}"): p_value < SUSPECT,
            _RIVALS: len(near) > 1,
            AT_THE_EDGE: not self._inside(best.point),
        }
        return JointEstimate(
            self._centre + self._units * best.point,
            np.linalg.inv(best.fisher) * np.outer(self._units, self._units),
            cast(VectorChannel, self.channel).names,
            self.window,
            shots,
            p_value,
            (
                *self.caveats,
                *self.omissions,
                *(warning for warning, holds in warnings.items() if holds),
            ),
            tuple(self._centre + self._units * peak.point for peak in peaks if peak is not best),
        )
