"""Bits, variables and registers are read as Qiskit means them."""

import json

import numpy as np
import pytest
from pytest import approx
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.classical import expr
from qiskit.primitives import StatevectorSampler
from qiskit_ibm_runtime import RuntimeEncoder
from qiskit_ibm_runtime.circuit import MidCircuitMeasure

import qfisynth as qs

DEPHASING = qs.channels.dephasing(p=0.1)


def signed(write):
    """Ramsey from |+⟩ or |−⟩ at random. `write` finds the sign on qubit 1, and may mend it."""
    circuit = QuantumCircuit(QuantumRegister(3), bits := ClassicalRegister(4, "c"))
    circuit.h([0, 1])
    circuit.cz(1, 0)
    write(circuit, bits)
    circuit.append(Gate("slot_1", 1, []), [0])
    circuit.rz(np.pi / 2 - 1, 0)
    circuit.h(0)
    circuit.measure(0, 3)
    return circuit


def erased(circuit, bits):
    circuit.measure(1, 0)
    circuit.reset(1)
    circuit.measure(1, 0)


def stored_over(circuit, bits):
    circuit.measure(1, 0)
    circuit.store(bits[0], False)


def mended_then_erased(circuit, bits):
    circuit.append(MidCircuitMeasure(), [1], [0])
    with circuit.if_test((bits[0], 1)):
        circuit.z(0)
    circuit.measure(2, 0)


def in_a_parity(circuit, bits):
    circuit.h(2)
    circuit.cx(2, 1)
    circuit.measure([1, 2], [0, 1])
    circuit.store(bits[2], expr.bit_xor(bits[0], bits[1]))
    circuit.store(bits[0], False)


def in_a_variable(circuit, bits):
    circuit.measure(1, 0)
    sign = circuit.add_var("sign", False)
    with circuit.if_test((bits[0], 1)):
        circuit.store(sign, True)
    circuit.store(bits, 0)
    with circuit.if_test(sign):
        circuit.z(0)


def only_in_a_variable(circuit, bits):
    circuit.measure(1, 0)
    circuit.add_var("sign", expr.lift(bits[0]))
    circuit.store(expr.index(bits, 0), False)


@pytest.mark.parametrize(
    ("write", "fisher"),
    [
        (erased, 0),
        (stored_over, 0),
        (only_in_a_variable, 0),
        (mended_then_erased, 0.64),
        (in_a_parity, 0.64),
        (in_a_variable, 0.64),
    ],
)
def test_only_what_the_bits_hold_at_the_end_counts(write, fisher):
    assert qs.evaluate(DEPHASING, signed(write)).fisher == approx(fisher, abs=1e-6)


def test_a_qubit_that_is_read_twice_into_one_bit():
    circuit = signed(lambda circuit, bits: circuit.measure(1, 0))
    with circuit.if_test((circuit.clbits[3], 1)):
        circuit.x(2)
    circuit.measure(0, 3)
    assert qs.evaluate(DEPHASING, circuit).fisher == approx(0.64, abs=1e-6)


@pytest.mark.parametrize("names", [("mid", "meas"), ("b", "a")])
def test_a_result_in_two_registers(seq, names, tmp_path, cli):
    whole = seq.circuit(1.1, measure=True)
    split = QuantumCircuit(*whole.qregs, *map(ClassicalRegister, (1, 2), names))
    result = StatevectorSampler(seed=1).run([split.compose(whole)], shots=2000).result()
    wanted = seq.estimate(result[0].join_data())
    assert seq.estimate(result) == wanted and not wanted.warnings
    seq.save(tmp_path / "run")
    (tmp_path / "job.json").write_text(json.dumps(result, cls=RuntimeEncoder, sort_keys=True))
    assert json.loads(cli("estimate run --counts job.json --json")[1])["phi"] == approx(wanted.phi)


def test_a_circuit_with_two_parameters():
    circuit = QuantumCircuit(1)
    circuit.rz(Parameter("b"), 0)
    circuit.rx(Parameter("a"), 0)
    channel = qs.channels.from_circuit(circuit, phi={"b": 0.3, "a": 0.5})
    assert (channel.names, channel.phi.tolist()) == (("a", "b"), [0.5, 0.3])
    assert qs.optimal_risk(channel, 1).lower == approx(2, rel=1e-5)
    with pytest.raises(qs.InputError, match="must name"):
        qs.channels.from_circuit(circuit, phi={"a": 0.5})
