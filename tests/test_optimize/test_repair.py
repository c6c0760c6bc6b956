"""Fitted, measured and ambiguous input."""

import json

import cirq
import cvxpy as cp
import numpy as np
import pytest
from oracles import Z_HALF, choi_and_slope, haar_isometry
from pytest import approx
from qiskit import QuantumCircuit
from qiskit import quantum_info as qi
from qiskit.circuit import Parameter
from qiskit_aer.noise import NoiseModel, depolarizing_error

import qfisynth as qs


def nearest(choi):
    size, matrix = round(len(choi) ** 0.5), cp.Variable(choi.shape, hermitian=True)
    channel = [matrix >> 0, cp.partial_trace(matrix, [size, size], 1) == np.eye(size)]
    cp.Problem(cp.Minimize(cp.norm(matrix - choi, "fro")), channel).solve("SCS", eps=1e-10)
    return matrix.value


def stated_distance(channel):
    return float(channel.notes[0].split("moved it by ")[1].split()[0])


def pauli_ptm(x, y, z):
    return qi.PTM(np.diag([1, 1 - 2 * (y + z), 1 - 2 * (x + z), 1 - 2 * (x + y)]))


def tomography(seed, shots=10_000):
    """Linear inversion of a noisy gate, from Pauli measurements on the Pauli eigenstates."""
    rng = np.random.default_rng(seed)
    exact = qi.PTM(qi.Kraus(list(qs.channels.amplitude_damping(0.02).kraus))).data.real
    means = [exact[1:, :1] + sign * exact[1:, 1:] for sign in (1, -1)]
    plus, minus = (2 * rng.binomial(shots, (1 + m.clip(-1, 1)) / 2) / shots - 1 for m in means)
    rows = np.hstack([(plus + minus).mean(axis=1, keepdims=True), plus - minus]) / 2
    return qi.PTM(np.vstack([[1, 0, 0, 0], rows]))


@pytest.mark.parametrize("rates", [(1e-3, -1e-4, 2e-4), (1e-3, -1e-4, 5e-5), (2e-2, -3e-5, 3e-5)])
def test_a_fit_keeps_its_real_noise(rates):
    given = qi.Choi(pauli_ptm(*rates)).data
    channel = qs.Channel.from_noise(pauli_ptm(*rates), Z_HALF, phi=0)
    made = choi_and_slope(channel)[0]
    assert np.abs(made - nearest(given)).max() < 1e-6
    assert stated_distance(channel) == approx(np.linalg.norm(made - given), rel=0.01)
    assert channel.rank == 3 and qs.bounds(channel, 2).scaling == "standard"
    if rates[2] == 2e-4:
        assert 3.993 < qs.optimal_qfi(channel, 2).qfi < 3.995


