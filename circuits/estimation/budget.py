"""The statistical error of a job, beside the bias that each kind of drift may give it."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from circuits.estimation.estimate import Estimate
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
    """Attributes:
    kinds: The bias when each qubit is one deviation of that kind off, with signs that add up.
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
    """A sentence, if the bias may exceed the statistical error. `fitted` says if drifts were."""
    if budget.systematic <= budget.statistical:
        return []
    kind = max(budget.kinds, key=budget.kinds.__getitem__)
    remedy = "" if fitted else "; a design made with drift resists this"
    if kind in ("t1", "t2") and fitted:
        remedy = "; move the working point to the estimate, and run again"
    return [
        f"the bias from drift may be {budget.systematic / budget.statistical:.3g} times the "
        f"statistical error, mostly from {_NAMES[kind]}{remedy}"
    ]


def with_budget(estimate: Estimate, budget: ErrorBudget, *, fitted: bool) -> Estimate:
    return replace(
        estimate,
        standard_error=budget.statistical,
        systematic_error=budget.systematic,
        systematics=budget.kinds,
        warnings=(*estimate.warnings, *bias_warning(budget, fitted=fitted)),
    )


def job_warning(budget: ErrorBudget, drift: Drift | None) -> list[str]:
    shots = (drift or Drift()).shots
    return [
        f"in a job of {shots:,} shots, {text}" for text in bias_warning(budget, fitted=bool(drift))
    ]
