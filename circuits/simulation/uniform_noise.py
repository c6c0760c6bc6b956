"""The outcomes of an experiment under `Errors`, from Aer."""

from collections.abc import Sequence

from qiskit.circuit import ClassicalRegister, QuantumCircuit
from qiskit_aer.noise import depolarizing_error

from circuits.building.assembly import Experiment, append_gates
from circuits.simulation.aer import kraus_instruction, outcome_probabilities, use_instructions
from optimize.linalg import Array
from synth.gates import Gates, relabelled
from synth.noise import Errors, flips_of


def outcomes_under(errors: Errors, experiment: Experiment, phis: Sequence[float]) -> Array:
    return outcome_probabilities([_circuit(errors, experiment, phi) for phi in phis])


def _circuit(errors: Errors, experiment: Experiment, phi: float) -> QuantumCircuit:
    """The gates that emulate a SWITCH have no errors, since they stand for a physical one."""
    plan, system = experiment.plan, experiment.system
    size = experiment.environment if plan.switched else 0
    before, after = experiment.switch_gates(size)
    circuit = append_gates(QuantumCircuit(experiment.memory.stop + plan.uses * size), before)
    experiment.with_memory_prepared(circuit, experiment.memory)
    chances = {"u3": (errors.gate, 1), "cx": (errors.cnot, 2)}
    noise = {
        name: kraus_instruction(depolarizing_error(*own)) for name, own in chances.items() if own[0]
    }

    def run(gates: Gates) -> None:
        for gate in gates:
            append_gates(circuit, [gate])
            if gate.name in noise:
                circuit.append(noise[gate.name], gate.qubits, copy=False)

    def on_each(kraus: object, qubits: range) -> None:
        instruction = kraus_instruction(kraus)
        for qubit in qubits:
            circuit.append(instruction, [qubit], copy=False)

    uses = use_instructions(experiment.channel, phi)
    for (tooth, probe), own in zip(plan.schedule(), experiment.environments(size), strict=True):
        run(tooth)
        if plan.switched:
            append_gates(circuit, relabelled(experiment.use_gates(phi)[0], [*probe, *own]))
        else:
            circuit.append(next(uses), [*probe, *experiment.memory], copy=False)
        if errors.memory is not None and probe[0] == 0:
            on_each(errors.memory, range(plan.probes, system))
    append_gates(circuit, after)
    run(experiment.readout or ())
    if any(flips_of(errors)):
        # Aer applies a ReadoutError only to sampled shots, so it is a channel here.
        up, down = (chance**0.5 for chance in flips_of(errors))
        keep = [[(1 - up**2) ** 0.5, 0], [0, (1 - down**2) ** 0.5]]
        on_each([keep, [[0, 0], [up, 0]], [[0, down], [0, 0]]], range(system))
    circuit.add_register(ClassicalRegister(system, "meas"))
    circuit.measure(range(system), range(system))
    return circuit
