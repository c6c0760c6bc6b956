"""Error bars hold for every kind of design: at edges, in tails and beside mirror images."""

import pickle

import numpy as np
import pytest
from coverage_runs import KINDS, runs_of, two_rates
from devices import MANILA
from pytest import approx
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from scipy import stats

import qfisynth as qs

DEPHASING = qs.channels.dephasing(p=0.1)


def test_the_intervals_of_every_kind_of_design_hold():
    runs = {kind: list(runs_of(kind, 4)) for kind in KINDS}
    every = [run for listed in runs.values() for run in listed]
    assert np.mean([run.held for run in every if not run.warned]) >= 0.93
    assert np.mean([run.warned for run in every if run.ordinary]) <= 0.05
    for kind, listed in runs.items():  # each alone has too few runs for more than a test of 93%
        held = [run.held for run in listed if not run.warned]
        assert stats.binom.cdf(sum(held), len(held), 0.93) > 0.01, kind


def test_a_rate_whose_outcome_never_occurred():
    made = qs.design(qs.channels.amplitude_damping(0.01, estimate="p"), 1)
    common = max(counts := made.simulate(), key=counts.get)
    found = made.estimate({common: 100})
    assert found.interval == approx((0, 0.033), abs=1e-3)  # about the rule of three
    assert found.standard_error == approx(0.005, rel=0.05) and "edge" in found.warnings[0]


@pytest.mark.parametrize("truth", [[0.01, 0.2], [0.3, 0.69]])
def test_a_region_with_an_outcome_unseen(truth):
    made = qs.design(qs.Channel.from_function(two_rates, phi=[0.01, 0.2]), 1, effort=0.05)
    jobs = (made.simulate(100, phi=truth, seed=seed) for seed in range(99))
    found = made.estimate(next(counts for counts in jobs if len(counts) == 2))
    assert found.contains(truth) and "edge" in found.warnings[0]
    assert not found.contains(np.add(truth, [0.1, -0.25]))
    assert pickle.loads(pickle.dumps(found)).contains(found.phi)


def test_a_slow_decay_beside_two_other_parameters():
    made = qs.design(qs.channels.decaying_qubit(2e4, 30, 1.5e4, t=3e-5), 1, effort=0.05)
    found = [made.estimate(made.simulate(1000, seed=seed)) for seed in range(3)]
    assert min(one.phi[1] for one in found) < 1
    for one in found:
        assert 25 < one.standard_error[1] < 130 and one.interval[1, 0] < 30 < one.interval[1, 1]


def test_a_nuisance_leaves_no_mirror_image():
    channel = qs.channels.decaying_qubit(2e4, 1e4, 1.5e4, t=3e-5)
    made = qs.design(channel, 1, weight=[1, 0, 0], effort=0.1, tolerance=1e-2)
    assert made.risk == approx(made.report()["optimal_risk_lower"], rel=0.01)
    assert made.risk == approx(np.linalg.inv(made.fisher_information())[0, 0], rel=1e-4)
    for seed in range(4):
        found = made.estimate(made.simulate(seed=seed))
        assert found.phi[0] == approx(2e4, abs=4 * found.standard_error[0])
        assert found.standard_error[0] < 800 and not found.warnings


@pytest.mark.parametrize("newer", [False, True])
def test_a_posterior_far_out_in_the_tail(newer, tmp_path):
    prior = stats.Normal(mu=1, sigma=0.05) if newer else stats.norm(1, 0.05)
    qs.design(DEPHASING, 1, prior=prior, effort=0.05).save(tmp_path)
    made = qs.load_design(tmp_path)
    counts = made.simulate(10**12, phi=1.4)
    found = made.estimate({key: round(count / 1e7) for key, count in counts.items()})
    assert found.phi == approx(1.3974, abs=2e-4) and "tail" in found.warnings[0]


def test_counts_from_beyond_a_prior_that_ends():
    made = qs.design(DEPHASING, 1, prior=stats.uniform(0.8, 0.4), effort=0.05)
    assert "outside the prior" in made.estimate(made.simulate(phi=1.4)).warnings[0]
    assert made.estimate(made.simulate(phi=1.2)).interval[1] == approx(1.2, abs=1e-12)


def test_a_posterior_far_from_zero():
    channel, prior = qs.channels.amplitude_damping(0.2, t=2e-5, phi=1e9), stats.norm(1e9, 2e4)
    for shots in 10**4, 10**6:
        made = qs.design(channel, 1, prior=prior, effort=0.02, max_qubits=1)
        prior, found = made.posterior(counts := made.simulate(shots)), made.estimate(counts)
        assert prior.std() == approx(found.standard_error, rel=0.01)
        assert prior.std() == approx((0.8 * 4e-10 * shots) ** -0.5, rel=0.03)


@pytest.mark.parametrize(("pulses", "uses"), [(1, 20), (2, 2)])
def test_the_gate_under_test_is_wrong_in_the_teeth_too(pulses, uses):
    turn, process = QuantumCircuit(1), QuantumCircuit(1)
    turn.rx(pulses * Parameter("a"), 0)
    for _ in range(pulses):
        process.sx(0)
    channel = qs.channels.from_circuit(turn, phi=np.pi / 2)
    made = qs.design(channel, uses, process=process, backend=MANILA, max_qubits=1, effort=0.02)
    circuit, chip = made.circuit(measure=True), qs.DriftedChip(MANILA, rotation=1 + 0.1 / np.pi)
    found = made.estimate(chip.run([circuit], 10**5)[0])
    assert circuit.count_ops()["sx"] > pulses * uses and made.report()["verified"]
    assert found.phi - np.pi / 2 == approx(0.05, abs=3 * found.standard_error)
    assert made.report()["gain_on_best"] > 0.99


@pytest.mark.parametrize("common", range(4))
def test_an_estimate_in_a_corner_of_the_range_ends(common):
    made = KINDS["two rates"][0]()
    found = made.estimate({f"{common:02b}": 800, f"{3 - common:02b}": 200})
    assert any("edge" in warning for warning in found.warnings)
