"""Designs under errors and over a spread, and their baselines."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from kernels import checked_value, seeded_walker, with_any_angles
from oracles import noisy_fisher
from pytest import approx
from qiskit import QuantumCircuit
from qiskit_aer.noise import amplitude_damping_error

import qfisynth as qs
from circuits.setting import Setting
from synth.front import Front
from synth.gateset import gate_named
from synth.noise import ErrorTable
from synth.objectives.measured import MeasuredFisher
from synth.problem import Problem
from synth.recipes.measured import candidate_of, measured_search, task_for
from synth.reference.densities import predicted
from synth.search.moves import added_up_to
from synth.search.starts.layers import layered, layered_ending
from synth.search.starts.lengthen import Train

OTHERS = "cz", "ecr", "rzz", "rxx"
ERRORS = qs.Errors(cnot=0.01, readout=0.01, memory=amplitude_damping_error(0.05))
UNEVEN = qs.Errors(
    0.02, 0.004, (0.01, 0.06), [0.97**0.5 * np.eye(2), *0.03**0.5 * qs.channels.random(2).kraus]
)


@pytest.fixture(scope="module")
def fitted(damping):
    return qs.design(damping, 2, errors=ERRORS, effort=0.1)


@pytest.mark.parametrize(
    ("family", "dimension", "gate"),
    [("seq", 2, "cx"), ("par", 2, "cx"), ("seq", 3, "cx"), *(("seq", 2, name) for name in OTHERS)],
)
def test_the_kernel_against_density_matrices(family, dimension, gate):
    rng, channel = np.random.default_rng(0), qs.channels.random(1, dimension=dimension)
    noises, pairs = (
        [qs.channels.random(seed).kraus for seed in range(4)],
        rng.uniform(0, 0.05, (4, 4)),
    )
    # A pause must commute with gates here, since they are written as late as they can be.
    pauses = [qs.channels.depolarising(p, phi=0).kraus for p in rng.uniform(0, 0.1, 4)]
    singles, flips = rng.uniform(0, 0.1, 4), rng.uniform(0, 0.1, (4, 2))
    table = ErrorTable(singles, pairs + pairs.T, 9 * (pairs + pairs.T), flips, [noises], pauses)
    noise = SimpleNamespace(
        table=lambda *_: table, pairs=lambda _: None, channel_on=lambda *_: channel
    )
    search = measured_search(
        Problem(channel, 2, family, MeasuredFisher(), noise=noise, gate=gate_named(gate)),
        (0, 1, 2, 3),
    )
    task = task_for(search, 2)
    ansatz = with_any_angles(task, added_up_to(task, task.skeleton, 4, seeded_walker()), rng)
    value, made = (
        checked_value(task, ansatz, rng),
        candidate_of(search, Train.of(ansatz)),
    )
    wanted = predicted(made.strategy, channel, table.among(made.qubits)).fisher()
    assert value * search.unit(2) == approx(wanted, rel=1e-6)


def test_resets_and_repeated_teeth_in_the_kernel():
    channel, rng = qs.channels.random(1), np.random.default_rng(0)
    search = measured_search(
        Problem(channel, 7, "seq", MeasuredFisher(), noise=Setting(channel, UNEVEN))
    )
    task = search.task(repeats=[1, 5, 1])
    teeth = layered(task, [(3, 3)] * 3, rng, sheds=True)
    ansatz = teeth.then(layered_ending(task, teeth.width, 2, seeded_walker().rng))
    made = candidate_of(search, Train(ansatz, (1, 5, 1)))
    assert made.strategy.resets and len(made.strategy.teeth) == 7
    wanted = predicted(made.strategy, channel, search.table).fisher()
    assert checked_value(task, ansatz, rng) * search.unit(7) == approx(wanted, rel=1e-6)


def test_a_fit_beats_the_ideal_design_and_every_baseline(fitted, seq):
    report = fitted.report()
    assert report["verified"] and report["fisher"] > 1.78 > seq.fisher_information(errors=ERRORS)
    found = [fitted.fisher_information(), report["predicted_fisher"], report["aer_fisher"]]
    assert found == approx([noisy_fisher(fitted, ERRORS)] * 3, rel=1e-6)
    assert (
        fitted.optimum.qfi == approx(2.1792667)
        and report["fisher"] < fitted.qfi <= fitted.optimum.upper
    )
    # At mid-fringe, Ramsey has (1 - p)(1 - 2ε)² a use, and GHZ its square times the CNOT's share.
    assert report["baselines"]["ramsey"] == approx(2 * 0.5 * 0.98**2, rel=1e-6)
    assert report["baselines"]["ghz"] == approx(4 * (0.5 * 0.98**2 * 0.99) ** 2, rel=1e-6)
    assert report["gain_db"] == approx(10 * np.log10(report["fisher"] / 0.9604), rel=1e-5)
    assert report["winning_baseline"] is None and "dB" in repr(fitted)


@pytest.mark.parametrize("family", ["seq", "par"])
def test_uneven_errors_on_a_channel_without_symmetry(family):
    made = qs.design(qs.channels.random(1, t=1e-6, phi=3e5), 2, family, errors=UNEVEN, effort=0.03)
    assert made.report()["verified"] and made.report()["gain"] > 1
    for phi in 3e5, 4e5:
        assert made.fisher_information(phi=phi) == approx(
            noisy_fisher(made, UNEVEN, phi), rel=1e-6, abs=0
        )
    estimate = made.estimate(made.simulate(10**7, phi=3.5e5))
    assert estimate.phi == approx(3.5e5, abs=4 * estimate.standard_error) and not estimate.warnings
    assert made.estimate(made.simulate(10**7), errors=qs.Errors()).p_value < 1e-9


def test_a_cnot_that_does_not_pay_goes(damping):
    made = qs.design(damping, 2, errors=qs.Errors(cnot=0.3), effort=0.03)
    assert (made.cnots, made.readout_cnots, made.qubits) == (0, 0, 1)
    assert made.fisher_information() == approx(1.299038, rel=1e-5)


def test_limits_hold_under_errors(damping):
    made = qs.design(
        damping, 2, errors=ERRORS, max_cnots=2, coupling_map=[(0, 5), (5, 2)], effort=0.03
    )
    assert made.cnots + made.readout_cnots == 2 and made.report()["layout"] == [0, 5]
    hurried = qs.design(damping, 6, errors=ERRORS, time_limit=0)
    assert hurried.report()["ending"] == "time_limit" and hurried.report()["verified"]


def test_a_winning_baseline_comes_first(damping, cli):
    made = qs.design(damping, 2, method="exact", errors=qs.Errors(cnot=0.1))
    assert made.method == "exact" and made.report()["winning_baseline"] == "ramsey"
    assert "Ramsey" in made.notes[0] and repr(made).startswith("warning")
    assert cli("design amplitude_damping:p=0.5 -n 2 --max-cnots 0")[1].startswith("warning")


def test_baselines_without_errors(seq):
    plain = {"ramsey": 1, "ghz": 1, "repetition": 1, "shorter": 1.372583}
    assert {name: seq.report()["baselines"][name] for name in plain} == approx(plain)
    assert seq.report()["gain_on_best"] == approx(2.1792667 / 1.372583, rel=1e-5)
    many = Front(Problem(qs.channels.dephasing(0.002), 40, "seq")).baselines
    assert many["ghz"] == approx(1600 * 0.996**80, rel=1e-5)
    lost = qs.design(qs.channels.erasure(0.3), 1, method="exact").report()["baselines"]
    assert lost == {"ramsey": approx(0.7, rel=1e-5), "ghz": None, "shorter": None}


@pytest.mark.long
def test_a_switch_under_errors(sup):
    assert sup.fisher_information(errors=qs.Errors()) == approx(sup.qfi, rel=1e-5)
    assert 1 < sup.fisher_information(errors=ERRORS) < 2


def test_the_frontier_under_errors(damping):
    front = qs.frontier(damping, 2, errors=ERRORS, effort=0.03)
    values, report = [made.fisher_information() for made in front], front.report()
    assert values == sorted(values) == approx([point["fisher"] for point in report["points"]])
    assert report["baselines"]["ramsey"] == approx(0.9604) and "Ramsey" in repr(front)
    lines = {line.get_label(): line.get_ydata()[0] for line in qs.plot.frontier(front).lines}
    assert lines["Ramsey, repeated"] == approx(0.9604)


@pytest.mark.long
def test_a_spread_removes_the_mirror():
    made = qs.design(qs.channels.random(16), 2, spread=0.1, effort=0.3)
    assert made.window[0] < 0.9 < 1.1 < made.window[1] and not made.report()["notes"]
    rng, misses = np.random.default_rng(0), []
    for truth in np.linspace(0.9, 1.1, 5):
        counts = made.simulate(10**15, phi=truth)
        for draw in rng.multinomial(10_000, np.array(list(counts.values())) / 1e15, 100):
            misses.append(made.estimate(dict(zip(counts, draw, strict=True))).phi - truth)
    assert np.mean(np.square(misses)) * 10_000 * made.optimum.qfi < 1.3


@pytest.mark.long
def test_a_spread_combines_with_errors_and_is_saved(tmp_path):
    made = qs.design(qs.channels.random(3), 2, errors=UNEVEN, spread=0.3, effort=0.02)
    values = np.array([noisy_fisher(made, UNEVEN, phi) for phi in np.linspace(0.7, 1.3, 15)])
    assert made.report()["fisher"] == approx(1 / np.mean(1 / values), rel=1e-4)
    made.save(tmp_path)
    loaded, counts = qs.load_design(tmp_path), made.simulate(phi=1.2)
    assert loaded.report() == made.report() and loaded.estimate(counts) == made.estimate(counts)
    assert any(
        "outside the spread" in warning
        for warning in made.estimate(made.simulate(10**6, phi=1.6)).warnings
    )
    with pytest.raises(qs.InputError, match="another problem"):
        qs.design(qs.channels.random(3), 2, method="exact").save(tmp_path)


def test_errors_from_the_command_line(cli):
    flags = "--cnot-error 0.01 --readout-error 0.01,0.01 --memory amplitude_damping:p=0.05"
    status, out, _ = cli(
        "design amplitude_damping:p=0.5 -n 2 --effort 0.05 --out run --json", flags
    )
    assert status == 0 and json.loads(out)["fisher"] == approx(
        noisy_fisher(qs.load_design("run"), ERRORS)
    )
    assert cli("estimate run --phi 1.1")[1] == cli("estimate run --phi 1.1", flags)[1]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda c: qs.Errors(cnot=2), "cnot must be between"),
        (lambda c: qs.Errors(readout=(0.1, 0.1, 0.1)), "the pair"),
        (lambda c: qs.Errors(memory=np.eye(4)), "one qubit"),
        (lambda c: qs.design(c, 2, errors={"cnot": 0.1}), "qfisynth.Errors"),
        (lambda c: qs.design(c, 2, errors=ERRORS, backend="FakeManila"), "one or the other"),
        (lambda c: qs.design(c, 2, probe_qubit=1), "there is none"),
        (lambda c: qs.design(c, 2, "sup", errors=ERRORS), "Par and Seq only"),
        (lambda c: qs.design(c, 2, spread=-1), "spread"),
        (lambda c: qs.design(c, 2, process=QuantumCircuit(2)), "1 qubit"),
        (lambda c: qs.design(qs.channels.dephasing(0.1, estimate="p"), 1, spread=0.2), "range"),
    ],
)
def test_bad_requests(damping, call, cause):
    with pytest.raises(qs.InputError, match=cause):
        call(damping)
