"""Units and origins must not matter: the answer rescales, and nothing else changes."""

import json

import numpy as np
import pytest
from oracles import Z_HALF, choi_and_slope, haar_isometry
from pytest import approx
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit_aer.noise import (
    NoiseModel,
    amplitude_damping_error,
    kraus_error,
    thermal_relaxation_error,
)
from scipy.linalg import expm

import qfisynth as qs

DAMPING = np.array([[[1, 0], [0, 0.5**0.5]], [[0, 0.5**0.5], [0, 0]]])
ONE_USE = 2 / (1 + 0.5**0.5) ** 2


def qfi(channel, uses=1):
    return qs.optimal_qfi(channel, uses).qfi


def rz(angle):
    return np.diag(np.exp([-0.5j * angle, 0.5j * angle]))


def signal(rate):
    circuit = QuantumCircuit(1)
    circuit.rz(rate * Parameter("x"), 0)
    return circuit


def under_model(noise, t, phi):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(kraus_error(list(noise)), "rz")
    return qs.channels.from_circuit(signal(t), noise=model, phi=phi)


def from_kraus(noise, t, phi):
    kraus = noise @ rz(phi * t)
    return qs.Channel.from_kraus(kraus, -1j * t * kraus @ Z_HALF, phi=phi)


def from_file(noise, t, phi, folder):
    parts = {"real": noise.real.tolist(), "imag": noise.imag.tolist()}
    fields = {"noise": parts, "generator": Z_HALF.tolist(), "t": t, "phi": phi}
    (folder / "c.json").write_text(json.dumps(fields))
    return qs.load_channel(folder / "c.json")


FORMS = {
    "kraus": from_kraus,
    "choi": lambda k, t, phi: qs.Channel.from_choi(*choi_and_slope(from_kraus(k, t, phi)), phi=phi),
    "noise": lambda k, t, phi: qs.Channel.from_noise(k, Z_HALF, t=t, phi=phi),
    "generator": lambda k, t, phi: qs.Channel.from_noise(k, t * Z_HALF, phi=phi),
    "lindblad": lambda k, t, phi: qs.Channel.from_lindblad(k[:1] / t**0.5, Z_HALF, t=t, phi=phi),
    "function": lambda k, t, phi: qs.Channel.from_function(lambda x: k @ rz(t * x), phi=phi),
    "circuit": lambda k, t, phi: qs.channels.from_circuit(signal(t), noise=k, phi=phi),
    "model": under_model,
    "built-in": lambda k, t, phi: qs.channels.random(3, t=t, phi=phi),
    "relaxation": lambda k, t, phi: qs.channels.relaxation(2 * t, 1.5 * t, t=t, phi=phi),
    "file": from_file,
}


@pytest.mark.parametrize(("seed", "form"), list(enumerate(FORMS)))
@pytest.mark.long
def test_rescaling_changes_nothing_else(form, seed, tmp_path):
    rng = np.random.default_rng(seed)
    noise, angle = haar_isometry(rng, 4, 2).reshape(2, 2, 2), rng.uniform(0.3, 2)
    extra = [tmp_path] * (form == "file")
    results = []
    for t in 1.0, 1e-9, 1e9, 10 ** rng.uniform(-15, 15):
        channel = FORMS[form](noise, t, angle / t, *extra)
        made = qs.design(channel, 1, method="exact")
        estimate = made.estimate(made.simulate(10**5, phi=(angle + 0.01) / t))
        assert made.verify().passed and made.optimum.certified
        results.append(
            {
                "rank": channel.rank,
                "notes": len(channel.notes),
                "qfi": qfi(channel, 2) / t**2,
                "bound": form == "noise" and qs.bounds(channel, 1).coefficient / t**2,
                "fisher": made.fisher_information() / t**2,
            }
        )
        misses = [abs(peak * t - angle - 0.01) for peak in (estimate.phi, *estimate.rivals)]
        assert min(misses) < 4 * estimate.standard_error * t
        assert results[-1] == approx(results[0], rel=2e-6)


@pytest.mark.parametrize("form", [name for name in FORMS if name not in ("lindblad", "file")])
def test_a_far_working_point_changes_nothing(form):
    noise = haar_isometry(np.random.default_rng(5), 4, 2).reshape(2, 2, 2)
    near, far = (FORMS[form](noise, 1e-6, phi) for phi in (0.0, 2 * np.pi * 5e9))
    made = qs.design(far, 2, method="exact")
    assert far.rank == near.rank and made.qfi == approx(qfi(near, 2), rel=1e-6, abs=0)
    assert made.verify().passed


