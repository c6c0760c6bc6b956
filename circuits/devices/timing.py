"""Delays on a device's time grid, and the waits of its qubits written out as delays."""

import logging
import math

from qiskit.circuit import Delay, QuantumCircuit
from qiskit.transpiler import PassManager, TranspilerError
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDelay
from qiskit.utils import apply_prefix

from circuits.devices.backends import Device, located
from optimize.errors import InputError

_log = logging.getLogger("qfisynth")


def seconds_of(delay: Delay, device: Device | None) -> float:
    if delay.unit == "expr" or not isinstance(delay.duration, int | float):
        raise InputError(
            "a delay in the process has no fixed length, as with a stretch or a parameter; "
            "give it a number"
        )
    if delay.unit != "dt":
        return float(apply_prefix(delay.duration, delay.unit))
    return delay.duration * ((device and device.dt) or 0.0)


def steps_for(seconds: float, device: Device) -> int:
    """The nearest length, in dt, after which gates and measurements may start."""
    limits = device.target.timing_constraints()
    grid = math.lcm(limits.granularity, limits.pulse_alignment, limits.acquire_alignment)
    return grid * round(seconds / (device.dt or 1.0) / grid)


def on_time_grid(process: QuantumCircuit, device: Device, unit: str = "s") -> QuantumCircuit:
    """With each delay a whole number of the device's steps, and given in "s" or in "dt"."""
    aligned = QuantumCircuit(process.qubits, global_phase=process.global_phase)
    for item in process.data:
        if item.name != "delay":
            inner = getattr(item.operation, "definition", None)
            composite = not item.is_standard_gate() and item.name not in device.target
            if composite and inner is not None:
                aligned.compose(on_time_grid(inner, device, unit), item.qubits, inplace=True)
            else:
                aligned.append(item)
            continue
        seconds = seconds_of(item.operation, device)
        if not device.dt:
            aligned.append(item)
            continue
        steps = steps_for(seconds, device)
        if not math.isclose(steps * device.dt, seconds, rel_tol=1e-9):
            _log.warning(
                "a delay of %.9g s became %.9g s (%d dt), to fit the time grid of %s",
                *(seconds, steps * device.dt, steps, device.name),
            )
        aligned.delay(steps if unit == "dt" else steps * device.dt, item.qubits[0], unit)
    return aligned


def snapped(seconds: float, device: Device) -> float:
    return steps_for(seconds, device) * device.dt if device.dt else seconds


def scheduled(circuit: QuantumCircuit, device: Device) -> QuantumCircuit | None:
    """Gates as late as possible, and a delay wherever a qubit in use waits.

    A device waits unasked, but a simulator lets only an explicit delay decay. None if the device
    does not give every duration.
    """
    target = device.target
    passes = [
        ALAPScheduleAnalysis(target=target),
        PadDelay(False, target=target),
    ]
    try:
        padded = PassManager(passes).run(circuit) if device.target.dt else None
    except TranspilerError:
        return None
    if padded is None:
        return None
    used = {qubit for item in circuit.data for qubit in item.qubits}
    result = circuit.copy_empty_like()
    clocks = dict.fromkeys(used, 0)
    for item, (name, qubits) in zip(padded.data, located(padded), strict=True):
        if item.qubits[0] not in used:
            continue
        start = max(clocks[qubit] for qubit in item.qubits)
        # Qiskit's own pass for this leaves measurements off the grid.
        if name == "measure" and (late := -start % target.acquire_alignment):
            result.delay(late, item.qubits[0])
            start += late
        steps = (
            item.params[0]
            if name == "delay"
            else round(device.stated("duration", name, qubits) / target.dt)
        )
        clocks |= dict.fromkeys(item.qubits, start + steps)
        result._append(item)
    return result


def process_seconds(process: QuantumCircuit, device: Device, qubit: int) -> float:
    """How long a process takes, as far as its delays and the device's gates say."""
    lengths = dict.fromkeys(process.qubits, 0.0)
    for item in process.data:
        delay = item.name == "delay"
        seconds = (
            seconds_of(item.operation, device)
            if delay
            else device.stated("duration", item.name, (qubit,))
        )
        lengths |= dict.fromkeys(item.qubits, seconds + max(lengths[wire] for wire in item.qubits))
    return max(lengths.values())
