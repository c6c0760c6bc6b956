"""A device's own qubit as the sensor, and the choice of what to run."""

import json
from pathlib import Path

import numpy as np
import pytest
from caveats import other_warnings
from devices import MANILA, line, wait
from pytest import approx
from qiskit import QuantumCircuit, qasm3
from qiskit.circuit import Gate
from qiskit.transpiler import InstructionProperties
from qiskit_aer import AerSimulator

import qfisynth as qs
from optimize.channel.dynamics import origin_of


def slots(circuit):
    fences = [item for item in circuit.data if item.name == "barrier"]
    return [[circuit.find_bit(qubit).index for qubit in item.qubits] for item in fences[::2]]


@pytest.fixture(scope="module")
def sensor():
    channel = qs.channels.from_backend(MANILA, 1, t=0.3 * MANILA.qubit_properties(1).t2)
    return qs.design(channel, 2, backend=MANILA, effort=0.1)


def test_the_design_beats_ramsey_on_its_own_qubit(sensor):
    report = sensor.report()
    assert report["verified"] and report["gain"] > 1.08 and "crosstalk" in report["notes"][-1]
    assert report["predicted_fisher"] == approx(report["aer_fisher"], rel=0.02, abs=0)
    assert slots(sensor.circuit(measure=True)) == [report["device_qubits"]] * 2
    assert report["device_qubits"][0] == 1 and "// qubits: probe on qubit 1" in sensor.qasm()


def test_the_backends_own_simulator_agrees(sensor):
    run = MANILA.run(sensor.circuit(5000, measure=True), shots=10**6, seed_simulator=0).result()
    estimate = sensor.estimate(run)
    assert estimate.phi == approx(5000, abs=3 * estimate.standard_error)
    assert not other_warnings(estimate)
    assert f"frequency      {estimate.phi / 2 / np.pi:.1f}" in str(estimate)


@pytest.mark.long
def test_a_saved_design_needs_no_backend(sensor, tmp_path):
    sensor.save(tmp_path)
    loaded, counts = qs.load_design(tmp_path), sensor.simulate(phi=900)
    assert loaded.estimate(counts) == sensor.estimate(counts) and loaded.report() == sensor.report()
    assert loaded.qasm(measure=True) == (tmp_path / "measured.qasm").read_text()
    assert loaded.circuit(measure=True, backend=MANILA) == sensor.circuit(measure=True)
    assert "delay" in qasm3.loads(loaded.qasm(measure=True)).count_ops()
    assert set(loaded.circuit(slots=True, measure=True).count_ops()) <= {
        "u3",
        "cx",
        "slot_1",
        "slot_2",
        "measure",
    }


def test_waiting_ancillas_decay(seq):
    backend = line(3)
    brief, long = (seq.fisher_information(backend=backend, process=wait(t)) for t in (1e-7, 5e-5))
    assert long < 0.4 * brief


@pytest.mark.parametrize("probe", [0, 2, 4])
def test_the_probe_is_on_its_qubit_in_every_slot(probe):
    routed = qs.design(qs.channels.random(1, rank=3), 2, method="exact")
    circuit = routed.circuit(measure=True, backend=line(5), process=wait(1e-6), probe_qubit=probe)
    assert [slot[0] for slot in slots(circuit)] == [probe] * 2


def test_the_best_qubits_are_chosen():
    backend = line(7, t2={2: 1e-6, 3: 2e-4})
    channel = qs.channels.from_backend(backend, t=3e-5)
    made = qs.design(channel, 1, backend=backend, effort=0.1, max_qubits=2)
    assert made.report()["device_qubits"] == [3, 4]


def test_a_process_that_is_not_the_channel(sensor, damping, caplog):
    sensor.circuit(process=wait(origin_of(sensor.channel).seconds))
    assert "not the design's channel" not in caplog.text
    made = qs.design(damping, 1, backend=MANILA, process=wait(1e-6), probe_qubit=0, effort=0.05)
    assert any("not the design's channel" in note for note in made.notes)


