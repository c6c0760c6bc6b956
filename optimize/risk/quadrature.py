"""Any N uses average over a few values of φ, with positive weights, as over the whole prior.

The outcomes of any strategy are sums of a few functions of φ: 2N + 1 for a qubit that φ turns. So a
fine rule, checked against one twice as fine, can be thinned to about as many values.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm
from scipy.optimize import nnls

from optimize.channel import Dynamics
from optimize.channel.dynamics import curve_of
from optimize.errors import InputError
from optimize.linalg import Array
from optimize.risk.prior import Prior

_PROBES, _MOST_FUNCTIONS = 48, 120  # random views of a Choi matrix, and functions that are kept
_ROUNDING, _ENOUGH, _LEVELS = 1e-13, 1e-11, 4
_LEAST_DOUBT, _MOST_TURNS = 1e-30, 100
_GROUPS = 4000
_OUTSIDE = 1e-7  # of the prior may lie beyond the channel's range


class Quadrature(NamedTuple):
    """A quadrature is a few values of φ, with their weights.

    Attributes:
        error: Of the means that it gives, as far as refinement shows.
        reach: The values between which the channel is defined.
    """

    values: Array
    weights: Array
    error: float
    reach: tuple[float, float]


def _rule(prior: Prior, level: int) -> tuple[Array, Array]:
    """Return the prior's rule. In a fine histogram, two values keep the moments of many cells."""
    if len(prior.edges) < 2 * _GROUPS:
        return prior.rule(level)
    values, weights = prior.rule(0)
    cuts = np.linspace(values[0], values[-1], (_GROUPS << level) // 2)
    cuts = np.union1d(cuts, values[:: 2 * len(values) // (_GROUPS << level) + 2])
    _, firsts, group = np.unique(np.searchsorted(cuts, values, "right"), True, True)
    mass, shifts = np.bincount(group, weights), values - values[firsts][group]
    mean = np.bincount(group, weights * shifts) / mass
    second, third = (np.bincount(group, weights * (shifts - mean[group]) ** k) for k in (2, 3))
    lean = third / (2 * second + 1e-300)
    reach = np.sqrt(second / mass + lean**2) + 1e-300
    nodes = values[firsts] + mean + lean + np.outer([-1, 1], reach)
    return nodes.T.ravel(), (mass * (1 + np.outer([1, -1], lean / reach)) / 2).T.ravel().clip(0)


def _views(channel: Dynamics, values: Array, weights: Array) -> tuple[Array, Array, list[Array]]:
    """Return the values in the channel's range, their weights, and views of each entry there."""
    rng, views, inside, cause = np.random.default_rng(0), [], np.ones(len(values), bool), ""
    for entry in channel.entries:
        probes = rng.normal(size=(entry.kraus[0].size, 2 * _PROBES)).view(complex)
        views.append(rows := np.zeros((len(values), _PROBES)))
        for index, value in enumerate(values.tolist()):
            try:
                kraus = (curve_of(entry) or entry.kraus_at)(value)
            except InputError as error:
                inside[index], cause = False, str(error)
                continue
            rows[index] = (np.abs(kraus.reshape(len(kraus), -1) @ probes) ** 2).sum(axis=0)
        rows /= 2 * entry.kraus.shape[2] * math.sqrt(_PROBES)
    if (outside := weights[~inside].sum()) > _OUTSIDE:
        raise InputError(
            f"the prior leaves the channel's valid range, with a chance of {outside:.2g}: "
            f"{cause}; cut it to that range, as scipy.stats.truncnorm does"
        )
    return values[inside], weights[inside] / (1 - outside), [rows[inside] for rows in views]


def _fewest(functions: Array, weights: Array) -> Array:
    """Return as few columns as span the same functions, with their sizes kept."""
    _, sizes, mixes = np.linalg.svd(np.linalg.qr(np.sqrt(weights)[:, None] * functions, mode="r"))
    return functions @ mixes[: min(_MOST_FUNCTIONS, (sizes > _ROUNDING * sizes[0]).sum())].T


def _products(first: Array, second: Array, weights: Array) -> Array:
    return _fewest((first[:, :, None] * second[:, None]).reshape(len(first), -1), weights)


def _require_meaning(prior: Prior, cost: str, channel: Dynamics) -> None:
    if not prior.weights[np.argsort(prior.weights)[:-1]].sum() > _LEAST_DOUBT:
        raise InputError("the prior gives all but nothing to every value but one, so phi is known")
    if cost != "periodic" or (turns := prior.span / math.tau) < 1:
        return
    apart = prior.mean + np.array([-math.pi, math.pi])
    views = _views(channel, apart, np.zeros(2))[2]
    repeats = all(len(rows) == 2 and norm(rows[0] - rows[1]) < 1e-6 for rows in views)
    if turns > _MOST_TURNS or not repeats:
        raise InputError(
            f"the periodic cost takes phi for an angle in radians, and the prior spans {turns:.3g} "
            'turns; for a frequency, take cost="squared"'
        )


@lru_cache(maxsize=32)
def quadrature(prior: Prior, cost: str, channel: Dynamics, uses: int) -> Quadrature:
    if channel.first_order:
        raise InputError(
            "a prior needs the channel at every phi, and this one is known only at its working "
            "point; build it with from_noise, from_lindblad or from_function"
        )
    _require_meaning(prior, cost, channel)
    fine = _views(channel, *_rule(prior, 0))
    for level in range(1, _LEVELS + 1):
        coarse, fine = (
            fine,
            fine if prior.distribution is None else _views(channel, *_rule(prior, level)),
        )
        values, both = (np.concatenate([coarse[k], fine[k]]) for k in (0, 1))
        singles = [_fewest(np.vstack(pair), both) for pair in zip(coarse[2], fine[2], strict=True)]
        functions = np.vstack([np.ones(len(values)), prior.moments(cost, values)]).T
        for use in range(uses):
            functions = _products(functions, singles[use % len(singles)], both)
        before, after = np.split(functions, [len(coarse[0])])
        if (error := norm(coarse[1] @ before - fine[1] @ after)) < _ENOUGH:
            break
    values, weights, roots = fine[0], fine[1], np.sqrt(fine[1])
    basis = np.linalg.qr(roots[:, None] * after)[0].T
    thinned = roots * nnls(basis, basis @ roots, maxiter=100 * len(basis) + 1000)[0]
    error += norm((thinned - weights) @ after)
    return Quadrature(
        values[thinned > 0], thinned[thinned > 0], float(error), (values.min(), values.max())
    )
