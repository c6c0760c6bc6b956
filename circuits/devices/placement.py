"""A placement puts an experiment into a device's own gates and connectivity."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qiskit.circuit import ClassicalRegister, QuantumCircuit
from qiskit.transpiler import PassManager, TranspilerError, generate_preset_pass_manager
from qiskit.transpiler.passes import Decompose, GateDirection

from circuits.building.assembly import SLOT_END, SLOT_START, Experiment
from circuits.devices.device import EARLY, OUT_OF_ORDER, Device, located
from circuits.devices.probe_routing import ProbeAtHome
from circuits.devices.quality import qubits_around
from circuits.devices.timing import process_seconds, scheduled
from circuits.simulation.aer import outcome_probabilities, without_opaque_gates
from circuits.simulation.histories import DynamicRun
from optimize.errors import InputError
from synth.gateset import TWO_QUBIT_GATES
from synth.strategy import GateStrategy

_log = logging.getLogger("qfisynth")
_CHECKED_QUBITS = 20  # of a pure state; half as many of a mixed one
_CHECKED_SHOTS = 500
_TRIALS, _TRIAL_GATES = 24, 4000  # layouts to try, and gates in all of them: about a second


def two_qubit_gates(circuit: QuantumCircuit) -> tuple[int, int]:
    """Count those outside the slots, and inside."""
    counts, inside = [0, 0], False
    for item in circuit.data:
        if item.name == "barrier" and item.label in (SLOT_START, SLOT_END):
            inside = item.label == SLOT_START
        elif item.name != "barrier" and len(item.qubits) == 2 and not item.is_control_flow():
            counts[inside] += 1
    return counts[0], counts[1]


def on_active_qubits(circuit: QuantumCircuit) -> tuple[QuantumCircuit, list[int]]:
    """Return the circuit without idle qubits, and the indices of those that remain."""
    active = sorted({qubit for _, qubits in located(circuit) for qubit in qubits})
    small = QuantumCircuit(len(active))
    if circuit.num_clbits:
        small.add_register(ClassicalRegister(bits=circuit.clbits, name="meas"))
    place = {circuit.qubits[index]: wire for index, wire in zip(active, small.qubits, strict=True)}
    for item in circuit.data:
        small._append(item.replace(qubits=[place[qubit] for qubit in item.qubits]))
    return small, active


def probe_places(circuit: QuantumCircuit, strategy: GateStrategy) -> list[list[int]]:
    """Return the device's qubits for each use in the first slot, as its barrier lists them."""
    fence = next(
        item for item in circuit.data if item.name == "barrier" and item.label == SLOT_START
    )
    places = [circuit.find_bit(qubit).index for qubit in fence.qubits]
    return [places[at : at + strategy.probe] for at in range(0, strategy.probes, strategy.probe)]


@dataclass(frozen=True)
class Placement:
    """This is where an experiment sits on a device. It and its noise are the same for every φ."""

    experiment: Experiment
    device: Device
    layout: list[int] | None
    seed: int

    def circuit(self, phi: Any) -> QuantumCircuit:
        logical = self.experiment.circuit(phi)
        routed = self.routed(logical)
        working = dict.fromkeys(logical.parameters, self.experiment.channel.phi)
        pair = (one.assign_parameters(working) if working else one for one in (logical, routed))
        (_check_shots if self.experiment.strategy.dynamic else _check)(*pair)
        return scheduled(self._with_early_measurements(routed), self.device)

    def qubits(self) -> list[int]:
        """List the layout, and then any further qubits that the routing passes through."""
        routed = self.routed(self.experiment.circuit(self.experiment.channel.phi))
        layout = self.layout or range(
            self.experiment.circuit(self.experiment.channel.phi).num_qubits
        )
        return list(dict.fromkeys([*layout, *on_active_qubits(routed)[1]]))

    def _with_early_measurements(self, routed: QuantumCircuit) -> QuantumCircuit:
        """Use the device's own instruction for each measurement on the way, where it has one."""
        target, early = self.device.target, routed.clbits[: self.experiment.strategy.early_bits]
        for index, (name, qubits) in enumerate(located(routed) if early else ()):
            item = routed.data[index]
            offered = name == "measure" and target.instruction_supported(EARLY, qubits)
            if offered and item.clbits[0] in early:
                routed.data[index] = item.replace(operation=target.operation_from_name(EARLY))
        return routed

    def routed(self, logical: QuantumCircuit, method: str | None = None) -> QuantumCircuit:
        target = self.device.target
        # Levels 2 and 3 drop small rotations.
        passes = generate_preset_pass_manager(
            1,
            target=target,
            initial_layout=self.layout,
            layout_method=method,
            seed_transpiler=self.seed,
            qubits_initially_zero=False,
        )
        sensing = self.experiment.process is not None and self.experiment.strategy.probe == 1
        if sensing and self.layout and (coupling := target.build_coupling_map()):
            passes.post_routing = PassManager([ProbeAtHome(self.layout[0], coupling)])
        if {"cx", "ecr"} <= set(target.operation_names) and (joined := target.build_coupling_map()):
            # With both gates on one device, Qiskit fails to turn a CNOT round after translating.
            passes.pre_translation = PassManager([Decompose(["swap"]), GateDirection(joined)])
        try:
            return passes.run(logical)
        except BaseException as error:
            # Sabre's Rust code panics for some seeds, and that class cannot be imported.
            if type(error).__name__ == "PanicException":
                raise TranspilerError(f"Qiskit's routing failed: {error}") from error
            raise


