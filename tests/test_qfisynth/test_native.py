"""Designs in a machine's own gates, under errors that differ by angle, qubit and pair."""

import math
from pathlib import Path

import pytest
from pytest import approx
from qiskit import qasm2

import qfisynth as qs

RANDOM = qs.channels.random(1, t=1e-6, phi=3e5)
BY_ANGLE = qs.Errors(cnot=0.02, by_angle=0.76)
UNEVEN = qs.Errors(
    cnot={(0, 1): 0.02}, gate={0: 1e-3, 1: 1e-2}, readout={0: None, 1: (0.01, 0.03)}, by_angle=0.5
)


def pairs_in(circuit):
    return [item for item in circuit.data if len(item.qubits) == 2 and item.name != "barrier"]


@pytest.mark.parametrize(
    ("gates", "uses", "options"),
    [
        ("cz", 2, {"family": "swi"}),
        ("ecr", 2, {"family": "sup", "method": "exact"}),
        ("rzz", 2, {"measured": True, "tolerance": 1e-2}),
        ("rxx", 2, {"family": "par", "tolerance": 1e-2}),
    ],
)
def test_the_whole_export_holds_no_other_gate(gates, uses, options):
    made = qs.design(RANDOM, uses, gates=gates, effort=0.1, **options)
    pairs = pairs_in(qasm2.loads(made.qasm(measure=True)))
    emulating = made.report()["emulation"]["channel_cnots"]
    assert {item.name for item in pairs} == {gates} and len(pairs) == made.total_cnots + emulating
    assert all(0 < angle <= math.pi / 2 for item in pairs for angle in item.params)
    assert made.report()["verified"] and made.optimal


@pytest.mark.parametrize(
    ("uses", "options"),
    [
        (3, {"dynamic": True}),
        pytest.param(6, {"family": "par"}, marks=pytest.mark.long),
        (20, {"family": "par"}),
        (3, {"family": "sup"}),
    ],
)
def test_other_routes_take_the_gate_too(damping, uses, options):
    made = qs.design(damping, uses, gates="ecr", effort=0.1, **options)
    assert "cx " not in made.qasm(measure=True).split("}", 1)[1] and made.verify().passed


def test_small_angles_are_preferred_where_they_err_less(damping):
    free, fixed = (
        qs.design(damping, 2, errors=BY_ANGLE, gates=g, effort=0.1) for g in ("rzz", "cx")
    )
    assert free.fisher_information() > 1.01 * fixed.fisher_information()
    assert free.report()["predicted_fisher"] == approx(free.fisher_information(), rel=1e-6)


def test_a_result_is_moved_to_the_qubit_that_can_be_read(tmp_path):
    made = qs.design(RANDOM, 2, errors=UNEVEN, gates="rzz", effort=0.1)
    circuit = made.circuit(measure=True, slots=True)
    assert [circuit.find_bit(i.qubits[0]).index for i in circuit if i.name == "measure"] == [1]
    assert made.report()["verified"] and made.report()["gain"] > 1
    made.save(tmp_path)
    opened = qs.load_design(tmp_path)
    assert opened.qasm(measure=True) == made.qasm(measure=True)
    assert opened.fisher_information() == approx(made.fisher_information(), rel=1e-9)
    found = opened.estimate(made.simulate(10**6, phi=3.2e5))
    assert found.phi == approx(3.2e5, abs=4 * found.standard_error)


def test_the_saved_sample_opens():
    made = qs.load_design(Path(__file__).parents[1] / "samples" / "design-v5")
    assert (made.gates, made.report()["unread_qubits"]) == ("rzz", [0])
    assert made.fisher_information() == approx(made.report()["fisher"], rel=1e-6)


def test_ibms_fractional_gate_is_used():
    channel = qs.channels.from_backend("FakeBoston", 2, t=1e-5)
    made = qs.design(channel, 1, backend="FakeBoston", gates="rzz", effort=0.05)
    pairs = pairs_in(made.circuit(measure=True))
    assert {item.name for item in pairs} == {"rzz"} and made.report()["verified"]
    assert all(0 < item.params[0] <= math.pi / 2 for item in pairs)
    assert any("use_fractional_gates" in note for note in made.notes)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: qs.design(RANDOM, 2, gates="rzx"), "unknown two-qubit gate 'rzx'"),
        (lambda: qs.design(RANDOM, 1, gates="rzz", backend="FakeManila"), "has no gate rzz"),
        (lambda: qs.Errors(cnot={(0, 2): 0.1}, gate={0: 0, 1: 0}), "qubit 2, which does not exist"),
        (lambda: qs.Errors(gate={0: 0.1, 2: 0.1}), "qubit 2, which does not exist"),
        (lambda: qs.Errors(cnot={0: 0.1}), "a pair of qubits"),
        (lambda: qs.Errors(cnot={(0, 1): 0.1, (1, 0): 0.2}), "two values"),
        (lambda: qs.Errors(readout={0: None, 1: None}), "no qubit can be read"),
        (lambda: qs.Errors(by_angle=1.5), "between 0 and 1"),
        (lambda: qs.design(RANDOM, 3, "par", errors=UNEVEN), "only 2"),
    ],
)
def test_bad_gates_and_errors_are_named(call, cause):
    with pytest.raises(qs.InputError, match=cause):
        call()


def test_a_sweep_counts_the_gate(cli):
    status, printed, _ = cli("sweep dephasing:p=0.1 -n 2 --family seq --gates rzz --workers 1")
    assert status == 0 and "total_cnots" in printed
