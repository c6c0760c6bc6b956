"""The outcomes of an experiment under `Errors`, from Aer."""

from collections.abc import Sequence

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit_aer.noise import depolarizing_error

from circuits.building.assembly import Experiment, append_gates, append_measurement
from circuits.simulation.aer import kraus_instruction, outcome_probabilities, use_instructions
from optimize.linalg import Array
from synth.gates import Gate, relabelled
from synth.noise import Errors, flips_of
from synth.strategy import Measure, Slot, Switch, unknown_step


def outcomes_under(errors: Errors, experiment: Experiment, phis: Sequence[float]) -> Array:
    return outcome_probabilities([_circuit(errors, experiment, phi) for phi in phis])


def _circuit(errors: Errors, experiment: Experiment, phi: float) -> QuantumCircuit:
    """The gates that emulate a SWITCH have no errors, since they stand for a physical one."""
    strategy = experiment.strategy
    size = experiment.environment if strategy.switched else 0
    circuit = QuantumCircuit(experiment.lasting.stop + strategy.uses * size)
    experiment.with_environment_prepared(circuit, experiment.lasting)
    chances = {"u3": (errors.gate, 1), "cx": (errors.cnot, 2)}
    noise = {
        name: kraus_instruction(depolarizing_error(*size))
        for name, size in chances.items()
        if size[0]
    }

    def on_each(kraus: object, qubits: Sequence[int]) -> None:
        instruction = kraus_instruction(kraus)
        for qubit in qubits:
            circuit.append(instruction, [qubit], copy=False)

    uses, environments = use_instructions(experiment.channel, phi), experiment.environments(size)
    for step in strategy.steps():
        if isinstance(step, Gate):
            append_gates(circuit, [step])
            if step.name in noise:
                circuit.append(noise[step.name], step.qubits, copy=False)
        elif isinstance(step, Slot):
            for number, probe in step.uses:
                if strategy.switched:
                    wires = [*probe, *environments[number]]
                    append_gates(circuit, relabelled(experiment.use_gates(phi)[0], wires))
                else:
                    circuit.append(next(uses), [*probe, *experiment.lasting], copy=False)
            if errors.memory is not None:
                on_each(errors.memory, step.idle)
        elif isinstance(step, Switch):
            append_gates(circuit, experiment.switch_gates(size)[not step.opens])
        elif isinstance(step, Measure):
            if any(flips_of(errors)):
                on_each(_misreading(*flips_of(errors)), step.qubits)
            append_measurement(circuit, step)
        else:
            raise unknown_step(step)
    return circuit


def _misreading(up: float, down: float) -> Array:
    """Aer applies a ReadoutError only to sampled shots, so it is a channel here."""
    return np.array([[[1 - up, 0], [0, 1 - down]], [[0, 0], [up, 0]], [[0, down], [0, 0]]]) ** 0.5
