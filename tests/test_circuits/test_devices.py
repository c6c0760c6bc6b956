"""Backends of any kind. IBM's own are in test_ibm.py."""

import numpy as np
import pytest
from caveats import other_warnings
from pytest import approx
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.circuit import Gate
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error

import qfisynth as qs
from circuits.building.qasm import to_qasm
from circuits.devices import placement

LINE = GenericBackendV2(6, coupling_map=[[k, k + 1] for k in range(5)], seed=1)


def wait(duration, unit="dt"):
    circuit = QuantumCircuit(1)
    circuit.delay(duration, 0, unit)
    return circuit


@pytest.mark.long
def test_the_noise_model_removes_the_bias(seq):
    run = AerSimulator.from_backend(LINE, seed_simulator=2).run(
        seq.circuit(1.3, measure=True, backend=LINE), shots=10**6
    )
    aware, naive = (seq.estimate(run.result().get_counts(), backend=b) for b in (LINE, None))
    assert abs(aware.phi - 1.3) < 4 * aware.standard_error < abs(naive.phi - 1.3)
    assert naive.warnings
    assert not other_warnings(aware)


def test_a_delay_on_a_device(seq):
    circuit = seq.circuit(measure=True, process=wait(800), backend=LINE)
    fences = [k for k, item in enumerate(circuit.data) if item.name == "barrier"]
    slots = [circuit.data[a + 1 : b] for a, b in zip(fences[::2], fences[1::2], strict=True)]
    # The ancillas wait as long as the probe, and nothing else happens in a slot.
    assert [[(item.name, *item.params) for item in slot] for slot in slots] == [
        [("delay", 800)] * 3
    ] * 2
    assert 1.5 < seq.fisher_information(backend=LINE, process=wait(800)) < seq.qfi
    with pytest.raises(qs.InputError, match="QASM 3"):
        seq.qasm(2, process=wait(800), backend=LINE)


def test_a_stretch_is_refused_by_name(seq):
    process = QuantumCircuit(1)
    process.delay(process.add_stretch("a"), 0)
    with pytest.raises(qs.InputError, match="stretch"):
        seq.circuit(process=process, backend=LINE)


def test_a_panic_in_qiskits_routing_costs_only_that_layout(seq, monkeypatch):
    panic, make = (
        type("PanicException", (BaseException,), {}),
        placement.generate_preset_pass_manager,
    )

    def fail(circuit):
        raise panic("capacity overflow")

    def unreliable(*args, **options):
        passes = make(*args, **options)
        if options["seed_transpiler"] < fails:
            passes.run = fail
        return passes

    monkeypatch.setattr(placement, "generate_preset_pass_manager", unreliable)
    fails = 1000
    with pytest.raises(qs.InputError, match="routing failed: capacity overflow"):
        seq.circuit(backend=GenericBackendV2(6, seed=2))
    fails = 2
    assert seq.circuit(backend=GenericBackendV2(6, seed=3)).num_qubits == 6


def test_device_qasm_loads(seq):
    wanted = seq.circuit(measure=True, backend=LINE).count_ops()
    assert qasm3.loads(seq.qasm(3, measure=True, backend=LINE)).count_ops() == wanted
    del wanted["delay"]
    assert qasm2.loads(seq.qasm(2, measure=True, backend=LINE)).count_ops() == wanted


def test_every_standard_gate_survives_qasm_2():
    for name, gate in get_standard_gate_name_mapping().items():
        if isinstance(gate, Gate) and gate.num_qubits:
            circuit = QuantumCircuit(gate.num_qubits)
            circuit.append(
                gate.base_class(*[0.3, 0.7, 1.1, 1.9][: len(gate.params)]), circuit.qubits
            )
            assert Operator(qasm2.loads(to_qasm(circuit, 2))).equiv(Operator(circuit)), name


@pytest.mark.parametrize(
    "gates", [["iswap", "rz", "sx"], ["rxx", "rx", "rz"], ["cx", "u1", "u2", "u3"]], ids="-".join
)
@pytest.mark.long
def test_other_native_gates(seq, gates, monkeypatch):
    backend = GenericBackendV2(5, gates, seed=0)
    for pair in backend.target[gates[0]].values():
        pair.error = 0.01
    loaded = qasm2.loads(seq.qasm(2, measure=True, backend=backend))
    read = [loaded.find_bit(i.qubits[0]).index for i in sorted_measurements(loaded)]
    made = Statevector(loaded.remove_final_measurements(False)).probabilities(read)
    ideal = seq.circuit(measure=True).remove_final_measurements(False)
    assert made == approx(Statevector(ideal).probabilities([0, 1, 2]), abs=1e-9)
    clean = GenericBackendV2(5, gates, noise_info=False)
    assert 1 < seq.fisher_information(backend=backend) < 2.1
    assert seq.fisher_information(backend=clean) == approx(seq.qfi)

    def faulty(placed, circuit, *method, routed=placement.Placement.routed):
        circuit = circuit.copy()
        circuit.data.pop(0)
        return routed(placed, circuit, *method)

    monkeypatch.setattr(placement.Placement, "routed", faulty)
    with pytest.raises(ArithmeticError):
        seq.circuit(backend=backend)


def sorted_measurements(circuit):
    reads = [item for item in circuit.data if item.name == "measure"]
    return sorted(reads, key=lambda item: circuit.find_bit(item.clbits[0]).index)


def test_a_simulator_brings_its_noise_model(seq):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.05, 2), "cx")
    backend = AerSimulator(noise_model=model, method="density_matrix")
    circuits = [
        seq.circuit(phi, measure=True).remove_final_measurements(False) for phi in (0.999, 1, 1.001)
    ]
    for circuit in circuits:
        circuit.save_probabilities([0, 1, 2])
    result = backend.run([c.decompose("u3") for c in circuits], enable_truncation=False).result()
    below, at, above = (result.data(k)["probabilities"] for k in range(3))
    wanted = (((above - below) / 0.002) ** 2 / at).sum()
    assert wanted < 1.2 and seq.fisher_information(backend=backend) == approx(wanted, rel=1e-4)

    model = NoiseModel()
    model.add_all_qubit_readout_error(ReadoutError([[0.99, 0.01], [0.2, 0.8]]))
    backend.set_options(noise_model=model, seed_simulator=0)
    run = backend.run(seq.circuit(1.1, measure=True, backend=backend), shots=10**5).result()
    estimate = seq.estimate(run, backend=backend)
    assert estimate.phi == approx(1.1, abs=4 * estimate.standard_error)
    assert not other_warnings(estimate)


@pytest.mark.long
def test_recommendation(damping):
    choice = qs.recommend(damping, 2, backend=LINE, effort=0.03, max_cnots=1)
    ideal = choice.kinds.count("ideal")
    assert [made.method for made in choice.designs[:ideal]] == [
        "search"
    ] * 2  # the exact route exceeds the limit
    assert choice.kinds[ideal:] == ("fitted", "ramsey", "ghz", "shorter")
    assert choice.best.method == "search" and "best" in repr(choice)
    pairs = zip(choice.designs, choice.fisher, strict=True)
    assert all(0 < noisy < made.qfi * 2 / made.uses for made, noisy in pairs)


def test_bad_backends(sup):
    with pytest.raises(qs.InputError, match="needs 6 qubits"):
        sup.circuit(backend=GenericBackendV2(3))
    with pytest.raises(qs.InputError, match="BackendV2"):
        sup.circuit(backend=np.eye(2))
