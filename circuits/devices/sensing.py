"""A qubit of a device as the sensor: its channel, and the signal that it picks up as it waits."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit

from circuits.building.process import Processes
from circuits.devices.backends import Device
from circuits.devices.timing import seconds_of, snapped
from optimize.channel import Channel, Dynamics
from optimize.channel.built_in import built_in
from optimize.channel.dynamics import Entry, Origin, origin_of, origins_of, period_of
from optimize.channel.sequence import sequence
from optimize.linalg import Array, norm
from synth.gates import qubits_for
from synth.uses.pauli import transfer_jets

_ROTATION = 1e-3  # the share of a channel's derivative that may be other than a turn about z


def waiting(seconds: float, qubits: int = 1) -> QuantumCircuit:
    process = QuantumCircuit(qubits)
    process.delay(seconds, range(qubits), "s")
    return process


def qubit_channel(device: Device, qubit: int, seconds: float, phi: float) -> Channel:
    """φ is the detuning in rad/s, which turns the qubit by exp(-iφtZ/2)."""
    (t1, t2), seconds = device.coherence[qubit], snapped(seconds, device)
    settings = dict(t1=t1, t2=t2, excited=device.excited.get(qubit, 0.0), phi=phi, t=seconds)
    channel = built_in("relaxation", **settings, noise_first=False, estimate="phi")
    name = f"{device.name} qubit {qubit} for {1e6 * seconds:.6g} us"
    return replace(channel, name=name, _origin=Origin(device.name, qubit, seconds))


def channel_on(channel: Dynamics, device: Device, probes: Sequence[int]) -> Dynamics:
    """The wait of a backend's qubit, as it is for these probes. Other channels stay as they are."""
    origins = origins_of(channel)
    if not origins or any(qubit not in device.coherence for qubit in probes):
        return channel
    count = len(origins) if len(probes) == 1 else len(probes)
    waits = (
        (probes[use % len(probes)], origins[use % len(origins)].seconds) for use in range(count)
    )
    return sequence(qubit_channel(device, qubit, seconds, channel.phi) for qubit, seconds in waits)


def turning_rates(jet: Array) -> Array | None:
    """How fast φ turns each qubit about z, if that is all that it does to this transfer matrix."""
    matrix, slope = jet
    width = qubits_for(len(matrix)) // 2
    turn = np.zeros((4, 4))
    turn[2, 1], turn[1, 2] = 1, -1
    turns = [
        np.kron(np.kron(np.eye(4 ** (width - 1 - q)), turn), np.eye(4**q)) for q in range(width)
    ]
    for effects in ([matrix @ one for one in turns], [one @ matrix for one in turns]):
        basis = np.array(effects).reshape(width, -1).T
        rates = np.linalg.lstsq(basis, slope.ravel())[0]
        if norm(basis @ rates - slope.ravel()) < _ROTATION * norm(slope):
            return rates
    return None


def with_signal(
    process: QuantumCircuit, entry: Entry, device: Device | None
) -> QuantumCircuit | None:
    """With φ as its parameter, for a simulator. None if it is not known how φ would enter.

    A process that has no parameter picks the signal up during its delays. A rotation after each
    stands in for that.
    """
    if process.num_parameters:
        return process
    delays = [item for item in process.data if item.name == "delay"]
    lengths = [seconds_of(item.operation, device) or item.operation.duration for item in delays]
    if not any(lengths) or (rates := turning_rates(transfer_jets(entry)[0])) is None:
        return None
    totals = dict.fromkeys(process.qubits, 0.0)
    for item, length in zip(delays, lengths, strict=True):
        totals[item.qubits[0]] += length
    in_seconds = origin_of(entry) and all(seconds_of(item.operation, device) for item in delays)
    phi, remaining, turned = Parameter("phi"), iter(lengths), process.copy_empty_like()
    for item in process.data:
        turned.append(item)
        if item.name == "delay" and (length := next(remaining)):
            qubit = item.qubits[0]
            share = rates[process.find_bit(qubit).index] / totals[qubit]
            turned.rz(phi * float(length * (1 if in_seconds else share)), qubit)
    return turned


def with_signals(process: Processes, channel: Dynamics, device: Device | None) -> Processes:
    """The same for a list that takes turns. A circuit stays as it is where nothing is known."""
    pairs = zip(itertools.cycle(process), itertools.cycle(channel.entries), strict=False)
    turns = itertools.islice(pairs, math.lcm(len(process), period_of(channel)))
    return tuple(with_signal(circuit, entry, device) or circuit for circuit, entry in turns)
