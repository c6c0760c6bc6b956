"""A user's function is saved as Chebyshev series of its Choi matrix, since no code may be."""

import contextlib
import itertools
import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from optimize.channel import Dynamics
from optimize.channel.choi import choi_matrix, kraus_of_choi
from optimize.channel.dynamics import Entry, at_phi
from optimize.channel.extent import Side, extent
from optimize.channel.interpolation import Interpolation
from optimize.errors import InputError
from optimize.linalg import Array, hermitian_part
from synth.objectives.base import Objective

_ERROR = 1e-7  # in any entry of the Choi matrix; a worse table is not saved
_MOST_ENTRIES, _MOST_PANELS, _MOST_TERMS = 4096, 30, 700
_MARGIN = 1.5  # times the range of an estimate, which is found by walking past its end


@dataclass(frozen=True, eq=False)
class TabledCurve:
    """Each patch has a box of shifts from `centre`, and a Choi matrix for each of its terms.

    A term has an order for each parameter. A `warped` patch crowds its nodes at its ends.
    """

    centre: list[float]
    size: int
    error: float
    patches: list[dict[str, Any]]

    def __call__(self, phi: Any) -> Array:
        shift = np.atleast_1d(phi) - self.centre
        for patch in self.patches:
            shares = (shift - patch["low"]) / np.subtract(patch["high"], patch["low"])
            if np.abs(shares - 0.5).max() <= 0.5 + 1e-9:
                terms = _terms(shares.clip(0, 1)[None], patch["orders"], patch["warped"])
                choi, floor = np.tensordot(terms[0], patch["series"], 1), 1e-12 + 10 * self.error
                if np.linalg.eigvalsh(choi := hermitian_part(choi))[0] > -floor:
                    return kraus_of_choi(choi, self.size, floor)
        raise InputError(f"the channel was not saved as far as phi = {np.array(phi).tolist()}")


def _terms(shares: Array, orders: Any, warped: bool) -> Array:
    places = 4 / np.pi * np.arcsin(np.sqrt(shares)) - 1 if warped else 2 * shares - 1
    return np.cos(np.arccos(places.clip(-1, 1))[:, None] * np.array(orders)).prod(axis=2)


def tabled(entry: Entry, whole: Dynamics, objective: Objective | None) -> TabledCurve | None:
    """Return the entry over all that an estimate may ask for, unless no short table holds it."""
    if entry.kraus[0].size ** 2 > _MOST_ENTRIES:
        return None
    with contextlib.suppress(InputError):
        return _several(entry) if np.ndim(entry.phi) else _one(entry, whole, objective)
    return None


def _chois(entry: Entry, phis: Any) -> Array:
    return np.array([choi_matrix(entry.kraus_at(phi)).ravel() for phi in phis])


def _one(entry: Entry, whole: Dynamics, objective: Objective | None) -> TabledCurve | None:
    from circuits.estimation.posterior import Posterior  # Aer is slow to import
    from circuits.simulation.verification import difference_step

    chois = partial(_chois, entry)
    centres, ends, panels = [whole.phi], [whole.phi], _MOST_PANELS
    if objective and objective.option == "prior":
        ends += Posterior(chois, whole, 1, objective.risk).bounds[0].tolist()
        centres.append(objective.risk.prior.mean)
        panels *= 8  # a prior may span many fringes
    closed = set[float]()
    for there in (at_phi(whole, centre) for centre in centres):
        sides = extent(there, 1, difference_step(there, 1), objective.reach if objective else 0)
        for sign, side in zip((-1, 1), sides, strict=True):
            ends.append(there.phi + sign * side.knots[-1])
            closed |= {ends[-1]} if side.closed else set()
            with contextlib.suppress(InputError):
                entry.kraus_at(further := there.phi + sign * _MARGIN * side.knots[-1])
                ends.append(further)
    below, above = (
        Side(tuple(np.geomspace(1e-6, 1, 7) * abs(end - whole.phi)), end in closed)
        for end in (min(ends), max(ends))
    )
    series = Interpolation(chois, whole.phi, below, above, panels)
    size = entry.kraus[0].size
    patches = [
        {
            "low": [panel.low],
            "high": [panel.high],
            "warped": panel.warped,
            "orders": [[order] for order in range(len(panel.series))],
            "series": panel.series.reshape(-1, size, size),
        }
        for panel in series.panels
    ]
    table = TabledCurve([whole.phi], entry.kraus.shape[2], series.error, patches)
    return table if series.error < _ERROR else None


def _several(entry: Entry) -> TabledCurve | None:
    """Fit one polynomial to random points of the window, as far as the channel is defined there."""
    from circuits.estimation.joint import Joint

    model, rng = Joint(partial(_chois, entry), entry, 1, np.ones(1)), np.random.default_rng(0)
    size, count = entry.kraus[0].size, len(model.centre)
    for reach in 2.0, 0.5:
        low, high = model.window.clip(-reach, reach).T
        for degree in 1, 4, 8, 14, 20:
            if math.comb(degree + count, count) > _MOST_TERMS:
                break
            choices = itertools.combinations_with_replacement(range(count + 1), degree)
            orders = [[choice.count(k) for k in range(count)] for choice in choices]
            shares = np.sin(rng.uniform(0, np.pi / 2, (40 + 2 * len(orders), count))) ** 2
            values = model.chances(low + (high - low) * shares)
            shares, values = (part[~np.isnan(values[:, 0])] for part in (shares, values))
            terms = _terms(shares, orders, False)
            series = np.linalg.lstsq(terms[5:], values[5:])[0]  # the first five are a check
            if len(shares) > 10 and (error := np.abs(terms @ series - values).max()) < _ERROR:
                box = {"low": (low * model.units).tolist(), "high": (high * model.units).tolist()}
                patch = {
                    "warped": False,
                    "orders": orders,
                    "series": series.reshape(-1, size, size),
                }
                return TabledCurve(
                    model.centre.tolist(), entry.kraus.shape[2], error, [box | patch]
                )
    return None
