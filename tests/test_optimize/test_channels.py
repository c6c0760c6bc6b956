import numpy as np
import pytest
import qutip
from oracles import Z_HALF, choi_and_slope, haar_isometry
from pytest import approx
from qiskit import QuantumCircuit
from qiskit import quantum_info as qi
from qiskit.circuit import Parameter
from qiskit.quantum_info import Kraus, SuperOp, random_unitary
from qiskit_aer import noise
from qiskit_aer.noise import NoiseModel, kraus_error
from scipy.linalg import expm

import qfisynth as qs
from optimize.channel.foreign import as_noise

NOISE = haar_isometry(np.random.default_rng(4), 4, 2).reshape(2, 2, 2)
Y_HALF = np.array([[0, -0.5j], [0.5j, 0]])
REFERENCE = qs.Channel.from_noise(NOISE, Y_HALF)
CHOI, SLOPE = choi_and_slope(REFERENCE)


def kraus_at(phi):
    return NOISE @ expm(-1j * phi * Y_HALF)


def scrambled(phi):
    rng = np.random.default_rng(abs(hash(phi)))
    return list(np.tensordot(haar_isometry(rng, rng.integers(2, 5), 2), kraus_at(phi), 1))


def rotation(with_noise=None):
    circuit = QuantumCircuit(1)
    circuit.ry(Parameter("phi"), 0)
    if with_noise is not None:
        circuit.append(with_noise, [0])
    return circuit


def model():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(kraus_error(list(NOISE)), "ry")
    return noise


