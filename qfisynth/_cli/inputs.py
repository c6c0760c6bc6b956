"""The flags describe a channel, errors and a process."""

import logging
import os
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import qfisynth as qs
from optimize.channel import Dynamics
from optimize.channel.built_in import RateCurve
from optimize.channel.dynamics import curve_of, origins_of
from optimize.errors import InputError, one_of
from qfisynth._api.named_channel import (
    Source,
    channel_of,
    given_settings,
    setting_value,
    source_named,
    sources_named,
)
from qfisynth._cli.values import drift_sizes, prior_named, seconds_in, weight_matrix
from qfisynth._files.channel import ChannelFile
from qfisynth._files.machine import load_errors
from qfisynth._files.numbers import parse_real, time_of

_log = logging.getLogger("qfisynth")
_ERRORS = ("cnot_error", "gate_error", "readout_error", "memory", "by_angle")


def _own_times(args: Namespace) -> dict[str, Any]:
    given = {name: getattr(args, name, None) for name in ("t1", "t2", "t2_star")}
    return {name: seconds_in(name, text) for name, text in given.items() if text is not None}


def source_given(args: Namespace) -> Source:
    if _own_times(args):
        raise InputError("--t1, --t2 and --t2-star describe a backend's qubit, so name no channel")
    return sources_named([args.channel, *args.then], project=args.project, order=args.choi_order)


def channel_given(args: Namespace) -> Dynamics:
    if args.channel is None:
        waits = [text for text in args.process or [] if time_of(text) is not None]
        if args.backend is None or args.then or not waits or waits != args.process:
            raise InputError("name a channel, or give --backend and a delay such as --process 50us")
        times = [_seconds(text, args, None) for text in waits]
        own = _own_times(args)
        longest = qs.channels.from_backend(args.backend, args.probe_qubit, t=max(times), **own)
        qubit = origins_of(longest)[0].qubit
        return qs.sequence(qs.channels.from_backend(args.backend, qubit, t=t, **own) for t in times)
    channel = channel_of(source_given(args))
    for entry in channel.entries:
        for note in entry.notes if isinstance(curve_of(entry), RateCurve) else ():
            _log.info("%s: %s", entry.name, note)
    return channel


def risk_given(args: Namespace) -> dict[str, Any]:
    readers: dict[str, Callable[[str], Any]] = {
        "prior": prior_named,
        "cost": str,
        "weight": weight_matrix,
    }
    texts = {name: getattr(args, name, None) for name in readers}
    return {name: readers[name](text) for name, text in texts.items() if text is not None}


def aim_given(args: Namespace, channel: Dynamics | None) -> dict[str, Any]:
    """Return the options for hardware and for an objective that were given."""
    aim = {
        name: getattr(args, name, None) for name in ("backend", "probe_qubit", "spread", "emulated")
    }
    aim |= risk_given(args)
    if getattr(args, "drift", None) is not None:
        aim["drift"] = drift_sizes(args.drift)
    if text := getattr(args, "objective", None):
        from synth.objectives import OBJECTIVES

        name, equals, value = text.partition("=")
        if not equals or aim.get(name := name.strip()) is not None:
            raise InputError(f"--objective takes one objective, as in spread=0.1, not {text!r}")
        aim[one_of("objective", name, OBJECTIVES)] = setting_value(name, value)
    if any(getattr(args, name, None) is not None for name in _ERRORS):
        if args.errors is not None:
            raise InputError("--errors holds all errors, so it goes with no flag for one of them")
        aim["errors"] = _errors(args)
    elif getattr(args, "errors", None) is not None:
        aim["errors"] = load_errors(args.errors, _memory)
    if args.process is not None and getattr(args, "channel", "saved") is not None:
        aim["process"] = [_process(text, args, channel) for text in args.process]
    return {name: value for name, value in aim.items() if value is not None}


