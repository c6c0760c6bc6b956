"""Bounds from ‖α‖ and ‖β‖ of each use alone. All are a quarter of a QFI."""

import math
from collections.abc import Sequence

import numpy as np

from optimize.bounds.tradeoff import TradeOff

_ZOOMS, _ZOOM_POINTS = 6, 9  # each narrows the price fourfold, and the error goes as its square
_EXACT_STEPS, _REPRICE = 100, 1.05  # after so many uses, a gauge is kept until c grows by this
_FINE, _ROUGH = 20_000, 200  # far out, many steps are taken at once: one in so many of those done


def closed_forms(curves: Sequence[TradeOff], uses: int) -> tuple[float, float]:
    """Σ α_j + Σ_(j≠k) β_k (β_j + 2√α_j) for Seq, and the same without the root for Par."""
    counts = np.array([len(range(k, uses, len(curves))) for k in range(len(curves))], float)
    unit = max(curve.best(0)[0] for curve in curves) ** 0.5

    def value(price: float, cross: int) -> float:
        alpha, beta = np.array([curve.best(price) for curve in curves]).T
        others = counts @ beta - beta
        return float(counts @ (alpha + others * (beta + cross * np.sqrt(alpha))))

    exponents = np.arange(-3, math.log10(uses) + 2.1, 0.5)
    grids, step, found = {0: exponents, 2: exponents}, 0.5, {}
    for _ in range(_ZOOMS):
        for curve in curves:
            curve.explore([0, *(unit * 10 ** np.concatenate(list(grids.values())))])
        for cross, grid in grids.items():
            values = np.array([value(unit * 10**x, cross) for x in grid])
            found[cross] = min(values.min(), value(0, cross), value(1e200, cross))
            # One gauge may be best over a range of prices, and a better one lies at its edge.
            edges = grid[values <= values.min() * (1 + 1e-8)][[0, -1]]
            grids[cross] = np.unique(np.add.outer(edges, np.linspace(-step, step, _ZOOM_POINTS)))
        step *= 2 / (_ZOOM_POINTS - 1)
    return float(found[0]), float(found[2])


def iterative(curves: Sequence[TradeOff], uses: int, done: int = 0, total: float = 0.0) -> float:
    """c_(n+1) = c_n + ‖α‖ + 2‖β‖√c_n, from a bound on the uses that are done."""
    for _ in range(2):  # the prices that are needed follow from the result itself
        prices = recursion(curves, uses, done, total, _ROUGH)[1]
        for curve, own in zip(curves, prices, strict=True):
            curve.explore(own)
    return recursion(curves, uses, done, total, _FINE)[0]


def recursion(
    curves: Sequence[TradeOff], uses: int, done: int, total: float, fineness: int = _FINE
) -> tuple[float, list[list[float]]]:
    """With the points that the curves have now, and the prices at which each was asked."""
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
            alpha, beta = (float(rounds * sum(own)) for own in zip(*points, strict=True))
            root, done = beta + math.sqrt(beta**2 + total + alpha), done + rounds * period
        else:
            (alpha, beta), root, done = points[done % period], math.sqrt(total), done + 1
        total += alpha + 2 * beta * root
    return total, prices
