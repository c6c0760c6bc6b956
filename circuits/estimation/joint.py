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
from circuits.estimation.goodness import AT_THE_EDGE, CHECK_THE_JOB, SUSPECT, goodness, misfit
from circuits.estimation.outcomes import Outcomes, distribution_at
from optimize.channel.dynamics import at_phi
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
    fisher: Array


class JointBench(Bench):
    """Inside, each parameter is counted from the working point, in half-widths of its window."""

    def __init__(self, experiment: Experiment, plain: Bench) -> None:
        super().__init__(
            experiment, plain.objective, plain.outcomes, plain.model, lambda: plain.doubts
        )
        self._centre = np.array(self.channel.phi)
        self._units = math.pi / (2 * self.uses * speeds_of(self.channel))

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

    @property
    def window(self) -> Array:
        return self._centre[:, None] + np.outer(self._units, [-1, 1])

    def _chances(self, points: Array) -> Array:
        return self.model(list(self._centre + self._units * points)).clip(_NEVER)

    def _jet(self, point: Array) -> tuple[Array, Array]:
        at, *beside = self._chances(point + np.vstack([0 * point, np.diag(self._steps)]))
        return at, (np.array(beside) - at) / self._steps[:, None]

    @cached_property
    def _steps(self) -> Array:
        return np.maximum(1e-6, 1e3 * np.spacing(np.abs(self._centre)) / self._units)

    @cached_property
    def _first(self) -> tuple[Array, Array]:
        return self._jet(0 * self._centre)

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

    def _climbed(self, point: Array, counts: Array) -> _Peak:
        """Fisher's scoring, with steps cut back until they gain. The window is a faint prior."""
        (chances, slopes), shots = self._jet(point) if point.any() else self._first, counts.sum()
        for _ in range(_STEPS):
            fisher = shots * fisher_matrix(chances, slopes) + 1e-3 * np.eye(len(point))
            step = np.linalg.solve(fisher, slopes @ (counts / chances))
            if step @ fisher @ step < 1e-3:
                break
            for share in min(1.0, 0.5 / np.abs(step).max()) * 0.3 ** np.arange(8):
                with contextlib.suppress(InputError):
                    trial = self._jet(point + share * step)
                    if counts @ np.log(trial[0] / chances) > 0:
                        point, (chances, slopes) = point + share * step, trial
                        break
            else:
                break
        return _Peak(float(counts @ np.log(chances)), point, chances, fisher)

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
        if (self._first[0] < 0.1 * first.chances).any():  # an outcome vanishes nearby
            starts += [first.point * signs for signs in (-1, *(1 - 2 * np.eye(len(first.point))))]
        for start in starts:
            with contextlib.suppress(InputError):
                new = self._climbed(start, counts)
                if all((gap := new.point - old.point) @ old.fisher @ gap > 1 for old in peaks):
                    peaks.append(new)
        top = max(peak.height for peak in peaks)
        return [peak for peak in peaks if peak.height > top - _RIVAL]

    def estimate(self, counts: Array) -> JointEstimate:
        with blas_threads(1):
            peaks = self._peaks(counts[0])
        near = [peak for peak in peaks if np.abs(peak.point).max() <= 1] or peaks
        tied = [peak for peak in near if peak.height > max(one.height for one in near) - 1e-2]
        best, shots = min(tied, key=lambda peak: norm(peak.point)), int(counts.sum())
        p_value = goodness(counts[0], shots * best.chances, len(best.point))
        warnings = {
            misfit(p_value, f"check the order of the bits, and {CHECK_THE_JOB}"): p_value < SUSPECT,
            _RIVALS: len(near) > 1,
            AT_THE_EDGE: np.abs(best.point).max() > 1,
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
