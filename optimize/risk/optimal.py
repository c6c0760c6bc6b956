"""This finds the least risk of a family, with bounds that do not rest on the solver."""

import math
import warnings
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.linalg import norm
from scipy.linalg import block_diag

from optimize.algorithm import optimum_of, solved, undefined
from optimize.channel import Dynamics, require_channel
from optimize.channel.dynamics import steps_of
from optimize.errors import InputError, one_of, whole_number
from optimize.families import FAMILIES
from optimize.linalg import Array, column_space, dagger
from optimize.machine import blas_threads
from optimize.risk.comb import averaged_comb, by_charges, comb_of, through_switch
from optimize.risk.measurement import least_measured_risk
from optimize.risk.outlets import outlets_of
from optimize.risk.prior import Prior, as_prior, checked_cost
from optimize.risk.programs import (
    Family,
    Parts,
    information_program,
    periodic_program,
    weighted_program,
)
from optimize.risk.quadrature import quadrature
from optimize.risk.weight import speeds_of, weight_for
from optimize.sdp.certificate import Bracket
from optimize.sdp.program import Program
from optimize.sdp.solvers import solver_named

_AIM, _PROMISED = 1e-10, 1e-6


@dataclass(frozen=True, repr=False)
class RiskBounds:
    """This is the least mean cost of one run, with lower ≤ true value ≤ upper.

    Attributes:
        lower: Proved for every strategy of the family. For several parameters it is the bound of
            Nagaoka and Hayashi, which need not be reachable.
        upper: What a strategy and a measurement that were found reach.
        certified: Under a prior, whether the two are within 1e-6 of the prior's cost. For several
            parameters, whether `lower` is within 1e-5 of that bound's exact value.
        prior_cost: The mean cost without any measurement. None without a prior.
    """

    family: str
    uses: int
    lower: float
    upper: float
    certified: bool
    prior_cost: float | None = None
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        before = "" if self.prior_cost is None else f", down from {self.prior_cost:.8g}"
        head = (
            f"<Risk {self.family}, {self.uses} uses: in [{self.lower:.10g}, "
            f"{self.upper:.10g}]{before}"
        )
        return "; ".join([head, *self.notes]) + ">"


def optimal_risk(
    channel: Dynamics,
    uses: int,
    family: str = "seq",
    *,
    prior: Any = None,
    cost: str | None = None,
    weight: Any = None,
    solver: str = "auto",
) -> RiskBounds:
    """Find the least mean cost of one run that a family of strategies allows.

    With a prior, that is the mean over the prior and the outcomes. Without one it is tr(W Cov), for
    estimates that are unbiased near the working point.

    Args:
        family: "par", "seq", "swi", "sup" or "ico".
        prior: A frozen SciPy distribution, or (values, weights).
        cost: Under a prior, "squared" (the default), or "periodic" for 2 - 2 cos(error).
        weight: The matrix W, or its diagonal. It is the identity by default.
        solver: As in `optimal_qfi`.
    """
    uses, family = whole_number("uses", uses, 1), one_of("family", family, FAMILIES)
    if reason := undefined(require_channel(channel, uses, several=True), family):
        raise InputError(reason)
    if (solver := str(solver).lower()) != "auto":
        solver_named(solver)
    if prior is None:
        if cost is not None:
            raise InputError("cost is that of an error under a prior, and there is none")
        found = weighted_bounds(channel, uses, family, weight_for(channel, weight), solver)
    else:
        if weight is not None:
            raise InputError("a prior is for one parameter, so it does not go with weight")
        known = as_prior(prior)
        found = prior_bounds(
            require_channel(channel), uses, family, known, checked_cost(cost, known), solver
        )
    if not found.certified:
        warnings.warn(f"the bracket is wider than promised: {found}", RuntimeWarning, stacklevel=2)
    return found


def _split(jet: Array, channel: Dynamics, uses: int, family: str) -> tuple[Parts, Family]:
    parts = (
        through_switch(jet, channel.d_in, uses)
        if family == "swi"
        else by_charges(jet, channel, uses)
    )
    return parts, partial(outlets_of, family, d_in=channel.d_in, d_out=channel.d_out, uses=uses)


