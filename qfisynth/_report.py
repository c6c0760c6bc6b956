"""What a design costs and what it reaches, as data and as text."""

from typing import TYPE_CHECKING, Any

from qiskit.circuit import QuantumCircuit

from circuits.building.assembly import Experiment, append_gates
from circuits.estimation.digits import to_precision
from optimize.families import FAMILIES
from qfisynth._record import Record
from qfisynth._tables import Rows
from synth.gates import cnot_count
from synth.readout import Readout

if TYPE_CHECKING:
    from circuits.estimation.likelihood import Estimator
    from circuits.verification import Verification

REPORT_VERSION = 1
_RARE = 5e-3  # about the readout error of the best devices
_SWITCH_NOTE = (
    "these gates emulate the SWITCH by reaching into each use's environment; "
    "an unknown channel needs a physical SWITCH"
)
_REGISTERS = {
    "probe": "passes through the uses",
    "anc": "ancillas of the strategy",
    "control": "sets the order of the uses",
    "env": "environments that emulate the noise; never measure or reuse them",
    "meas": "bit k reads qubit k of probe, anc and control, in that order",
    "q": "the qubits of the device",
}


def summary(record: Record) -> dict[str, Any]:
    """The part of the report that needs no simulation."""
    plan, optimum = record.plan, record.optimum
    return {
        "format_version": REPORT_VERSION,
        "channel": record.channel.name,
        "phi": record.channel.phi,
        "family": plan.family,
        "uses": plan.uses,
        "method": record.method,
        "optimal_qfi": optimum and optimum.qfi,
        "optimal_qfi_lower": optimum and optimum.lower,
        "optimal_qfi_upper": optimum and optimum.upper,
        "saddle_residual": optimum and optimum.saddle_residual,
        "upper_bound": record.upper_bound,
        "circuit_qfi": record.qfi,
        "shortfall": record.shortfall,
        "optimal": record.optimal,
        "cnots": plan.cnots,
        "cnots_per_tooth": [cnot_count(tooth) for tooth in plan.teeth],
        "cnots_before_schmidt": list(record.cnots_before_schmidt) or None,
        "qubits": plan.width,
        "layout": list(plan.layout) or None,
        "notes": [*record.channel.notes, *record.notes, *([_SWITCH_NOTE] if plan.switched else [])],
    }


def full_report(
    record: Record,
    verification: "Verification",
    readout: Readout | None,
    estimator: "Estimator | None",
) -> dict[str, Any]:
    experiment, plan = Experiment(record.plan, record.channel), record.plan
    uses, switch = experiment.emulation_cnots()
    circuit = experiment.circuit(record.channel.phi)
    strategy = append_gates(experiment.slotted().copy_empty_like(), sum(plan.teeth, ()))
    report = {
        **summary(record),
        "aer_qfi": verification.qfi,
        "aer_sld_qfi": verification.sld_qfi,
        "verified": verification.passed,
        "depth": strategy.depth(),
        "readout": readout
        and {
            "method": readout.method,
            "cnots": cnot_count(readout.gates),
            "fisher": readout.fisher,
        },
        "window": estimator and list(estimator.window),
        "emulation": {
            "channel_cnots": uses,
            "switch_cnots": switch,
            "control_qubits": plan.controls,
            "environment_qubits": circuit.num_qubits - experiment.system,
            "total_depth": circuit.depth(),
        },
    }
    if estimator and estimator.rarity < _RARE:
        report["notes"].append(
            f"half of the information is in rare outcomes, of probability {estimator.rarity:.1g} "
            "in all; errors would swamp them, and a design made with a spread needs none"
        )
    if verification.rank_changes:
        report["notes"].append(
            f"the state's rank changes at this phi: the SLD formula gives "
            f"{verification.sld_qfi:.8g} exactly here, and the full QFI on either side"
        )
    return report


def _terms(counts: list[int]) -> str:
    shown = " + ".join(map(str, counts)) if len(counts) <= 10 else f"at most {max(counts)} a tooth"
    return f"{sum(counts)} ({shown})" if len(counts) > 1 else str(counts[0])


def report_rows(report: dict[str, Any]) -> Rows:
    """The rows for a summary or a full report."""
    title, uses = FAMILIES[report["family"]].title, report["uses"]
    rows = [
        ("channel", report["channel"]),
        ("strategy", f"{title}, {uses} use{'s' * (uses > 1)}, method {report['method']}"),
    ]
    if report["optimal_qfi"] is not None:
        bracket = f"{report['optimal_qfi_lower']:.10g} to {report['optimal_qfi_upper']:.10g}"
        rows.append(("optimal QFI", f"{report['optimal_qfi']:.8g} (bracket {bracket})"))
    if report["upper_bound"] is not None:
        rows.append(
            ("upper bound", f"{report['upper_bound']:.8g} (iterative; it may be unreachable)")
        )
    missed = report["shortfall"] and not report["optimal"]
    below = f" ({100 * report['shortfall']:.3g}% below the optimum)" if missed else ""
    rows.append(("circuit QFI", f"{report['circuit_qfi']:.8g}{below}"))
    if "aer_qfi" in report:
        rows.append(
            ("Aer QFI", f"{report['aer_qfi']:.8g} ({'passed' if report['verified'] else 'FAILED'})")
        )
    branch = " in each branch" if report["family"] == "sup" else ""
    rows.append(("CNOTs", _terms(report["cnots_per_tooth"]) + branch))
    if report["cnots_before_schmidt"]:
        rows.append(("before Schmidt", _terms(report["cnots_before_schmidt"])))
    rows.append(("qubits", str(report["qubits"])))
    if report["layout"]:
        rows.append(("on the map", ", ".join(map(str, report["layout"]))))
    if "aer_qfi" in report:
        readout, cost = report["readout"], report["emulation"]
        rows.append(("depth", str(report["depth"])))
        rows.append(
            (
                "readout CNOTs",
                "{cnots} ({method}; Fisher information {fisher:.8g})".format(**readout)
                if readout
                else "too many to compile",
            )
        )
        if window := report["window"]:
            margin = min(abs(end - report["phi"]) for end in window) or window[1] - window[0]
            rows.append(("window", " to ".join(to_precision(end, margin) for end in window)))
        rows.append(
            (
                "emulated uses",
                "{channel_cnots} CNOTs, {environment_qubits} more qubits".format(**cost),
            )
        )
        if cost["control_qubits"]:
            rows.append(
                (
                    "emulated SWITCH",
                    "{switch_cnots} CNOTs, {control_qubits} more qubit(s)".format(**cost),
                )
            )
    return rows + [("note", note) for note in report["notes"]]


def qasm_header(record: Record, circuit: QuantumCircuit, phi: float) -> list[str]:
    plan, channel = record.plan, record.channel
    lines = [
        f"qfisynth {circuit.name}: {FAMILIES[plan.family].title} strategy for {plan.uses} use(s), "
        f"{plan.cnots} CNOTs in its teeth, QFI {record.qfi:.8g}",
        f"channel: {channel.name}, designed at {channel.phi!r}",
    ]
    if phi != channel.phi:
        lines.append(f"true value: {phi!r}{', to first order' if channel.first_order else ''}")
    for register in [*circuit.qregs, *circuit.cregs]:
        lines.append(f"{register.name}: {_REGISTERS[register.name]}")
    if "slot_1" in circuit.count_ops():
        lines.append("slot_k: stands for use k; replace its empty body with your process")
    return lines
