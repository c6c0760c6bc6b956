"""This finds the outcomes of an experiment under a device's gate, readout and idle errors.

The device circuit is compiled once, at the working point. Other values of φ enter through a
noiseless correction in each slot, so that the noise does not jump with the compiler's choices.
"""

import itertools
from collections.abc import Sequence
from functools import cached_property

from qiskit.circuit import Instruction, QuantumCircuit, QuantumRegister
from qiskit.circuit.library import UnitaryGate
from qiskit_aer.noise import NoiseModel

from circuits.building.assembly import SLOT_END, SLOT_START
from circuits.devices.device import located
from circuits.devices.placement import Placement, on_active_qubits, probe_places
from circuits.devices.sensing import channel_on
from circuits.devices.tested_gate import UNTRACED, pulses_of, tested_gate
from circuits.devices.timing import seconds_of
from circuits.simulation.aer import (
    kraus_instruction,
    measured_qubits,
    outcome_probabilities,
    use_instructions,
)
from circuits.simulation.corrections import corrections_for
from optimize.errors import InputError, TooLargeError
from optimize.linalg import Array
from synth.reference.fisher import misread
from synth.strategy import Slot
from synth.uses.size import MOST_NOISY_QUBITS


class NoisyExperiment:
    def __init__(self, placement: Placement) -> None:
        self.placement = placement
        self._experiment, self._device = placement.experiment, placement.device
        self.circuit = placement.circuit(self._experiment.channel.phi)
        small, self._active = on_active_qubits(self.circuit)
        if len(self._active) > MOST_NOISY_QUBITS:
            raise TooLargeError(
                f"the device circuit touches {len(self._active)} qubits, and noise is simulated "
                f"on at most {MOST_NOISY_QUBITS}"
            )
        self._small = self._with_idle_errors(small)
        slot = next(step for step in self._experiment.strategy.steps() if isinstance(step, Slot))
        self._probes = [list(probe) for _, probe in slot.uses]
        self._channel = self._experiment.channel
        if self._experiment.process is not None:
            places = [qubits[0] for qubits in probe_places(self.circuit, self._experiment.strategy)]
            self._channel = channel_on(self._channel, self._device, places)
        self._tested = tested_gate(self._experiment.process, self._experiment.channel)

    @cached_property
    def shares_pulses(self) -> bool:
        """Say whether the teeth hold a pulse in which φ may be."""
        names, inside = {item.name for item in pulses_of(self._experiment.process)}, False
        for item in self._small.data:
            inside = item.label == SLOT_START if item.label in (SLOT_START, SLOT_END) else inside
            if not inside and item.name in names:
                return True
        return False

    @property
    def doubts(self) -> tuple[str, ...]:
        return (UNTRACED,) * (self.shares_pulses and not self._tested)

    def probabilities(self, phis: Sequence[float]) -> Array:
        table = outcome_probabilities([self._at(phi) for phi in phis], self._gate_errors)
        read = [self._active[qubit] for qubit in measured_qubits(self._small)]
        return misread(table, [self._device.readout.get(qubit, (0, 0)) for qubit in read])

    def _with_idle_errors(self, small: QuantumCircuit) -> QuantumCircuit:
        circuit, device = small.copy_empty_like(), self._device
        decays: dict[tuple[int, float], list[Instruction]] = {}
        for item, (name, qubits) in zip(small.data, located(self.circuit), strict=True):
            if name == "measure" and (error := device.gate_error(name, qubits)) is not None:
                circuit.append(kraus_instruction(error), item.qubits, copy=False)
            if name != "delay":
                circuit._append(item)
                if device.scales(name) and (error := device.error_at(name, qubits, item.params)):
                    circuit.append(kraus_instruction(error), item.qubits, copy=False)
                continue
            if (key := (qubits[0], seconds_of(item.operation, device))) not in decays:
                errors = filter(None, [device.idle_error(*key), device.gate_error(name, qubits)])
                decays[key] = [kraus_instruction(error) for error in errors]
            for decay in decays[key]:
                circuit.append(decay, item.qubits, copy=False)
        return circuit

    @cached_property
    def _gate_errors(self) -> NoiseModel:
        """Return the errors of only those gates and qubits that are in use."""
        model = NoiseModel()
        for name, qubits in dict.fromkeys(located(self._small)):
            error = self._device.gate_error(name, tuple(self._active[qubit] for qubit in qubits))
            if error is not None and name != "measure" and not self._device.scales(name):
                model.add_quantum_error(error, name, qubits)
        return model

    def _at(self, phi: float) -> QuantumCircuit:
        experiment, circuit = self._experiment, self._small.copy_empty_like()
        if experiment.process is not None:
            return self._with_ideal_slots(phi)
        size, corrections = (
            experiment.environment,
            itertools.cycle(corrections_for(experiment, phi)),
        )
        slots = zip(itertools.cycle(self._probes), experiment.environments(size), strict=False)
        for item in self._small.data:
            circuit._append(item)
            if item.name == "barrier" and item.label == SLOT_START:
                # A barrier lists the logical qubits in order, wherever routing has put them.
                probe, fresh = next(slots)
                places = [*probe, *experiment.lasting, *fresh]
                circuit.unitary(next(corrections), [item.qubits[k] for k in places])
        return circuit

    def _with_ideal_slots(self, phi: float) -> QuantumCircuit:
        """The user's process is the channel, noise and all, so the channel replaces it.

        But a pulse under test keeps the device's own errors, if its channel has none.
        """
        uses = use_instructions(self._channel, phi)
        circuit, opened = self._small.copy_empty_like(), None
        if lasting := list(QuantumRegister(len(self._experiment.lasting), "kept")):
            circuit.add_bits(lasting)
            self._experiment.with_environment_prepared(circuit, lasting)
        busy = [qubit for probe in self._probes for qubit in probe]
        wrong, kept = {}, self._tested and self._channel.entries[0].rank == 1
        if tested := self._tested:
            error = UnitaryGate(tested.error(self._experiment.channel, phi))
            for places in probe_places(self._small, self._experiment.strategy):
                wires = [self._small.qubits[place] for place in places]
                wrong[tested.name, tuple(wires[k] for k in tested.wires)] = error, wires
        for item in self._small.data:
            if item.name == "barrier" and item.label == SLOT_START and not kept:
                opened = item.qubits
                for probe in self._probes:
                    circuit.append(next(uses), [*(item.qubits[k] for k in probe), *lasting])
            elif item.name == "barrier" and item.label == SLOT_END and not kept:
                if item.qubits != opened:
                    raise InputError(
                        "the process needs swaps on this device, which are not modelled"
                    )
                opened = None
            elif opened is None or not {opened[k] for k in busy} & set(item.qubits):
                circuit._append(item)
                if (item.name, item.qubits) in wrong:
                    circuit.append(*wrong[item.name, item.qubits], copy=False)
        return circuit
