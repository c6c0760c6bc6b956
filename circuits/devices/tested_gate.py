"""Where a process is one of the device's pulses, that pulse is wrong in the teeth too."""

from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator
from scipy.linalg import fractional_matrix_power

from circuits.building.process import Processes
from circuits.devices.device import Device
from optimize.channel import Dynamics
from optimize.channel.dynamics import is_plain
from optimize.linalg import Array, dagger, nearest_isometry

_VIRTUAL = "rz", "barrier"
_OTHER_GATE = 0.25  # a channel that is further from the process is no slightly wrong pulse
UNTRACED = (
    "the teeth use the same pulses as the process, and are taken to be right; if phi is an error "
    "of those pulses, that biases it, so test one pulse at a time"
)


class TestedGate(NamedTuple):
    """A process that is `before`, then one pulse so many `times`, and then `after`, tests it."""

    name: str
    wires: tuple[int, ...]
    times: int
    before: Array
    after: Array

    def error(self, channel: Dynamics, phi: float) -> Array:
        """Return the unitary on the probe that follows each such pulse, at this φ."""
        kraus = channel.entries[0].kraus_at(phi).reshape(-1, self.after.size)
        main = np.linalg.svd(kraus, full_matrices=False)[2][0].reshape(self.after.shape)
        turn = dagger(self.after) @ nearest_isometry(main) @ dagger(self.before)
        turn *= np.exp(-1j * np.angle(np.trace(turn)))
        return nearest_isometry(fractional_matrix_power(turn, 1 / self.times))


def pulses_of(process: Processes | None) -> list[Any]:
    """Return them if φ can be in nothing else: neither a parameter nor a wait."""
    if not process or any(one.num_parameters or "delay" in one.count_ops() for one in process):
        return []
    return [item for one in process for item in one.data if item.name not in _VIRTUAL]


def unmerged(process: Processes, device: Device) -> Processes:
    """Put barriers between the device's own pulses, which a compiler would merge into others."""
    pulses = pulses_of(process)
    if not pulses[len(process) :] or any(item.name not in device.target for item in pulses):
        return process
    fenced = tuple(one.copy_empty_like() for one in process)
    for one, copy in zip(process, fenced, strict=True):
        for item in one.data:
            if len(copy) and item.name not in _VIRTUAL:
                copy.barrier()
            copy.append(item)
    return fenced


def tested_gate(process: Processes | None, channel: Dynamics) -> TestedGate | None:
    if not (process and (pulses := pulses_of(process))) or len(process) > 1:
        return None
    circuit, size = process[0], 2 ** process[0].num_qubits
    items = [item for item in circuit.data if item.name != "barrier"]
    first = items.index(pulses[0])
    if items[first : first + len(pulses)] != pulses[:1] * len(pulses):
        return None
    if not is_plain(channel) or not channel.d_in == channel.d_out == size:
        return None
    parts = items[: first + len(pulses)], items[first + len(pulses) :]
    try:
        before, after = (
            Operator(QuantumCircuit.from_instructions(part, qubits=circuit.qubits)).data
            for part in parts
        )
    except QiskitError:  # only the device knows this pulse, so no tooth holds it
        return None
    wires = tuple(circuit.find_bit(qubit).index for qubit in pulses[0].qubits)
    tested = TestedGate(pulses[0].name, wires, len(pulses), before, after)
    error = np.abs(tested.error(channel, channel.phi) - np.eye(size)).max()
    return tested if error < _OTHER_GATE else None
