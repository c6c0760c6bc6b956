"""This part of a report comes from running the circuits."""

import contextlib
import math
from typing import Any

from circuits.building.assembly import Experiment, append_gates
from circuits.drift.bench import CycleBench
from circuits.estimation.bench import Bench
from circuits.estimation.budget import TOO_WIDE, job_warning
from circuits.estimation.dynamic import ShotBench
from circuits.estimation.runs import RunsBench
from circuits.estimation.static import DeviceBench
from circuits.record import Record
from circuits.setting import Setting
from circuits.simulation.verification import Verification
from optimize.errors import InputError
from qfisynth._reports.risk import risk_in, risks_agree
from qfisynth._reports.summary import summary
from synth.gates import Gate, cnot_count
from synth.objectives.drift import Drift
from synth.reference.densities import predicted

_RARE = 5e-3  # about the readout error of the best devices
# How well Aer must match our model. On a device the model runs gates one after another, and
# knows nothing of the native ones.
_UNDER_ERRORS, _ON_A_DEVICE = 1e-5, 0.05
_UNDER_DRIFT = 5e-3  # both run the native gates, and differ in a detuned pulse and in steps of ZZ


def full_report(record: Record, verification: Verification, bench: Bench | None) -> dict[str, Any]:
    experiment, strategy, readout = (
        Experiment(record.strategy, record.channel),
        record.strategy,
        record.readout,
    )
    uses, switch = experiment.emulation_cnots()
    circuit = experiment.circuit(record.channel.phi)
    teeth = append_gates(experiment.slotted().copy_empty_like(), sum(strategy.teeth, ()))
    report = {
        **summary(record),
        "aer_qfi": verification.qfi,
        "aer_sld_qfi": verification.sld_qfi,
        "verified": verification.passed,
        "qfi_verified": verification.passed,
        "aer_fisher": None,
        "predicted_fisher": None,
        "window": None,
        "systematics": None,
        "depth": teeth.depth(),
        "readout": readout
        and {
            "method": readout.method,
            "cnots": cnot_count(readout.gates),
            "fisher": readout.fisher,
        },
        "emulation": {
            "channel_cnots": uses,
            "switch_cnots": switch,
            "control_qubits": strategy.controls,
            "environment_qubits": circuit.num_qubits - strategy.system,
            "total_depth": circuit.depth(),
        },
    }
    if bench and record.conditions.risk:
        if bench.predicted is not bench.outcomes:  # on a device, the risk is Aer's own
            report["aer_risk"] = found = risk_in(record, bench.merit_in(bench.outcomes))
            report["verified"] &= risks_agree(report["risk"] or 0.0, found or 0.0)
        return report
    if bench and record.conditions.noisy:
        _check_prediction(report, record, bench)
    if bench and record.conditions.backend and record.qfi:
        _add_systematics(report, record, bench)
    if bench and record.qfi:
        with contextlib.suppress(InputError):  # errors may leave no signal, and so no window
            _add_window(report, bench)
    report["notes"] += [
        note for note in (bench.omissions if bench else ()) if note not in report["notes"]
    ]
    if verification.scope:
        report["notes"].append(str(verification))
    if verification.rank_changes:
        report["notes"].append(
            f"the state's rank changes at this phi: the SLD formula gives "
            f"{verification.sld_qfi:.8g} exactly here, and the full QFI on either side"
        )
    return report


def _add_systematics(report: dict[str, Any], record: Record, bench: Bench) -> None:
    if (budget := bench.budget) is None:
        report["notes"] += [TOO_WIDE] * bool(report["aer_fisher"] and not bench.omissions)
        return
    drift = record.conditions.drift
    report |= {
        "shots": (drift or Drift()).shots,
        "standard_error": budget.statistical,
        "systematic_error": budget.systematic,
        "systematics": budget.kinds,
    }
    report["notes"] += [note for note in job_warning(budget, drift) if note not in report["notes"]]


def _add_window(report: dict[str, Any], bench: Bench) -> None:
    report["window"] = list(bench.window)
    if (rarity := bench.rarity) < _RARE:
        remedy = ", and a design made with a spread needs none" * bench.takes_a_spread
        report["notes"].append(
            f"half of the information is in rare outcomes, of probability {rarity:.1g} in all; "
            f"errors would swamp them{remedy}"
        )


def _check_prediction(report: dict[str, Any], record: Record, bench: Bench) -> None:
    conditions, channel, strategy = record.conditions, record.channel, record.strategy
    report["aer_fisher"] = found = bench.fisher_information(channel.phi)
    if isinstance(bench, CycleBench):
        report["predicted_fisher"] = bench.fisher_information(channel.phi, bench.predicted)
        _require_agreement(report, _UNDER_DRIFT, record)
        return
    if record.measured.dynamic or isinstance(bench, RunsBench):
        if not isinstance(bench, ShotBench):  # which has one model only
            report["predicted_fisher"] = bench.merit
            _require_agreement(report, _UNDER_ERRORS, record)
        return
    if isinstance(bench, DeviceBench) and bench.shares_pulses:
        return  # only Aer's model has φ in the teeth
    if strategy.switched or (conditions.emulated and not conditions.backend):
        return  # or errors on the gates that emulate
    setting, together = (
        Setting.remembered(channel, conditions, gates=strategy.gate.name),
        strategy.probes // strategy.probe,
    )
    qubits = conditions.qubits[: strategy.width] or range(strategy.width)
    measured = record.measured
    pairs = setting.pairs(qubits)
    joined = {
        tuple(sorted(g.qubits)) for g in measured.steps() if isinstance(g, Gate) and g.entangles
    }
    if pairs is not None and not joined <= set(pairs):
        return  # swaps are in Aer's model only
    table = setting.table(qubits, together)
    report["predicted_fisher"] = ours = predicted(
        measured, setting.channel_on(qubits, together), table
    ).fisher()
    if conditions.backend and conditions.process is None:
        report["notes"].append(
            f"with a physical channel in each slot, our model gives a Fisher information of "
            f"{ours:.6g}; with the uses emulated by noisy gates, Aer gives {found:.6g}"
        )
        return
    if not conditions.backend or record.method == "search":
        _require_agreement(report, _ON_A_DEVICE if conditions.backend else _UNDER_ERRORS, record)


def _require_agreement(report: dict[str, Any], allowed: float, record: Record) -> None:
    ours, found = report["predicted_fisher"], report["aer_fisher"]
    if not math.isclose(ours, found, rel_tol=allowed, abs_tol=1e-9 * record.qfi):
        report["verified"] = False
        report["notes"].append(
            f"FAILED: under the errors Aer finds {found:.6g}, and our model {ours:.6g}"
        )
