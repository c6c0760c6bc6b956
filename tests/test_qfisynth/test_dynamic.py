"""Circuits that measure on the way."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from devices import line
from lab_channels import TILTED
from pytest import approx
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm2, qasm3
from qiskit.circuit import IfElseOp
from qiskit.circuit.classical import expr
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError

import qfisynth as qs
from circuits.building.assembly import Experiment
from circuits.estimation.counts import count_vector
from circuits.estimation.model import goodness
from circuits.estimation.symmetric import symmetric_bench
from circuits.setting import Setting
from optimize.optimum import populations_of
from qfisynth._results.design import record_in
from synth.decompose.dicke import dicke_strategy
from synth.readout.symmetric import symmetric_readout
from synth.reference import histories

DAMPING = qs.channels.amplitude_damping(0.25)


@pytest.fixture(scope="module")
def three():
    return qs.design(TILTED, 3, dynamic=True)


@pytest.fixture(scope="module")
def long():
    return qs.design(DAMPING, 14, dynamic=True, effort=0.1)


def in_aer(circuit, shots, noise=None):
    simulator = AerSimulator(noise_model=noise, seed_simulator=1)
    return simulator.run(circuit, shots=shots).result().get_counts()


@pytest.mark.parametrize(
    ("p", "uses"), [(0.25, 1), (0.25, 5), (0.5, 6), (0.75, 2), (0.999, 3), (1e-4, 4)]
)
def test_what_is_measured_is_the_certified_optimum(p, uses):
    channel = qs.channels.amplitude_damping(p)
    made = qs.design(channel, uses, dynamic=True)
    assert (made.cnots, made.readout_cnots, made.qubits) == (4 * uses - 2, 2, 3)
    assert made.fisher_information() == approx(made.optimum.qfi, rel=1e-6)
    assert made.verify().passed
    assert qs.bounds(channel, uses).attained == approx(made.optimum.qfi, rel=1e-6)


def test_attained():
    assert qs.bounds(DAMPING, 50).attained / 50 == approx(7.822, abs=1e-3)
    assert qs.bounds(qs.channels.dephasing(0.1), 5).attained is None
    assert qs.bounds(TILTED, 3).attained == approx(qs.optimal_qfi(TILTED, 3).qfi, rel=1e-6, abs=0)


def test_aer_runs_the_exported_circuit(three):
    text = three.qasm(measure=True, phi=4.5e5)
    found = three.estimate(in_aer(qasm3.loads(text), 4000))
    assert found.phi == approx(4.5e5, abs=4 * found.standard_error) and not found.warnings
    found = three.estimate(in_aer(qasm2.loads(three.qasm(2, measure=True, phi=4.5e5)), 4000))
    assert found.phi == approx(4.5e5, abs=4 * found.standard_error) and not found.warnings


def test_each_measurement_has_its_own_bit(three):
    circuit = three.circuit(slots=True, measure=True)
    assert set(circuit.count_ops()) == {
        "u3",
        "cx",
        "reset",
        "measure",
        "if_else",
        "slot_1",
        "slot_2",
        "slot_3",
    }
    assert [item.clbits[0] for item in circuit if item.name == "measure"] == circuit.clbits


def test_readout_errors_choose_the_wrong_gates(three):
    noise, errors = NoiseModel(), qs.Errors(readout=(0.05, 0.15))
    noise.add_all_qubit_readout_error(ReadoutError([[0.95, 0.05], [0.15, 0.85]]))
    counts = in_aer(three.circuit(measure=True), 4000, noise)
    assert three.estimate(counts, errors=errors).p_value > 1e-3 > three.estimate(counts).p_value


def test_under_small_errors_a_static_design_stands_beside_it():
    errors = qs.Errors(1e-4, 2e-5, (1e-4, 3e-4), qs.channels.dephasing(2e-4, phi=0))
    made = qs.design(DAMPING, 4, dynamic=True, errors=errors, max_qubits=3, effort=0.02)
    report = made.report()
    assert made.route == "measured_flags"
    assert report["verified"]
    assert report["aer_fisher"] == approx(report["fisher"], rel=1e-6)
    assert report["baselines"]["ramsey"] < report["baselines"]["static"] < report["fisher"]


def test_on_a_device(tmp_path, only_recipes, monkeypatch):
    # A static circuit would win here.
    only_recipes("unfitted", "measured_flags")
    monkeypatch.setattr("synth.front.Front._plain_contenders", [])
    backend = line(3)
    channel = qs.channels.from_backend(backend, 1, t=2e-5)
    with pytest.raises(qs.InputError, match="feed-forward"):
        qs.design(channel, 2, dynamic=True, backend=backend)
    backend.target.add_instruction(IfElseOp, name="if_else")
    with pytest.raises(qs.InputError, match="another probe_qubit"):
        qs.design(channel, 2, dynamic=True, backend=backend, probe_qubit=0)
    qs.design(channel, 2, dynamic=True, backend=backend, effort=0.1).save(tmp_path)
    made = qs.load_design(tmp_path)
    circuit, quick = made.circuit(measure=True), made.fisher_information()
    blocks = [
        block for item in circuit if item.name == "if_else" for block in item.operation.blocks
    ]
    assert {name for block in blocks for name in block.count_ops()} <= {"rz", "sx", "x"}
    assert made.report()["verified"] and "delay" in made.qasm(measure=True)
    for qubit in range(3):
        backend.target["measure"][qubit,].duration = 2e-5
    assert made.fisher_information(backend=backend) < 0.8 * quick


@pytest.mark.long
def test_many_uses(long):
    assert long.cnots == 54 and long.verify().passed and "random" in long.verify().scope
    assert 0.99 < long.fisher_information() / qs.bounds(DAMPING, 14).attained < 1 + 1e-4
    counts = in_aer(long.circuit(1.03, measure=True), 500)
    found = long.estimate(counts)
    assert found.phi == approx(1.03, abs=4 * found.standard_error) and not found.warnings
    assert found.standard_error == approx((500 * long.qfi) ** -0.5, rel=0.15)
    assert "fit the model badly" in long.estimate(counts, reverse_bits=True).warnings[0]


def test_the_check_of_many_uses_can_fail(long):
    assert not qs.Design(replace(record_in(long), qfi=1.1 * long.qfi)).verify().passed


@pytest.mark.long
def test_flags_for_relaxation_where_they_win():
    channel = qs.channels.relaxation(t1=1, t2=1.1, t=0.3, phi=0.4)
    report = qs.design(channel, 3, dynamic=True, tolerance=2e-3, effort=0.02).report()
    assert (report["route"], report["cnots"], report["verified"]) == ("measured_flags", 10, True)
    made = qs.design(qs.channels.dephasing(0.1), 2, dynamic=True, effort=0.02)
    assert any("dynamic has no effect: the channel has no jump" in note for note in made.notes)


def test_saving(three, tmp_path, cli):
    three.save(tmp_path / "run")
    assert qs.load_design(tmp_path / "run").qasm(measure=True) == three.qasm(measure=True)
    assert (tmp_path / "run" / "measured.qasm").read_text().startswith("OPENQASM 3")
    assert cli("design amplitude_damping:p=0.5 -n 2 --dynamic --out two")[0] == 0
    assert "if(meas==1)" in cli("export two --qasm 2 --measure")[1]
    content = json.loads((tmp_path / "two" / "design.json").read_text())
    content["plan"]["teeth"][0].append(["branch", 0, [[], []]])
    (tmp_path / "two" / "design.json").write_text(json.dumps(content))
    assert "read before it is measured" in cli("verify two")[2]


def test_the_saved_sample_opens():
    made = qs.load_design(Path(__file__).parents[1] / "samples" / "design-v3-dynamic")
    assert made.fisher_information() == approx(2.1792667)


def test_evaluate_reads_a_whole_circuit_or_its_teeth(three):
    whole = qs.evaluate(TILTED, three.qasm(measure=True, slots=True))
    assert whole.verified and whole.cnots == 10
    assert (whole.qfi, whole.fisher) == approx([three.qfi] * 2, abs=0, rel=1e-6)
    assert qs.evaluate(TILTED, three.teeth).qfi == approx(three.qfi, abs=0, rel=1e-6)


@pytest.mark.parametrize("kind", ["bit", "register", "expression", "switch", "none"])
def test_evaluate_follows_each_kind_of_condition(kind):
    """A measured Bell pair leaves |+> or |->. Only if that is put right does the ancilla agree."""
    qubits, bits = QuantumRegister(2), ClassicalRegister(2, "c")
    first, second, last = (QuantumCircuit(qubits, bits) for _ in range(3))
    first.h(1)
    first.cx(1, 0)
    second.h(1)
    second.measure(1, 1)
    conditions = {
        "bit": (bits[1], 1),
        "register": (bits, 2),
        "expression": expr.logic_and(expr.greater(bits, 1), expr.logic_not(bits[0])),
    }
    if kind == "switch":
        with last.switch(bits) as case:
            with case(0, 1):
                last.id(0)
            with case(case.DEFAULT):
                last.rz(2.0, 0)
    elif kind != "none":
        with last.if_test(conditions[kind]):
            last.rz(2.0, 0)
    last.h(0)
    last.measure(0, 0)
    result = qs.evaluate(qs.channels.dephasing(0.1, phi=0.3), [first, second], readout=last)

    def fisher(phase):
        return (2 * 0.64 * np.sin(phase)) ** 2 / (1 - (0.64 * np.cos(phase)) ** 2)

    assert result.verified and result.qfi == approx(4 * 0.64**2)
    assert result.fisher == approx((fisher(0.6) + fisher(0.6 if kind == "none" else 2.6)) / 2)


def test_refusals():
    with pytest.raises(qs.InputError, match="design alone"):
        qs.frontier(DAMPING, 2, dynamic=True)
    with pytest.raises(qs.InputError, match="true or false"):
        qs.design(DAMPING, 2, dynamic="yes")
    tooth = QuantumCircuit(1, 1)
    with tooth.if_test((0, 1)):
        tooth.x(0)
    with pytest.raises(qs.InputError, match="nothing has measured"):
        qs.evaluate(DAMPING, tooth)


@pytest.mark.parametrize("dynamic", [False, True])
def test_the_readout_of_wide_par_against_aer(dynamic):
    made = qs.design(TILTED, 7, "par", measured=False, dynamic=dynamic)
    kept = made.fisher_information() / made.qfi
    assert kept == approx(1) if dynamic else 0.7 < kept < 0.99
    assert any("the readout keeps" in note for note in made.notes) != dynamic
    found = made.estimate(made.simulate(4000, phi=4.3e5))
    assert found.phi == approx(4.3e5, abs=4 * found.standard_error) and not found.warnings


@pytest.mark.parametrize("dynamic", [False, True])
@pytest.mark.parametrize("channel", [TILTED, qs.channels.relaxation(3, 4, excited=0.2)])
def test_the_symmetric_model_against_aer(channel, dynamic):
    populations, phi = populations_of(qs.optimal_qfi(channel, 3, "par")), 1.2 * channel.phi
    readout = symmetric_readout(populations, channel, dynamic=dynamic)
    experiment = Experiment(dicke_strategy(populations).with_readout(readout.gates), channel)
    bench, counts = symmetric_bench(experiment, populations), in_aer(experiment.circuit(phi), 4000)
    assert goodness(bench.tallied(counts, False).counts[0], 4000 * bench.outcomes([phi])[0]) > 1e-3
    exact = Setting(channel).bench(experiment).outcomes([phi])[0]
    assert goodness(count_vector(bench.counts(phi, 10**5, 0), 6), 10**5 * exact) > 1e-3


def test_flags_are_measured_against_the_edges(damping):
    made = qs.design(damping, 3, dynamic=True, coupling_map=[(1, 0), (2, 0)], effort=0.1)
    circuit = made.circuit(slots=True, measure=True)
    assert {circuit.find_bit(item.qubits[1]).index for item in circuit if item.name == "cx"} == {0}
    assert (made.cnots, made.qfi) == (10, approx(4.0904679))


def test_the_pools_of_a_long_strategy_stay_few(monkeypatch):
    sizes, pooled = [], histories._pooled
    monkeypatch.setattr(
        histories, "_pooled", lambda now, read: sizes.append(len(now.bits)) or pooled(now, read)
    )
    made = qs.design(qs.channels.amplitude_damping(0.35), 120, dynamic=True, effort=0.01)
    assert max(sizes) <= 52 and made.qfi > 600
    with pytest.raises(qs.InputError, match="at once"):
        made.simulate(10**12)