def test_many_turns_add_no_noise():
    decay = [[[0, np.log(2) ** 0.5], [0, 0]]]
    far = qs.Channel.from_lindblad(decay, Z_HALF, phi=1e9)
    assert far.rank == 2 and qfi(far) == approx(ONE_USE, rel=1e-7)
    assert qs.design(qs.channels.amplitude_damping(0.5, phi=1e9), 2, method="exact").verify().passed


@pytest.mark.parametrize("form", ["function", "circuit"])
@pytest.mark.parametrize(
    ("rate", "point"),
    [(2 * np.pi, 100), (2 * np.pi, 5000), (20 * np.pi, 2870), (128 * np.pi, 0), (1e-6, 1)],
)
def test_steps_never_land_on_whole_periods(form, rate, point):
    channel = FORMS[form](DAMPING, rate, point)
    assert channel.rank == 2 and qfi(channel) == approx(ONE_USE * rate**2, rel=1e-6, abs=0)


@pytest.mark.parametrize("p", [1e-12, 1e-9, 5e-10, 1e-4, 1 - 1e-7])
def test_a_rate_keeps_its_digits(p):
    channel = qs.channels.amplitude_damping(p, estimate="p")
    assert channel.rank == 2 and qfi(channel) == approx(1 / (p * (1 - p)), rel=1e-6)


def test_a_weak_signal_is_not_taken_for_none():
    p = 0.5 - 1e-6
    channel = qs.Channel.from_function(qs.channels.dephasing(p, t=50).kraus_at)
    assert qfi(channel) == approx((50 * (1 - 2 * p)) ** 2, rel=1e-6, abs=0)
    assert qfi(qs.Channel.from_function(lambda x: DAMPING * np.exp(1j * x))) == 0


def test_a_function_may_raise_outside_its_range():
    made = qs.design(qs.Channel.from_function(amplitude_damping_error, phi=0.02), 1)
    assert made.qfi == approx(1 / (0.02 * 0.98), rel=1e-6)
    assert made.estimate(made.simulate(10**6, phi=0.05)).phi == approx(0.05, abs=1e-3)


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_t1_in_any_unit(unit):
    def decay(t1):
        return thermal_relaxation_error(t1, 40 * unit, 30 * unit)

    made = qs.design(qs.Channel.from_function(decay, phi=50 * unit), 1, method="exact")
    built_in = qs.channels.relaxation(50, 40, t=30, phi=0, estimate="t1")
    assert made.qfi * unit**2 == approx(qfi(built_in), rel=1e-6)
    estimate = made.estimate(made.simulate(10**6, phi=80 * unit))
    assert estimate.phi == approx(80 * unit, abs=4 * estimate.standard_error)
    assert estimate.window[0] == approx(20 * unit, rel=1e-3) and estimate.window[1] > 500 * unit


@pytest.mark.parametrize(
    ("function", "point", "cause"),
    [
        (lambda x: DAMPING @ rz(abs(x)), 0, "smooth"),
        (lambda x: DAMPING @ rz(np.float32(x) * 1.0), 1e4, "cannot be differentiated"),
        (lambda x: DAMPING @ rz(np.e * x), 1e12, "nearer origin"),
    ],
)
def test_a_doubtful_derivative_is_refused(function, point, cause):
    with pytest.raises(qs.InputError, match=cause):
        qs.Channel.from_function(function, phi=point)


def test_a_fast_ripple_is_not_stepped_over():
    def rippled(x):
        return DAMPING @ expm(-1j * (x + 1e-4 * np.sin(1e4 * x)) * Z_HALF)

    assert qfi(qs.Channel.from_function(rippled, phi=0)) == approx(4 * ONE_USE, rel=1e-6)


def test_small_derivatives_are_told_apart(tmp_path):
    first, second = (qs.channels.amplitude_damping(0.5, t=t, phi=0) for t in (1e-15, 2e-15))
    qs.design(first, 1, method="exact").save(tmp_path)
    with pytest.raises(qs.InputError, match="another problem"):
        qs.design(second, 1, method="exact").save(tmp_path)
    qs.sweep(first, uses=1, families="par", out=tmp_path / "t.csv")
    with pytest.raises(qs.InputError, match="another sweep"):
        qs.sweep(second, uses=1, families="par", out=tmp_path / "t.csv")
    assert qs.design(first, 2, effort=0.1).fisher_information() == approx(
        2.1792667e-30, rel=1e-5, abs=0
    )
