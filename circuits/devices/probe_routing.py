"""Keep the probe on its own qubit during each use, wherever routing has moved it."""

import itertools

from qiskit.circuit.library import SwapGate
from qiskit.dagcircuit import DAGCircuit, DAGOpNode
from qiskit.transpiler import CouplingMap, TransformationPass, TranspilerError

from circuits.building.assembly import SLOT_END, SLOT_START


class ProbeAtHome(TransformationPass):
    """This pass swaps the probe home for each slot and back, so the rest of the routing stands."""

    def __init__(self, home: int, coupling: CouplingMap) -> None:
        super().__init__()
        self._home, self._coupling = home, coupling

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        result, wires = dag.copy_empty_like(), dag.qubits
        slot: list[DAGOpNode] = []
        for node in dag.topological_op_nodes():
            label = node.label if node.name == "barrier" else None
            if label == SLOT_START or (slot and set(node.qargs) <= set(slot[0].qargs)):
                slot.append(node)
            elif slot:
                raise TranspilerError("routing put a swap into a slot")
            else:
                result.apply_operation_back(node.op, node.qargs, node.cargs)
            if label != SLOT_END:
                continue
            away = dag.find_bit(slot[0].qargs[0]).index
            path = (
                [wires[q] for q in self._coupling.shortest_undirected_path(away, self._home)]
                if away != self._home
                else []
            )
            swaps, moved = (
                list(itertools.pairwise(path)),
                dict(zip(path, path[-1:] + path[:-1], strict=True)),
            )
            for pair in swaps:
                result.apply_operation_back(SwapGate(), pair)
            for inner in slot:
                result.apply_operation_back(inner.op, [moved.get(q, q) for q in inner.qargs])
            for pair in reversed(swaps):
                result.apply_operation_back(SwapGate(), pair)
            slot = []
        return result
