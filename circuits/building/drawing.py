"""This makes a circuit as a physicist would draw it."""

import itertools
import math
import re

from qiskit.circuit import Gate, QuantumCircuit, QuantumRegister
from qiskit.circuit import library as gates
from qiskit.quantum_info import Operator

from circuits.building.assembly import Experiment
from optimize.errors import InputError
from synth.controls import stages_of, swaps_of
from synth.gates import every_gate

MOST_DRAWN = 1000  # gates
_FIXED = [
    *(kind() for kind in (gates.HGate, gates.XGate, gates.YGate, gates.ZGate)),
    *(kind() for kind in (gates.SGate, gates.SdgGate, gates.TGate, gates.TdgGate)),
]


def _named(theta: float, phi: float, lam: float) -> list[Gate]:
    """List gates that do the same up to a phase: a named one, or rotations about z, y and z."""
    matrix = Operator(gates.U3Gate(theta, phi, lam))
    turns = [gates.RZGate(math.remainder(phi + lam, math.tau))]
    turns += [kind(sign * theta) for kind in (gates.RYGate, gates.RXGate) for sign in (1, -1)]
    for gate in (*_FIXED, *turns):
        if matrix.equiv(Operator(gate), rtol=0, atol=1e-9):
            return [gate]
    parts = [gates.RZGate(lam), gates.RYGate(theta), gates.RZGate(phi)]
    parts = [part for part in parts if abs(part.params[0]) > 1e-9]
    return parts if len(parts) < 3 else [gates.U3Gate(theta, phi, lam)]


def with_named_gates(circuit: QuantumCircuit) -> QuantumCircuit:
    named = circuit.copy_empty_like()
    for item in circuit.data:
        for operation in _named(*item.params) if item.name == "u3" else [item.operation]:
            named.append(operation, item.qubits, item.clbits)
    return named


def _with_switch(experiment: Experiment, slotted: QuantumCircuit) -> QuantumCircuit:
    """Give each use a wire for its environment, and let the controls exchange those."""
    strategy, wires = experiment.strategy, QuantumRegister(experiment.strategy.uses, "env")
    circuit = QuantumCircuit(*slotted.qregs, wires, *slotted.cregs, name=slotted.name)
    moves = itertools.chain(*stages_of(strategy.uses, strategy.orders))
    for item in slotted.data:
        if not item.name.startswith("slot_"):
            circuit.append(item)
            continue
        use, probe = int(item.name.removeprefix("slot_")), item.qubits[: strategy.probe]
        circuit.append(Gate(item.name, len(probe) + 1, []), [*probe, wires[use - 1]])
        if use == strategy.uses:
            circuit.barrier(label="SWITCH")
            for control, move in enumerate(moves, start=strategy.width):
                for first, second in swaps_of(move):
                    circuit.cswap(control, wires[first], wires[second])
            circuit.barrier()
    return circuit


def drawn(experiment: Experiment) -> QuantumCircuit:
    """Return a strategy in named gates, with a box for each use, and its SWITCH as swaps."""
    strategy = experiment.strategy
    gates = every_gate(itertools.chain(*strategy.teeth, strategy.readout or ()))
    if (count := sum(1 for _ in gates) + strategy.uses) > MOST_DRAWN:
        raise InputError(f"the circuit has {count} gates, too many to draw; export it instead")
    slotted = experiment.slotted()
    return with_named_gates(_with_switch(experiment, slotted) if strategy.switched else slotted)


def as_latex(circuit: QuantumCircuit) -> str:
    if "if_else" in circuit.count_ops():
        raise InputError("LaTeX is written for a circuit without conditions; use plot.circuit")
    source = str(circuit.draw("latex_source"))
    return re.sub(r"slot\\?_(\d+)", r"use\\ \1", source)
