"""A backend, or its name, is read as a device. Nothing here contacts a service."""

import copy
import math
import re
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any

from qiskit.circuit import Parameter
from qiskit.circuit.library import RZZGate
from qiskit.providers import BackendV2
from qiskit.transpiler import InstructionProperties, Target
from qiskit.utils import apply_prefix
from qiskit_aer.noise import NoiseModel
from qiskit_aer.noise.device import basic_device_readout_errors

from circuits.devices.aer_model import readout_error, relaxation_of
from circuits.devices.device import Device, Traits, coherence_of
from circuits.devices.machine import Machine
from circuits.devices.ready import READY
from optimize.errors import InputError, one_of

_ALIASES = {
    "ions": "trappedions",
    "atoms": "neutralatoms",
    "nv": "nvcentre",
    "nvcenter": "nvcentre",
}
_CONDITION = 6e-7  # seconds that we take an IBM device to need for a condition, which none reports


def as_backend(backend: Any) -> BackendV2:
    """Return a backend as it is, or a ready machine or one of IBM's offline backends by name."""
    if isinstance(backend, str):
        name = re.sub(r"[\s_-]", "", backend.lower()).removesuffix("v2")
        ready = {title.replace("_", ""): make for title, make in READY.items()}
        return ready.get(_ALIASES.get(name, name), lambda: _fake_backend(name))()
    if not isinstance(backend, BackendV2):
        raise InputError(f"backend must be a BackendV2 or a name, not a {type(backend).__name__}")
    return backend


@cache
def _fake_backend(name: str) -> BackendV2:
    try:
        from qiskit_ibm_runtime import fake_provider
    except ImportError:
        raise InputError("backends by name need the extra 'ibm': pip install '.[ibm]'") from None
    known = {
        title.removesuffix("V2"): kind
        for title, kind in vars(fake_provider).items()
        if isinstance(kind, type) and issubclass(kind, BackendV2)
    }
    try:
        return known[one_of("backend", "fake" + name.removeprefix("fake"), known)]()
    except InputError as error:
        raise InputError(f"{error} The ready machines are {', '.join(READY)}") from None


def as_device(backend: Any) -> Device:
    if isinstance(backend, Device):
        return backend
    return _named_device(backend) if isinstance(backend, str) else _device(as_backend(backend))


@cache
def _named_device(name: str) -> Device:
    return _device(as_backend(name))


def _device(backend: BackendV2) -> Device:
    if isinstance(backend, Machine):
        return backend.device
    target = backend.target  # a simulator builds it anew at each access
    properties: Any = getattr(backend, "properties", None)
    properties = properties() if callable(properties) else None
    reported: dict[str, Any] = {"shot_delay": _shot_delay(backend), "zz": _zz(properties, target)}
    reported["traits"] = Traits(condition=_CONDITION * bool(properties))
    reported["fractional"] = {
        tuple(at): (properties.gate_length("rzz", at), properties.gate_error("rzz", at))
        for at in (one.qubits for one in getattr(properties, "gates", ()) if one.gate == "rzz")
    }
    if (model := getattr(backend.options, "noise_model", None)) is not None:
        return replace(simulated_device(backend.name, target, model), **reported)
    # Only the properties tell the two readout errors apart.
    flips = basic_device_readout_errors(properties, None if properties else target)
    known = enumerate(target.qubit_properties or [])
    coherence = coherence_of({qubit: (times.t1, times.t2) for qubit, times in known if times})
    readout = {qubits[0]: _flips(error) for qubits, error in flips}
    return Device(backend.name, target, target.dt, coherence, readout, **reported)


@lru_cache(maxsize=8)  # what is known of a device is kept by its identity
def with_gate(device: Device, name: str) -> Device:
    """Add IBM's fractional RZZ, if that is the gate and the device reports it."""
    if name != "rzz" or name in device.target or not device.fractional or device.model is not None:
        return device
    target = copy.deepcopy(device.target)
    stated = {pair: InstructionProperties(*known) for pair, known in device.fractional.items()}
    target.add_instruction(RZZGate(Parameter("angle")), stated)
    return replace(device, target=target)


def _zz(properties: Any, target: Target) -> dict[tuple[int, int], float]:
    """The keys join two numbers without a separator, so they are matched to the edges."""
    stated = {entry.name: entry for entry in getattr(properties, "general", None) or ()}
    found = {}
    for a, b in (stated and target.build_coupling_map()) or ():
        if (entry := stated.get(f"zz_{a}{b}") or stated.get(f"zz_{b}{a}")) and entry.value:
            found[min(a, b), max(a, b)] = math.tau * float(apply_prefix(entry.value, entry.unit))
    return found


def _shot_delay(backend: BackendV2) -> float | None:
    configuration = getattr(backend, "configuration", None)
    delay = getattr(
        configuration() if callable(configuration) else backend, "default_rep_delay", None
    )
    return None if delay is None else float(delay)


def simulated_device(name: str, target: Target, model: NoiseModel) -> Device:
    coherence, excited, dt = {}, {}, target.dt
    if decay := relaxation_of(model):
        coherence, dt = (
            coherence_of(dict(enumerate(zip(decay.t1, decay.t2, strict=True)))),
            decay.dt,
        )
        excited = {qubit: float(share) for qubit, share in enumerate(decay.excited) if share}
    errors = ((qubit, readout_error(model, qubit)) for qubit in range(target.num_qubits))
    readout = {qubit: _flips(error) for qubit, error in errors if error is not None}
    return Device(name, target, dt, coherence, readout, model, excited)


def _flips(error: Any) -> tuple[float, float]:
    return float(error.probabilities[0][1]), float(error.probabilities[1][0])
