"""Ramsey pairs at waits that double find a detuning that is far off, and the contrast."""

import math
from collections.abc import Sequence

import numpy as np
from qiskit.circuit import ClassicalRegister, QuantumCircuit, QuantumRegister

from circuits.devices.device import Device
from circuits.devices.timing import snapped, steps_for
from circuits.drift.calibrations import write_pulse_train, write_ramsey
from circuits.drift.frames import mirrored, with_items
from circuits.drift.timeline import Timeline
from circuits.drift.unknowns import PULSE_DOUBT
from optimize.errors import InputError
from optimize.linalg import Array

_FIRST_TURN = 1.2  # radians at the end of the range, so that half as much again is still found
_TOP = 0.9  # of T2, the longest wait
_PHASES = np.pi / 2 * np.arange(4)  # both quadratures, each with both signs
REACH = math.pi / _FIRST_TURN  # the range that is told apart, over the one that was asked for


def blank(device: Device, qubit: int, name: str) -> QuantumCircuit:
    """Build it with one bit, on the device's own qubits."""
    registers = QuantumRegister(device.target.num_qubits, "q"), ClassicalRegister(1, "meas")
    return QuantumCircuit(*registers, name=name)


def ladder_circuits(device: Device, qubit: int, within: float) -> list[QuantumCircuit]:
    top, circuits = _TOP * device.coherence[qubit][1], []
    first = min(_FIRST_TURN / within, top / 8)
    if snapped(first, device) < 2 * device.stated("duration", "sx", (qubit,)) or not snapped(
        first, device
    ):
        raise InputError(
            f"within is {within:.3g} rad/s, too wide for the pulses of {device.name} to follow"
        )
    for wait in np.geomspace(first, top, 1 + math.ceil(math.log2(top / first))):
        for number, phase in enumerate(_PHASES):
            circuits.append(circuit := blank(device, qubit, f"ramsey_{1e9 * wait:.0f}ns_{number}"))
            write_ramsey(circuit, device, [qubit], wait, phase)
            circuit.measure(qubit, 0)
    return circuits


def further_circuits(device: Device, qubit: int, within: float) -> list[QuantumCircuit]:
    """Plan for T1, which sets the rotations between waits, and for the detuning in pulses."""
    decay, train = blank(device, qubit, "t1"), blank(device, qubit, "pulses")
    decay.x(qubit)
    decay.delay(
        steps_for(min(device.coherence[qubit][0], 5 * device.coherence[qubit][1]), device), qubit
    )
    write_pulse_train(train, device, qubit, within * PULSE_DOUBT)
    mirror = with_items(train, mirrored(train.data))
    for circuit in decay, train, mirror:
        circuit.measure(qubit, 0)
    mirror.name = "pulses_mirrored"
    return [decay, decay, train, mirror] * 2


def first_guess(
    lines: Sequence[Timeline], counts: Array, within: float, t2: float
) -> tuple[float, float, float]:
    """Return the likeliest detuning and slow deviation on a grid, and its log-odds over no fringe.

    The fringes are plain cosines here, which is close enough for a fit to start from.
    """
    waits = np.array([line.seconds for line in lines])
    phases = np.resize(_PHASES, len(lines))
    reach = min(REACH * within, math.pi / waits[0])
    phis = np.linspace(-reach, reach, min(10**5, 201 + int(20 * reach * waits[-1])))
    fringes = np.cos(np.outer(phis, waits) + phases)
    slows, heights = np.append(0.0, np.geomspace(1 / t2, 0.5 / waits[0], 10)), []
    for slow in slows:
        ones = (1 + 0.9 * np.exp(-waits / t2 - (slow * waits) ** 2 / 2) * fringes) / 2
        heights.append(np.log(ones) @ counts[:, 1] + np.log1p(-ones) @ counts[:, 0])
    row, column = np.unravel_index(np.argmax(heights), np.shape(heights))
    flat = -math.log(2) * counts.sum()
    return float(phis[column]), float(slows[row]), float(heights[row][column] - flat)
