"""Put teeth, uses, SWITCH and readout together as a Qiskit circuit."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qiskit.circuit import ClassicalRegister, Gate, QuantumCircuit, QuantumRegister
from qiskit.circuit.library import U3Gate
from qiskit.quantum_info import Kraus

from circuits.building.switch import control_preparation, controlled_shuffle
from optimize.channel import Dynamics
from optimize.channel.dynamics import environment_start
from optimize.errors import InputError
from optimize.linalg import norm, orthogonal_complement
from synth.decompose.isometries import compile_isometry
from synth.gates import Gate as PlainGate
from synth.gates import Gates, cnot_count, qubits_for, relabelled
from synth.strategy import GateStrategy
from synth.uses.embedding import environment_state, memory_qubits, stinespring

SLOT_START, SLOT_END = "slot", "end of slot"
Processes = tuple[QuantumCircuit, ...]


def append_gates(circuit: QuantumCircuit, gates: Iterable[PlainGate]) -> QuantumCircuit:
    for gate in gates:
        if gate.name == "u3":
            circuit.append(U3Gate(*gate.angles), gate.qubits, copy=False)
        elif gate.name == "cx":
            circuit.cx(*gate.qubits)
        else:
            circuit.reset(*gate.qubits)
    return circuit


def tooth_circuits(plan: GateStrategy) -> tuple[QuantumCircuit, ...]:
    return tuple(
        append_gates(QuantumCircuit(*_registers(plan), name=f"tooth_{number}"), tooth)
        for number, tooth in enumerate(plan.teeth, start=1)
    )


def require_process(process: object, probe: int) -> Processes:
    """One circuit for every use, or a list of them that take turns."""
    listed = tuple(process) if isinstance(process, list | tuple) and process else (process,)
    for own in listed:
        if not isinstance(own, QuantumCircuit):
            raise InputError(f"process must be a QuantumCircuit, not a {type(own).__name__}")
        if own.num_qubits != probe or own.num_clbits or own.num_parameters > 1:
            raise InputError(
                f"process must have {probe} qubit(s), no classical bits and at most one "
                f"parameter, not {own.num_qubits}, {own.num_clbits} and {own.num_parameters}"
            )
    return listed


def _registers(
    plan: GateStrategy, controls: int = 0, environment: int = 0
) -> list[QuantumRegister]:
    sizes = {"probe": plan.probes, "anc": plan.width - plan.probes, "control": controls}
    return [QuantumRegister(n, name) for name, n in {**sizes, "env": environment}.items() if n]


@dataclass(frozen=True)
class Experiment:
    """A plan with a channel in its slots.

    Attributes:
        readout: If given, these gates come last, and all but the environment is measured.
        process: The user's own circuits for the uses, in place of the dilation.
        barriers: Whether to fence each slot, so that no compiler moves a gate across it.
        recycle: Whether one environment register serves all uses, with resets between.
    """

    plan: GateStrategy
    channel: Dynamics
    readout: Gates | None = None
    process: Processes | None = None
    barriers: bool = False
    recycle: bool = False

    @property
    def system(self) -> int:
        """The qubits that are not environment. They come first."""
        return self.plan.width + self.plan.controls

    @property
    def memory(self) -> range:
        """The qubits that hold an environment from use to use."""
        return range(self.system, self.system + memory_qubits(self.channel))

    @property
    def kept(self) -> int:
        """Those qubits, and the ones that purify their first state."""
        return len(self.memory) + (
            0 if self.recycle else qubits_for(len(environment_start(self.channel)))
        )

    @property
    def environment(self) -> int:
        """Fresh environment qubits for each use."""
        dilation = stinespring(self.channel, self.channel.phi)[0]
        return qubits_for(len(dilation) // dilation.shape[1])

    @property
    def large(self) -> bool:
        """Whether a density matrix is the better way to simulate it."""
        total = self.system + self.kept + self.plan.uses * self.environment
        cheaper = total > max(20, 2 * (self.memory.stop + self.environment))
        return self.plan.resets or (cheaper and not self.plan.switched)

    def for_simulation(self) -> "Experiment":
        return replace(self, recycle=self.large)

    def use_gates(self, phi: float) -> list[Gates]:
        """For each entry, on the probe, the memory and the fresh qubits."""
        return [compile_isometry(own) for own in stinespring(self.channel, phi)[: self.plan.uses]]

    def emulation_cnots(self) -> tuple[int, int]:
        """The CNOTs that stand in for the uses, and for the SWITCH."""
        switch = sum(map(cnot_count, self.switch_gates(self.environment)))
        counts = list(map(cnot_count, self.use_gates(self.channel.phi)))
        uses = sum(counts[use % len(counts)] for use in range(self.plan.uses))
        return uses + cnot_count(self._preparation()), switch

    def _preparation(self) -> Gates:
        if not self.memory:
            return ()
        gates = compile_isometry(environment_state(self.channel).reshape(-1, 1))
        return relabelled(gates, range(self.system, self.system + self.kept))

    def with_memory_prepared(
        self, circuit: QuantumCircuit, qubits: Sequence[Any]
    ) -> QuantumCircuit:
        """By a random unitary, which a simulator of density matrices can apply."""
        columns = environment_state(self.channel)[: len(environment_start(self.channel)), :, None]
        turns = [np.hstack([own, norm(own) * orthogonal_complement(own)]) for own in columns]
        if qubits:
            circuit.append(Kraus(turns).to_instruction(), qubits)
        return circuit

    def circuit(self, phi: float) -> QuantumCircuit:
        """The whole experiment, self-contained."""
        if self.process is not None:
            return self._with_process(phi)
        plan, dilations = self.plan, stinespring(self.channel, phi)[: self.plan.uses]
        size = qubits_for(len(dilations[0]) // dilations[0].shape[1])
        uses, environments = (
            itertools.cycle(map(compile_isometry, dilations)),
            self.environments(size),
        )
        registers = _registers(plan, plan.controls, environments[-1].stop - self.system)
        before, after = self.switch_gates(size)
        circuit = append_gates(QuantumCircuit(*registers, name="experiment"), before)
        if self.recycle:
            self.with_memory_prepared(circuit, self.memory)
        else:
            append_gates(circuit, self._preparation())
        for (tooth, probe), own in zip(plan.schedule(), environments, strict=True):
            append_gates(circuit, tooth)
            self._fence(circuit, SLOT_START)
            append_gates(circuit, relabelled(next(uses), [*probe, *self.memory, *own]))
            if self.recycle and size:
                circuit.reset(own)
            self._fence(circuit, SLOT_END)
        return self._finished(append_gates(circuit, after))

    def slotted(self) -> QuantumCircuit:
        """The strategy alone, with an opaque gate `slot_k` for use k.

        Under a SWITCH a slot also takes the controls, which say whose turn it is.
        """
        plan = self.plan
        circuit = QuantumCircuit(*_registers(plan, plan.controls), name="strategy")
        append_gates(circuit, self.switch_gates(0)[0])
        for number, (tooth, probe) in enumerate(plan.schedule(), start=1):
            qubits = [*probe, *range(plan.width, self.system)]
            append_gates(circuit, tooth).append(Gate(f"slot_{number}", len(qubits), []), qubits)
        return self._finished(circuit)

    def environments(self, size: int) -> list[range]:
        first = self.system + self.kept
        starts = [first + (0 if self.recycle else k * size) for k in range(self.plan.uses)]
        return [range(start, start + size) for start in starts]

    def switch_gates(self, size: int) -> Sequence[Gates]:
        """Those before the first tooth and after the last use, for environments of this size."""
        if not self.plan.switched:
            return (), ()
        controls = range(self.plan.width, self.system)
        shuffle = controlled_shuffle(controls, self.environments(size))
        return control_preparation(self.plan.uses, controls), shuffle

    def _with_process(self, phi: float) -> QuantumCircuit:
        plan, process = self.plan, self.process
        if plan.switched:
            raise InputError(
                "a process fits Par and Seq only: a SWITCH of an unknown channel cannot be made "
                "of gates, and needs a physical one"
            )
        bound = [
            own.assign_parameters([phi] * own.num_parameters)
            for own in require_process(process, plan.probe)
        ]
        circuit, schedule = QuantumCircuit(*_registers(plan), name="experiment"), plan.schedule()
        for use, (tooth, probe) in enumerate(schedule):
            # Parallel uses share one pair of fences, so that they run at the same time.
            if plan.family != "par" or use == 0:
                append_gates(circuit, tooth).barrier(label=SLOT_START)
            circuit.compose(bound[use % len(bound)], probe, inplace=True)
            if plan.family != "par" or use == len(schedule) - 1:
                circuit.barrier(label=SLOT_END)
        return self._finished(circuit)

    def _fence(self, circuit: QuantumCircuit, label: str) -> None:
        if self.barriers:
            circuit.barrier(label=label)

    def _finished(self, circuit: QuantumCircuit) -> QuantumCircuit:
        if self.readout is not None:
            append_gates(circuit, self.readout)
            circuit.add_register(ClassicalRegister(self.system, "meas"))
            circuit.measure(range(self.system), range(self.system))
        return circuit
