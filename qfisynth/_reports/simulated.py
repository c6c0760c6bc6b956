"""The part of a report that comes from running the circuits."""

import contextlib
import math
from typing import Any

from circuits.building.assembly import Experiment, append_gates
from circuits.estimation.bench import Bench
from circuits.record import Record
from circuits.setting import Setting
from circuits.simulation.verification import Verification
from optimize.errors import InputError
from qfisynth._reports.summary import summary
from synth.gates import cnot_count
from synth.reference.densities import predicted_fisher

_RARE = 5e-3  # about the readout error of the best devices
# How well Aer must match our model. On a device the model runs gates one after another, and
# knows nothing of the native ones.
_UNDER_ERRORS, _ON_A_DEVICE = 1e-5, 0.05


def full_report(record: Record, verification: Verification, bench: Bench | None) -> dict[str, Any]:
    experiment, plan, readout = Experiment(record.plan, record.channel), record.plan, record.readout
    uses, switch = experiment.emulation_cnots()
    circuit = experiment.circuit(record.channel.phi)
    strategy = append_gates(experiment.slotted().copy_empty_like(), sum(plan.teeth, ()))
    report = {
        **summary(record),
        "aer_qfi": None if verification.scope else verification.qfi,
        "aer_sld_qfi": None if verification.scope else verification.sld_qfi,
        "verified": verification.passed,
        "qfi_verified": verification.passed,
        "aer_fisher": None,
        "predicted_fisher": None,
        "window": None,
        "depth": strategy.depth(),
        "readout": readout
        and {
            "method": readout.method,
            "cnots": cnot_count(readout.gates),
            "fisher": readout.fisher,
        },
        "emulation": {
            "channel_cnots": uses,
            "switch_cnots": switch,
            "control_qubits": plan.controls,
            "environment_qubits": circuit.num_qubits - experiment.system,
            "total_depth": circuit.depth(),
        },
    }
    if bench and record.conditions.noisy:
        _check_prediction(report, record, bench)
    if bench and record.qfi:
        with contextlib.suppress(InputError):  # errors may leave no signal, and so no window
            _add_window(report, bench)
    if verification.scope:
        report["notes"].append(str(verification))
    if verification.rank_changes:
        report["notes"].append(
            f"the state's rank changes at this phi: the SLD formula gives "
            f"{verification.sld_qfi:.8g} exactly here, and the full QFI on either side"
        )
    return report


def _add_window(report: dict[str, Any], bench: Bench) -> None:
    report["window"] = list(bench.estimator.window)
    if (rarity := bench.estimator.rarity) < _RARE:
        report["notes"].append(
            f"half of the information is in rare outcomes, of probability {rarity:.1g} in all; "
            "errors would swamp them, and a design made with a spread needs none"
        )


def _check_prediction(report: dict[str, Any], record: Record, bench: Bench) -> None:
    own, channel = record.conditions, record.channel
    report["aer_fisher"] = found = bench.fisher_information(channel.phi)
    if not record.readout or (own.backend and (own.process is None or record.method == "exact")):
        return  # emulated uses and swaps are in Aer's model only
    together = record.plan.probes // record.plan.probe
    table = Setting.remembered(channel, own).table(own.qubits or range(record.plan.width), together)
    report["predicted_fisher"] = ours = predicted_fisher(
        record.plan, record.readout.gates, channel, table
    )
    allowed = _ON_A_DEVICE if own.backend else _UNDER_ERRORS
    if not math.isclose(ours, found, rel_tol=allowed, abs_tol=1e-9 * record.qfi):
        report["verified"] = False
        report["notes"].append(
            f"FAILED: under the errors Aer finds {found:.6g}, and our model {ours:.6g}"
        )
