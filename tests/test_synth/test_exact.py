import numpy as np
import pytest
from oracles import haar_isometry, linked_comb, teeth_qfi
from pytest import approx
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator
from scipy.linalg import expm

import qfisynth as qs
from circuits.building.assembly import append_gates
from synth.decompose.isometries import ancilla_unitary
from synth.decompose.teeth import compile_tooth
from synth.gates import Gate, cnot_count


def distance(circuit, isometry):
    made = Operator(circuit).data[:, : isometry.shape[1]]
    overlap = np.vdot(isometry, made)
    return np.abs(made - isometry * overlap / abs(overlap)).max()


@pytest.mark.parametrize(("m", "n"), [(m, n) for n in range(1, 5) for m in range(n + 1)])
@pytest.mark.parametrize("blur", [0, 1e-14, 1e-11, 1e-8, 1e-5, 1])
def test_isometries_near_degenerate_ones(m, n, blur):
    rng = np.random.default_rng([m, n])
    noise = rng.normal(size=(2**n, 2**n)) + 1j * rng.normal(size=(2**n, 2**n))
    isometry = expm(blur * (noise - noise.conj().T))[:, rng.permutation(2**n)[: 2**m]]
    circuit = qs.compile_isometry(isometry)
    assert set(circuit.count_ops()) <= {"u3", "cx"} and distance(circuit, isometry) < 1e-10


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("columns", "rows", "most"), [(1, 4, 1), (4, 16, 47), (4, 8, 47), (8, 8, 47)]
)
def test_a_tooth_is_right_up_to_its_ancilla(seed, columns, rows, most):
    isometry = haar_isometry(np.random.default_rng(seed), rows, columns)
    gates = compile_tooth(isometry, 1)
    made = Operator(append_gates(QuantumCircuit(rows.bit_length() - 1), gates)).data[:, :columns]
    made, wanted = (v.reshape(rows // 2, -1) for v in (made, isometry))
    assert cnot_count(gates) <= most
    assert np.allclose(made.conj().T @ made, wanted.conj().T @ wanted, atol=1e-11)


def test_the_check_on_a_tooth_can_fail():
    isometry = haar_isometry(np.random.default_rng(0), 16, 4)
    wrong = (*compile_tooth(isometry, 1), Gate("u3", (0,), (1e-5, 0, 0)))
    with pytest.raises(ArithmeticError):
        ancilla_unitary(wrong, isometry, 2)


@pytest.mark.parametrize(
    ("channel", "uses", "family"),
    [
        (qs.channels.amplitude_damping(0.5), 3, "seq"),
        (qs.channels.amplitude_damping(0.5), 3, "sup"),
        (qs.channels.random(0), 2, "seq"),
        (qs.channels.random(1, dimension=3), 2, "seq"),
        (qs.channels.erasure(0.2), 2, "sup"),
    ],
)
def test_isometries_link_back_into_the_comb(channel, uses, family):
    strategy = qs.optimal_qfi(channel, uses, family).strategy
    isometries = qs.dilate(strategy)
    assert all(np.allclose(v.conj().T @ v, np.eye(v.shape[1]), atol=1e-13) for v in isometries)
    assert (
        len(isometries[-1]) == channel.d_in * (np.linalg.eigvalsh(strategy.operator) > 1e-7).sum()
    )
    assert np.allclose(
        linked_comb(isometries, channel.d_in, channel.d_out), strategy.operator, atol=1e-6
    )


@pytest.mark.parametrize(
    ("family", "uses", "expected"),
    [("seq", 2, 2.1792667), ("sup", 2, 2.2994501), ("seq", 3, 4.0904679), ("sup", 3, 4.7247381)],
)
def test_aer_reproduces_the_optimum(damping, family, uses, expected):
    made = qs.design(damping, uses, family, method="exact")
    assert made.verify().qfi == approx(expected, rel=1e-6)
    assert made.cnots <= (48 if uses == 2 else 410)


@pytest.mark.parametrize("seed", range(9))
@pytest.mark.parametrize("family", ["seq", "sup"])
def test_random_channels_take_at_most_48(seed, family):
    made = qs.design(qs.channels.random(seed, rank=2 + seed % 3), 2, family, method="exact")
    assert made.cnots <= 48 and made.optimal and made.verify().passed


def test_teeth_work_outside_the_package():
    made = qs.design(qs.channels.random(1, rank=3), 2, method="exact")
    assert teeth_qfi(made) == approx(made.optimum.qfi, rel=1e-6)
    report = made.report()
    assert report["cnots_per_tooth"][0] == 1 and report["cnots"] < sum(
        report["cnots_before_schmidt"]
    )


@pytest.mark.parametrize("family", ["par", "seq", "swi", "sup"])
@pytest.mark.parametrize("dimension", [3, 4])
def test_qutrits_and_two_qubits(family, dimension):
    made = qs.design(qs.channels.random(1, dimension=dimension), 2, family, method="exact")
    assert made.verify().qfi == approx(made.optimum.qfi, rel=1e-6)


@pytest.mark.parametrize(("uses", "family"), [(7, "seq"), (9, "seq"), (10, "par")])
def test_too_many_uses_are_refused_before_they_are_solved(damping, uses, family):
    with pytest.raises(qs.InputError, match="limit is 40,000") as refusal:
        qs.design(damping, uses, family, method="exact")
    assert ("already at" in str(refusal.value)) == (family == "par")
