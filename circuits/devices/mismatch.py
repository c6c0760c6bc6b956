"""This checks that a process makes the channel that a design takes it for."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import SuperOp
from scipy.linalg import polar

from circuits.building.process import Processes
from circuits.devices.device import Device
from circuits.devices.sensing import turning_rates, with_signal
from circuits.devices.timing import seconds_of
from optimize.channel import Dynamics
from optimize.channel.dynamics import Entry, period_of
from optimize.channel.foreign import as_noise
from optimize.errors import InputError
from optimize.linalg import Array, norm
from synth.uses.pauli import transfer_jets, transfer_matrix

_CONTRAST = 0.05  # a difference that a day's drift of the calibration would not explain
_RATE = 0.02  # of the derivative; it is the relative error of an estimate
# Radians. A bare delay turns as the qubit does, so a measured channel is believed there.
_TURN, _TURN_OF_A_DELAY = 1e-3, 0.05
_FADED = 1e-9


def mismatch(
    process: Processes, channel: Dynamics, device: Device | None, probes: Sequence[Sequence[int]]
) -> str | None:
    """Say so, if it plainly does not. `probes` has the qubits of each use in one slot."""
    count = len(probes) if len(probes) > 1 else math.lcm(len(process), period_of(channel))
    for use in range(count):
        entry, qubits = channel.entries[use % period_of(channel)], probes[use % len(probes)]
        if fault := _fault(process[use % len(process)], entry, device, qubits):
            place = f"on qubit {', '.join(map(str, qubits))} of {device.name} " if device else ""
            return (
                f"the process is not the design's channel: {place}it {fault}; predictions and "
                "estimates take it to be the channel"
            )
    return None


def _transfer(
    process: QuantumCircuit, phi: float, device: Device | None, qubits: Sequence[int]
) -> Array:
    """Return the block that acts on Pauli strings, with the identity's row and column."""
    total = SuperOp(np.eye(4**process.num_qubits))
    for item in process.assign_parameters([phi] * process.num_parameters).data:
        wires = [process.find_bit(qubit).index for qubit in item.qubits]
        if item.name == "delay":
            seconds = seconds_of(item.operation, device) if device else 0.0
            decay = device.idle_error(qubits[wires[0]], seconds) if device else None
            total = total if decay is None else total.compose(decay.to_quantumchannel(), wires)
        elif item.name != "barrier":
            total = total.compose(SuperOp(item.operation), wires)
    return transfer_matrix(as_noise("process", total).kraus)


def _fault(
    process: QuantumCircuit, entry: Entry, device: Device | None, qubits: Sequence[int]
) -> str | None:
    wanted, slope = transfer_jets(entry)[0]
    if not entry.d_in == entry.d_out == 2**process.num_qubits or not norm(slope):
        return None  # only a device knows how its gates act on further levels
    signal, step = with_signal(process, entry, device), 1e-4 / norm(slope)
    try:
        below, made, above = (
            _transfer(signal or process, entry.phi + k * step, device, qubits) for k in (-1, 0, 1)
        )
    except (QiskitError, InputError):
        return None  # a pulse that only the device knows
    if device and all(qubit in device.coherence for qubit in qubits):
        kept = [np.linalg.svd(matrix[1:, 1:], compute_uv=False) for matrix in (made, wanted)]
        if np.abs(kept[0] - kept[1]).max() > _CONTRAST:
            shown = [
                ", ".join(f"{share:.2f}" for share in shares[[0, len(shares) // 2, -1]])
                for shares in kept
            ]
            return f"shrinks the Bloch sphere to {shown[0]}, and the channel to {shown[1]}"
        if np.abs(made[1:, 0] - wanted[1:, 0]).max() > _CONTRAST:
            return "decays towards another state"
    bare = set(process.count_ops()) <= {"delay", "barrier", "id"}
    if signal is None:  # the signal is no turn about z, or has no delay in which to act
        return (
            None
            if bare or turning_rates(np.array([wanted, slope])) is None
            else "does not depend on phi"
        )
    jet = np.array([made, (above - below) / (2 * step)])[:, 1:, 1:]
    faults = [
        _turn_fault(ours, theirs, _TURN_OF_A_DELAY if bare else _TURN)
        for ours, theirs in _both_orders(jet, np.array([wanted, slope])[:, 1:, 1:])
    ]
    return faults[0] if all(faults) else None


def _both_orders(first: Array, second: Array) -> Iterator[tuple[Array, Array]]:
    """The noise may act after the signal, or before it."""
    yield first, second
    yield first.swapaxes(1, 2), second.swapaxes(1, 2)


def _turn_fault(made: Array, wanted: Array, allowed: float) -> str | None:
    """Compare a matrix and its derivative, after giving the process the channel's contrast."""
    shrinking = [polar(jet[0], side="left")[1] for jet in (made, wanted)]
    matrix, slope = shrinking[1] @ np.linalg.pinv(shrinking[0], _FADED) @ made
    ratio = float(np.vdot(wanted[1], slope) / (np.vdot(wanted[1], wanted[1]) or 1))
    speed = norm(slope) / (norm(wanted[1]) or 1)
    if speed < _RATE:
        return "cancels the signal, as an echo does"
    if ratio < (_RATE - 1) * speed:
        return "turns the other way with phi"
    if ratio > (1 - _RATE) * speed and abs(speed - 1) > _RATE:
        return f"moves {speed:.3g} times as fast with phi"
    # Only directions that the signal moves can bias an estimate, and they may have faded the most.
    if (angle := norm(matrix - wanted[0]) / _moved(wanted)) > allowed:
        return f"turns the probe differently, by about {min(angle, math.pi):.2g} rad"
    if norm(slope - wanted[1]) > (_RATE + allowed) * norm(wanted[1]):
        return "moves in another direction with phi"
    return None


def _moved(jet: Array) -> float:
    """Return the size of a transfer matrix on the directions that its derivative acts on."""
    _, sizes, rows = np.linalg.svd(jet[1])
    return norm(jet[0] @ rows[sizes > 1e-6 * sizes[0]].T) or 1.0
