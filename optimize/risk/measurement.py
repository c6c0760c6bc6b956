"""A good measurement of several parameters, for a state that is given."""

import math

import numpy as np
from numpy.linalg import norm
from scipy.optimize import minimize

from optimize.linalg import Array, dagger, nearest_isometry, polar_with_gradient
from optimize.risk.weight import weighted_risk

_STEPS = 500
_FLOORS = 1e-4, 1e-7, 1e-11  # under each chance in turn, so that no outcome fades too early


def _information(amplitudes: Array, floor: float) -> tuple[Array, Array]:
    """Return the Fisher matrix, and the score of each outcome."""
    chances, *slopes = (amplitudes[0].conj() * amplitudes).real.sum(axis=2)
    scores = 2 * np.array(slopes) / (chances + floor)
    return 2 * scores @ np.transpose(slopes), scores


def least_measured_risk(jet: Array, weight: Array, enough: float) -> float:
    """Minimise over measurements of rank one, for a purification with its derivatives."""
    size, rng, least = jet.shape[1], np.random.default_rng(0), math.inf
    ridge = 1e-12 * norm(jet[1:]) ** 2 * np.eye(len(weight))

    def loss(x: Array, floor: float) -> tuple[float, Array]:
        isometry, back = polar_with_gradient(x.view(complex).reshape(-1, size))
        amplitudes = isometry @ jet
        fisher, scores = _information(amplitudes, floor)
        inverse = np.linalg.inv(fisher + ridge)
        risk = float((weight * inverse).sum())
        by_slope = 2 * inverse @ weight @ inverse @ scores / risk
        by_chance = -(by_slope * scores).sum(axis=0) / 2
        pulls = np.concatenate([by_chance[None], by_slope])[..., None]
        first = (pulls * amplitudes).sum(axis=0) @ dagger(jet[0])
        rest = (pulls[1:] * amplitudes[0] @ dagger(jet[1:])).sum(axis=0)
        return math.log(risk), -2 * back(first + rest).view(float).ravel()

    x = rng.normal(size=2 * size * (2 * size + len(weight) ** 2))
    for floor in _FLOORS:
        options = {"maxiter": _STEPS, "ftol": 1e-11, "gtol": 1e-9}
        x = minimize(loss, x, (floor / size,), "L-BFGS-B", True, options=options).x
        amplitudes = nearest_isometry(x.view(complex).reshape(-1, size)) @ jet
        if (
            least := min(least, weighted_risk(_information(amplitudes, 1e-14)[0], weight))
        ) < enough:
            break
    return least
