"""What a backend offers, and the errors that it reports. Nothing here contacts a service."""

import math
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.quantum_info import SuperOp
from qiskit.transpiler import Target
from qiskit.utils import apply_prefix
from qiskit_aer.noise import NoiseModel, QuantumError, thermal_relaxation_error
from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors

from circuits.devices.aer_model import Qubits, quantum_error, readout_error, relaxation_of
from optimize.errors import InputError, one_of
from optimize.linalg import Array

OUT_OF_ORDER = 0.5  # IBM reports an error of 1 for a gate that failed its calibration


@dataclass(frozen=True, eq=False)
class Device:
    """Attributes:
    dt: Seconds in one time step, if known.
    coherence: T1 and T2 of each qubit that decays as it waits.
    readout: P(1|0) and P(0|1) of each qubit that has readout errors.
    excited: The population of |1⟩ that a qubit decays to, where that is not zero.
    shot_delay: The seconds that it waits between shots, if it says.
    zz: The shift of |11⟩ in rad/s, for each pair that reports one, the lower qubit first.
    model: The gate errors of a simulator. Without it they follow from the target, as in Aer.
    """

    name: str
    target: Target
    dt: float | None
    coherence: dict[int, tuple[float, float]]
    readout: dict[int, tuple[float, float]]
    model: NoiseModel | None = None
    excited: dict[int, float] = field(default_factory=dict)
    shot_delay: float | None = None
    zz: dict[tuple[int, int], float] = field(default_factory=dict)
    _errors: dict[tuple[str, Qubits], QuantumError | None] = field(default_factory=dict)
    _moves: dict[str, Array] = field(default_factory=dict)

    def stated(self, what: str, name: str, qubits: Qubits) -> float:
        """The "error" or "duration" that the target gives for an instruction, or zero."""
        known = self.target[name].get(qubits) if name in self.target else None
        return getattr(known, what, None) or 0.0

    def gate_error(self, name: str, qubits: Qubits) -> QuantumError | None:
        if self.model is not None:
            return quantum_error(self.model, name, qubits)
        if (name, qubits) not in self._errors:
            self._errors[name, qubits] = self._error_of_target(name, qubits)
        return self._errors[name, qubits]

    def _error_of_target(self, name: str, qubits: Qubits) -> QuantumError | None:
        """Aer's own device model, for one gate, since that of a whole chip takes seconds."""
        if name in ("measure", "delay") or name not in self.target:
            return None
        timed = all(qubit in self.coherence for qubit in qubits)
        known = [self.target.qubit_properties[qubit] for qubit in qubits] if timed else None
        small = Target(num_qubits=len(qubits), qubit_properties=known)
        calibration = {tuple(range(len(qubits))): self.target[name].get(qubits)}
        small.add_instruction(self.target.operation_from_name(name), calibration, name=name)
        errors = basic_device_gate_errors(target=small, thermal_relaxation=timed)
        return errors[0][2] if errors else None

    def idle_error(self, qubit: int, seconds: float) -> QuantumError | None:
        if qubit not in self.coherence or not seconds:
            return None
        return thermal_relaxation_error(*self.coherence[qubit], seconds, self.excited.get(qubit, 0))

    def flips(self, qubit: int) -> tuple[float, float]:
        """P(1|0) and P(0|1), with those of a quantum error on the measurement."""
        up, down = self.readout.get(qubit, (0.0, 0.0))
        if (error := self.gate_error("measure", (qubit,))) is None:
            return up, down
        if error.id not in self._moves:
            self._moves[error.id] = SuperOp(error).data[::3, ::3].real
        chances = np.array([[1 - up, down], [up, 1 - down]]) @ self._moves[error.id]
        return float(chances[1, 0]), float(chances[0, 1])


def located(circuit: QuantumCircuit) -> list[tuple[str, Qubits]]:
    """The name and the qubits of each instruction."""
    index = {qubit: number for number, qubit in enumerate(circuit.qubits)}
    return [(item.name, tuple(index[qubit] for qubit in item.qubits)) for item in circuit.data]


def as_backend(backend: Any) -> BackendV2:
    """A backend as it is, or one of IBM's offline fake backends by name."""
    if isinstance(backend, str):
        return _fake_backend(backend.lower().replace("_", "").replace("-", "").removesuffix("v2"))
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
    return known[one_of("backend", "fake" + name.removeprefix("fake"), known)]()


def as_device(backend: Any) -> Device:
    if isinstance(backend, Device):
        return backend
    return _named_device(backend) if isinstance(backend, str) else _device(as_backend(backend))


@cache
def _named_device(name: str) -> Device:
    return _device(as_backend(name))


def _device(backend: BackendV2) -> Device:
    target = backend.target  # a simulator builds it anew at each access
    properties = backend.properties() if callable(getattr(backend, "properties", None)) else None
    reported: dict[str, Any] = {"shot_delay": _shot_delay(backend), "zz": _zz(properties, target)}
    if (model := getattr(backend.options, "noise_model", None)) is not None:
        return replace(simulated_device(backend.name, target, model), **reported)
    # Only the properties tell the two readout errors apart.
    flips = basic_device_readout_errors(properties, None if properties else target)
    known = enumerate(target.qubit_properties or [])
    coherence = _coherence({qubit: (times.t1, times.t2) for qubit, times in known if times})
    readout = {qubits[0]: _flips(error) for qubits, error in flips}
    return Device(backend.name, target, target.dt, coherence, readout, **reported)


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
        coherence, dt = _coherence(dict(enumerate(zip(decay.t1, decay.t2, strict=True)))), decay.dt
        excited = {qubit: float(share) for qubit, share in enumerate(decay.excited) if share}
    errors = ((qubit, readout_error(model, qubit)) for qubit in range(target.num_qubits))
    readout = {qubit: _flips(error) for qubit, error in errors if error is not None}
    return Device(name, target, dt, coherence, readout, model, excited)


def _flips(error: Any) -> tuple[float, float]:
    return float(error.probabilities[0][1]), float(error.probabilities[1][0])


def _coherence(times: dict[int, tuple[Any, Any]]) -> dict[int, tuple[float, float]]:
    """A measured T2 may exceed 2 T1, which no channel can."""
    return {
        qubit: (float(t1 or math.inf), float(min(t2 or math.inf, 2 * (t1 or math.inf))))
        for qubit, (t1, t2) in times.items()
        if t1 or t2
    }