def place(
    experiment: Experiment, device: Device, probe: int | None = None, qubits: Sequence[int] = ()
) -> Placement:
    """Take the best of several layouts. `probe` fixes the first qubit, and `qubits` all."""
    experiment = replace(experiment, barriers=True)
    logical, scored, failure = experiment.circuit(experiment.channel.phi), [], ""
    if logical.num_qubits > device.target.num_qubits:
        raise InputError(
            f"the experiment needs {logical.num_qubits} qubits, and {device.name} "
            f"has {device.target.num_qubits}"
        )
    wanted = max(2, min(_TRIALS, _TRIAL_GATES // max(1, len(logical))))
    wait = (
        0.0
        if experiment.process is None
        else float(
            np.mean([process_seconds(one, device, probe or 0) for one in experiment.process])
        )
    )
    for seed in range(2 * _TRIALS):
        trial = Placement(experiment, device, None, seed)
        try:
            if probe is None:
                # Qiskit's default weighs the errors, and Sabre alone varies more with the seed.
                found = trial.routed(logical, "sabre" if seed % 4 else None).layout
                layout = found and found.initial_index_layout(True)
            elif len(layout := list(qubits[: logical.num_qubits])) < logical.num_qubits:
                layout = _layout_around(logical, device, probe, wait, seed)
            routed = (trial := replace(trial, layout=layout)).routed(logical)
        except TranspilerError as error:
            failure = str(error)
            continue
        scored.append((_cost(routed, device, wait * experiment.strategy.uses), trial))
        unrouted = sum(two_qubit_gates(routed)) <= sum(two_qubit_gates(logical))
        if len(scored) == wanted or (qubits and unrouted):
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


def _layout_around(
    logical: QuantumCircuit, device: Device, probe: int, wait: float, seed: int
) -> list[int]:
    """Each qubit goes, if it can, beside the first of its partners that has a place."""
    pairs = [qubits for name, qubits in located(logical) if name in TWO_QUBIT_GATES]
    order, partners = [0], {}
    while len(order) < logical.num_qubits:
        bridges = (
            (a, b) for pair in pairs for a, b in (pair, pair[::-1]) if a in order and b not in order
        )
        partner, following = next(bridges, (0, min(set(range(logical.num_qubits)) - set(order))))
        partners[len(order)] = order.index(partner)
        order.append(following)
    rng = np.random.default_rng(seed) if seed else None
    if len(places := qubits_around(device, [probe], len(order), wait, partners, rng)) < len(order):
        raise TranspilerError(f"only {len(places)} qubits are connected to qubit {probe}")
    return [places[order.index(qubit)] for qubit in range(len(order))]


def _cost(routed: QuantumCircuit, device: Device, wait: float) -> tuple[int, bool, int, float]:
    """Count broken gates, then two-qubit gates, then errors. A long wait outweighs gates."""
    stated = [(name, device.stated("error", name, qubits)) for name, qubits in located(routed)]
    broken = sum(error > OUT_OF_ORDER for name, error in stated if name != "measure")
    (outside, inside), total = two_qubit_gates(routed), sum(error for _, error in stated)
    if not wait:
        return broken, total > 0.9, 2 * outside + inside, total
    waiting = next(qubits for name, qubits in located(routed) if name == "barrier")
    decay = sum(wait / device.coherence[qubit][1] for qubit in waiting if qubit in device.coherence)
    return broken, False, 0, total + decay / 2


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


def _check_shots(logical: QuantumCircuit, routed: QuantumCircuit) -> None:
    """Do the same for a circuit that measures on the way, by the chances of some of its shots."""
    runs = [DynamicRun(without_opaque_gates(one)) for one in (logical, on_active_qubits(routed)[0])]
    wanted = runs[0].drawn([0.0], _CHECKED_SHOTS, 0)
    made = runs[1].following([0.0], wanted.bits)
    if (error := np.abs(wanted.log_chances - made.log_chances).max()) > 1e-6:
        raise ArithmeticError(f"transpiling changed a probability by a share of {error:.1e}")


def _measured(circuit: QuantumCircuit, qubits: Sequence[int]) -> QuantumCircuit:
    copy = circuit.copy()
    copy.add_register(ClassicalRegister(len(qubits), "meas"))
    copy.measure(qubits, range(len(qubits)))
    return copy
