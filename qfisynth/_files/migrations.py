"""Bring the content of an older design.json up to the present format, one version at a time."""

from typing import Any

from qiskit.circuit import QuantumCircuit

from qfisynth._files.conditions import process_data, unitless_process

_LOST_UNIT = (
    "this design was saved without the unit of its process's delays, so a whole number is read as "
    "dt and any other as seconds; pass the process again if that is wrong"
)


def migrated(content: dict[str, Any]) -> dict[str, Any]:
    for step in (_from_1, _from_2, _from_3, _from_4, _from_5)[content["format_version"] - 1 :]:
        step(content)
    return content


def _from_1(content: dict[str, Any]) -> None:
    content |= {"conditions": None, "fisher": None, "baselines": None, "populations": None}
    content["channel"]["origin"] = None


def _from_2(content: dict[str, Any]) -> None:
    """Version 2 did not say which search had run, and kept a process in the device's own terms."""
    content["route"] = content["method"]
    if (conditions := content["conditions"]) is None:
        return
    conditions["objective"] = {"spread": conditions.pop("spread")}
    if backend := conditions["backend"]:
        backend["shot_delay"] = None
        for qubit in backend["qubits"]:
            qubit["excited"] = 0.0
    if conditions["process"] is None:
        return
    dt, circuits = backend and backend["dt"], unitless_process(conditions["process"])
    process = tuple(_in_seconds(circuit, dt) for circuit in circuits)
    if backend:
        phi = content["channel"].get("entries", [content["channel"]])[0]["phi"]
        process = tuple(_without_stand_in(circuit, phi) for circuit in process)
    conditions["process"] = process_data(process)
    if not dt and any(conditions["process"]["delays"]):
        content["notes"].append(_LOST_UNIT)


def _from_3(content: dict[str, Any]) -> None:
    """Every SWITCH had all orders and lay off the map, and every tolerance was on the QFI."""
    content |= {"whole": False, "any_orders": False, "orders_qfi": None}
    content["plan"] |= {"orders": [], "wiring": []}


def _from_4(content: dict[str, Any]) -> None:
    """All gates were CNOTs, and all qubits were read. Emulated uses had errors on a backend."""
    content["plan"] |= {"gate": "cx", "silent": []}
    if conditions := content["conditions"]:
        conditions["emulated"] = bool(conditions["backend"]) and conditions["process"] is None


def _from_5(content: dict[str, Any]) -> None:
    """Only its notes told how a search had ended, and whether a shorter design was saved."""
    notes = " ".join(content["notes"])
    endings = {"was interrupted": "interrupted", "reached its time limit": "time_limit"}
    content["ending"] = next((name for words, name in endings.items() if words in notes), "")
    content["has_shorter"] = "the shorter circuit is design.shorter" in notes


def _in_seconds(process: QuantumCircuit, dt: float | None) -> QuantumCircuit:
    timed = process.copy_empty_like()
    for item in process.data:
        if item.name != "delay":
            timed.append(item)
        elif dt:
            timed.delay(item.params[0] * dt, item.qubits[0], "s")
        else:
            timed.delay(item.params[0], item.qubits[0], "s" if item.params[0] % 1 else "dt")
    return timed


def _without_stand_in(process: QuantumCircuit, phi: float) -> QuantumCircuit:
    """A rotation by (φ - φ₀)t after a delay stood in for the signal."""
    names = [item.name for item in process.data], [one.name for one in process.parameters]
    if names != (["delay", "rz"], ["phi"]) or not (seconds := process.data[0].params[0]):
        return process
    bound = (process.assign_parameters([value]) for value in (phi, phi + 1 / seconds))
    here, further = (float(circuit.data[1].params[0]) for circuit in bound)
    if abs(here) > 1e-9 or abs(further - 1) > 0.05:
        return process
    plain = QuantumCircuit(1)
    plain.delay(seconds, 0, "s")
    return plain
