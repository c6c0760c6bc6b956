"""A prior is what is known of φ beforehand, and a cost is what an error weighs."""

import cmath
import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from optimize.channel.operators import as_array
from optimize.errors import InputError, one_of
from optimize.linalg import Array

COSTS = "squared", "periodic"
_TAILS = np.geomspace(1e-15, 1e-2, 14)
_MOST_VALUES, _SAVED_CELLS = 100_000, 4000
_log = logging.getLogger("qfisynth")
_FORMS = (
    "prior must be a frozen SciPy distribution of one variable, (values, weights), or the result "
    "of numpy.histogram"
)


@dataclass(frozen=True, eq=False)
class Prior:
    """A prior is a continuous `distribution`, or `values` with `weights` that add up to 1.

    Attributes:
        edges: Of cells, within each of which the distribution is smooth as far as is known.
        data: The same as JSON can hold it.
    """

    data: dict[str, Any]
    values: Array
    weights: Array
    distribution: Any = None
    edges: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def name(self) -> str:
        if "name" in self.data:
            settings = [
                *map("{:.8g}".format, self.data["args"]),
                *(f"{k}={v:.8g}" for k, v in self.data["kwds"].items()),
            ]
            return f"{self.data['name']}({', '.join(settings)})"
        kind = "a histogram" if self.distribution else f"{len(self.values)} values"
        return f"{kind} with mean {self.mean:.8g} and deviation {self.variance**0.5:.3g}"

    @cached_property
    def mean(self) -> float:
        return float(self.values[0] + self.weights @ (self.values - self.values[0]))

    @cached_property
    def variance(self) -> float:
        """Quadrature beats SciPy far from zero, and loses to it at a pole or in a heavy tail."""
        coarse, fine = (
            float(weights @ (values - self.mean) ** 2) for values, weights in map(self.rule, (0, 2))
        )
        if self.distribution is None:
            return fine
        tails = np.abs(self.values[[0, -1]] - self.mean).max() ** 2 * _TAILS[0]
        if (doubt := 10 * abs(coarse - fine) + 100 * tails) < 1e-10 * fine:
            return fine
        if not (stated := float(self.distribution.var())) < math.inf:
            return math.inf
        return stated if abs(stated - fine) < doubt else fine

    @property
    def span(self) -> float:
        """This is the width of its central half or, if it is discrete, of all its values."""
        middle = self.values if self.distribution is None else self.distribution.ppf([0.25, 0.75])
        return float(np.ptp(middle))

    @cached_property
    def phasor(self) -> complex:
        """This is the mean of exp(iφ)."""
        values, weights = self.rule(2)
        return complex(weights @ np.exp(1j * values))

    def cost(self, cost: str) -> float:
        """Return that of the best guess without any measurement."""
        return self.variance if cost == "squared" else 2 - 2 * abs(self.phasor)

    def moments(self, cost: str, values: Array) -> Array:
        """Return the functions of φ whose means over a posterior give its best guess."""
        if cost == "squared":
            return (values[None] - self.mean) / math.sqrt(self.variance)
        turned = np.exp(1j * values) * cmath.exp(-1j * cmath.phase(self.phasor))
        return np.array([turned.real, turned.imag])

    def rule(self, level: int) -> tuple[Array, Array]:
        """Return values and weights, with each cell halved so many times."""
        if self.distribution is None or not level:
            return self.values, self.weights
        return _rule(self.distribution, divided(self.edges, 2**level))


def divided(edges: Array, parts: int) -> Array:
    places = np.arange((len(edges) - 1) * parts + 1) / parts
    return np.unique(np.interp(places, np.arange(len(edges)), edges))


def _masses(distribution: Any, edges: Array) -> Array:
    """Return each cell's. In a tail the sums have no digits left, and SciPy may give NaN."""
    masses = np.diff(np.fmax.accumulate(np.append(0.0, distribution.cdf(edges)))[1:])
    rough = np.nan_to_num(distribution.pdf((edges[1:] + edges[:-1]) / 2)) * np.diff(edges)
    return np.where((masses < 1e-13) & (rough < 1e-13), rough, masses)


