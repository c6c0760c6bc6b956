"""The model against what a backend's own simulator does with the circuit."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from caveats import other_warnings
from devices import MANILA, line, wait
from pytest import approx
from qiskit import transpile
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.circuit.library import RXGate
from qiskit_aer import AerSimulator
from qiskit_aer.noise import LocalNoisePass, NoiseModel, coherent_unitary_error, pauli_error
from qiskit_ibm_runtime.fake_provider import FakePrague

import qfisynth as qs
from qfisynth._results.design import record_in

DEPHASING = qs.channels.dephasing(p=0.1)
T = 25e-6


@pytest.fixture(scope="module")
def detuned():
    return qs.design(
        qs.channels.from_backend(MANILA, 1, t=T, phi=20000), 1, backend=MANILA, effort=0.05
    )


def estimated(design, device, circuit, shots=10**5, **options):
    return design.estimate(device.run(circuit, shots=shots, seed_simulator=1).result(), **options)


@pytest.mark.long
def test_a_simulator_is_shown_the_whole_detuning(detuned):
    found = estimated(detuned, MANILA, detuned.circuit(phi=22000, measure=True))
    assert found.phi == approx(22000, abs=4 * found.standard_error)
    assert not other_warnings(found)


def test_hardware_is_shown_no_stand_in(detuned):
    hardware = detuned.circuit(measure=True)
    opens, closes = (k for k, item in enumerate(hardware.data) if item.name == "barrier")
    assert {item.name for item in hardware.data[opens + 1 : closes]} == {"delay"}
    found = estimated(detuned, MANILA, hardware)  # this simulator's qubit is on resonance
    assert found.phi == approx(0, abs=4 * found.standard_error)


def test_phi_that_cannot_enter_is_not_dropped_silently(caplog):
    made = qs.design(qs.channels.dephasing(0.1, estimate="p"), 1, method="exact")
    made.circuit(0.2, process=wait(1e-6))
    assert "phi has no effect" in caplog.text


def test_a_delay_is_as_long_on_any_device(tmp_path):
    channel = qs.channels.from_backend("FakeTorino", 24, t=6.4e-6)
    qs.design(channel, 1, backend="FakeTorino", effort=0.01, max_qubits=1).save(tmp_path)
    made = qs.load_design(tmp_path)
    circuit = made.circuit(phi=50000, measure=True, backend=MANILA)
    longest = max(item.params[0] for item in circuit.data if item.name == "delay")
    assert longest * MANILA.dt == approx(6.4e-6, rel=1e-3)
    found = estimated(made, MANILA, circuit, backend=MANILA)
    assert found.phi == approx(50000, abs=4 * found.standard_error)
    assert not other_warnings(found)


@pytest.mark.parametrize(("length", "unit"), [(20, "us"), (2e-5, "s"), (800, "dt")])
def test_a_saved_delay_keeps_its_unit(length, unit, tmp_path):
    process = QuantumCircuit(1)
    process.delay(length, 0, unit)
    qs.design(DEPHASING, 1, process=process).save(tmp_path)
    [delay] = (
        item.operation for item in qs.load_design(tmp_path).circuit() if item.name == "delay"
    )
    assert (delay.duration, delay.unit) == (length, unit)
    assert (tmp_path / "measured.qpy").exists() == (unit == "dt")


@pytest.mark.parametrize(
    ("error", "fisher"),
    [
        (pauli_error([("X", 0.1), ("I", 0.9)]), 0.4096),
        (coherent_unitary_error(RXGate(0.4).to_matrix()), None),
    ],
)
def test_an_error_on_the_measurement(error, fisher, tmp_path):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(error, "measure")
    backend = AerSimulator(noise_model=model)
    made = qs.design(DEPHASING, 1, backend=backend, max_qubits=1, effort=0.05)
    found = estimated(made, backend, made.circuit(1.5, measure=True), 20_000)
    assert found.phi == approx(1.5, abs=4 * found.standard_error)
    if fisher:
        made.save(tmp_path)
        report = qs.load_design(tmp_path).report()
        assert [report["fisher"], report["predicted_fisher"]] == approx([fisher] * 2, rel=1e-5)


@pytest.mark.long
def test_a_warm_qubit(tmp_path):
    backend = AerSimulator.from_backend(
        MANILA, noise_model=NoiseModel.from_backend(MANILA, temperature=150)
    )
    channel = qs.channels.from_backend(backend, 0, t=1e-4)
    process = wait(1e-4)
    circuit = transpile(
        QuantumCircuit(1, 1).compose(process), backend, initial_layout=[0], scheduling_method="alap"
    )
    circuit.save_probabilities([0], label="p")
    wanted = backend.run(circuit, method="density_matrix").result().data()["p"][1]
    assert wanted > 0.08 and (np.abs(channel.kraus[:, 1, 0]) ** 2).sum() == approx(wanted, rel=1e-3)
    qs.design(channel, 1, backend=backend, effort=0.05, max_qubits=2).save(tmp_path)
    made = qs.load_design(tmp_path)
    found = estimated(made, backend, made.circuit(3000, measure=True), 10**5)
    assert found.phi == approx(3000, abs=4 * found.standard_error)
    assert not other_warnings(found)


def test_a_noise_model_that_cannot_be_read_is_refused():
    model = NoiseModel.from_backend(line(2))
    model._custom_noise_passes.append(LocalNoisePass(lambda *_: None))
    with pytest.raises(qs.InputError, match="LocalNoisePass"):
        qs.design(DEPHASING, 1, backend=AerSimulator(noise_model=model))
    del model._custom_noise_passes[1], model._custom_noise_passes[0]._p1s
    with pytest.raises(qs.InputError, match="version of Aer"):
        qs.design(DEPHASING, 1, backend=AerSimulator(noise_model=model))


@pytest.mark.long
def test_each_probe_has_its_own_qubit():
    channel = qs.channels.from_backend(MANILA, 3, t=20e-6)
    made = qs.design(channel, 2, "par", backend=MANILA, effort=0.02, max_qubits=2)
    runs = [
        MANILA.run(made.circuit(phi, measure=True), shots=400_000, seed_simulator=k)
        for k, phi in enumerate((-4000, 4000))
    ]
    below, above = (
        np.array([run.result().get_counts().get(f"{k:02b}", 0) for k in range(4)]) / 4e5
        for run in runs
    )
    counted = (((above - below) / 8000) ** 2 / ((above + below) / 2)).sum()
    report = made.report()
    assert report["fisher"] == approx(counted, rel=0.05, abs=0) and report["verified"]
    assert report["gain"] < 1 and any("its own qubit's" in note for note in made.notes)


def process_of(*steps, qubits=1):
    circuit = QuantumCircuit(qubits)
    for step, *arguments in steps:
        getattr(circuit, step)(*arguments)
    return circuit


PHI, HALF = Parameter("w"), ("delay", T / 2, 0, "s")


@pytest.mark.parametrize("backend", [MANILA, None])
@pytest.mark.parametrize(
    ("steps", "fault"),
    [
        ([HALF, ("x", 0), HALF, ("x", 0)], "echo"),
        ([HALF, ("x", 0), HALF], "echo"),
        ([HALF, HALF, ("rz", 2 * np.pi * 4e3 * T, 0)], "by about 0.62 rad"),
        ([HALF, HALF, ("rz", 2 * np.pi * 50 * T, 0)], "by about 0.0079 rad"),
        ([HALF, HALF, ("rz", -PHI * T, 0)], "the other way"),
        ([HALF, HALF, ("rz", 1.1 * PHI * T, 0)], "1.1 times as fast"),
        ([HALF, HALF, ("rx", PHI * T, 0)], "another direction"),
        ([("sx", 0)], "does not depend"),
        ([HALF, HALF, ("rz", PHI * T, 0)], None),
        ([HALF, HALF], None),
    ],
)
def test_a_process_that_is_not_the_channel(steps, fault, backend):
    channel, process = qs.channels.from_backend(MANILA, 1, t=T), process_of(*steps)
    made = qs.design(channel, 1, method="exact", process=process, backend=backend)
    for said in made.notes, made.estimate(made.simulate()).warnings:
        doubts = [sentence for sentence in said if "not the design's channel" in sentence]
        assert len(doubts) == bool(fault)
        assert not fault or re.search(f"{fault}|shrinks|decays" if backend else fault, doubts[0])


def test_a_process_on_two_qubits_is_checked_on_both():
    backend = line(4, t2={2: 2e-5})
    one = qs.channels.relaxation(1e-4, 1e-4, t=T, phi=0)
    pair = qs.Channel.from_function(
        lambda phi: [np.kron(a, b) for a in one.kraus_at(phi) for b in one.kraus_at(phi)], phi=0
    )
    process, tooth = (
        process_of(("delay", T, [0, 1], "s"), qubits=2),
        process_of(("h", [0, 1]), qubits=2),
    )
    for probe, doubted in (0, False), (3, True):
        found = qs.evaluate(
            pair, tooth, readout=tooth, backend=backend, process=process, probe_qubit=probe
        )
        assert any("not the design's channel" in note for note in found.notes) == doubted


def test_measurements_start_on_the_grid(seq):
    backend = FakePrague()
    circuit, clocks = seq.circuit(measure=True, backend=backend, process=wait(1e-6)), Counter()
    for item in circuit.data:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
        start = max(clocks[qubit] for qubit in qubits)
        assert item.name != "measure" or start % backend.target.acquire_alignment == 0
        timed = item.name not in ("delay", "barrier")
        length = (
            round(backend.target[item.name][qubits].duration / backend.dt)
            if timed
            else sum(item.params)
        )
        clocks.update({qubit: start + length - clocks[qubit] for qubit in qubits})
    assert backend.target.acquire_alignment == 16


def test_counts_that_fit_badly_name_dynamical_decoupling(detuned):
    assert "dynamical decoupling" in " ".join(
        detuned.estimate({"0" * detuned.qubits: 10**4}).warnings
    )


@pytest.mark.long
def test_without_a_process_both_predictions_are_given(damping):
    report = qs.design(damping, 1, backend=MANILA, effort=0.05).report()
    assert report["predicted_fisher"] > report["aer_fisher"]
    assert any("physical channel" in note and "emulated" in note for note in report["notes"])


def test_version_2_loses_its_stand_in_and_its_time_steps():
    made = qs.load_design(Path(__file__).parents[1] / "samples" / "design-v2" / "detuned")
    assert made.route == "search" and made.channel.phi == 20000
    assert [item.name for item in record_in(made).conditions.process[0]] == ["delay"]
    run = MANILA.run(made.circuit(22000, measure=True), shots=10**5, seed_simulator=0).result()
    assert (found := made.estimate(run)).phi == approx(22000, abs=4 * found.standard_error)
