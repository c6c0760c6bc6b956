"""Delays are put on a device's time grid, and the waits of its qubits are written as delays."""

import logging
import math
from collections import defaultdict
from typing import Any

from qiskit.circuit import Delay, QuantumCircuit
from qiskit.utils import apply_prefix

from circuits.devices.device import Device, located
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
    """Return the nearest length, in dt, after which gates and measurements may start."""
    limits = device.target.timing_constraints()
    grid = math.lcm(limits.granularity, limits.pulse_alignment, limits.acquire_alignment)
    return grid * round(seconds / (device.dt or 1.0) / grid)


def on_time_grid(process: QuantumCircuit, device: Device, unit: str = "s") -> QuantumCircuit:
    """Make each delay a whole number of the device's steps, in "s" or in "dt"."""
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


def scheduled(circuit: QuantumCircuit, device: Device) -> QuantumCircuit:
    """Run gates as late as possible, with a delay wherever a qubit in use waits.

    A device waits unasked, but a simulator lets only an explicit delay decay. A gate under a
    condition takes no time here, so that no delay makes the real circuit longer.
    """
    if "delay" not in device.target:
        return circuit
    dt, grid = device.target.dt, device.target.acquire_alignment
    unit, steps, clocks = "dt" if dt else "ps", [], defaultdict[Any, int](int)
    for item, (name, qubits) in reversed(list(zip(circuit.data, located(circuit), strict=True))):
        if name == "delay":
            seconds = seconds_of(item.operation, device)
        else:
            seconds = 0.0 if item.is_control_flow() else device.stated("duration", name, qubits)
        wires, length = (*item.qubits, *item.clbits), round(seconds / (dt or 1e-12))
        before_end = max(clocks[wire] for wire in wires) + length
        clocks.update(dict.fromkeys(wires, before_end))
        steps.append((item, before_end, length))
    result, total = circuit.copy_empty_like(), max(clocks.values(), default=0)
    planned, real = defaultdict[Any, int](int), defaultdict[Any, int](int)
    for item, before_end, length in reversed(steps):
        for qubit in item.qubits:
            if wait := total - before_end - planned[qubit]:
                result.delay(wait, qubit, unit)
            planned[qubit], real[qubit] = total - before_end + length, real[qubit] + wait
        start = max(real[qubit] for qubit in item.qubits)
        if dt and item.name == "measure" and (late := -start % grid):
            result.delay(late, item.qubits[0])
            start += late
        real.update(dict.fromkeys(item.qubits, start + length))
        result._append(item)
    return result


def is_timed(device: Device) -> bool:
    """Tell if it takes delays, and says how long its gates take."""
    target = device.target
    known = (one for name in target if name != "measure" for one in target[name].values())
    return "delay" in target and any(one and one.duration for one in known)


def process_seconds(process: QuantumCircuit, device: Device, qubit: int) -> float:
    """Return how long a process takes, as far as its delays and the device's gates say."""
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
