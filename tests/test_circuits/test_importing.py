"""Circuits as a transpiler leaves them, and with loops and boxes."""

import numpy as np
import pytest
from devices import MANILA, wait
from pytest import approx
from qiskit import transpile
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import random_unitary
from qiskit_aer.noise import NoiseModel, pauli_error

import qfisynth as qs

DEPHASING = qs.channels.dephasing(p=0.1)


def swapped():
    tooth = QuantumCircuit(2)
    tooth.h(1)
    tooth.swap(0, 1)
    return tooth


@pytest.mark.parametrize(
    "options",
    [
        {"optimization_level": 2},
        {"backend": MANILA, "initial_layout": [2, 1]},
        {"backend": MANILA, "initial_layout": [4, 0], "optimization_level": 1},
        {"backend": GenericBackendV2(40, seed=0), "optimization_level": 3},
    ],
)
def test_a_transpiled_tooth(options):
    found = qs.evaluate(DEPHASING, transpile(swapped(), seed_transpiler=0, **options))
    assert found.qfi == approx(0.64) and found.verified


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.long
def test_each_tooth_and_the_readout_may_have_a_layout_of_its_own(seed):
    rng, channel, parts = np.random.default_rng(seed), qs.channels.random(seed), []
    for _ in range(3):
        parts.append(QuantumCircuit(3))
        for pair in [0, 1], [1, 2], [2, 0]:
            parts[-1].unitary(random_unitary(4, rng), pair)
        parts[-1].swap(0, 2)
    moved = [
        transpile(part, MANILA, initial_layout=rng.permutation(5)[:3].tolist(), seed_transpiler=0)
        for part in parts
    ]
    wanted, found = (
        qs.evaluate(channel, circuits[:2], readout=circuits[2]) for circuits in (parts, moved)
    )
    assert [found.qfi, found.fisher] == approx([wanted.qfi, wanted.fisher], rel=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        'OPENQASM 2.0; include "qelib1.inc"; qreg q[3]; h q[2];',
        'OPENQASM 3.0; include "stdgates.inc"; h $2;',
    ],
)
def test_a_file_that_leaves_the_probe_alone_is_pointed_out(text):
    assert "no gate touches the probe" in qs.evaluate(DEPHASING, text).notes[0]


def test_loops_and_boxes():
    looped, boxed = QuantumCircuit(1), QuantumCircuit(1)
    with looped.for_loop(range(1, 4)) as step:
        looped.ry(step * np.pi / 12, 0)
    with boxed.box(), boxed.for_loop(range(2)):
        boxed.ry(np.pi / 4, 0)
    assert [qs.evaluate(DEPHASING, tooth).qfi for tooth in (looped, boxed)] == approx([0.64] * 2)
    fed = QuantumCircuit(1, 1)
    with fed.if_test((0, 1)):
        fed.x(0)
    with pytest.raises(qs.InputError, match="if_else"):
        qs.design(DEPHASING, 1, process=fed)


def test_a_process_in_a_loop_and_on_a_whole_chip():
    made, looped = qs.design(qs.channels.from_backend(MANILA, 1, t=16e-6), 1), QuantumCircuit(1)
    with looped.for_loop(range(2)):
        looped.delay(8e-6, 0, "s")
    wanted = made.fisher_information(backend=MANILA, probe_qubit=3)
    assert made.fisher_information(backend=MANILA, process=looped, probe_qubit=3) == wanted
    placed = transpile(wait(16e-6), MANILA, initial_layout=[3])
    assert made.fisher_information(backend=MANILA, process=placed) == wanted


def test_a_transpiled_channel_has_the_errors_of_its_own_qubit():
    circuit, model = QuantumCircuit(1), NoiseModel()
    circuit.rz(Parameter("phi"), 0)
    circuit.x(0)
    model.add_quantum_error(pauli_error([("Z", 0.1), ("I", 0.9)]), "x", [2])
    channel = qs.channels.from_circuit(transpile(circuit, MANILA, initial_layout=[2]), noise=model)
    assert qs.optimal_qfi(channel, 1).qfi == approx(0.64)


def test_a_stretch_is_refused_without_a_backend_too(seq):
    process = QuantumCircuit(1)
    process.delay(process.add_stretch("a"), 0)
    with pytest.raises(qs.InputError, match="stretch"):
        seq.qasm(process=process)


def test_a_labelled_instruction_keeps_its_error():
    inner, circuit, model = QuantumCircuit(1), QuantumCircuit(1), NoiseModel()
    inner.x(0)
    circuit.rz(Parameter("phi"), 0)
    circuit.append(inner.to_gate(label="pulse"), [0])
    model.add_all_qubit_quantum_error(pauli_error([("Z", 0.1), ("I", 0.9)]), "pulse")
    assert qs.optimal_qfi(qs.channels.from_circuit(circuit, noise=model), 1).qfi == approx(0.64)
