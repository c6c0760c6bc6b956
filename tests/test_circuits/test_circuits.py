from dataclasses import replace

import cirq
import numpy as np
import pytest
from cirq.contrib.qasm_import import circuit_from_qasm
from oracles import sld_qfi, superposed_state
from pytest import approx
from pytket import OpType
from pytket.qasm import circuit_from_qasm_str
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.circuit import Parameter, QuantumRegister
from qiskit.quantum_info import Operator, Statevector

import qfisynth as qs
from circuits.simulation.verification import circuit_qfi


def with_first_tooth(design, change):
    strategy = design._record.strategy
    teeth = (change(strategy.teeth[0]), *strategy.teeth[1:])
    return qs.Design(replace(design._record, strategy=replace(strategy, teeth=teeth)))


def test_registers_and_gates(seq, sup):
    assert [r.name for r in seq.circuit().qregs] == ["probe", "anc", "env"]
    measured = sup.circuit(measure=True)
    assert [(r.name, r.size) for r in [*measured.qregs, *measured.cregs]] == [
        ("probe", 1), ("anc", 2), ("control", 1), ("env", 2), ("meas", 4),
    ]  # fmt: skip
    assert set(sup.circuit().count_ops()) == {"u3", "cx"}
    assert {"slot_1", "slot_2"} < set(sup.circuit(slots=True).count_ops())


def test_the_report_accounts_for_every_cnot(sup):
    report = sup.report()
    emulated = report["emulation"]["channel_cnots"] + report["emulation"]["switch_cnots"]
    total = report["cnots"] + report["readout"]["cnots"] + emulated
    assert sup.circuit(measure=True).count_ops()["cx"] == total
    assert "physical SWITCH" in report["notes"][0]


def test_a_changed_angle_fails(seq):
    def nudged(tooth):
        return tuple(gate._replace(angles=tuple(a + 0.01 for a in gate.angles)) for gate in tooth)

    assert seq.verify().passed and not with_first_tooth(seq, nudged).verify().passed


def test_a_dephased_control_loses_the_gain(sup):
    def dephased(phi):
        circuit = sup.circuit(phi)
        watched = QuantumCircuit(*circuit.qregs[:-1], QuantumRegister(3, "env"))
        watched.compose(circuit, range(circuit.num_qubits), inplace=True)
        watched.cx(3, 6)
        return watched

    assert circuit_qfi(sup.circuit, 1, 1e-3)[0] == approx(2.2994501, rel=1e-6)
    assert circuit_qfi(dephased, 1, 1e-3)[0] <= 2.1792667


def test_the_switch_matches_its_definition():
    made = qs.design(qs.channels.random(3), 3, "sup", measured=False, max_cnots=3, effort=0.1)
    below, at, above = (superposed_state(made, 1 + shift) for shift in (-1e-5, 0, 1e-5))
    assert made.verify().qfi == approx(sld_qfi(at, (above - below) / 2e-5), rel=1e-6)


def test_a_change_of_rank_is_not_a_wrong_circuit():
    flip = np.array([[0, 1], [1, 0]])
    made = qs.design(
        qs.Channel.from_kraus([np.eye(2), 0 * flip], [0 * flip, flip]), 1, method="exact"
    )
    check = made.verify()
    assert check.passed and check.rank_changes and (check.qfi, check.sld_qfi) == approx((4, 0))
    assert made.fisher_information() == approx(4, rel=1e-5)


def test_a_process_stands_in_the_slots(seq, sup):
    process = QuantumCircuit(1)
    process.rz(Parameter("phi"), 0)
    names = [item.name for item in seq.circuit(0.3, process=process).data]
    assert [names[k - 1 : k + 2] for k, n in enumerate(names) if n == "rz"] == [
        ["barrier", "rz", "barrier"]
    ] * 2
    assert "rz(0.3)" in seq.qasm(2, phi=0.3, process=process)
    with pytest.raises(qs.InputError, match="Par and Seq only"):
        sup.circuit(process=process)
    with pytest.raises(qs.InputError, match="1 qubit"):
        seq.circuit(process=QuantumCircuit(2))


def cirq_state(text, circuit):
    order = [cirq.NamedQubit(f"{r.name}_{k}") for r in circuit.qregs for k in range(r.size)][::-1]
    return circuit_from_qasm(text).final_state_vector(qubit_order=order, dtype=np.complex128)


def pytket_state(text, circuit):
    loaded = circuit_from_qasm_str(text)
    names = [(qubit.reg_name, qubit.index[0]) for qubit in loaded.qubits]
    order = [names.index((r.name, k)) for r in circuit.qregs for k in range(r.size)][::-1]
    return loaded.get_statevector().reshape([2] * len(order)).transpose(order).ravel()


READERS = {
    "qiskit 2": (2, lambda text, _: Statevector(qasm2.loads(text)).data),
    "qiskit 3": (3, lambda text, _: Statevector(qasm3.loads(text)).data),
    "cirq 2": (2, cirq_state),
    "cirq 3": (3, cirq_state),
    "pytket 2": (2, pytket_state),
}


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("angle", [1e-10, 1e-5, np.pi / 2 + 1e-10])
def test_other_tools_read_the_same_state(sup, reader, angle):
    made = with_first_tooth(sup, lambda t: (t[0]._replace(angles=(angle, -angle, 0.0)), *t))
    version, read = READERS[reader]
    wanted, state = Statevector(made.circuit()).data, read(made.qasm(version), made.circuit())
    overlap = np.vdot(state, wanted)
    assert np.abs(state * overlap / abs(overlap) - wanted).max() < 1e-11


@pytest.mark.parametrize("options", [{"measure": True}, {"slots": True}, {"tooth": 2}])
def test_every_form_loads_everywhere(sup, options):
    old, new = sup.qasm(2, **options), sup.qasm(3, **options)
    count = qasm2.loads(old).count_ops()["cx"]
    assert (
        qasm3.loads(new).count_ops()["cx"]
        == count
        == circuit_from_qasm_str(old).n_gates_of_type(OpType.CX)
    )
    assert circuit_from_qasm(old) == circuit_from_qasm(new)
    assert "// channel: amplitude_damping:p=0.5" in old and "// probe:" in new


def test_a_tooth_exports_alone(seq):
    assert Operator(qasm2.loads(seq.qasm(tooth=2))).equiv(Operator(seq.teeth[1]))


def test_a_name_cannot_leave_its_comment(damping):
    made = qs.design(replace(damping, name="φ\nx probe;"), 1, method="exact")
    assert "x" not in qasm2.loads(made.qasm()).count_ops()
