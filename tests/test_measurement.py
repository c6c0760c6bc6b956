import numpy as np
import pytest
from pytest import approx
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import SamplerV2

import qfisynth as qs
from circuits.devices.placement import as_backend, two_qubit_gates

LINE = GenericBackendV2(6, coupling_map=[[k, k + 1] for k in range(5)], seed=1)


def probabilities(design, phi):
    circuit = design.circuit(phi, measure=True)
    return Statevector(circuit.remove_final_measurements(False)).probabilities(
        range(circuit.num_clbits)
    )


def fisher(design):
    below, at, above = (probabilities(design, 1 + shift) for shift in (-1e-5, 0, 1e-5))
    return (((above - below) / 2e-5)[at > 1e-13] ** 2 / at[at > 1e-13]).sum()


def test_five_cnots_keep_the_whole_qfi(seq, sup):
    assert seq.cnots + seq.readout_cnots <= 5
    assert probabilities(seq, 1).min() > 0.03  # no outcome is rare enough for noise to swamp
    assert [fisher(seq), seq.fisher_information()] == approx([2.1792667] * 2, rel=1e-5)
    assert [fisher(sup), sup.fisher_information()] == approx([2.2994501] * 2, rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("family", "readout"), [("seq", "search"), ("sup", "exact")])
def test_readouts_of_random_channels(seed, family, readout):
    made = qs.design(
        qs.channels.random(seed), 2, family, method="exact", readout=readout, effort=0.2
    )
    assert made.fisher_information() == approx(made.optimum.qfi, rel=1e-5)


def test_readout_of_three_uses(damping):
    assert qs.design(damping, 3, method="exact").fisher_information() == approx(4.0904679, rel=1e-5)


def test_the_estimate_meets_the_cramer_rao_bound(seq):
    rng, truth = np.random.default_rng(0), probabilities(seq, 1.0)
    draws = rng.multinomial(10_000, truth / truth.sum(), size=2000)
    estimates = [seq.estimate({f"{k:03b}": n for k, n in enumerate(draw)}) for draw in draws]
    assert np.var([e.phi for e in estimates]) * 10_000 * seq.qfi == approx(1, rel=0.1)
    assert 0.93 <= np.mean([e.interval[0] < 1 < e.interval[1] for e in estimates]) <= 0.97
    assert np.mean([bool(e.warnings) for e in estimates]) < 0.01


def test_counts_straight_from_aer(sup):
    run = AerSimulator(seed_simulator=1).run(sup.circuit(1.1, measure=True), shots=50_000)
    estimate = sup.estimate(run.result().get_counts())
    assert estimate.phi == approx(1.1, abs=4 * estimate.standard_error) and not estimate.warnings


def test_warnings(seq, damping):
    assert "fit the model badly" in seq.estimate({"000": 5000, "111": 5000}).warnings[0]
    edge = seq.estimate(seq.simulate()).window[1]
    assert any("edge" in w for w in seq.estimate(seq.simulate(phi=edge)).warnings)
    local = qs.design(qs.Channel.from_kraus(damping.kraus, damping.derivative), 1, method="exact")
    assert "first order" in local.estimate(local.simulate()).warnings[0]


def test_estimating_a_rate():
    made = qs.design(qs.channels.amplitude_damping(0.3, estimate="p"), 1)
    estimate = made.estimate(made.simulate(10**6, phi=0.35))
    assert estimate.phi == approx(0.35, abs=4 * estimate.standard_error)
    assert 0 < estimate.window[0] < estimate.window[1] < 1


@pytest.mark.parametrize(
    ("counts", "cause"),
    [
        ({}, "no shots"),
        ({"0101": 1}, "3 bits"),
        ({"01": 1}, "too short"),
        ({"012": 1}, "bit string"),
        ({"010": 0.5}, "whole number"),
        ({"010": -1}, "whole number"),
        ([1, 2], "must map"),
    ],
)
def test_bad_counts(seq, counts, cause):
    with pytest.raises(qs.InputError, match=cause):
        seq.estimate(counts)


def test_fake_boston_takes_the_circuit_as_it_is(seq):
    backend = as_backend("FakeBoston")
    circuit = seq.circuit(1.1, measure=True, backend=backend)
    assert two_qubit_gates(circuit)[0] <= 8
    sampler = SamplerV2(backend, options={"simulator": {"seed_simulator": 1}})
    counts = sampler.run([circuit], shots=20_000).result()[0].data.meas.get_counts()
    estimate = seq.estimate(counts, backend=backend)
    assert estimate.phi == approx(1.1, abs=4 * estimate.standard_error) and not estimate.warnings
    assert 1.8 < seq.fisher_information(backend=backend) < seq.qfi


def test_the_noise_model_removes_the_bias(seq):
    run = AerSimulator.from_backend(LINE, seed_simulator=2).run(
        seq.circuit(1.3, measure=True, backend=LINE), shots=10**6
    )
    aware, naive = (seq.estimate(run.result().get_counts(), backend=b) for b in (LINE, None))
    assert abs(aware.phi - 1.3) < 4 * aware.standard_error < abs(naive.phi - 1.3)
    assert naive.warnings and not aware.warnings


def test_a_delay_on_a_device(seq):
    delay = QuantumCircuit(1)
    delay.delay(800, 0)
    circuit = seq.circuit(measure=True, process=delay, backend=LINE)
    names = [item.name for item in circuit.data]
    assert [names[k - 1 : k + 2] for k, n in enumerate(names) if n == "delay"] == [
        ["barrier", "delay", "barrier"]
    ] * 2
    assert 1.5 < seq.fisher_information(backend=LINE, process=delay) < seq.qfi
    with pytest.raises(qs.InputError, match="QASM 3"):
        seq.qasm(2, process=delay, backend=LINE)


def test_device_qasm_loads(seq):
    wanted = seq.circuit(measure=True, backend=LINE).count_ops()
    assert qasm2.loads(seq.qasm(2, measure=True, backend=LINE)).count_ops() == wanted
    assert qasm3.loads(seq.qasm(3, measure=True, backend=LINE)).count_ops() == wanted


def test_recommendation(damping):
    choice = qs.recommend(damping, 2, backend=LINE, effort=0.3)
    assert [own.method for own in choice.designs] == ["search"] * 5 + ["exact"]
    assert choice.best.method == "search" and "best" in repr(choice)
    assert all(
        0 < noisy < own.qfi for own, noisy in zip(choice.designs, choice.fisher, strict=True)
    )


def test_bad_backends(sup):
    with pytest.raises(qs.InputError, match="did you mean 'FakeBoston'"):
        sup.circuit(backend="FakeBostn")
    with pytest.raises(qs.InputError, match="needs 6 qubits"):
        sup.circuit(backend=GenericBackendV2(3))