OBJECTS = [qutip.Qobj(k) for k in NOISE]
FORMS = {
    "kraus": lambda: qs.Channel.from_kraus(kraus_at(1), -1j * kraus_at(1) @ Y_HALF),
    "choi": lambda: qs.Channel.from_choi(CHOI, SLOPE),
    "qiskit choi": lambda: qs.Channel.from_choi(qi.Choi(qi.Kraus(list(kraus_at(1)))), SLOPE),
    "function": lambda: qs.Channel.from_function(scrambled),
    "function of Qiskit": lambda: qs.Channel.from_function(
        lambda x: qi.PTM(qi.Kraus(scrambled(x)))
    ),
    **{
        kind.__name__: lambda kind=kind: qs.Channel.from_noise(kind(qi.Kraus(list(NOISE))), Y_HALF)
        for kind in (qi.Kraus, qi.Choi, qi.SuperOp, qi.PTM, qi.Chi, qi.Stinespring)
    },
    "aer": lambda: qs.Channel.from_noise(kraus_error(list(NOISE)), qi.Operator(Y_HALF)),
    "circuit and noise": lambda: qs.channels.from_circuit(rotation(), noise=NOISE),
    "circuit with error": lambda: qs.channels.from_circuit(rotation(kraus_error(list(NOISE)))),
    "circuit with Kraus": lambda: qs.channels.from_circuit(rotation(qi.Kraus(list(NOISE)))),
    "circuit and model": lambda: qs.channels.from_circuit(rotation(), noise=model()),
    "qutip": lambda: qs.Channel.from_noise(OBJECTS, qutip.sigmay() / 2),
    "qutip super": lambda: qs.Channel.from_noise(qutip.kraus_to_super(OBJECTS), Y_HALF),
    "qutip choi": lambda: qs.Channel.from_noise(qutip.kraus_to_choi(OBJECTS), Y_HALF),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_one_channel(form):
    channel = FORMS[form]()
    assert np.allclose(choi_and_slope(channel), (CHOI, SLOPE), atol=1e-8)
    assert qs.optimal_qfi(channel, 2).qfi == approx(qs.optimal_qfi(REFERENCE, 2).qfi, rel=1e-6)


def test_lindblad_agrees_with_qutip():
    jump, drive = qutip.Qobj([[0.1j, 0.7], [0.2, 0]]), 0.3 * qutip.sigmax() + 0.2 * qutip.sigmaz()

    def evolved(phi):
        return (0.8 * qutip.liouvillian(drive + phi * qutip.sigmay() / 2, [jump])).expm()

    ours = qs.Channel.from_lindblad([jump], Y_HALF, hamiltonian=drive, t=0.8, phi=0.4)
    theirs = qs.Channel.from_function(evolved, phi=0.4)
    assert np.allclose(choi_and_slope(ours), choi_and_slope(theirs), atol=1e-8)
    assert qs.design(ours, 1, method="exact").verify().passed


def test_relaxation_is_its_lindblad_equation():
    jumps = [
        np.array([[0, 1], [0, 0]]) / np.sqrt(2),
        np.diag([1, -1]) * np.sqrt((1 / 1.5 - 1 / 4) / 2),
    ]
    built = qs.channels.relaxation(2, 1.5, t=0.7), qs.Channel.from_lindblad(jumps, Z_HALF, t=0.7)
    assert np.allclose(*map(choi_and_slope, built))


@pytest.mark.parametrize("t", [1e-3, 1, 1e3])
def test_a_function_is_differentiated_at_any_scale(t):
    channel = qs.Channel.from_function(lambda phi: kraus_at(phi * t), phi=1 / t)
    assert np.allclose(choi_and_slope(channel)[1] / t, SLOPE, atol=1e-8)


@pytest.mark.parametrize("p", [1e-5, 0.3, 0.999])
def test_a_rate_near_the_edge_of_its_range(p):
    made = qs.design(qs.channels.amplitude_damping(p, estimate="p"), 1, method="exact")
    assert made.qfi == approx(1 / (p * (1 - p)), rel=1e-6) and made.verify().passed


def test_dust_goes_and_a_waking_operator_stays():
    dust = qs.Channel.from_noise([*NOISE, 1e-8 * np.ones((2, 2))], Y_HALF)
    flip = np.array([[0, 1], [1, 0]])
    waking = qs.Channel.from_kraus([np.eye(2), 0 * flip], [0 * flip, flip])
    same = qs.Channel.from_function(lambda x: [np.cos(x) * np.eye(2), np.sin(x) * flip], phi=0)
    assert (dust.rank, waking.rank, same.rank) == (2, 2, 2)
    assert [qs.optimal_qfi(c, 2).qfi for c in (waking, same)] == approx([8, 8])


def test_rounded_entries_are_repaired():
    rounded = qs.Channel.from_choi(CHOI.round(4), SLOPE.round(4))
    assert rounded.rank == 2 and "repaired" in rounded.notes[0] and not REFERENCE.notes
    assert qs.optimal_qfi(rounded, 2).qfi == approx(qs.optimal_qfi(REFERENCE, 2).qfi, rel=1e-3)


ONE = [np.eye(2)]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: qs.Channel.from_kraus(0.999 * NOISE, 0 * NOISE), "not trace preserving"),
        (lambda: qs.Channel.from_kraus(NOISE, NOISE), "derivative does not fit"),
        (lambda: qs.Channel.from_kraus(NOISE, 1e-6 * NOISE), "derivative does not fit"),
        (lambda: qs.Channel.from_kraus(NOISE, ONE), "derivative has shape"),
        (lambda: qs.Channel.from_kraus([1, 2], [1, 2]), "must have shape"),
        (lambda: qs.Channel.from_kraus([[[1, 0], [0]]], ONE), "one shape"),
        (lambda: qs.Channel.from_kraus(ONE, [np.full((2, 2), np.nan)]), "NaN"),
        (lambda: qs.Channel.from_choi(CHOI / 2, SLOPE), "trace is 1"),
        (lambda: qs.Channel.from_choi(np.eye(4)[[0, 2, 1, 3]], SLOPE), "completely positive"),
        (lambda: qs.Channel.from_noise(NOISE, [[0, 1], [0, 0]]), "not Hermitian"),
        (lambda: qs.Channel.from_noise(NOISE, np.eye(3)), "generator must have shape"),
        (lambda: qs.Channel.from_noise(np.eye(33), np.eye(33)), "limits are dimension 32"),
        (lambda: qs.channels.amplitude_damping(1.5), "p must be between 0 and 1"),
        (lambda: qs.channels.dephasing(float("nan")), "p must be finite"),
        (lambda: qs.channels.dephasing(0, estimate="p"), "both sides"),
        (lambda: qs.channels.pauli(0.5, 0.5, 0.5), "at most 1"),
        (lambda: qs.channels.relaxation(1, 3), "twice t1"),
        (lambda: qs.optimal_qfi(REFERENCE, 0), "uses must be at least 1"),
        (lambda: qs.optimal_qfi(REFERENCE, 2.5), "whole number"),
        (lambda: qs.optimal_qfi(REFERENCE, 2, "sequ"), "did you mean 'seq'"),
        (lambda: qs.optimal_qfi(REFERENCE, 2, solver="osqp"), "cannot solve semidefinite"),
        (lambda: qs.optimal_qfi(NOISE, 2), "must be a Channel"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(qs.InputError, match=cause):
        call()


@pytest.mark.parametrize("t2", [0.7, 1.6])
def test_a_composed_error_of_aer(t2):
    turn = noise.coherent_unitary_error(random_unitary(2, seed=1).data)
    decay = noise.thermal_relaxation_error(1, t2, 0.2, 0.1)
    error = noise.depolarizing_error(0.1, 2).compose(decay.expand(turn)).compose(turn.expand(decay))
    ours = SuperOp(Kraus(list(as_noise("noise", error).kraus)))
    assert ours.data == approx(error.to_quantumchannel().data, abs=1e-12)
