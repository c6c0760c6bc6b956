"""Put teeth, uses, SWITCH and readout together as a Qiskit circuit."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from qiskit.circuit import (
    CircuitInstruction,
    ClassicalRegister,
    Gate,
    IfElseOp,
    QuantumCircuit,
    QuantumRegister,
    Reset,
)
from qiskit.circuit.classical import expr
from qiskit.circuit.library import CXGate, CZGate, ECRGate, RXXGate, RZZGate, U3Gate
from qiskit.quantum_info import Kraus

from circuits.building.process import Processes, require_unswitched
from optimize.channel import Dynamics
from optimize.channel.dynamics import environment_start
from optimize.linalg import norm, orthogonal_complement
from synth.decompose.isometries import compile_isometry
from synth.gates import Gate as PlainGate
from synth.gates import Gates, cnot_count, every_gate, in_gates, qubits_for, relabelled
from synth.strategy import GateStrategy, Measure, Slot, Switch, unknown_step
from synth.switch import switch_gates
from synth.uses.embedding import environment_state, lasting_qubits, stinespring
from synth.uses.emulation import signals_of, use_gates
from synth.uses.size import fresh_qubits

SLOT_START, SLOT_END = "slot", "end of slot"
_STANDARD = {
    "u3": U3Gate,
    "cx": CXGate,
    "cz": CZGate,
    "ecr": ECRGate,
    "rzz": RZZGate,
    "rxx": RXXGate,
    "reset": Reset,
}
_Path = tuple[tuple[int, int], ...]


def append_gates(
    circuit: QuantumCircuit, gates: Iterable[PlainGate], *, flat: bool = False
) -> QuantumCircuit:
    """Append the gates. IBM's devices refuse nested conditions, and `flat` writes none."""
    _write(circuit, gates, circuit.qubits, circuit.clbits, flat)
    return circuit


def _write(
    circuit: QuantumCircuit,
    gates: Iterable[PlainGate],
    qubits: Sequence[Any],
    clbits: Sequence[Any],
    flat: bool,
) -> None:
    def block(case: Gates, wires: list[Any], bits: list[Any]) -> QuantumCircuit:
        _write(body := QuantumCircuit(wires, bits), case, qubits, clbits, flat)
        return body

    for gate in gates:
        wires = [qubits[qubit] for qubit in gate.qubits]
        if gate.name in _STANDARD:
            circuit._append(CircuitInstruction(_STANDARD[gate.name](*gate.angles), wires))
        elif gate.name == "measure":
            circuit.measure(*wires, clbits[gate.bit])
        elif gate.name != "branch":
            raise unknown_step(gate)
        elif flat:
            for path, case in _paths((gate,), ()):
                terms = [
                    expr.lift(clbits[k]) if value else expr.logic_not(clbits[k])
                    for k, value in path
                ]
                bits = [clbits[bit] for bit in sorted(dict(path))]
                circuit.if_test(
                    reduce(expr.logic_and, terms), block(case, wires, bits), wires, bits
                )
        else:
            read = {inner.bit for inner in every_gate([gate]) if inner.cases}
            bits = [clbits[bit] for bit in sorted(read)]
            zero, one = (block(case, wires, bits) for case in gate.cases)
            choice = IfElseOp((clbits[gate.bit], True), one, zero if len(zero) else None)
            circuit._append(CircuitInstruction(choice, wires, bits))


def _paths(gates: Gates, path: _Path) -> Iterator[tuple[_Path, Gates]]:
    """Yield each run of plain gates, with the values of the bits that lead to it."""
    for plain, run in itertools.groupby(gates, lambda gate: not gate.cases):
        if plain:
            yield path, tuple(run)
        for gate in () if plain else run:
            for value, case in enumerate(gate.cases):
                yield from _paths(case, (*path, (gate.bit, value)))


def append_measurement(circuit: QuantumCircuit, step: Measure) -> None:
    if not circuit.clbits:
        circuit.add_register(ClassicalRegister(len(step.qubits), "meas"))
    circuit.measure(step.qubits, range(step.first, step.first + len(step.qubits)))


def tooth_circuits(strategy: GateStrategy) -> tuple[QuantumCircuit, ...]:
    return tuple(
        append_gates(QuantumCircuit(*_registers(strategy), name=f"tooth_{number}"), tooth)
        for number, tooth in enumerate(strategy.teeth, start=1)
    )


def _registers(strategy: GateStrategy, controls: int = 0, environment: int = 0) -> list[Any]:
    sizes = {"probe": strategy.probes, "anc": strategy.width - strategy.probes, "control": controls}
    quantum = [QuantumRegister(n, name) for name, n in {**sizes, "env": environment}.items() if n]
    return [*quantum, *([ClassicalRegister(strategy.bits, "meas")] if strategy.dynamic else [])]