@pytest.mark.long
def test_a_pulse_and_a_simulator_are_remembered(damping, tmp_path):
    backend, process = line(3), QuantumCircuit(1)
    pulse = {(qubit,): InstructionProperties(9000 * backend.dt, 0) for qubit in range(3)}
    backend.target.add_instruction(Gate("pulse", 1, []), pulse)
    process.append(Gate("pulse", 1, []), [0])
    for name, options in (
        ("pulse", dict(backend=backend, process=process)),
        ("aer", dict(backend=AerSimulator.from_backend(line(5)))),
    ):
        made = qs.design(damping, 1, effort=0.05, **options)
        made.save(tmp_path / name)
        assert qs.load_design(tmp_path / name).fisher_information() == approx(
            made.fisher_information(**options)
        )
        assert made.report()["verified"] and 0.5 < made.report()["fisher"] < made.qfi


def test_the_best_wait_has_its_closed_form():
    """Ramsey has t² exp(-2t/T2) in t + d seconds, which peaks at a root of a quadratic."""
    t2, dead = 2e-3, 5e-4
    choice = qs.recommend(
        lambda t: qs.channels.relaxation(np.inf, t2, t=t, phi=0),
        uses=[1],
        errors=qs.Errors(cnot=0.1),
        durations={"readout": 4e-4, "reset": 1e-4},
    )
    t = max(np.roots([2 / t2, 2 * dead / t2 - 1, -2 * dead]))
    assert choice.sensitivity == approx(((t + dead) * np.exp(2 * t / t2)) ** 0.5 / t, rel=1e-3)
    assert choice.kinds[
        choice.designs.index(choice.best)
    ] == "ramsey" and "no time is counted" in repr(choice)


@pytest.mark.long
def test_a_good_memory_makes_more_uses_pay():
    choice = qs.recommend(
        lambda t: qs.channels.relaxation(1e-3, 2e-3, t=t, phi=0),
        uses=range(1, 3),
        errors=lambda t: qs.Errors(
            0.002, readout=0.01, memory=qs.channels.relaxation(1, 1, t=t, phi=0)
        ),
        durations={"cnot": 1e-6, "readout": 1e-5},
        effort=0.1,
    )
    assert choice.best.uses == 2 and choice.best.cnots and choice.report()["gain"] > 1.5


@pytest.mark.long
def test_a_baseline_is_recommended_where_it_wins():
    choice = qs.recommend(qs.channels.dephasing(0.3), 2, errors=qs.Errors(cnot=0.05), effort=0.1)
    assert choice.best.uses == 1 and max(choice.fisher) == approx(2 * 0.4**2)
    with pytest.raises(qs.InputError, match="without limit"):
        qs.recommend(lambda t: qs.channels.dephasing(0.1, t=t), errors=qs.Errors())
    with pytest.raises(qs.InputError, match="length of a use"):
        qs.recommend(qs.channels.dephasing(0.1), errors=qs.Errors())


@pytest.mark.long
def test_recommend_from_the_command_line(cli):
    status, out, _ = cli("recommend --backend FakeManila -n 1 --effort 0.05 --out run --json")
    assert status == 0 and json.loads(out)["gain"] >= 1
    assert json.loads(cli("estimate run --phi 3000 --json")[1])["unit"] == "rad/s"


def test_a_process_in_a_file(cli):
    Path("use.qasm").write_text(
        'OPENQASM 3.0; include "stdgates.inc"; input float w;\ndelay[20us] $2;\nrz(2e-5 * w) $2;\n'
    )
    known = MANILA.qubit_properties(2)
    channel = f"relaxation:t1={known.t1},t2={known.t2},t=2e-5,phi=0"
    flags = "-n 1 --backend FakeManila --probe-qubit 2 --process use.qasm --effort 0.1 --out run"
    status, out, _ = cli("design", channel, flags)
    assert status == 0 and "probe on qubit 2" in out and "not the design's channel" not in out
    assert "rz(0.2" in cli("export run --phi 10000")[1]


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("design -n 2 --backend FakeManila", "name a channel"),
        ("design -n 2 --backend FakeManila --process 0.3T2", "--probe-qubit"),
        ("design -n 2 --backend FakeManila --process 50s", "in seconds"),
        ("design -n 2 --backend FakeManila --process 5us --probe-qubit 9", "0 to 4"),
        ("design dephasing:p=0.1 -n 2 --process 50", "needs a unit"),
        ("recommend --backend FakeManila --durations reset", "readout=300ns"),
    ],
)
def test_bad_flags(cli, command, cause):
    status, _, message = cli(command)
    assert status == 2 and cause in message
