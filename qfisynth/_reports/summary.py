"""A summary says what a design costs and what it reaches, as data and as text."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from circuits.estimation.digits import to_precision
from circuits.record import Record
from optimize.channel.dynamics import caveats_of
from optimize.families import FAMILIES
from qfisynth._reports.comparison import baseline_rows, comparison, leading_rows, verdict
from qfisynth._reports.risk import risk_notes, risk_rows, risk_summary
from qfisynth._reports.tables import Rows
from synth.gates import cnot_count
from synth.noise import memory_infidelity
from synth.objectives.measured import MeasuredFisher
from synth.switch import switch_cnots
from synth.uneven import as_text_keys

REPORT_VERSION = 1
_LONG_READOUT = 300  # CNOTs
_SWITCH_NOTE = (
    "these gates emulate the SWITCH by reaching into each use's environment; "
    "an unknown channel needs a physical SWITCH"
)
_ERRORS = "cnot", "gate", "readout", "by_angle"
_FISHER = "; Fisher information {fisher:.8g}"
_MEMORY_NOTE = (
    "each run starts with a fresh environment, and so does each run of a repeated baseline; "
    "correlations from run to run are left out"
)
_DEVICE_NOTES = (
    "the model leaves out crosstalk, leakage and slow noise beyond a given T2*; drift, ZZ and the "
    "ancillas' own detuning enter only the systematic error",
    "without a process the uses are emulated by noisy gates; the model leaves out crosstalk and "
    "leakage, and drift enters only the systematic error",
)
_DRIFT_NOTE = (
    "the model leaves out leakage, crosstalk of pulses, drift within a job, ZZ with qubits "
    "that are "
    "not in use, and slow noise beyond a given T2*"
)
_MACHINE_NOTE = "the model leaves out crosstalk, leakage, and atoms that gates or readouts lose"
_RISK_NOTE = "the model leaves out crosstalk, leakage, ZZ and slow noise beyond a given T2*"


def cnots_of(record: Record) -> dict[str, Any]:
    """Return the total and its parts. Without a readout, the total is not known."""
    readout = record.readout
    return {
        "total_cnots": readout and record.total_cnots,
        "cnots": record.strategy.cnots,
        "switch_cnots": switch_cnots(record.strategy, record.channel),
        "readout_cnots": readout and cnot_count(readout.gates),
    }


def summary(record: Record) -> dict[str, Any]:
    """Return the part of the report that needs no simulation."""
    strategy, optimum = record.strategy, record.optimum
    report = {
        "format_version": REPORT_VERSION,
        "channel": record.channel.name,
        "phi": record.channel.phi,
        "family": strategy.family,
        "uses": strategy.uses,
        "method": record.method,
        "route": record.route,
        "optimal_qfi": optimum and optimum.qfi,
        "optimal_qfi_lower": optimum and optimum.lower,
        "optimal_qfi_upper": optimum and optimum.upper,
        "saddle_residual": optimum and optimum.saddle_residual,
        "upper_bound": record.upper_bound,
        "circuit_qfi": record.qfi,
        "shortfall": record.shortfall,
        "optimal": record.optimal,
        **cnots_of(record),
        "cnots_per_tooth": [cnot_count(tooth) for tooth in strategy.teeth],
        "cnots_before_schmidt": list(record.cnots_before_schmidt) or None,
        "gates": strategy.gate.name,
        "qubits": strategy.width,
        "unread_qubits": list(strategy.silent),
        "measured": record.whole,
        "ending": record.ending or None,
        "orders": [list(order) for order in strategy.orders]
        or ("all" if strategy.switched else None),
        "orders_qfi": record.orders_qfi,
        "early_measurements": record.measured.early_bits,
        "layout": list(strategy.layout) or None,
        "notes": [
            *record.channel.notes,
            *caveats_of(record.channel, strategy.uses),
            *record.notes,
            *readout_notes(record),
            *[_SWITCH_NOTE] * strategy.switched,
            *[_MEMORY_NOTE] * (record.channel.environment is not None),
        ],
        **_conditions(record),
    }
    if record.whole:
        report["fisher"] = record.information
    if source := (record.conditions.backend or {}).get("traits", {}).get("source"):
        report["notes"] += [f"the machine's figures: {source}", _MACHINE_NOTE]
    elif record.conditions.backend and not record.measured.dynamic:
        plain = _DEVICE_NOTES[record.conditions.process is None]
        plain = _RISK_NOTE if record.conditions.risk else plain
        report["notes"].append(_DRIFT_NOTE if record.conditions.cycle else plain)
    if risk := record.conditions.risk:
        report |= risk_summary(record, risk)
        report["notes"][:0] = [*verdict_of(report), *risk_notes(report)]
    elif record.baselines:
        ideal = record.readout.fisher if record.readout else record.qfi
        report["fisher"] = ideal if record.fisher is None else record.fisher
        report |= comparison(report["fisher"], record.baselines)
        report["notes"][:0] = verdict_of(report)
    return {
        key: report[key] for key in ("format_version", "gain_on_best") if key in report
    } | report


def readout_notes(record: Record) -> list[str]:
    """Say where a readout is long or poor, unless it was fitted to some other aim than the QFI."""
    readout, strategy = record.readout, record.strategy
    fitted = record.conditions.fitted and record.method == "search" and not record.measured.dynamic
    if fitted or record.whole:
        return []
    remedy = "measured=True (--measured) seeks the shortest whole circuit for what is measured"
    if readout is None:
        return [f"these {strategy.system} qubits are too many for a readout; {remedy}"]
    cnots, kept = cnot_count(readout.gates), readout.fisher / (record.qfi or 1)
    faults = [f"takes {cnots:,} CNOTs"] * (cnots > _LONG_READOUT)
    faults += [f"keeps {100 * kept:.3g}% of the circuit's QFI"] * (
        readout.fisher < 0.99 * record.qfi
    )
    return [f"the readout {' and '.join(faults)}; {remedy}"] if faults else []


def _conditions(record: Record) -> dict[str, Any]:
    conditions = record.conditions
    errors = conditions.errors and {
        **{name: as_text_keys(getattr(conditions.errors, name)) for name in _ERRORS},
        "memory_infidelity": as_text_keys(memory_infidelity(conditions.errors)),
    }
    return {
        "errors": errors,
        "spread": conditions.options.get("spread"),
        "objective": conditions.objective
        and {"title": conditions.objective.title, **conditions.options},
        "backend": conditions.backend and conditions.backend["name"],
        "process": conditions.process is not None,
        "emulated": conditions.emulated,
        "cycle": (cycle := conditions.cycle)
        and {"circuits": list(cycle.circuits), "echo": cycle.echo},
        "device_qubits": list(conditions.qubits) or None,
    }


def verdict_of(report: dict[str, Any]) -> list[str]:
    return (
        verdict(report.get("risk", report["fisher"]) or 0.0, report)
        if "baselines" in report
        else []
    )


def _terms(counts: list[int]) -> str:
    shown = " + ".join(map(str, counts)) if len(counts) <= 10 else f"at most {max(counts)} a tooth"
    return f"{sum(counts)} ({shown})" if len(counts) > 1 else str(counts[0])


def report_rows(report: dict[str, Any]) -> Rows:
    """Return the rows for a summary or a full report."""
    title, uses, first = FAMILIES[report["family"]].title, report["uses"], verdict_of(report)
    rows = [
        *(("warning", sentence) for sentence in first),
        *leading_rows(report),
        ("channel", report["channel"]),
        ("strategy", f"{title}, {uses} use{'s' * (uses > 1)}, route {report['route']}"),
        ("made for", _aim(report)),
        *_order_rows(report),
        *_condition_rows(report),
        *(risk_rows if "risk" in report else _information_rows)(report),
        *_cost_rows(report),
    ]
    return rows + [("note", note) for note in report["notes"][len(first) :]]


def _aim(report: dict[str, Any]) -> str:
    """Say what the circuit was chosen by."""
    conditions = report["errors"] or report["backend"] or report["objective"]
    if conditions and report["method"] == "search":
        return "what is measured under the conditions below"
    if report["measured"]:
        return "the Fisher information of its bits, in the fewest gates of a shot"
    return "the QFI, in the fewest gates of the teeth"


def _order_rows(report: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if (orders := report["orders"]) == "all":
        yield "orders", "all"
    elif orders:
        shown = ", ".join(" ".join(map(str, order)) for order in orders[:8])
        yield "orders", shown + f", and {len(orders) - 8} more" * (len(orders) > 8)


def _rounded(figure: Any) -> Any:
    if isinstance(figure, dict):
        return "{" + ", ".join(f"{key}: {_rounded(one)}" for key, one in figure.items()) + "}"
    return None if figure is None else np.round(figure, 9).tolist()


def _condition_rows(report: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if report["errors"]:
        known = (
            f"{name.replace('_', ' ')} {_rounded(value)}"
            for name, value in report["errors"].items()
            if value
        )
        emulated = ", also on the emulated uses" * report["emulated"]
        yield "errors", (", ".join(known) or "none") + emulated
        if report["device_qubits"]:
            yield "placed", places_text(report["device_qubits"])
    if report["backend"]:
        yield "backend", f"{report['backend']}, {places_text(report['device_qubits'])}"
    if report["spread"]:
        yield "spread", f"{report['spread']:.8g} on each side of {report['phi']:.15g}"
    elif cycle := report["cycle"]:
        drift = report["objective"]["drift"]
        yield "drift", ", ".join(f"{name} {value:.6g}" for name, value in drift.items())
        yield (
            "cycle",
            ", ".join(cycle["circuits"]) + ", with echoes on the ancillas" * cycle["echo"],
        )
    elif report["objective"] and "risk" not in report:
        yield from (
            (name, str(value)) for name, value in report["objective"].items() if name != "title"
        )


def places_text(qubits: Sequence[int]) -> str:
    rest = f", then {', '.join(map(str, qubits[1:]))}" if qubits[1:] else ""
    return f"probe on qubit {qubits[0]}{rest}"


def _information_rows(report: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if report["optimal_qfi"] is not None:
        bracket = f"{report['optimal_qfi_lower']:.10g} to {report['optimal_qfi_upper']:.10g}"
        yield "optimal QFI", f"{report['optimal_qfi']:.8g} (bracket {bracket})"
    if report["upper_bound"] is not None and report["optimal_qfi"] is None:
        yield "upper bound", f"{report['upper_bound']:.8g} (it may be unreachable)"
    missed = report["shortfall"] and (not report["optimal"] or report["shortfall"] > 1e-6)
    below = f" ({100 * report['shortfall']:.3g}% below the optimum)" if missed else ""
    if report["orders_qfi"] is not None:
        yield "for these orders", f"{report['orders_qfi']:.8g}"
    if report["measured"]:
        yield "measured", f"{report['fisher']:.8g}{below}"
    yield "circuit QFI", f"{report['circuit_qfi']:.8g}{below * (not report['measured'])}"
    if report.get("aer_qfi") is not None:
        yield (
            "Aer QFI",
            f"{report['aer_qfi']:.8g} ({'passed' if report['qfi_verified'] else 'FAILED'})",
        )
    if report["errors"] or report["backend"] or report["objective"]:
        kind = report["objective"]["title"] if report["objective"] else MeasuredFisher.title
        label = (
            "merit"
            if report["objective"] and not (report["spread"] or report["cycle"])
            else "Fisher"
        )
        yield label, f"{report['fisher']:.6g} ({kind})"
    if report.get("aer_fisher") is not None:
        predicted = report["predicted_fisher"]
        beside = "" if predicted is None else f"; our model gives {predicted:.6g}"
        yield "Aer Fisher", f"{report['aer_fisher']:.6g} (at the working point{beside})"
    if "baselines" in report:
        yield from baseline_rows(report)
    if kinds := report.get("systematics"):
        errors = (
            "{standard_error:.3g} statistical, {systematic_error:.3g} systematic, in {shots:,} "
            "shots"
        )
        yield "error of a job", errors.format(**report)
        least = report["standard_error"] / 100
        if shown := [f"{kind} {bias:.3g}" for kind, bias in kinds.items() if bias > least]:
            yield "bias by kind", ", ".join(shown)
    if window := report.get("window"):
        margin = min(abs(end - report["phi"]) for end in window) or window[1] - window[0]
        yield "window", " to ".join(to_precision(end, margin / 10) for end in window)


def _cost_rows(report: dict[str, Any]) -> Iterator[tuple[str, str]]:
    total, readout = report["total_cnots"], report.get("readout")
    kind = "CNOTs" if report["gates"] == "cx" else f"{report['gates'].upper()} gates"
    yield kind, "not known without a readout" if total is None else f"{total} in all"
    yield "  teeth", _terms(report["cnots_per_tooth"])
    if report["switch_cnots"] or report["orders"] == "all":
        yield "  SWITCH", f"{report['switch_cnots']} (emulated)"
    found = "too many to compile" if total is None else str(report["readout_cnots"])
    if readout:
        fitted = report["errors"] or report["backend"] or "risk" in report
        found += f" ({readout['method']}{'' if fitted else _FISHER.format(**readout)})"
    yield "  readout", found
    if report["cnots_before_schmidt"]:
        yield "before Schmidt", _terms(report["cnots_before_schmidt"])
    unread = len(report["unread_qubits"])
    yield "qubits", str(report["qubits"]) + f", of which {unread} cannot be read" * bool(unread)
    if report["early_measurements"]:
        yield "measured on the way", f"{report['early_measurements']} bits"
    if report["layout"]:
        yield "on the map", ", ".join(map(str, report["layout"]))
    if "aer_qfi" not in report:
        return
    cost = report["emulation"]
    yield "depth", str(report["depth"])
    if not report["process"]:
        yield (
            "emulated uses",
            "{channel_cnots} {0}, {environment_qubits} more qubits".format(kind, **cost),
        )
    if cost["control_qubits"]:
        yield "control qubits", str(cost["control_qubits"])
