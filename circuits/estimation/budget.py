"""A budget puts the statistical error of a job beside the bias that drift may give it."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from circuits.estimation.estimate import Estimate
from circuits.estimation.fit import Z95
from synth.objectives.drift import Drift

TOO_WIDE = "the circuit is too wide to find its systematic error, so no interval allows for drift"
_NAMES = {
    "t1": "a drift of T1",
    "t2": "a drift of T2",
    "readout": "a drift of the readout errors",
    "rotation": "pulses of a wrong angle",
    "zz": "the ZZ between qubits",
    "detuning": "the detuning of other qubits",
    "pulses": "the detuning during pulses",
}


class ErrorBudget(NamedTuple):
    """An error budget holds the errors of one job.

    Attributes:
        kinds: The bias when each qubit is one deviation of that kind off, in the worst signs.
    """

    statistical: float
    kinds: dict[str, float]

    @property
    def systematic(self) -> float:
        return math.hypot(*self.kinds.values())

    @property
    def whole(self) -> float:
        return math.hypot(self.statistical, self.systematic)


def by_kind(kinds: Iterable[str], biases: Iterable[float]) -> dict[str, float]:
    totals = dict.fromkeys(_NAMES, 0.0)
    for kind, bias in zip(kinds, biases, strict=True):
        totals[kind] += abs(float(bias))
    return totals


def bias_warning(budget: ErrorBudget, *, fitted: bool) -> list[str]:
    """Warn if the bias may exceed the statistical error. `fitted` says whether drifts were."""
    if budget.systematic <= budget.statistical:
        return []
    kind = max(budget.kinds, key=budget.kinds.__getitem__)
    remedy = "; move the working point to the estimate, and run again"
    return [
        f"the bias from drift may be {budget.systematic / budget.statistical:.3g} times the "
        f"statistical error, mostly from {_NAMES[kind]}{remedy * (kind in ('t1', 't2') and fitted)}"
    ]


def with_budget(estimate: Estimate, budget: ErrorBudget, *, fitted: bool) -> Estimate:
    """Add the biases. An interval from the likelihood holds them already if drifts were fitted."""
    budget = budget._replace(statistical=min(budget.statistical, estimate.standard_error))
    if likely := estimate.likely:
        widened = max if fitted else math.hypot
        below, above = (widened(abs(x - estimate.phi), Z95 * budget.systematic) for x in likely)
        likely = estimate.phi - below, estimate.phi + above
    return replace(
        estimate,
        standard_error=budget.statistical,
        systematic_error=budget.systematic,
        systematics=budget.kinds,
        warnings=(*estimate.warnings, *bias_warning(budget, fitted=fitted)),
        likely=likely,
    )


def job_warning(budget: ErrorBudget, drift: Drift | None) -> list[str]:
    warnings = bias_warning(budget, fitted=bool(drift))
    return [f"in a job of {(drift or Drift()).shots:,} shots, {text}" for text in warnings]