def _bracket(program: Program, solver: str) -> Bracket:
    return solved(program, solver, True, "the risk", _AIM, _PROMISED / 100)[0]


@lru_cache(maxsize=8)
def prior_bounds(
    channel: Dynamics, uses: int, family: str, prior: Prior, cost: str, solver: str
) -> RiskBounds:
    with blas_threads(1):
        parts, outlets = _split(
            averaged_comb(prior, cost, channel, uses, steps_of), channel, uses, family
        )
    before = prior.cost(cost)
    if cost == "periodic":
        bracket, unit = _bracket(periodic_program(parts, outlets), solver), 2.0
        lower, upper = 2 - 2 * bracket.upper, 2 - 2 * bracket.lower
    elif (
        scale := math.hypot(*(norm(jet[1]) for jet in parts.values())) / channel.d_in ** (uses / 2)
    ) > 1e-13:
        scaled = {
            string: jet / np.array([1, scale])[:, None, None] for string, jet in parts.items()
        }
        bracket, unit = _bracket(information_program(scaled, outlets), solver), before
        lower, upper = (
            before * (1 - 4 * scale**2 * value) for value in (bracket.upper, bracket.lower)
        )
        unit *= min(1.0, 10 * scale)
    else:
        lower = upper = unit = before
    margin = unit * (1e-13 + 2**uses * quadrature(prior, cost, channel, uses).error)
    lower, upper = max(0.0, min(lower, upper) - margin), min(before, max(lower, upper) + margin)
    return RiskBounds(
        family,
        uses,
        min(lower, upper),
        upper,
        upper - lower <= _PROMISED * before + 1e-9 * (cost == "periodic"),
        before,
    )


def weighted_bounds(
    channel: Dynamics, uses: int, family: str, weight: Array, solver: str
) -> RiskBounds:
    if len(weight) > 1:
        return nagaoka_hayashi(channel, uses, family, tuple(map(tuple, weight.tolist())), solver)
    best = optimum_of(channel, uses, family, solver=solver)
    lower, upper = (weight.item() / qfi if qfi else math.inf for qfi in (best.upper, best.lower))
    return RiskBounds(family, uses, lower, upper, best.certified)


@lru_cache(maxsize=8)
def nagaoka_hayashi(
    channel: Dynamics, uses: int, family: str, rows: tuple[tuple[float, ...], ...], solver: str
) -> RiskBounds:
    """Each parameter is counted in the unit by which one use can resolve it."""
    speeds = speeds_of(channel) * math.sqrt(uses)
    weight = np.array(rows) / np.outer(speeds, speeds)
    values, vectors = np.linalg.eigh(weight / weight.trace())
    root = (vectors * np.sqrt(values.clip(0))).T[values > 1e-13]
    with blas_threads(1):
        jet = comb_of(channel, uses, steps_of) / np.append(1, speeds)[:, None, None]
        program, jets = weighted_program(*_split(jet, channel, uses, family), root)
    bracket = _bracket(program, solver)
    if bracket.upper < 1e-6:
        return RiskBounds(
            family,
            uses,
            math.inf,
            math.inf,
            True,
            notes=("this family cannot tell the parameters apart",),
        )
    lower, states = float(weight.trace()) / bracket.upper**2 * (1 - 1e-9), []
    for index, part in jets.items():  # the multiplier beside each Ω is a valid strategy there
        chances, levels = np.linalg.eigh(bracket.strategy[index][: part.shape[1], : part.shape[1]])
        states.append((np.sqrt(chances.clip(0))[:, None] * dagger(levels)) @ part)
    state = np.array([block_diag(*orders) for orders in zip(*states, strict=True)])
    with blas_threads(1):
        state = dagger(column_space(np.hstack(list(state)), 1e-5)) @ state / norm(state[0])
        upper = least_measured_risk(state, weight, lower * (1 + _PROMISED / 2))
    note = "lower is a proof and upper is a strategy that was found; they need not meet"
    return RiskBounds(family, uses, lower, upper, bracket.width < 5e-6, notes=(note,))
