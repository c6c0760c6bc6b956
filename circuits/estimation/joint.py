"""The model of several parameters runs the circuit at each point that the fit asks for."""

import math
from functools import cached_property

import numpy as np

from circuits.estimation.checks import SUSPECT
from circuits.estimation.model import NEVER, Model, Peak, Tally
from circuits.estimation.outcomes import Outcomes
from circuits.simulation.verification import difference_step
from optimize.channel import Dynamics
from optimize.channel.dynamics import scalar_parts
from optimize.channel.extent import extent
from optimize.errors import InputError
from optimize.linalg import Array
from optimize.risk.weight import speeds_of

_SCAN_EACH, _TRIED = 100, 3  # points for each parameter, and starts of each kind


class Joint(Model):
    """Each window is a quarter of a period on each side, or all that a rate can be."""

    def __init__(self, outcomes: Outcomes, channel: Dynamics, uses: int, wanted: Array) -> None:
        self._outcomes, self.centre, self.wanted = outcomes, np.array(channel.phi), wanted
        pairs = [extent(one, uses, difference_step(one, uses), 0) for one in scalar_parts(channel)]
        closed = np.array([[side.closed for side in pair] for pair in pairs])
        reach = np.array([[side.knots[-1] for side in pair] for pair in pairs]) / (2 - closed)
        self.units = np.minimum(reach.mean(axis=1), math.pi / speeds_of(channel))
        self.window = self.near = reach * [-1, 1] / self.units[:, None]
        self.bounds = self.window * math.inf
        for k, side in np.argwhere(closed):
            # One rate may limit another, so an end is a bound only if no other values lift it.
            beyond = self._samples[:20].copy()
            beyond[:, k] = 1.001 * self.window[k, side]
            if np.isnan(self.chances(beyond)).all():
                self.bounds[k, side] = self.window[k, side]

    def chances(self, points: Array) -> Array:
        try:
            return self._outcomes(list(self.phi(points)))
        except InputError:
            if len(points) == 1:
                return np.full((1, self._listed), math.nan)
        return np.vstack([self.chances(point[None]) for point in points])

    @cached_property
    def _listed(self) -> int:
        return self._outcomes(list(self.centre[None])).size

    @cached_property
    def _samples(self) -> Array:
        rng, size = np.random.default_rng(0), len(self.centre)
        return rng.uniform(-1, 1, (_SCAN_EACH * size, size)) * rng.random((_SCAN_EACH * size, 1))

    @cached_property
    def _roots(self) -> Array:
        return np.sqrt(self.chances(self._samples).clip(NEVER))

    def images(self, peak: Peak, tally: Tally) -> list[Array]:
        """Return where an amplitude would have changed sign, and samples that fit too well."""
        moves = np.linalg.solve(peak.precision, peak.scores)
        steps = (-4 * moves / ((peak.scores * moves).sum(axis=0) + 1e-300)).T
        distances = np.einsum("ni,ij,nj->n", steps, peak.precision, steps)
        mirrors = peak.point + steps[np.argsort(distances)][np.sort(distances) > 1]
        inside = ((self.window[:, 0] <= mirrors) & (mirrors <= self.window[:, 1])).all(axis=1)
        gaps, shots = self._samples - peak.point, tally.counts.sum()
        misses = 4 * ((self._roots - np.sqrt(tally.counts / shots)) ** 2).sum(axis=1)
        promised = np.einsum("ni,ij,nj->n", gaps, peak.precision / shots, gaps)
        suspect = misses < (0.25 * promised if self.p_value(peak, tally) > SUSPECT else math.inf)
        samples = self._samples[suspect][np.argsort(misses[suspect])]
        return [*mirrors[inside][:_TRIED], *samples[:_TRIED]]
