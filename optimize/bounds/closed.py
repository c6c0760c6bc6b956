"""These bounds follow from ‖α‖ and ‖β‖ of each use alone. All are a quarter of a QFI."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from optimize.bounds.tradeoff import TradeOff

_ROUNDS = 11  # each halves the doubt in the price, and the error goes as its square
_FINE_STEPS, _STEP_SLACK = 8, 1e-5  # later steps are many, and each may be this much too large
_EXACT_STEPS, _REPRICE = 100, 1.05  # after so many uses, a gauge is kept until c grows by this
_FINE, _ROUGH = 20_000, 200  # far out, many steps are taken at once: one in so many of those done


def closed_forms(curves: Sequence[TradeOff], uses: int) -> tuple[float, float]:
    """Return Σ α_j + Σ_(j≠k) β_k (β_j + 2√α_j) for Seq, and the same without the root for Par."""
    counts = np.array([len(range(k, uses, len(curves))) for k in range(len(curves))], float)
    unit = max(curve.best(0)[0] for curve in curves) ** 0.5

    def value(price: float, cross: int) -> float:
        alpha, beta = np.array([curve.best(price) for curve in curves]).T
        others = counts @ beta - beta
        return float(counts @ (alpha + others * (beta + cross * np.sqrt(alpha))))

    prices = [
        0.0,
        *(unit * 10 ** np.arange(-1.5, math.log10(uses) + 1.6, 0.25 if uses < 10 else 1)),
    ]
    tried, found = [*prices, 1e200], {0: 0.0, 2: 0.0}
    for _ in range(_ROUNDS):
        for curve in curves:
            curve.explore(prices)
        found = {cross: min(tried, key=partial(value, cross=cross)) for cross in found}
        prices = [p for price in found.values() for curve in curves[:2] for p in curve.edges(price)]
        tried += prices
    parallel, sequential = (value(price, cross) for cross, price in found.items())
    return parallel, sequential


def iterative(curves: Sequence[TradeOff], uses: int, done: int = 0, total: float = 0.0) -> float:
    """Iterate c_(n+1) = c_n + ‖α‖ + 2‖β‖√c_n, from a bound on the uses that are done."""
    for stride in 8, 2, 1:  # the prices that are needed follow from the result itself
        prices = recursion(curves, uses, done, total, _ROUGH)[1]
        for curve, met in zip(curves, prices, strict=True):
            curve.explore(
                [*met[:_FINE_STEPS], *met[_FINE_STEPS::stride]],
                1e-8 if len(met) <= _FINE_STEPS else _STEP_SLACK,
            )
    return recursion(curves, uses, done, total, _FINE)[0]


def recursion(
    curves: Sequence[TradeOff], uses: int, done: int, total: float, fineness: int = _FINE
) -> tuple[float, list[list[float]]]:
    """Recur with the points that the curves have now, and say at which prices each was asked."""
    period = len(curves)
    prices: list[list[float]] = [[] for _ in curves]
    points, priced = [(0.0, 0.0)] * period, [-1.0] * period
    while done < uses:
        rounds = min(uses - done, done // fineness) // period
        for entry in range(period) if rounds > 1 else [done % period]:
            if done < _EXACT_STEPS or total > _REPRICE * priced[entry]:
                prices[entry].append(2 * math.sqrt(total))
                points[entry], priced[entry] = curves[entry].best(prices[entry][-1]), total
        if rounds > 1:  # each is charged as much as the last of them
            alpha, beta = (float(rounds * sum(norms)) for norms in zip(*points, strict=True))
            root, done = beta + math.sqrt(beta**2 + total + alpha), done + rounds * period
        else:
            (alpha, beta), root, done = points[done % period], math.sqrt(total), done + 1
        total += alpha + 2 * beta * root
    return total, prices
