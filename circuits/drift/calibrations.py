"""These small experiments, in a device's own gates, each measure one thing about the chip."""

import math
from collections.abc import Sequence

from qiskit.circuit import QuantumCircuit

from circuits.devices.device import Device
from circuits.devices.timing import steps_for
from circuits.drift.frames import felt_seconds

_TRAIN_ANGLE = 0.5  # radians for one deviation, so that the response still rises at three
_LONGEST_TRAIN, _TRAIN_LOSS = 150, 0.15  # pairs of pulses, and the sum of their errors


def _steps(seconds: float, device: Device) -> int:
    shortest = steps_for(2 * device.target.min_length * (device.dt or 0.0), device)
    return max(steps_for(seconds, device), shortest)


def write_ramsey(
    circuit: QuantumCircuit, device: Device, qubits: Sequence[int], seconds: float, phase: float
) -> None:
    """A detuning δ then gives a 1 with the chance (1 + cos(δt + phase))/2."""
    for qubit in qubits:
        circuit.sx(qubit)
        circuit.delay(_steps(seconds, device), qubit)
        circuit.rz(phase, qubit)
        circuit.sx(qubit)


def write_joint_echo(
    circuit: QuantumCircuit,
    device: Device,
    probe: int,
    ancillas: Sequence[int],
    seconds: float,
    shift: float,
) -> None:
    """Flipping the probe with its ancillas cancels its detuning, and leaves their ZZ."""
    half = _steps(seconds / 2, device)
    circuit.sx(probe)
    circuit.delay(half, probe)
    circuit.barrier(probe, *ancillas)
    circuit.x([probe, *ancillas])
    circuit.barrier(probe, *ancillas)
    circuit.delay(half, [probe, *ancillas])
    circuit.rz(2 * shift * half * (device.dt or 0.0) + math.pi / 2, probe)
    circuit.sx(probe)


def write_pulse_train(circuit: QuantumCircuit, device: Device, probe: int, doubt: float) -> None:
    """Make pulses that undo each other, so that only the detuning during them adds up.

    Args:
        doubt: In the detuning that the probe feels during a pulse, in rad/s.
    """
    each = math.sqrt(2) * doubt * felt_seconds(device, "sx", (probe,))
    error = 2 * device.stated("error", "sx", (probe,))
    pairs = min(_TRAIN_ANGLE / (each or 1e-9), _LONGEST_TRAIN, _TRAIN_LOSS / (error or 1e-9))
    circuit.sx(probe)
    circuit.rz(math.pi / 2, probe)
    for _ in range(2 * max(1, round(pairs))):
        circuit.sx(probe)
        circuit.rz(math.pi, probe)
