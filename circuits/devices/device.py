"""A device is what a backend offers, and the errors that it reports."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import SuperOp
from qiskit.transpiler import Target
from qiskit_aer.noise import NoiseModel, QuantumError, kraus_error, thermal_relaxation_error
from qiskit_aer.noise.device import basic_device_gate_errors

from circuits.devices.aer_model import Qubits, quantum_error
from optimize.channel.foreign import as_noise
from optimize.linalg import Array
from synth.gateset import FULL
from synth.noise import UNREAD

EARLY = "measure_2"  # IBM's MidCircuitMeasure, which is quicker than its last one
OUT_OF_ORDER = 0.5  # IBM reports an error of 1 for a gate that failed its calibration


class Traits(NamedTuple):
    """Traits are what a target cannot say, as plain data. They are those of `Machine`.

    Attributes:
        by_angle: One share, or one for each pair under a key such as "0-1".
        condition: The seconds that it takes to choose a gate by a measured bit.
        source: It is empty unless the device was described by its figures.
    """

    gate: str = "cx"
    by_angle: Any = 0.0
    photons: tuple[float, float] | None = None
    condition: float = 0.0
    source: str = ""


@dataclass(frozen=True, eq=False)
class Device:
    """A device has a target, and the figures that go with it.

    Attributes:
        dt: Seconds in one time step, if known.
        coherence: T1 and T2 of each qubit that decays as it waits.
        readout: P(1|0) and P(0|1) of each qubit that has readout errors.
        excited: The population of |1⟩ that a qubit decays to, where that is not zero.
        shot_delay: The seconds that it waits between shots, if it says.
        zz: The shift of |11⟩ in rad/s, for each pair that reports one, the lower qubit first.
        model: The gate errors of a simulator. Without it they follow from the target, as in Aer.
        fractional: The duration and the error of each RZZ that it reports outside its target.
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
    traits: Traits = field(default_factory=Traits)
    fractional: dict[Qubits, tuple[float, float]] = field(default_factory=dict)
    _errors: dict[tuple[str, Qubits], QuantumError | None] = field(default_factory=dict)
    _moves: dict[str, Array] = field(default_factory=dict)

    def stated(self, what: str, name: str, qubits: Qubits) -> float:
        """Return the "error" or "duration" that the target gives for an instruction, or zero."""
        known = self.target[name].get(qubits) if name in self.target else None
        return getattr(known, what, None) or 0.0

    def gate_error(self, name: str, qubits: Qubits) -> QuantumError | None:
        if self.model is not None:
            return quantum_error(self.model, name, qubits)
        if (name, qubits) not in self._errors:
            self._errors[name, qubits] = self._error_of_target(name, qubits)
        return self._errors[name, qubits]

    def by_angle(self, pair: Qubits) -> float:
        shares = self.traits.by_angle
        return float(shares["{}-{}".format(*sorted(pair))] if isinstance(shares, dict) else shares)

    def error_at(self, name: str, qubits: Qubits, angles: Sequence[float]) -> QuantumError | None:
        """Return the error of a gate, which for an RZZ or an RXX may depend on its angle."""
        if (error := self.gate_error(name, qubits)) is None or not self.scales(name):
            return error
        saved = self.by_angle(qubits) * (1 - abs(math.remainder(angles[0], math.pi)) / FULL)
        kraus = math.sqrt(1 - saved) * as_noise(name, error).kraus
        return kraus_error([*kraus, math.sqrt(saved) * np.eye(4)])

    def scales(self, name: str) -> bool:
        return name in ("rzz", "rxx") and bool(self.traits.by_angle)

    def _error_of_target(self, name: str, qubits: Qubits) -> QuantumError | None:
        """Build Aer's device model for one gate, since that of a whole chip takes seconds."""
        if name in ("measure", EARLY, "delay") or name not in self.target:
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
        """Return P(1|0) and P(0|1), with those of a quantum error on the measurement."""
        if self.traits.source and qubit not in self.readout:
            return UNREAD
        up, down = self.readout.get(qubit, (0.0, 0.0))
        if (error := self.gate_error("measure", (qubit,))) is None:
            return up, down
        if error.id not in self._moves:
            self._moves[error.id] = SuperOp(error).data[::3, ::3].real
        chances = np.array([[1 - up, down], [up, 1 - down]]) @ self._moves[error.id]
        return float(chances[1, 0]), float(chances[0, 1])


def located(circuit: QuantumCircuit) -> list[tuple[str, Qubits]]:
    """List the name and the qubits of each instruction."""
    index = {qubit: number for number, qubit in enumerate(circuit.qubits)}
    return [(item.name, tuple(index[qubit] for qubit in item.qubits)) for item in circuit.data]


def coherence_of(times: dict[int, tuple[Any, Any]]) -> dict[int, tuple[float, float]]:
    """A measured T2 may exceed 2 T1, which no channel can."""
    return {
        qubit: (float(t1 or math.inf), float(min(t2 or math.inf, 2 * (t1 or math.inf))))
        for qubit, (t1, t2) in times.items()
        if t1 or t2
    }
