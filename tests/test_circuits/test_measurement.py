from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator

import qfisynth as qs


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


@pytest.mark.long
@pytest.mark.parametrize(("seed", "family", "readout"), [(1, "seq", "search"), (2, "sup", "exact")])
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
        ([1, 2], "must map|could be the shots"),
    ],
)
def test_bad_counts(seq, counts, cause):
    with pytest.raises(qs.InputError, match=cause):
        seq.estimate(counts)


@pytest.mark.parametrize("p", [1e-6, 0.01, 0.9])
def test_a_rate_is_estimated_over_its_whole_range(p):
    made = qs.design(qs.channels.amplitude_damping(p, estimate="p"), 1)
    assert made.window == approx((0, 1), abs=1e-6)
    for truth in 0.03, 0.99:
        estimate = made.estimate(made.simulate(10**6, phi=truth))
        assert estimate.phi == approx(truth, abs=4 * estimate.standard_error)
        assert estimate.standard_error == approx((truth * (1 - truth) / 1e6) ** 0.5, rel=0.02)


@pytest.mark.long
@pytest.mark.parametrize("seed", [5, 16])
def test_a_mirror_peak_is_reported(seed):
    made = qs.design(qs.channels.random(seed), 2, measured=False, effort=0.2)
    for truth in 0.9, 0.95, 1.05, 1.1:
        estimate = made.estimate(made.simulate(phi=truth, seed=1))
        near = [
            abs(peak - truth) < 5 * estimate.standard_error
            for peak in (estimate.phi, *estimate.rivals)
        ]
        assert near[0] or (
            any(near) and any("about as well" in warning for warning in estimate.warnings)
        )
    assert made.estimate(made.simulate(phi=0.97, seed=1)).rivals
    report = made.report()
    assert report["window"] == list(made.window) and "rare outcomes" in report["notes"][0]


def test_a_distant_mirror_is_listed_without_alarm():
    ramsey = qs.design(qs.channels.dephasing(0.1), 1)
    estimate = ramsey.estimate(ramsey.simulate(phi=1.5))
    assert estimate.window == approx((1 - np.pi / 2, 1 + np.pi / 2), abs=0.01)
    assert estimate.rivals == approx([2 + np.pi - estimate.phi], abs=1e-3) and not estimate.warnings


def test_a_function_is_estimated_like_its_signal(seq, damping):
    plain = qs.Design(replace(seq._record, channel=qs.Channel.from_function(damping.kraus_at)))
    counts = seq.simulate(phi=1.2)
    assert plain.estimate(counts).phi == approx(seq.estimate(counts).phi, abs=1e-5)
    assert plain.window == approx(seq.window, abs=0.02)


def test_enough_digits_are_printed():
    made = qs.design(qs.channels.dephasing(0.1, phi=2 * np.pi * 5e9, t=1e-4), 1)
    estimate = made.estimate(made.simulate())
    low, high = map(float, str(estimate).splitlines()[1].split()[2::2])
    assert (low, high) == approx(estimate.interval, rel=0, abs=estimate.standard_error / 10)
