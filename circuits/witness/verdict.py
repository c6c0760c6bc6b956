"""The counts of a witness become a Fisher information, a lower bound and a p-value."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri_exp

from circuits.estimation.counts import count_table, reversed_bits
from circuits.witness.checks import ALLOWED_ERRORS, EACH, checked_limit
from circuits.witness.plan import Plan
from circuits.witness.statistic import FIVE_SIGMA
from optimize.errors import InputError
from optimize.families import FAMILIES
from optimize.linalg import Array

_MISFIT = 0.03  # a squared Hellinger distance that a day's drift stays far below
_UNCHECKED = "no check circuits were given, so that assumption is untested"


@dataclass(frozen=True)
class Verdict:
    """A verdict is what the counts of a witness show, with no model of the chip.

    Attributes:
        fisher: The Fisher information of one shot, as a mean between the two values of φ.
        lower: A one-sided 95% bound on that.
        p_value: At most this share of runs gives as much evidence, if the limit holds.
        sigmas: The same, as standard deviations of a normal distribution.
        limit: The bound on the family that is to be beaten, raised if the checks ask for that.
        bounds: The certified bounds of the stated channel, by family.
    """

    family: str
    uses: int
    beats: str
    fisher: float
    standard_error: float
    lower: float
    p_value: float
    sigmas: float
    limit: float
    shots: tuple[int, ...]
    bounds: dict[str, float]
    notes: tuple[str, ...]

    @property
    def shown(self) -> bool:
        """Say whether the limit is beaten at 5σ."""
        return self.p_value <= FIVE_SIGMA

    def __repr__(self) -> str:
        own, other = (FAMILIES[name].title for name in (self.family, self.beats))
        claim = f"{own} beats {other}" if self.shown else f"{own} is not shown to beat {other}"
        return "\n".join(
            [
                f"{claim}: p = {self.p_value:.2g} ({self.sigmas:.1f} sigma)",
                f"Fisher information {self.fisher:.4g} +- {self.standard_error:.2g}, at least "
                f"{self.lower:.4g} (95%); {other} at most {self.limit:.4g}",
                *(f"note: {note}" for note in self.notes),
            ]
        )


def _misfit(plan: Plan, counts: Array) -> float:
    """Return how far the counts are from the model, beyond what chance explains."""
    shots = counts.sum(axis=1, keepdims=True)
    distances = 1 - np.sqrt(plan.statistic.predicted * counts / shots).sum(axis=1)
    return float((distances - (counts.shape[1] + 4) / shots.ravel()).max())


def _doubts(plan: Plan, counts: Array) -> list[str]:
    """Refuse counts that were plainly mixed up. Any other misfit leaves the test valid."""
    shots, statistic, misfit = counts.sum(axis=1), plan.statistic, _misfit(plan, counts)
    mixups = {
        "are in the wrong order; give those of the lower phi first": counts[::-1],
        "have their bits reversed; change reverse_bits (--reverse-bits)": np.array(
            [reversed_bits(row) for row in counts]
        ),
    }
    for cause, mended in mixups.items():
        if misfit > 0 and _misfit(plan, mended) < misfit / 4 - 1e-3:
            raise InputError(f"the counts {cause}")
    if statistic.log_evidence(counts, plan.ideal) > -math.log(FIVE_SIGMA):
        raise InputError(
            "the counts differ by more than these circuits could make them without any error, so "
            "they are from other circuits, or the uses are not the stated channel"
        )
    doubts = []
    if misfit > _MISFIT:
        doubts.append(
            "the counts are far from those predicted; make sure that they are from these two "
            "circuits, since the test says nothing of any others"
        )
    if shots.min() < 0.9 * plan.shots:
        doubts.append(
            f"too few shots: the plan has {plan.shots:,} for each circuit, and these counts have "
            f"{shots.min():,.0f}; the test still holds, but it is weaker"
        )
    return doubts


def verdict_of(plan: Plan, result: Any, checks: Any, reverse: bool) -> tuple[Verdict, list[str]]:
    """Return the verdict, and those of its notes that are warnings."""
    statistic, limit, checking = plan.statistic, plan.limit, _UNCHECKED
    try:
        counts = count_table(result, statistic.predicted.shape[1].bit_length() - 1, 2)
    except InputError as error:
        raise InputError(
            f"these are not the counts of the witness's two circuits: {error}"
        ) from None
    counts = np.array([reversed_bits(row) for row in counts]) if reverse else counts
    doubts = _doubts(plan, counts)
    if checks is not None:
        try:
            found, spread = checked_limit(plan, count_table(checks, 1, EACH * plan.checked))
        except InputError as error:
            raise InputError(f"the check circuits: {error}") from None
        limit = max(limit, found + ALLOWED_ERRORS * spread)
        checking = f"the channel that the checks found has the limit {found:.4g} +- {spread:.2g}, "
        raised = f"so the limit is raised to {ALLOWED_ERRORS} standard errors above that"
        checking += raised if limit > plan.limit else "so the stated one stands"
    log_chance = min(0.0, -statistic.log_evidence(counts, limit))
    verdict = Verdict(
        plan.family,
        plan.uses,
        plan.beats,
        *statistic.fisher(counts),
        statistic.lower(counts),
        math.exp(log_chance),
        max(0.0, -float(ndtri_exp(log_chance))),
        limit,
        tuple(int(row.sum()) for row in counts),
        dict(plan.bounds),
        (*doubts, *plan.notes, checking),
    )
    return verdict, doubts
