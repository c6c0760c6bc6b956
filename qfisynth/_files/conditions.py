"""The errors, spread, backend, qubits and process of a design, as design.json holds them."""

import base64
import hashlib
import io
from typing import Any

from qiskit import qpy
from qiskit.circuit import QuantumCircuit

from circuits.building.assembly import require_process
from circuits.building.qasm import to_qpy
from circuits.conditions import Conditions
from optimize.errors import InputError, real_number, whole_number
from synth.noise import Errors
from synth.strategy import GateStrategy


def conditions_data(own: Conditions) -> dict[str, Any]:
    process = None
    if own.process is not None:
        data = to_qpy(*own.process)
        process = {
            "qpy": base64.b64encode(data).decode(),
            "sha256": hashlib.sha256(data).hexdigest(),
        }
    return {**vars(own), "errors": own.errors and vars(own.errors), "process": process}


def conditions_of(saved: dict[str, Any] | None, plan: GateStrategy) -> Conditions:
    if saved is None:
        return Conditions()
    qubits, backend = (
        tuple(whole_number("a qubit", q, 0) for q in saved["qubits"]),
        saved["backend"],
    )
    if backend is not None:
        known = {own["index"] for own in backend["qubits"]}
        if not isinstance(backend["name"], str) or known != set(qubits) or len(known) < plan.width:
            raise InputError("it is damaged: its backend does not match its qubits")
    return Conditions(
        None if saved["errors"] is None else Errors(**saved["errors"]),
        real_number("spread", saved["spread"], 0),
        backend,
        qubits,
        None
        if saved["process"] is None
        else require_process(_process(saved["process"]), plan.probe),
    )


def _process(saved: dict[str, str]) -> list[QuantumCircuit]:
    data = base64.b64decode(saved["qpy"])
    if hashlib.sha256(data).hexdigest() != saved["sha256"]:  # QPY trusts its own lengths
        raise InputError("it is damaged: its process has changed")
    return list(qpy.load(io.BytesIO(data)))
