"""This part of a report is about a risk, where less is better."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from circuits.record import Record
from qfisynth._reports.comparison import baseline_rows, comparison, decibels
from synth.objectives.prior import UnderPrior
from synth.objectives.risk import Risk

_AGREEMENT = 1e-5


def risk_in(record: Record, merit: float | None) -> float | None:
    """None stands for an infinite one too, as JSON has no such number."""
    objective = record.conditions.risk
    risk = math.inf if merit is None or objective is None else objective.risk_at(merit)
    return risk if risk < math.inf else None


def risk_summary(record: Record, objective: Risk) -> dict[str, Any]:
    """Its baselines are risks, and its gain is Ramsey's risk over the design's."""
    merits, risk = record.baselines or {}, risk_in(record, record.fisher)
    baselines = {name: risk_in(record, merit) for name, merit in merits.items()}
    compared = comparison(record.fisher or 0.0, merits)
    gain, on_best = (
        rival / risk if risk and (rival := baselines[name]) else None
        for name in ("ramsey", compared["best_baseline"])
    )
    lower, upper = record.risk_bounds or (None, None)
    prior = objective if isinstance(objective, UnderPrior) else None
    report = {
        "fisher": None,
        "risk": risk,
        "optimal_risk_lower": lower,
        "optimal_risk_upper": upper,
        "prior": prior and prior.prior.name,
        "prior_cost": prior and prior.prior.cost(prior.cost),
        **compared,
        "baselines": baselines,
        "gain_on_best": on_best,
        "gain": gain,
        "gain_db": decibels(gain),
    }
    if np.ndim(record.channel.phi):
        report |= {
            "phi": np.array(record.channel.phi).tolist(),
            "upper_bound": None,
            "circuit_qfi": None,
        }
    return report


def risk_notes(report: dict[str, Any]) -> list[str]:
    if report["risk"] is None:
        return [
            "this circuit cannot tell the parameters apart, so its risk is infinite; allow it "
            "more qubits or CNOTs"
        ]
    return []


def risk_rows(report: dict[str, Any]) -> Iterator[tuple[str, str]]:
    objective, risk, lower = report["objective"], report["risk"], report["optimal_risk_lower"]
    if report["prior"]:
        yield (
            "prior",
            f"{report['prior']}, with a {objective['prior']['cost']} cost of "
            f"{report['prior_cost']:.8g}",
        )
    else:
        yield "weight", str(objective["weight"])
    if lower is not None:
        ideal = ", without errors" * bool(report["errors"] or report["backend"])
        reached = f"{report['optimal_risk_upper']:.10g}"
        kind = (
            f"{lower:.10g} to {reached}"
            if report["prior"]
            else f"at least {lower:.10g}; a strategy reaches {reached}, and the two need not meet"
        )
        yield "optimal risk", kind + ideal
    if risk is not None:
        beside = ""
        if lower is not None and report["prior"] and report["prior_cost"] > lower:
            beside = (
                f"; {100 * (report['prior_cost'] - risk) / (report['prior_cost'] - lower):.4g}% "
                "of the optimum's reduction"
            )
        elif lower:
            beside = f"; {100 * max(0, risk / lower - 1):.2f}% above the bound"
        yield "risk", f"{risk:.8g} ({objective['title']}{beside})"
    if report.get("aer_risk") is not None:
        yield (
            "Aer risk",
            f"{report['aer_risk']:.8g} ({'passed' if report['verified'] else 'FAILED'})",
        )
    yield from baseline_rows(report)


def risks_agree(ours: float, found: float) -> bool:
    return math.isclose(ours, found, rel_tol=_AGREEMENT)