@dataclass(frozen=True)
class Experiment:
    """An experiment is a strategy with a channel in its slots.

    Attributes:
        process: The user's own circuits for the uses, in place of the dilation.
        barriers: Whether to fence each slot, so that no compiler moves a gate across it.
        recycle: Whether one environment register serves all uses, with resets between.
    """

    strategy: GateStrategy
    channel: Dynamics
    process: Processes | None = None
    barriers: bool = False
    recycle: bool = False

    def __post_init__(self) -> None:
        if (
            self.strategy.dynamic and not self.strategy.switched
        ):  # whatever runs it can reset a qubit too
            object.__setattr__(self, "recycle", True)

    @property
    def lasting(self) -> range:
        """Return the qubits that hold an environment from use to use."""
        return range(self.strategy.system, self.strategy.system + lasting_qubits(self.channel))

    @property
    def kept(self) -> int:
        """List the lasting qubits, and those that purify their first state."""
        return len(self.lasting) + (
            0 if self.recycle else qubits_for(len(environment_start(self.channel)))
        )

    @property
    def environment(self) -> int:
        """List the fresh environment qubits of each use."""
        return fresh_qubits(self.channel)

    @property
    def large(self) -> bool:
        """Say whether a density matrix is the better way to simulate it."""
        total = self.strategy.system + self.kept + self.strategy.uses * self.environment
        cheaper = total > max(20, 2 * (self.lasting.stop + self.environment))
        return self.strategy.resets or (cheaper and not self.strategy.switched)

    def for_simulation(self) -> "Experiment":
        return replace(self, recycle=self.large)

    def use_gates(self, phi: Any) -> list[Gates]:
        """List the gates of each entry, on the probe, the memory and the fresh qubits."""
        return use_gates(self.channel, phi, self.strategy.uses, self.strategy.gate)

    def emulation_cnots(self) -> tuple[int, int]:
        """Count the CNOTs that stand in for the uses, and for the SWITCH."""
        switch = sum(map(cnot_count, self.switch_gates(self.environment)))
        counts = list(map(cnot_count, self.use_gates(self.channel.phi)))
        uses = sum(counts[use % len(counts)] for use in range(self.strategy.uses))
        return uses + cnot_count(self._preparation()), switch

    def _preparation(self) -> Gates:
        if not self.lasting:
            return ()
        state = environment_state(self.channel).reshape(-1, 1)
        gates = in_gates(compile_isometry(state), self.strategy.gate)
        return relabelled(gates, range(self.strategy.system, self.strategy.system + self.kept))

    def with_environment_prepared(
        self, circuit: QuantumCircuit, qubits: Sequence[Any]
    ) -> QuantumCircuit:
        """Prepare it by a random unitary, which a simulator of density matrices can apply."""
        columns = environment_state(self.channel)[: len(environment_start(self.channel)), :, None]
        turns = [
            np.hstack([column, norm(column) * orthogonal_complement(column)]) for column in columns
        ]
        if qubits:
            circuit.append(Kraus(turns).to_instruction(), qubits)
        return circuit

    def circuit(self, phi: Any) -> QuantumCircuit:
        """Return the whole experiment, self-contained."""
        if self.process is not None:
            return self._with_process(self.process, phi)
        strategy, turns = self.strategy, signals_of(self.channel)
        dilation = stinespring(self.channel, self.channel.phi if turns else phi)[0]
        size = qubits_for(len(dilation) // dilation.shape[1])
        uses, environments = self.use_gates(phi), self.environments(size)
        registers = _registers(strategy, strategy.controls, environments[-1].stop - strategy.system)
        circuit = QuantumCircuit(*registers, name="experiment")
        if self.recycle:
            self.with_environment_prepared(circuit, self.lasting)
        else:
            append_gates(circuit, self._preparation())
        for slot in self._slots(circuit, size):
            for number, probe in slot.uses:
                self._fence(circuit, SLOT_START)
                wires = [*probe, *self.lasting, *environments[number]]
                append_gates(circuit, relabelled(uses[number % len(uses)], wires))
                if self.recycle and size:
                    circuit.reset(environments[number])
                self._fence(circuit, SLOT_END)
        return circuit

    def slotted(self) -> QuantumCircuit:
        """Return the strategy alone, with an opaque gate `slot_k` for use k.

        Under a SWITCH a slot also takes the controls, which say whose turn it is.
        """
        strategy = self.strategy
        circuit = QuantumCircuit(*_registers(strategy, strategy.controls), name="strategy")
        for slot in self._slots(circuit, 0):
            for number, probe in slot.uses:
                qubits = [*probe, *range(strategy.width, strategy.system)]
                circuit.append(Gate(f"slot_{number + 1}", len(qubits), []), qubits)
        return circuit

    def _slots(self, circuit: QuantumCircuit, environment: int) -> Iterator[Slot]:
        """Write every step into the circuit, but hand each slot to the caller to fill."""
        for step in self.strategy.steps():
            if isinstance(step, PlainGate):
                append_gates(circuit, [step], flat=self.barriers)
            elif isinstance(step, Slot):
                yield step
            elif isinstance(step, Switch):
                append_gates(circuit, self.switch_gates(environment)[not step.opens])
            elif isinstance(step, Measure):
                append_measurement(circuit, step)
            else:
                raise unknown_step(step)

    def environments(self, size: int) -> list[range]:
        first = self.strategy.system + self.kept
        starts = [first + (0 if self.recycle else k * size) for k in range(self.strategy.uses)]
        return [range(start, start + size) for start in starts]

    def switch_gates(self, size: int) -> Sequence[Gates]:
        """Return the gates before the first tooth and after the last use, for such environments."""
        return switch_gates(self.strategy, size)

    def _with_process(self, process: Processes, phi: float) -> QuantumCircuit:
        require_unswitched(self.strategy)
        bound = [one.assign_parameters([phi] * one.num_parameters) for one in process]
        circuit = QuantumCircuit(*_registers(self.strategy), name="experiment")
        for slot in self._slots(circuit, 0):
            circuit.barrier(label=SLOT_START)
            for number, probe in slot.uses:
                circuit.compose(bound[number % len(bound)], probe, inplace=True)
            circuit.barrier(label=SLOT_END)
        return circuit

    def _fence(self, circuit: QuantumCircuit, label: str) -> None:
        if self.barriers:
            circuit.barrier(label=label)
