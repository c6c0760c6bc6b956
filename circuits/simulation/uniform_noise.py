"""Aer gives the outcomes of an experiment under `Errors`."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from qiskit.circuit import Instruction, QuantumCircuit
from qiskit_aer.noise import depolarizing_error

from circuits.building.assembly import Experiment, append_gates, append_measurement
from circuits.simulation.aer import kraus_instruction, outcome_probabilities, use_instructions
from circuits.simulation.corrections import corrections_for
from optimize.linalg import Array
from synth.gates import Gate, relabelled
from synth.noise import Errors, flips_of
from synth.strategy import Measure, Slot, Switch, unknown_step
from synth.uneven import figure_at


def outcomes_under(
    errors: Errors, experiment: Experiment, phis: Sequence[float], *, emulated: bool = False
) -> Array:
    """Return the outcomes in Aer.

    Gates that emulate a use or a SWITCH stand for a physical one, unless they are `emulated`.
    """
    return outcome_probabilities([_circuit(errors, experiment, phi, emulated) for phi in phis])


@lru_cache(maxsize=256)
def _depolarising(chance: float, qubits: int) -> Instruction:
    return kraus_instruction(depolarizing_error(chance, qubits))


def _append_noisy(circuit: QuantumCircuit, gates: Iterable[Gate], errors: Errors) -> None:
    for gate in gates:
        append_gates(circuit, [gate])
        chance = figure_at(errors.gate, *gate.qubits) if gate.name == "u3" else 0.0
        if gate.entangles:
            share = figure_at(errors.by_angle, *gate.qubits) if gate.angles else 0.0
            chance = figure_at(errors.cnot, *gate.qubits)
            chance *= 1 - share + share * sum(gate.angles) / (np.pi / 2)
        if chance:
            circuit.append(_depolarising(chance, len(gate.qubits)), gate.qubits, copy=False)


def _circuit(errors: Errors, experiment: Experiment, phi: float, emulated: bool) -> QuantumCircuit:
    strategy, channel = experiment.strategy, experiment.channel
    size = experiment.environment if strategy.switched or emulated else 0
    # Without a SWITCH no environment is met again, so one register serves all uses.
    environments = replace(experiment, recycle=not strategy.switched).environments(size)
    circuit = QuantumCircuit(environments[-1].stop)
    experiment.with_environment_prepared(circuit, experiment.lasting)
    emulating, uses = errors if emulated else Errors(), use_instructions(channel, phi)
    corrections = itertools.cycle(corrections_for(experiment, phi) if size or emulated else ())
    compiled = itertools.cycle(experiment.use_gates(channel.phi) if size or emulated else ())
    for step in strategy.steps():
        if isinstance(step, Gate):
            _append_noisy(circuit, [step], errors)
        elif isinstance(step, Slot):
            for number, probe in step.uses:
                wires = [*probe, *experiment.lasting, *environments[number]]
                if not (size or emulated):
                    circuit.append(next(uses), wires, copy=False)
                    continue
                circuit.unitary(next(corrections), wires)
                _append_noisy(circuit, relabelled(next(compiled), wires), emulating)
                if size and not strategy.switched:
                    circuit.reset(environments[number])
            held = environments[: step.uses[0][0] * (emulated and strategy.switched)]
            for qubit in itertools.chain(step.idle, *held):
                if (decay := figure_at(errors.memory, qubit)) is not None:
                    circuit.append(kraus_instruction(decay), [qubit], copy=False)
        elif isinstance(step, Switch):
            _append_noisy(circuit, experiment.switch_gates(size)[not step.opens], emulating)
        elif isinstance(step, Measure):
            for qubit in step.qubits:
                if any(flips := flips_of(figure_at(errors.readout, qubit))):
                    circuit.append(kraus_instruction(_misreading(*flips)), [qubit], copy=False)
            append_measurement(circuit, step)
        else:
            raise unknown_step(step)
    return circuit


def _misreading(up: float, down: float) -> Array:
    """Aer applies a ReadoutError only to sampled shots, so it is a channel here."""
    return np.array([[[1 - up, 0], [0, 1 - down]], [[0, 0], [up, 0]], [[0, down], [0, 0]]]) ** 0.5
