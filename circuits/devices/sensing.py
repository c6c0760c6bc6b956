"""A qubit of a device as the sensor: its channel, and whether a process makes that channel."""

from collections.abc import Sequence

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import SuperOp

from circuits.devices.backends import Device
from circuits.devices.timing import seconds_of
from optimize.channel import Dynamics
from optimize.channel.foreign import as_noise
from optimize.errors import InputError
from optimize.linalg import Array, norm
from synth.uses.pauli import transfer_jets, transfer_matrix

_CONTRAST, _RATE = 0.05, 0.1  # differences that a day's drift of the calibration would not explain


def waiting(channel: Dynamics, seconds: float) -> QuantumCircuit:
    """A delay, and a rotation that stands in for the signal away from the working point."""
    process = QuantumCircuit(1)
    process.delay(seconds, 0, "s")
    process.rz((Parameter("phi") - channel.phi) * seconds, 0)
    return process


def _transfer(process: QuantumCircuit, device: Device, qubit: int, phi: float) -> Array:
    total = SuperOp(np.eye(4))
    for item in process.assign_parameters([phi] * process.num_parameters).data:
        if item.name == "delay":
            decay = device.idle_error(qubit, seconds_of(item.operation, device))
            total = total if decay is None else total.compose(decay.to_quantumchannel())
        elif item.name != "barrier":
            total = total.compose(SuperOp(item.operation))
    return transfer_matrix(as_noise("process", total).kraus)


def mismatch(
    processes: Sequence[QuantumCircuit], channel: Dynamics, device: Device, qubit: int
) -> str | None:
    """A sentence, if a process plainly is not its channel. An unknown rotation is allowed for."""
    jets = transfer_jets(channel)
    doubts = (
        _mismatch(processes[k % len(processes)], jets[k % len(jets)], channel.phi, device, qubit)
        for k in range(max(len(processes), len(jets)))
    )
    return next(filter(None, doubts), None)


def _mismatch(
    process: QuantumCircuit, jet: Array, phi: float, device: Device, qubit: int
) -> str | None:
    wanted, slope = jet
    if process.num_qubits != 1 or len(wanted) != 4 or qubit not in device.coherence:
        return None
    step = 1e-3 / (norm(slope) or 1)
    try:
        made, moved = (_transfer(process, device, qubit, phi + k * step) for k in (0, 1))
    except (QiskitError, InputError):
        return None  # a pulse that only the device knows
    kept = [np.linalg.svd(own[1:, 1:], compute_uv=False) for own in (made, wanted)]
    start = f"the process is not the design's channel: on qubit {qubit} of {device.name} it"
    end = "; predictions and estimates take it to be the channel"
    if np.abs(kept[0] - kept[1]).max() > _CONTRAST:
        shown = [", ".join(f"{share:.2f}" for share in own) for own in kept]
        return f"{start} shrinks the Bloch sphere to {shown[0]}, and the channel to {shown[1]}{end}"
    ratio = norm(moved - made) / 1e-3
    if process.num_parameters and abs(ratio - 1) > _RATE:
        return f"{start} moves {ratio:.3g} times as fast with phi{end}"
    return None