def _with_tails(distribution: Any, edges: Array) -> Array:
    """Return the cells to save. Counts may put φ where the prior has all but no weight."""
    reach = np.ptp(edges) * np.linspace(0, 2, 200)
    tails = np.concatenate([edges[0] - reach, edges[-1] + reach]).clip(*distribution.support())
    return np.union1d(divided(edges, _SAVED_CELLS // len(edges)), tails)


def _rule(distribution: Any, edges: Array) -> tuple[Array, Array]:
    """Scale Gauss-Legendre in each cell to the cell's exact mass, so that a pole does no harm."""
    nodes, weights = np.polynomial.legendre.leggauss(6 if len(edges) < 2000 else 3)
    values = edges[:-1, None] + np.diff(edges)[:, None] * (1 + nodes) / 2
    shares = weights * np.nan_to_num(distribution.pdf(values), posinf=1e100) + 1e-300
    masses = _masses(distribution, edges)[:, None] * shares / shares.sum(axis=1, keepdims=True)
    return values[masses > 0], masses[masses > 0] / masses.sum()


def histogram(edges: Array, masses: Array) -> Any:
    """Return a frozen distribution. SciPy's moments lose their digits unless it is moved there."""
    from scipy import stats  # it is slow to import

    origin = float(edges[0]) * bool(np.abs(edges).min() > 2 * np.ptp(edges))  # so that it is exact
    cells = masses / masses.sum(), edges - origin
    return stats.rv_histogram(cells, density=False).freeze(loc=origin)


def as_prior(given: Any) -> Prior:
    if isinstance(given, Mapping):
        if {"values", "weights"} <= set(given):
            return _discrete(given["values"], given["weights"])
        given = _restored(given)
    if isinstance(given, type) or (hasattr(given, "freeze") and not _needs_no_settings(given)):
        raise InputError("a prior must be a frozen distribution, as scipy.stats.norm(1, 0.5) is")
    if hasattr(given, "icdf"):
        given = _from_newer(given)
    elif hasattr(given, "freeze"):
        given = given.freeze()
    if hasattr(given, "ppf"):
        if np.ndim(middle := given.ppf(0.5)) or not np.isfinite(middle):
            raise InputError(
                "the prior must be one distribution with valid settings, such as a positive scale"
            )
        return (_continuous if hasattr(getattr(given, "dist", given), "pdf") else _counted)(given)
    listed = isinstance(given, tuple | list | np.ndarray) and np.iterable(given)
    if not listed or len(given) != 2:
        raise InputError(f"{_FORMS}, not {given!r:.60}")
    return _from_lists(given)


def _needs_no_settings(kind: Any) -> bool:
    return hasattr(kind, "xk") or hasattr(kind, "_hbins")


def _from_newer(given: Any) -> SimpleNamespace:
    """Give one of SciPy's newer distributions the names of the older ones."""
    names = {"ppf": "icdf", "isf": "iccdf", "var": "variance", "cdf": "cdf", "support": "support"}
    whole = any(kind.__name__ == "DiscreteDistribution" for kind in type(given).__mro__)
    names |= {name: name for name in (("pmf",) if whole else ("pdf", "logpdf"))}
    return SimpleNamespace(**{ours: getattr(given, theirs) for ours, theirs in names.items()})


def _from_lists(given: Any) -> Prior:
    """Read (values, weights), or the (counts, edges) that `numpy.histogram` returns."""
    first, second = _reals("values", given[0]), _reals("weights", given[1])
    if len(second) == len(first) + 1 and (np.diff(second) > 0).all():
        even = np.ptp(np.diff(second)) < 1e-6 * np.diff(second).max()
        dense = not even and (first % 1).any() and abs(first @ np.diff(second) - 1) < 1e-6
        return _continuous(_checked_histogram(second, first * np.diff(second) ** int(dense)))
    if len(first) == len(second) == 2:
        doubt = "it may be (values, weights), or two pairs of a value and its weight"
        if math.isclose(first[1] + second[1], 1) and not math.isclose(second.sum(), 1):
            raise InputError(
                f"the prior is ambiguous: {doubt}; give (values, weights), with weights that add "
                "up to 1"
            )
        if isinstance(given, list) and isinstance(given[0], tuple):
            _log.warning("the prior is ambiguous: %s; it is read as the first", doubt)
    return _discrete(first, second)


def _checked_histogram(edges: Array, masses: Array) -> Any:
    rising = len(edges) == len(masses) + 1 and (np.diff(edges) > 0).all()
    if not rising or masses.min() < 0 or not masses.any():
        raise InputError("the prior's edges and masses make no histogram")
    return histogram(edges, masses)


def _restored(saved: Mapping[str, Any]) -> Any:
    from scipy import stats

    if {"edges", "masses"} <= set(saved):
        # Older files hold NaN where SciPy gave it, for cells that are a few roundings wide.
        masses = [0.0 if mass != mass else mass for mass in np.ravel(saved["masses"]).tolist()]
        return _checked_histogram(_reals("edges", saved["edges"]), _reals("masses", masses))
    if not {"name", "args", "kwds"} <= set(saved):
        raise InputError(f"{_FORMS}, not a dict with the keys {list(saved)!r:.60}")
    known = {
        name: kind
        for name, kind in vars(stats).items()
        if isinstance(kind, stats.rv_continuous | stats.rv_discrete)
    }
    name = one_of("distribution", saved["name"], known)
    try:
        return known[name](*saved["args"], **saved["kwds"])
    except TypeError:
        wanted = ", ".join(filter(None, [known[name].shapes, "loc", "scale"]))
        raise InputError(f"the distribution {name} takes the settings {wanted}") from None


def _reals(name: str, given: Any) -> Array:
    array = as_array(f"the prior's {name}", given)
    if array.ndim != 1 or array.imag.any() or not 0 < len(array) <= _MOST_VALUES:
        raise InputError(f"the prior's {name} must be a list of 1 to {_MOST_VALUES:,} real numbers")
    return array.real


def _discrete(values: Any, weights: Any) -> Prior:
    values, weights = _reals("values", values), _reals("weights", weights)
    if len(values) != len(weights):
        raise InputError(f"the prior has {len(values)} values and {len(weights)} weights")
    if weights.min() < 0:
        raise InputError(f"the prior's weights must not be negative, and one is {weights.min():g}")
    distinct, places = np.unique(values[weights > 0], return_inverse=True)
    if len(distinct) < 2:
        raise InputError("the prior must give weight to two values at least, or phi is known")
    data = {"values": values.tolist(), "weights": weights.tolist()}
    return Prior(data, distinct, np.bincount(places, weights[weights > 0]) / weights.sum())


def _counted(distribution: Any) -> Prior:
    """Read the chances at the unshifted values, since adding `loc` would round them off theirs."""
    if hasattr(kind := getattr(distribution, "dist", distribution), "xk"):
        return _discrete(kind.xk + (distribution.support()[0] - kind.xk.min()), kind.pk)
    # SciPy would run out of memory in looking for the end of a heavy tail.
    heavy = distribution.cdf(distribution.ppf(0.5) + _MOST_VALUES) < 1 - 1e-13
    low, high = (0, math.inf) if heavy else distribution.ppf(np.array([_TAILS[0], 1 - _TAILS[0]]))
    if not high - low < _MOST_VALUES:
        raise InputError(f"a discrete prior may have at most {_MOST_VALUES:,} values")
    values = low + np.arange(round(high - low) + 1)
    if kind is distribution:
        return _discrete(values, distribution.pmf(values))
    shapes = distribution.args[: kind.numargs]
    named = {name: value for name, value in distribution.kwds.items() if name != "loc"}
    plain = kind.ppf(_TAILS[0], *shapes, **named) + np.arange(len(values))
    return _discrete(values, kind.pmf(plain, *shapes, **named))


def _continuous(distribution: Any) -> Prior:
    from scipy import stats

    kind, args, kwds = (getattr(distribution, name, ()) for name in ("dist", "args", "kwds"))
    # SciPy offers no public way to the edges of a histogram.
    if (edges := getattr(kind, "_hbins", None)) is not None:
        low, high = distribution.support()
        edges = low + (edges - edges[0]) * ((high - low) / np.ptp(edges))
    else:
        ends = np.array([distribution.ppf(_TAILS), distribution.isf(_TAILS)])
        even = [np.linspace(ends[0, k], ends[1, k], 17) for k in (6, 12)]
        edges = np.concatenate(
            [*ends, distribution.ppf(np.arange(1, 24) / 24), *even, distribution.support()]
        )
        edges = np.unique(edges[np.isfinite(edges)])
        edges = edges[np.diff(edges, prepend=-np.inf) > 4 * np.spacing(np.abs(edges))]
    if kind and type(getattr(stats, name := str(getattr(kind, "name", "")), None)) is type(kind):
        data = {
            "name": name,
            "args": list(map(float, args)),
            "kwds": {k: float(v) for k, v in dict(kwds).items()},
        }
    else:
        cells = edges if hasattr(kind, "_hbins") else _with_tails(distribution, edges)
        data = {
            "edges": cells.tolist(),
            "masses": _masses(distribution, cells).tolist(),
        }
    return Prior(data, *_rule(distribution, edges), distribution, edges)


def checked_cost(cost: Any, prior: Prior) -> str:
    cost = one_of("cost", "squared" if cost is None else cost, COSTS)
    if cost == "squared" and prior.variance == math.inf:
        raise InputError(
            "the prior's variance is infinite, and so is any mean squared error; cut its tails, "
            "or take the periodic cost"
        )
    return cost
