"""A readout may measure some qubits first, and let their bits choose gates in place of CNOTs."""

import math
from collections.abc import Iterator

from synth.gates import Gate, branch, u3_matrix
from synth.strategy import GateStrategy

_FLIP = (math.pi, 0.0, math.pi)  # X, as the angles of a u3


def _only_controls(gate: Gate, qubit: int) -> bool:
    if gate.entangles:
        return gate.name == "cx" and gate.qubits[0] == qubit
    return gate.name == "u3" and abs(u3_matrix(*gate.angles)[0, 1]) < 1e-12


def measured_early(strategy: GateStrategy) -> GateStrategy:
    """Measure each qubit as soon as the rest of the readout only uses it as a control."""
    if strategy.readout is None or strategy.dynamic:
        return strategy
    gates, starts = strategy.readout, dict[int, int]()
    for index, gate in enumerate(gates):
        for qubit in gate.qubits:
            if not _only_controls(gate, qubit):
                starts.pop(qubit, None)
            elif gate.entangles:
                starts.setdefault(qubit, index)
    bits = {qubit: bit for bit, qubit in enumerate(sorted(starts, key=starts.__getitem__))}

    def rewritten() -> Iterator[Gate]:
        for index, gate in enumerate(gates):
            if index < starts.get(qubit := gate.qubits[0], len(gates)):
                yield gate
            elif gate.entangles:
                yield from [Gate("measure", (qubit,), bit=bits[qubit])] * (index == starts[qubit])
                yield from branch(bits[qubit], (), (Gate("u3", gate.qubits[1:], _FLIP),))

    return strategy.with_readout(tuple(rewritten()))
