"""Each two-qubit gate is Qiskit's, and can stand for a CNOT."""

import numpy as np
import pytest
from pytest import approx
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator

from circuits.building.assembly import append_gates
from synth.gates import Gate, apply_gates, in_cnots, in_gates, merged
from synth.gateset import FULL, TWO_QUBIT_GATES

TURN = Gate("u3", (2,), (0.3, 1.1, -0.7))


def in_qiskit(gates):
    return Operator(append_gates(QuantumCircuit(3), gates))


@pytest.mark.parametrize("gate", TWO_QUBIT_GATES.values(), ids=TWO_QUBIT_GATES)
def test_a_gate_acts_as_in_qiskit_and_makes_a_cnot(gate):
    own = [Gate(gate.name, (2, 0), (0.4,) * gate.free)]
    assert apply_gates(own, np.eye(8)) == approx(in_qiskit(own).data)
    cnots = TURN, Gate("cx", (2, 0)), TURN, Gate("cx", (1, 2))
    written = in_gates(cnots, gate)
    assert [one.name for one in written if one.entangles] == [gate.name] * 2
    assert in_qiskit(written).equiv(in_qiskit(cnots))
    assert in_qiskit(in_cnots(written)).equiv(in_qiskit(cnots))


@pytest.mark.parametrize("name", ["rzz", "rxx"])
@pytest.mark.parametrize("angle", [-7.0, -FULL, -0.2, 0.2, FULL, 2.0, np.pi, 4.0])
def test_any_angle_is_brought_into_the_first_quarter(name, angle):
    gates = [TURN, Gate(name, (2, 1), (angle,))]
    assert all(0 < one.angles[0] <= FULL for one in merged(gates) if one.entangles)
    assert in_qiskit(merged(gates)).equiv(in_qiskit(gates))
