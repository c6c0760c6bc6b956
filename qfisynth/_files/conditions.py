"""This saves and reads the errors, spread, backend, qubits and process of a design."""

import base64
import hashlib
from collections.abc import Iterable
from typing import Any

from qiskit.circuit import Delay, QuantumCircuit

from circuits.building.process import Processes, require_process
from circuits.building.qasm import to_qpy
from circuits.conditions import CIRCUITS, MOST_CIRCUITS, Conditions, Cycle
from optimize.errors import InputError, flag, one_of, real_number, whole_number
from qfisynth._files.qpy import read_qpy
from synth.noise import Errors
from synth.objectives import objective_named
from synth.objectives.measured import PLAIN
from synth.strategy import GateStrategy
from synth.uneven import as_text_keys


def conditions_data(conditions: Conditions) -> dict[str, Any]:
    return {
        **vars(conditions),
        "errors": conditions.errors
        and {name: as_text_keys(figure) for name, figure in vars(conditions.errors).items()},
        "objective": conditions.options,
        "process": conditions.process and process_data(conditions.process),
        "cycle": conditions.cycle and vars(conditions.cycle),
    }


def process_data(process: Processes) -> dict[str, Any]:
    """QPY does not keep the unit of a delay, so each length and unit stands beside it."""
    delays = [[_length(item.operation) for item in one if item.name == "delay"] for one in process]
    blanks = ([[length and 0, "dt"] for length, _ in listed] for listed in delays)
    data = to_qpy(*map(_with_delays, process, blanks))
    digest = hashlib.sha256(data).hexdigest()
    return {"qpy": base64.b64encode(data).decode(), "sha256": digest, "delays": delays}


def _length(delay: Delay) -> tuple[float | None, str]:
    """A length that is a parameter stays in the QPY."""
    return delay.duration if isinstance(delay.duration, int | float) else None, delay.unit


def conditions_of(saved: dict[str, Any] | None, strategy: GateStrategy) -> Conditions:
    if saved is None:
        return Conditions()
    qubits, backend = (
        tuple(whole_number("a qubit", q, 0) for q in saved["qubits"]),
        saved["backend"],
    )
    if backend is not None:
        known = {qubit["index"] for qubit in backend["qubits"]}
        if (
            not isinstance(backend["name"], str)
            or known != set(qubits)
            or len(known) < strategy.width
        ):
            raise InputError("it is damaged: its backend does not match its qubits")
    objective = objective_named(saved["objective"])
    return Conditions(
        None if saved["errors"] is None else Errors(**saved["errors"]),
        objective,
        backend,
        qubits,
        None
        if saved["process"] is None
        else require_process(process_of(saved["process"]), strategy.probe),
        _cycle(saved["cycle"], strategy) if (objective or PLAIN).drift else None,
        flag("emulated", saved["emulated"]),
    )


def _cycle(saved: dict[str, Any], strategy: GateStrategy) -> Cycle:
    circuits = tuple(one_of("circuit", name, CIRCUITS) for name in saved["circuits"])
    shifts = tuple(real_number("a shift", shift) for shift in saved["shifts"])
    if (
        circuits[:1] != CIRCUITS[:1]
        or len(circuits) > MOST_CIRCUITS
        or len(shifts) != strategy.uses
    ):
        raise InputError("it is damaged: its cycle does not match its teeth")
    return Cycle(circuits, flag("echo", saved["echo"]), shifts)


def unitless_process(saved: dict[str, Any]) -> list[QuantumCircuit]:
    data = base64.b64decode(saved["qpy"])
    if hashlib.sha256(data).hexdigest() != saved["sha256"]:
        raise InputError("it is damaged: its process has changed")
    return read_qpy("its process", data)


def process_of(saved: dict[str, Any]) -> list[QuantumCircuit]:
    pairs = zip(unitless_process(saved), saved["delays"], strict=True)
    return [_with_delays(circuit, delays) for circuit, delays in pairs]


def _with_delays(circuit: QuantumCircuit, delays: Iterable[Any]) -> QuantumCircuit:
    whole, remaining = circuit.copy_empty_like(), list(delays)
    for item in circuit.data:
        if item.name == "delay":
            length, unit = remaining.pop(0)
            whole.delay(item.params[0] if length is None else length, item.qubits[0], unit)
        else:
            whole.append(item)
    return whole