def sensor_given(args: Namespace) -> tuple[Any, dict[str, Any]]:
    """Make a function of the time, for `recommend`, from a channel whose time is not given."""
    if args.channel is None and args.process is None:
        wait = partial(qs.channels.from_backend, args.backend, args.probe_qubit, **_own_times(args))
        return (lambda t: wait(t=t)) if wait.keywords else None, aim_given(args, None)
    source = None if args.channel is None else source_given(args)
    if source is None or args.process is not None or not _time_is_open(source):
        channel = channel_given(args)
        return channel, aim_given(args, channel)
    aim = aim_given(args, None)
    if args.memory and _time_is_open(source_named(args.memory)):
        aim["errors"] = lambda wait: _errors(args, t=wait)
    return (lambda wait: channel_of(source, t=wait)), aim


def _time_is_open(source: Source) -> bool:
    """Only the noise of relaxation and of jump operators grows with the time."""
    if isinstance(source, tuple):
        return all(map(_time_is_open, source))
    if isinstance(source, ChannelFile):
        return "jumps" in source.fields and "t" not in source.fields
    settings = given_settings(source, {})
    return "t2" in settings and "t" not in settings


def _errors(args: Namespace, **time: float) -> Any:
    flips = [parse_real("--readout-error", text) for text in (args.readout_error or "0").split(",")]
    memory = None if args.memory is None else _memory(args.memory, **time)
    readout, by_angle = flips[0] if len(flips) == 1 else flips, args.by_angle or 0.0
    return qs.Errors(args.cnot_error or 0.0, args.gate_error or 0.0, readout, memory, by_angle)


def _memory(text: str, **time: float) -> Dynamics:
    source = source_named(text)
    if isinstance(source, ChannelFile):  # a memory has no signal, so its file need give none
        still = {} if "derivative" in source.fields else {"generator": [[0, 0], [0, 0]]}
        return source(**still, **time)
    return channel_of(source, **{"phi": 0.0, **given_settings(source, time)})


def _seconds(text: str, args: Namespace, channel: Dynamics | None) -> float:
    from circuits.devices.backends import as_device
    from circuits.devices.quality import checked_qubit

    number, unit = time_of(text) or (0.0, "s")
    if unit == "s":
        return number
    qubit = args.probe_qubit
    qubit = (
        origins_of(channel)[0].qubit if qubit is None and channel and origins_of(channel) else qubit
    )
    if args.backend is None or (unit != "dt" and qubit is None):
        raise InputError(f"--process {text} needs --backend and --probe-qubit")
    device = as_device(args.backend)
    if unit == "dt":
        return number * (device.dt or 0.0)
    if checked_qubit("--probe-qubit", qubit, device) not in device.coherence:
        raise InputError(f"{device.name} gives neither T1 nor T2 for qubit {qubit}")
    return number * _own_times(args).get(unit, device.coherence[qubit][unit == "t2"])


def _process(text: str, args: Namespace, channel: Dynamics | None) -> Any:
    from qiskit.circuit import QuantumCircuit

    from circuits.building.importing import virtual_width
    from qfisynth._files.circuits import as_circuit

    if (length := time_of(text)) and not os.path.exists(text):
        process, steps = QuantumCircuit(1), length[1] == "dt"
        process.delay(
            *((round(length[0]), 0) if steps else (_seconds(text, args, channel), 0, "s"))
        )
        return process
    if text.replace(".", "").replace("e-", "").isdigit():
        raise InputError(f"--process {text} needs a unit, as in 50us or 1600dt")
    written = as_circuit("process", text)
    if virtual_width(written) < written.num_qubits:  # its layout says which qubits it means
        return written
    # A file for a device may name one qubit among many.
    used = [q for q in written.qubits if any(q in item.qubits for item in written.data)]
    process = QuantumCircuit(used if written.layout and used else written.qubits)
    for item in written.data:
        if item.clbits:
            raise InputError(f"{text} must not measure")
        process.append(item)
    return process
