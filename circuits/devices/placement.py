"""An experiment in a device's own gates and connectivity. Nothing here contacts a service."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from qiskit import transpile
from qiskit.circuit import ClassicalRegister, QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import TranspilerError

from circuits.aer import outcome_probabilities
from circuits.building.assembly import SLOT_END, SLOT_START, Experiment
from optimize.errors import InputError, one_of

_CHECKED_QUBITS = 20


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


def two_qubit_gates(circuit: QuantumCircuit) -> tuple[int, int]:
    """How many there are outside the slots, and inside."""
    counts, inside = [0, 0], False
    for item in circuit.data:
        if item.name == "barrier" and item.label in (SLOT_START, SLOT_END):
            inside = item.label == SLOT_START
        elif item.name != "barrier" and len(item.qubits) == 2:
            counts[inside] += 1
    return counts[0], counts[1]


def on_active_qubits(circuit: QuantumCircuit) -> tuple[QuantumCircuit, list[int]]:
    """The circuit without the device's idle qubits, and the indices of those that remain."""
    active = sorted({circuit.find_bit(q).index for item in circuit.data for q in item.qubits})
    small = QuantumCircuit(len(active))
    if circuit.num_clbits:
        small.add_register(ClassicalRegister(bits=circuit.clbits, name="meas"))
    place = {circuit.qubits[index]: own for index, own in zip(active, small.qubits, strict=True)}
    for item in circuit.data:
        small._append(item.replace(qubits=[place[qubit] for qubit in item.qubits]))
    return small, active


@dataclass(frozen=True)
class Placement:
    """Where an experiment sits on a device. It is the same for every φ, and so is its noise."""

    experiment: Experiment
    backend: BackendV2
    layout: list[int] | None
    seed: int

    def circuit(self, phi: float) -> QuantumCircuit:
        logical = self.experiment.circuit(phi)
        routed = self.routed(logical)
        _check(logical, routed)
        return routed

    def routed(self, logical: QuantumCircuit) -> QuantumCircuit:
        if logical.num_qubits > self.backend.num_qubits:
            raise InputError(
                f"the experiment needs {logical.num_qubits} qubits, and {self.backend.name} "
                f"has {self.backend.num_qubits}"
            )
        try:
            # Levels 2 and 3 drop small rotations.
            return transpile(
                logical,
                self.backend,
                optimization_level=1,
                initial_layout=self.layout,
                layout_method=None if self.layout else "sabre",
                seed_transpiler=self.seed,
                qubits_initially_zero=False,
            )
        except TranspilerError as error:
            raise InputError(f"{self.backend.name} cannot run this circuit: {error}") from None


def place(experiment: Experiment, backend: BackendV2) -> Placement:
    """The best of several layouts and routings, by two-qubit gates and then by their errors."""
    experiment = replace(experiment, barriers=True)
    logical, scored = experiment.circuit(experiment.channel.phi), []
    for seed in range(max(2, min(24, 4000 // max(1, len(logical))))):
        free = Placement(experiment, backend, None, seed)
        layout = free.routed(logical).layout
        pinned = replace(free, layout=layout and layout.initial_index_layout(filter_ancillas=True))
        routed = pinned.routed(logical)
        outside, inside = two_qubit_gates(routed)
        error = _summed_error(routed, backend)
        scored.append(((error > 0.9, 2 * outside + inside, error), pinned))
    return min(scored, key=lambda entry: entry[0])[1]


def _summed_error(circuit: QuantumCircuit, backend: BackendV2) -> float:
    total = 0.0
    for item in circuit.data:
        if item.name in backend.target:
            qubits = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
            total += getattr(backend.target[item.name].get(qubits), "error", None) or 0.0
    return total


def _check(logical: QuantumCircuit, routed: QuantumCircuit) -> None:
    """Compare the two distributions, wherever Aer can simulate them."""
    small = on_active_qubits(routed)[0]
    names = set(logical.count_ops()) | set(small.count_ops())
    simulable = {
        "u3",
        "u",
        "r",
        "rx",
        "ry",
        "rz",
        "p",
        "sx",
        "x",
        "h",
        "id",
        "cx",
        "cz",
        "ecr",
        "rzz",
    }
    if not logical.num_clbits or names - simulable - {"barrier", "measure", "delay"}:
        return
    if small.num_qubits <= _CHECKED_QUBITS:
        wanted, made = (outcome_probabilities([circuit])[0] for circuit in (logical, small))
        if (error := np.abs(wanted - made).max()) > 1e-7:
            raise ArithmeticError(f"transpiling changed a probability by {error:.1e}")
