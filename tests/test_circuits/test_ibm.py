"""IBM's offline fake backends."""

import pytest
from caveats import other_warnings
from pytest import approx
from qiskit import QuantumCircuit
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import qfisynth as qs
from circuits.devices.backends import as_backend
from circuits.devices.placement import two_qubit_gates


def test_the_sampler_takes_the_circuit_as_it_is(seq):
    backend = as_backend("FakeKolkata")
    circuit = seq.circuit(1.1, measure=True, backend=backend)
    assert two_qubit_gates(circuit)[0] <= 8
    sampler = SamplerV2(backend, options={"simulator": {"seed_simulator": 1}})
    counts = sampler.run([circuit], shots=20_000).result()[0].data.meas.get_counts()
    estimate = seq.estimate(counts, backend=backend)
    assert estimate.phi == approx(1.1, abs=4 * estimate.standard_error)
    assert not other_warnings(estimate)
    assert 1.2 < seq.fisher_information(backend=backend) < seq.qfi


@pytest.mark.parametrize("phi", [1.0, 1.1])
@pytest.mark.long
def test_uneven_readout_leaves_no_bias(seq, phi):
    backend = FakeManilaV2()
    circuit = seq.circuit(phi, measure=True, backend=backend)
    counts = backend.run(circuit, shots=200_000, seed_simulator=1).result().get_counts()
    estimate = seq.estimate(counts, backend=backend)
    assert estimate.phi == approx(phi, abs=3 * estimate.standard_error)
    assert not other_warnings(estimate)


@pytest.mark.parametrize("name", ["FakeManila", "FakeSherbrooke"])
@pytest.mark.parametrize(("duration", "unit"), [(50, "us"), (1000, "dt")])
def test_a_delay_is_put_on_the_time_grid(seq, name, duration, unit, caplog):
    wait, target = QuantumCircuit(1), as_backend(name).target
    wait.delay(duration, 0, unit)
    circuit = seq.circuit(measure=True, process=wait, backend=name)
    start = next(k for k, item in enumerate(circuit.data) if item.name == "barrier")
    steps = circuit.data[start + 1].params[0]
    assert steps % 16 == 0 and steps == approx(50e-6 / target.dt if unit == "us" else 1000, abs=8.1)
    assert "time grid" in caplog.text


@pytest.mark.parametrize("probe", [None, 25, 14])
def test_a_device_with_two_kinds_of_gate(seq, probe):
    assert 0.5 < seq.fisher_information(backend="FakeCairo", probe_qubit=probe) < seq.qfi


def test_broken_gates_are_named(seq, caplog):
    assert seq.fisher_information(backend="FakeKyoto") < 1e-6 and "out of order" in caplog.text


def test_a_misspelt_name(seq):
    with pytest.raises(qs.InputError, match="did you mean 'FakeBoston'"):
        seq.circuit(backend="FakeBostn")
