"""An experiment in a device's own gates and connectivity."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from qiskit import transpile
from qiskit.circuit import ClassicalRegister, QuantumCircuit
from qiskit.transpiler import TranspilerError

from circuits.aer import outcome_probabilities, without_opaque_gates
from circuits.building.assembly import SLOT_END, SLOT_START, Experiment
from circuits.devices.backends import OUT_OF_ORDER, Device, Qubits
from circuits.devices.timing import on_time_grid, scheduled
from optimize.errors import InputError

_log = logging.getLogger("qfisynth")
_CHECKED_QUBITS = 20  # of a pure state; half as many of a mixed one
_TRIALS, _TRIAL_GATES = 24, 4000  # layouts to try, and gates in all of them: about a second


def two_qubit_gates(circuit: QuantumCircuit) -> tuple[int, int]:
    """How many there are outside the slots, and inside."""
    counts, inside = [0, 0], False
    for item in circuit.data:
        if item.name == "barrier" and item.label in (SLOT_START, SLOT_END):
            inside = item.label == SLOT_START
        elif item.name != "barrier" and len(item.qubits) == 2:
            counts[inside] += 1
    return counts[0], counts[1]


def located(circuit: QuantumCircuit) -> list[tuple[str, Qubits]]:
    """The name and the qubits of each instruction."""
    index = {qubit: number for number, qubit in enumerate(circuit.qubits)}
    return [(item.name, tuple(index[qubit] for qubit in item.qubits)) for item in circuit.data]


def on_active_qubits(circuit: QuantumCircuit) -> tuple[QuantumCircuit, list[int]]:
    """The circuit without the device's idle qubits, and the indices of those that remain."""
    active = sorted({qubit for _, qubits in located(circuit) for qubit in qubits})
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
    device: Device
    layout: list[int] | None
    seed: int

    def circuit(self, phi: float) -> QuantumCircuit:
        logical = self.experiment.circuit(phi)
        routed = self.routed(logical)
        _check(logical, routed)
        timed = scheduled(routed, self.device)
        if timed is None and self.device.coherence:
            _log.warning(
                "%s does not say how long each gate takes, so waiting qubits do not decay",
                self.device.name,
            )
        return routed if timed is None else timed

    def routed(self, logical: QuantumCircuit, method: str | None = None) -> QuantumCircuit:
        # Levels 2 and 3 drop small rotations.
        return transpile(
            logical,
            target=self.device.target,
            optimization_level=1,
            initial_layout=self.layout,
            layout_method=method,
            seed_transpiler=self.seed,
            qubits_initially_zero=False,
        )


def place(experiment: Experiment, device: Device) -> Placement:
    """The best of several layouts and routings, by two-qubit gates and then by their errors."""
    experiment = replace(experiment, barriers=True)
    if isinstance(experiment.process, QuantumCircuit) and not experiment.process.num_clbits:
        experiment = replace(experiment, process=on_time_grid(experiment.process, device))
    logical, scored, failure = experiment.circuit(experiment.channel.phi), [], None
    if logical.num_qubits > device.target.num_qubits:
        raise InputError(
            f"the experiment needs {logical.num_qubits} qubits, and {device.name} "
            f"has {device.target.num_qubits}"
        )
    wanted = max(2, min(_TRIALS, _TRIAL_GATES // max(1, len(logical))))
    for seed in range(2 * _TRIALS):
        free = Placement(experiment, device, None, seed)
        try:
            # Qiskit's default weighs the errors, and Sabre alone varies more with the seed.
            layout = free.routed(logical, "sabre" if seed % 4 else None).layout
            pinned = replace(free, layout=layout and layout.initial_index_layout(True))
            scored.append((_cost(pinned.routed(logical), device), pinned))
        except TranspilerError as error:
            failure = error
        if len(scored) == wanted:
            break
    if not scored:
        raise InputError(f"{device.name} cannot run this circuit: {failure}")
    (broken, *_), best = min(scored, key=lambda entry: entry[0])
    if broken:
        _log.warning(
            "%d gate(s) of this circuit are out of order on %s, which gives them an error near 1, "
            "and no layout that was tried avoids them",
            *(broken, device.name),
        )
    return best


def _cost(routed: QuantumCircuit, device: Device) -> tuple[int, bool, int, float]:
    stated = [(name, device.stated("error", name, qubits)) for name, qubits in located(routed)]
    broken = sum(error > OUT_OF_ORDER for name, error in stated if name != "measure")
    (outside, inside), total = two_qubit_gates(routed), sum(error for _, error in stated)
    return broken, total > 0.9, 2 * outside + inside, total


def _check(logical: QuantumCircuit, routed: QuantumCircuit) -> None:
    """Compare the distributions before and after transpiling."""
    if not logical.num_clbits:
        places = routed.layout.final_index_layout() if routed.layout else range(logical.num_qubits)
        logical, routed = _measured(logical, range(logical.num_qubits)), _measured(routed, places)
    small = on_active_qubits(routed)[0]
    if small.num_qubits > _CHECKED_QUBITS // (2 if "reset" in small.count_ops() else 1):
        _log.warning("on %d qubits, the transpiled circuit is too wide to check", small.num_qubits)
        return
    wanted, made = (outcome_probabilities([without_opaque_gates(c)])[0] for c in (logical, small))
    if (error := np.abs(wanted - made).max()) > 1e-7:
        raise ArithmeticError(f"transpiling changed a probability by {error:.1e}")


def _measured(circuit: QuantumCircuit, qubits: Sequence[int]) -> QuantumCircuit:
    copy = circuit.copy()
    copy.add_register(ClassicalRegister(len(qubits), "meas"))
    copy.measure(qubits, range(len(qubits)))
    return copy