def test_every_route_repairs_a_fit_alike():
    fit = pauli_ptm(1e-3, -1e-4, 2e-4)
    circuit = QuantumCircuit(1)
    circuit.rz(Parameter("x"), 0)
    channels = [
        qs.Channel.from_noise(fit, Z_HALF),
        qs.Channel.from_function(lambda x: fit.dot(circuit.assign_parameters([x]))),
        qs.channels.from_circuit(circuit, noise=fit),
    ]
    values = [(qs.optimal_qfi(channel, 2).qfi, stated_distance(channel)) for channel in channels]
    assert np.allclose(values, values[0], rtol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_tomography_is_projected_on_request(seed):
    measured = tomography(seed)
    with pytest.raises(qs.InputError, match="project=True"):
        qs.Channel.from_noise(measured, Z_HALF)
    channel = qs.Channel.from_noise(measured, Z_HALF, phi=0, project=True)
    best = nearest(qi.Choi(measured).data)
    assert np.abs(choi_and_slope(channel)[0] - best).max() < 1e-5
    assert stated_distance(channel) == approx(np.linalg.norm(best - qi.Choi(measured).data), 0.01)


def test_projection_of_two_qubits_and_a_derivative():
    rng = np.random.default_rng(0)
    exact = qs.Channel.from_noise(haar_isometry(rng, 4, 4), np.diag([1, 0, 0, -1]))
    errors = 1e-3 * rng.normal(size=(2, 16, 16))
    choi, slope = np.array(choi_and_slope(exact)) + errors + errors.transpose(0, 2, 1)
    channel = qs.Channel.from_choi(choi, slope, project=True, order="qiskit")
    assert np.abs(choi_and_slope(channel)[0] - nearest(choi)).max() < 1e-5
    assert qs.optimal_qfi(channel, 1).qfi == approx(4, rel=0.05) and len(channel.notes) == 2


def test_projection_from_the_command_line(cli, tmp_path):
    choi = qi.Choi(tomography(0)).data
    parts = {"real": choi.real.tolist(), "imag": choi.imag.tolist()}
    (tmp_path / "c.json").write_text(json.dumps({"choi": parts, "generator": Z_HALF.tolist()}))
    status, _, message = cli("qfi c.json -n 1")
    assert status == 2 and "--project" in message
    status, out, notes = cli("qfi c.json -n 1 --family seq --json --project --choi-order qiskit")
    wanted = qs.optimal_qfi(qs.Channel.from_noise(tomography(0), Z_HALF, project=True), 1).qfi
    assert status == 0 and json.loads(out)["seq"]["qfi"] == approx(wanted) and "repaired" in notes


def cirq_choi(noise):
    def at(phi):
        return cirq.kraus_to_choi([k @ cirq.unitary(cirq.rz(phi)) for k in cirq.kraus(noise)])

    return at(1), (at(1 + 1e-5) - at(1 - 1e-5)) / 2e-5


def test_the_order_of_a_choi_matrix():
    flip, wanted = cirq_choi(cirq.bit_flip(0.2)), qs.channels.transverse_dephasing(0.2)
    told = qs.Channel.from_choi(*flip, order="output-input")
    assert np.allclose(choi_and_slope(told), choi_and_slope(wanted)) and not told.notes
    assert "order='output-input'" in qs.Channel.from_choi(*flip).notes[0]
    assert not qs.Channel.from_choi(*cirq_choi(cirq.phase_flip(0.2))).notes
    with pytest.raises(qs.InputError, match="as in Cirq"):
        qs.Channel.from_choi(*cirq_choi(cirq.amplitude_damp(0.5)))


def test_single_precision_adds_no_noise():
    given = [matrix.astype(np.complex64) for matrix in choi_and_slope(qs.channels.random(1))]
    assert qs.Channel.from_choi(*given).rank == 2


def model_on(*gates):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.1, 1), list(gates))
    return model


@pytest.mark.parametrize("wrapped", [False, True])
def test_a_circuit_meets_the_errors_of_its_model(wrapped):
    circuit = QuantumCircuit(1)
    circuit.h(0)
    circuit.rz(Parameter("x"), 0)
    circuit.h(0)
    circuit = QuantumCircuit(1).compose(circuit.to_gate()) if wrapped else circuit
    channel = qs.channels.from_circuit(circuit, noise=model_on("sx"))
    twice = qs.optimal_qfi(qs.channels.depolarising(1 - 0.9**2), 1).qfi
    assert qs.optimal_qfi(channel, 1).qfi == approx(twice) and not channel.notes
    assert "no error" in qs.channels.from_circuit(circuit, noise=model_on("y")).notes[0]


def test_a_controlled_rotation_under_a_model():
    circuit, model = QuantumCircuit(2), NoiseModel()
    circuit.crz(Parameter("x"), 0, 1)
    model.add_all_qubit_quantum_error(depolarizing_error(0.1, 2), "cx")
    wanted = qs.channels.from_circuit(circuit, noise=depolarizing_error(0.19, 2))
    found = qs.channels.from_circuit(circuit, noise=model)
    assert np.allclose(choi_and_slope(found), choi_and_slope(wanted), atol=1e-8)


def test_relaxation_at_its_limits(cli):
    pure, flips = qs.channels.relaxation(np.inf, 2), qs.channels.dephasing((1 - np.exp(-0.5)) / 2)
    assert np.allclose(choi_and_slope(pure), choi_and_slope(flips))
    assert cli("qfi relaxation:t1=inf,t2=2 -n 1")[0] == 0
    with pytest.raises(qs.InputError, match="T2 ≤ 2 T1"):
        qs.channels.relaxation(1, 2, estimate="t1")


def test_a_rate_shows_its_rotation(cli):
    turned, still = (qs.channels.depolarising(0.95, estimate="p", phi=phi) for phi in (1, 0))
    values = [qs.optimal_qfi(channel, 2, "swi").qfi for channel in (turned, still)]
    assert values == approx([1.586, 2.5143], abs=5e-4)
    assert "phi=1" in turned.name and "1 rad" in turned.notes[0] and not still.notes
    assert "1 rad" in cli("qfi depolarising:p=0.95,estimate=p -n 1")[2]
