"""Put teeth, uses, SWITCH and readout together as a Qiskit circuit."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from qiskit.circuit import ClassicalRegister, Gate, QuantumCircuit, QuantumRegister
from qiskit.circuit.library import U3Gate

from circuits.building.switch import control_preparation, controlled_shuffle
from optimize.channel import Channel
from optimize.errors import InputError
from synth.embedding import stinespring
from synth.gates import Gate as PlainGate
from synth.gates import Gates, cnot_count, qubits_for, relabelled
from synth.isometries import compile_isometry
from synth.plan import Plan

SLOT_START, SLOT_END = "slot", "end of slot"


def append_gates(circuit: QuantumCircuit, gates: Iterable[PlainGate]) -> QuantumCircuit:
    for gate in gates:
        if gate.name == "u3":
            circuit.append(U3Gate(*gate.angles), gate.qubits, copy=False)
        elif gate.name == "cx":
            circuit.cx(*gate.qubits)
        else:
            circuit.reset(*gate.qubits)
    return circuit


def tooth_circuits(plan: Plan) -> tuple[QuantumCircuit, ...]:
    return tuple(
        append_gates(QuantumCircuit(*_registers(plan), name=f"tooth_{number}"), tooth)
        for number, tooth in enumerate(plan.teeth, start=1)
    )


def require_process(process: object, probe: int) -> QuantumCircuit:
    if not isinstance(process, QuantumCircuit):
        raise InputError(f"process must be a QuantumCircuit, not a {type(process).__name__}")
    if process.num_qubits != probe or process.num_clbits or process.num_parameters > 1:
        raise InputError(
            f"process must have {probe} qubit(s), no classical bits and at most one "
            f"parameter, not {process.num_qubits}, {process.num_clbits} and "
            f"{process.num_parameters}"
        )
    return process


def _registers(plan: Plan, controls: int = 0, environment: int = 0) -> list[QuantumRegister]:
    sizes = {"probe": plan.probes, "anc": plan.width - plan.probes, "control": controls}
    return [QuantumRegister(n, name) for name, n in {**sizes, "env": environment}.items() if n]


@dataclass(frozen=True)
class Experiment:
    """A plan with a channel in its slots.

    Attributes:
        readout: If given, these gates come last, and all but the environment is measured.
        process: The user's own circuit for one use, in place of the dilation.
        barriers: Whether to fence each slot, so that no compiler moves a gate across it.
        recycle: Whether one environment register serves all uses, with resets between.
    """

    plan: Plan
    channel: Channel
    readout: Gates | None = None
    process: QuantumCircuit | None = None
    barriers: bool = False
    recycle: bool = False

    @property
    def system(self) -> int:
        """The qubits that are not environment. They come first."""
        return self.plan.width + self.plan.controls

    @property
    def environment(self) -> int:
        """Environment qubits for each use."""
        dilation = stinespring(self.channel, self.channel.phi)
        return qubits_for(len(dilation)) - self.plan.probe

    @property
    def large(self) -> bool:
        """Whether a density matrix is the better way to simulate it."""
        total = self.system + self.plan.uses * self.environment
        cheaper = total > max(20, 2 * (self.system + self.environment))
        return self.plan.resets or (cheaper and not self.plan.switched)

    def for_simulation(self) -> "Experiment":
        return replace(self, recycle=self.large)

    def use_gates(self, phi: float) -> Gates:
        return compile_isometry(stinespring(self.channel, phi))

    def emulation_cnots(self) -> tuple[int, int]:
        """The CNOTs that stand in for the uses, and for the SWITCH."""
        switch = sum(map(cnot_count, self.switch_gates(self.environment)))
        return self.plan.uses * cnot_count(self.use_gates(self.channel.phi)), switch

    def circuit(self, phi: float) -> QuantumCircuit:
        """The whole experiment, self-contained."""
        if self.process is not None:
            return self._with_process(phi)
        plan, dilation = self.plan, stinespring(self.channel, phi)
        size, use = qubits_for(len(dilation)) - plan.probe, compile_isometry(dilation)
        environments = self.environments(size)
        registers = _registers(plan, plan.controls, environments[-1].stop - self.system)
        before, after = self.switch_gates(size)
        circuit = append_gates(QuantumCircuit(*registers, name="experiment"), before)
        for (tooth, probe), own in zip(plan.schedule(), environments, strict=True):
            append_gates(circuit, tooth)
            self._fence(circuit, SLOT_START)
            append_gates(circuit, relabelled(use, [*probe, *own]))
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
        starts = [self.system + (0 if self.recycle else k * size) for k in range(self.plan.uses)]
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
        process = require_process(process, plan.probe)
        bound = process.assign_parameters([phi] * process.num_parameters)
        circuit, schedule = QuantumCircuit(*_registers(plan), name="experiment"), plan.schedule()
        for use, (tooth, probe) in enumerate(schedule):
            # Parallel uses share one pair of fences, so that they run at the same time.
            if plan.family != "par" or use == 0:
                append_gates(circuit, tooth).barrier(label=SLOT_START)
            circuit.compose(bound, probe, inplace=True)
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
