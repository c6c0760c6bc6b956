"""A qubit of a device can be the sensor, which picks up the signal as it waits."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit

from circuits.building.process import Processes
from circuits.devices.device import Device
from circuits.devices.quality import best_probe, checked_qubit
from circuits.devices.timing import process_seconds, seconds_of, snapped
from optimize.channel import Channel, Dynamics
from optimize.channel.built_in import built_in, relaxation_with_offset
from optimize.channel.dynamics import Entry, Origin, origin_of, origins_of, period_of
from optimize.channel.sequence import sequence
from optimize.errors import InputError, real_number
from optimize.linalg import Array, norm
from synth.gates import qubits_for
from synth.uses.pauli import transfer_jets

_OFFSET_LEVELS = 16  # they match a Gaussian to six digits, for all waits together up to 2 T2*
_ROTATION = 1e-3  # the share of a channel's derivative that may be other than a turn about z


def waiting(seconds: float, qubits: int = 1) -> QuantumCircuit:
    process = QuantumCircuit(qubits)
    process.delay(seconds, range(qubits), "s")
    return process


def checked_origin(device: Device, qubit: Any, t: Any, t1: Any, t2: Any, t2_star: Any) -> Origin:
    t, given = real_number("t", t, 0), {"t1": t1, "t2": t2, "t2_star": t2_star}
    own = {
        name: real_number(name, time, 1e-300) for name, time in given.items() if time is not None
    }
    if own and qubit is None:
        raise InputError(f"{next(iter(own))} belongs to one qubit, so name the qubit too")
    qubit = best_probe(device, t) if qubit is None else checked_qubit("qubit", qubit, device)
    origin = Origin(device.name, qubit, snapped(t, device), **own)
    if qubit not in (coherence := with_own_times(device, origin).coherence):
        raise InputError(f"{device.name} gives neither T1 nor T2 for qubit {qubit}")
    if not origin.seconds:
        raise InputError(f"t is in seconds, and must be at least one time step of {device.name}")
    t1, t2 = coherence[qubit]
    if own.get("t2", 0) > 2 * t1 * (1 + 1e-12):
        raise InputError(f"T2 ≤ 2 T1 must hold: t2 is {own['t2']:.6g} s, and T1 is {t1:.6g} s")
    if own.get("t2_star", 0) > t2 * (1 + 1e-12):
        raise InputError(
            f"t2_star is {own['t2_star']:.6g} s, and cannot exceed the T2 of {t2:.6g} s; times are "
            "in seconds, and a longer T2 can be given as t2"
        )
    if t > 100 * (shortest := own.get("t2_star", t2)):
        raise InputError(
            f"t is in seconds, and {t:.3g} s leaves nothing of a T2 of {shortest:.3g} s"
        )
    return origin


def with_own_times(device: Device, origin: Origin) -> Device:
    """Put in the user's T1 and T2 for that qubit. A T2 that was not given stays within 2 T1."""
    if origin.backend != device.name or (origin.t1, origin.t2) == (None, None):
        return device
    t1, t2 = device.coherence.get(origin.qubit, (math.inf, math.inf))
    times = origin.t1 or t1, min(origin.t2 or t2, 2 * (origin.t1 or t1))
    return device if times == (t1, t2) else _with_times(device, origin.qubit, times)


@lru_cache(maxsize=8)  # what is known of a device is kept by its identity
def _with_times(device: Device, qubit: int, times: tuple[float, float]) -> Device:
    return replace(device, coherence={**device.coherence, qubit: times})


def slow_deviation(t2: float, t2_star: float | None) -> float:
    """Return that of a Gaussian detuning, in rad/s, which makes the contrast 1/e at T2*."""
    return 0.0 if t2_star is None else math.sqrt(2 * max(0.0, 1 - t2_star / t2)) / t2_star


def qubit_channel(device: Device, origin: Origin, phi: float) -> Channel:
    """φ is the detuning in rad/s, which turns the qubit by exp(-iφtZ/2)."""
    origin = origin._replace(seconds=(seconds := snapped(origin.seconds, device)))
    t1, t2 = with_own_times(device, origin).coherence[origin.qubit]
    decay = dict(t1=t1, t2=t2, excited=device.excited.get(origin.qubit, 0.0), t=seconds)
    if sigma := slow_deviation(t2, origin.t2_star):
        channel = relaxation_with_offset(sigma * seconds, _OFFSET_LEVELS, phi=phi, **decay)
    else:
        channel = built_in("relaxation", **decay, phi=phi, noise_first=False, estimate="phi")
    own = zip(("T1", "T2", "T2*"), origin[3:], strict=True)
    name = f"{device.name} qubit {origin.qubit} for {1e6 * seconds:.6g} us" + "".join(
        f", {title} {1e6 * time:.6g} us" for title, time in own if time
    )
    return replace(channel, name=name, _origin=origin)


def origin_on(origin: Origin, device: Device, qubit: int) -> Origin:
    """Return the same wait for this qubit. The user's times belong to the qubit that they name."""
    same = (origin.backend, origin.qubit) == (device.name, qubit)
    return origin if same else Origin(device.name, qubit, origin.seconds)


def channel_on(
    channel: Dynamics, device: Device, probes: Sequence[int], *, slow: bool = True
) -> Dynamics:
    """Return the wait of a backend's qubit as it is for these probes. Other channels stay.

    Args:
        slow: Whether to keep the slow noise behind a T2*, which no device reports.
    """
    origins = origins_of(channel)
    if not origins or any(qubit not in device.coherence for qubit in probes):
        return channel
    waits = (
        origin_on(origins[use % len(origins)], device, probes[use % len(probes)])
        for use in range(len(origins) if len(probes) == 1 else len(probes))
    )
    return sequence(
        qubit_channel(device, wait if slow else wait._replace(t2_star=None), channel.phi)
        for wait in waits
    )


def turning_rates(jet: Array) -> Array | None:
    """Return how fast φ turns each qubit about z, if it does no more to this transfer matrix."""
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
    """Return the process with φ as its parameter, or None if it is not known how φ enters.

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
    """Do the same for a list that takes turns. A circuit stays where nothing is known."""
    pairs = zip(itertools.cycle(process), itertools.cycle(channel.entries), strict=False)
    turns = itertools.islice(pairs, math.lcm(len(process), period_of(channel)))
    return tuple(with_signal(circuit, entry, device) or circuit for circuit, entry in turns)


def waits_only(channel: Dynamics, process: Processes | None, device: Device) -> bool:
    """Say whether each use is a bare delay, and the channel that of a qubit for just so long."""
    if process is None or not (origins := origins_of(channel)):
        return False
    pairs = zip(process * len(origins), origins * len(process), strict=True)
    return all(
        dict(circuit.count_ops()) == {"delay": 1}
        and math.isclose(process_seconds(circuit, device, 0), snapped(origin.seconds, device))
        for circuit, origin in pairs
    )


def slow_noise_on(channel: Dynamics, device: Device, qubit: int) -> float:
    """Return the deviation of the detuning from shot to shot, if the channel gives a T2*."""
    t2_star = origin_on(origins_of(channel)[0], device, qubit).t2_star
    return slow_deviation(device.coherence[qubit][1], t2_star) if t2_star else 0.0
