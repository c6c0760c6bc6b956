"""Designs and estimates under a prior, and for several parameters."""

import json
from pathlib import Path

import numpy as np
import pytest
from devices import line
from lab_channels import TILTED
from pytest import approx
from qiskit.quantum_info import Statevector
from scipy import stats

import qfisynth as qs
from circuits.building.assembly import Experiment
from qfisynth._api.options import checked_options
from qfisynth._api.request import checked_problem
from synth.objectives.prior import UnderPrior
from synth.objectives.weighted import Weighted
from synth.pipeline import searched

NORMAL, FLAT = stats.norm(4e5, 5e5), stats.uniform(-np.pi, 2 * np.pi)
NOISELESS = qs.Channel.from_noise([np.eye(2)], np.diag([0.5, -0.5]))
FIELD = qs.channels.field(0.5, 0.5, 0.5**0.5, t=0.6, damping=0.1)
SAMPLES = Path(__file__).parents[1] / "samples"


@pytest.fixture(scope="module")
def informed():
    return qs.design(TILTED, 2, prior=NORMAL, effort=0.1, tolerance=1e-3)


@pytest.fixture(scope="module")
def several():
    return qs.design(FIELD, 1, effort=0.1, tolerance=1e-3)


def chances(made, phi):
    circuit = made.circuit(phi, measure=True).remove_final_measurements(inplace=False)
    return Statevector(circuit).probabilities(
        range(circuit.num_qubits - sum(r.size for r in circuit.qregs if r.name == "env"))
    )


@pytest.mark.parametrize(
    ("objective", "channel"),
    [
        (UnderPrior(NORMAL), TILTED),
        (UnderPrior(stats.norm(1, 1), "periodic"), NOISELESS),
        (Weighted([[2, 1, 0], [1, 1, 0], [0, 0, 0]]), FIELD),
    ],
)
def test_a_score_is_the_merit_and_gives_its_gradient(objective, channel):
    scenarios, rng = objective.scenarios(channel, 1), np.random.default_rng(0)
    table = rng.normal(size=(len(scenarios), 1 + objective.derivatives, 6))
    table[:, 0] = rng.dirichlet([5] * 6, 1 if objective.adds else len(table))
    settings, pull, move = (
        np.array(objective.settings(scenarios)),
        0 * table,
        1e-6 * rng.normal(size=table.shape),
    )
    assert objective.score(table, settings, pull) == approx(
        objective.merit_of(table, scenarios), rel=1e-3
    )
    below, above = (objective.score(table + sign * move, settings, 0 * table) for sign in (-1, 1))
    assert above - below == approx(2 * (pull * move).sum(), rel=1e-5, abs=0)


def test_the_risk_under_a_prior_is_that_of_the_circuit(informed):
    nodes, weights = np.polynomial.hermite_e.hermegauss(16)
    joint = weights[:, None] / weights.sum() * [chances(informed, 4e5 + 5e5 * x) for x in nodes]
    assert informed.risk == approx(25e10 * (1 - ((nodes @ joint) ** 2 / joint.sum(axis=0)).sum()))
    report = informed.report()
    assert report["verified"] and report["aer_risk"] == approx(informed.risk, rel=1e-7)
    assert 25e10 - informed.risk > 0.99 * (25e10 - report["optimal_risk_lower"])
    assert informed.risk < report["baselines"]["ramsey"] < 25e10


def test_a_long_readout_gives_way_to_a_short_one(damping):
    tries = (qs.design(damping, 2, "par", prior=stats.norm(1, 0.5), seed=seed) for seed in range(3))
    made = next(one for one in tries if one.cnots + one.readout_cnots <= 16)  # thinning leaves 39
    report = made.report()
    assert report["aer_risk"] == approx(report["optimal_risk_lower"], rel=1e-6)


def test_ramsey_under_a_prior_has_its_closed_form():
    report = qs.design(NOISELESS, 1, prior=stats.norm(2, 0.7), effort=0.05).report()
    wanted = 0.49 * (1 - 0.49 * np.exp(-0.49))
    assert [report["risk"], report["baselines"]["ramsey"]] == approx([wanted] * 2, rel=1e-5)


@pytest.mark.parametrize(
    ("uses", "family"), [(2, "sup"), pytest.param(3, "swi", marks=pytest.mark.long)]
)
def test_the_search_and_aer_agree_on_a_switch(uses, family):
    options = {"prior": ([0, 1.5], [1, 2]), "effort": 0.02, "max_cnots": 4}
    problem = checked_problem(qs.channels.random(1), uses, family, checked_options(options))
    best = searched(problem).found[-1]
    bench = problem.noise.bench(Experiment(best.strategy, problem.channel))
    assert best.strategy.own_cnots <= 4
    assert bench.merit_in(bench.outcomes) == approx(best.value, rel=1e-6)


@pytest.mark.parametrize("shots", [1, 1000, 10**7])
def test_the_posterior_against_a_plain_grid(informed, shots):
    counts = informed.simulate(shots, phi=7e5, seed=1)
    found, posterior = informed.estimate(counts), informed.posterior(counts)
    grid = found.phi + found.standard_error * np.linspace(-7, 7, 71)
    logs = NORMAL.logpdf(grid) + np.log([chances(informed, x) for x in grid])[
        :, [int(k, 2) for k in counts]
    ] @ list(counts.values())
    masses = np.exp(logs - logs.max())
    mean = masses @ grid / masses.sum()
    deviation = (masses @ (grid - mean) ** 2 / masses.sum()) ** 0.5
    assert [found.phi, posterior.mean()] == approx([mean] * 2, abs=0.01 * deviation)
    assert [found.standard_error, posterior.std()] == approx([deviation] * 2, rel=0.01)
    assert found.interval == approx(posterior.interval(0.95), abs=0.03 * deviation)


def test_a_periodic_guess_is_taken_round_the_circle():
    made = qs.design(NOISELESS, 2, prior=FLAT, cost="periodic", effort=0.1)
    assert made.risk == approx(2 - 2**0.5, abs=1e-5)
    found = made.estimate(made.simulate(100, phi=np.pi))
    assert (
        abs(found.phi) == approx(np.pi, abs=4 * found.standard_error) and found.standard_error < 0.1
    )


@pytest.mark.long
def test_rounds_narrow_a_prior_and_are_saved(informed, tmp_path):
    posterior = informed.posterior(informed.simulate(5, phi=7e5))
    second = qs.design(TILTED, 1, prior=posterior, effort=0.05)
    second.save(tmp_path)
    loaded, counts = qs.load_design(tmp_path), second.simulate(500, phi=7e5)
    assert loaded.risk == approx(second.risk, rel=1e-9) and second.risk < posterior.var()
    assert loaded.estimate(counts).interval == approx(second.estimate(counts).interval)
    with pytest.raises(qs.InputError, match="another problem"):
        qs.design(TILTED, 1, prior=NORMAL, effort=0.05).save(tmp_path)


def test_a_discrete_prior_and_the_command_line(cli):
    assert cli("design dephasing:p=0.1 -n 1 --prior values:0=1,1=3 --effort 0.05 --out run")[0] == 0
    made = qs.load_design("run")
    values, weights = made.posterior(made.simulate(200, phi=0))
    assert list(values) == [0, 1] and weights[0] > 0.99
    assert json.loads(cli("estimate run --phi 1 --json")[1])["interval"] == approx([1, 1])
    for text in "norm:1,0.5", "Normal:scale=0.5,loc=1":
        found = json.loads(
            cli("risk amplitude_damping:p=0.5 -n 2 --family seq --json --prior", text)[1]
        )
        assert found["seq"]["lower"] == approx(0.18388460)
    assert "takes the settings" in cli("risk dephasing:p=0.1 -n 1 --prior norm:width=2")[2]


def test_the_risk_of_several_parameters_is_that_of_the_circuit(several):
    steps = 1e-5 * np.eye(3)
    slopes = (
        np.array([chances(several, FIELD.phi + s) - chances(several, FIELD.phi - s) for s in steps])
        / 2e-5
    )
    fisher = slopes / chances(several, None).clip(1e-14) @ slopes.T
    assert several.fisher_information() == approx(fisher, abs=1e-5)
    assert several.risk == approx(np.trace(np.linalg.inv(fisher)), rel=1e-5)
    report = several.report()
    assert (
        report["verified"]
        and report["optimal_risk_lower"] <= several.risk < 1.03 * report["optimal_risk_lower"]
    )
    assert several.risk < min(report["baselines"]["ramsey"], report["baselines"]["split"] or np.inf)


def test_an_estimate_of_several_parameters(several, tmp_path, cli):
    truth = FIELD.phi + np.array([0.03, -0.02, 0.04])
    several.save(tmp_path / "run")
    found = qs.load_design(tmp_path / "run").estimate(several.simulate(10**6, phi=truth))
    assert found.contains(truth, 0.9999) and not found.contains(FIELD.phi) and found.p_value > 1e-3
    assert found.covariance == approx(
        np.linalg.inv(10**6 * several.fisher_information(phi=found.phi)), rel=0.01, abs=1e-8
    )
    axes = qs.plot.ellipse(found, ("bx", "bz"), truth=truth, path=tmp_path / "ellipse.png")
    assert np.ptp(axes.lines[1].get_xdata()) == approx(
        2 * 2.4477 * found.standard_error[0], rel=1e-3
    )
    assert len(json.loads(cli("estimate run --phi 0.5,0.5,0.7 --json")[1])["covariance"]) == 3
    assert "true value: [0.5, 0.5, 0.7]" in cli("export run --phi 0.5,0.5,0.7")[1]
    assert "3 parameter" in cli("simulate run --phi 0.5")[2]


def test_a_mirror_image_is_warned_of():
    channel = qs.Channel.from_function(
        lambda v: qs.channels.dephasing(0.1 + v[1] ** 2, phi=v[0]).kraus, phi=[1, 0.1]
    )
    made = qs.design(channel, 1, effort=0.05, tolerance=1e-3)
    found = made.estimate(made.simulate(10**7))
    assert "rivals" in found.warnings[0]
    assert any(rival == approx([1, -0.1], abs=0.01) for rival in found.rivals)


@pytest.mark.parametrize("aim", ["prior", pytest.param("weight", marks=pytest.mark.long)])
@pytest.mark.parametrize(
    "options",
    [
        {"errors": qs.Errors(0.01, 0.001, 0.02)},
        pytest.param({"backend": line(4), "probe_qubit": 1}, marks=pytest.mark.long),
        {"coupling_map": [(0, 3), (3, 0)], "max_cnots": 2},
    ],
    ids=["errors", "backend", "limits"],
)
def test_a_risk_with_the_other_options(aim, options):
    channel, more = (
        (TILTED, {"prior": NORMAL}) if aim == "prior" else (FIELD, {"weight": [1, 1, 0]})
    )
    front = qs.frontier(channel, 1, effort=0.02, **more, **options)
    risks, report = [made.risk for made in front], front[-1].report()
    assert risks == sorted(risks, reverse=True) and "risk" in repr(front)
    assert report["verified"] and report["optimal_risk_lower"] < risks[-1] < np.inf
    assert front[-1].cnots + front[-1].readout_cnots <= options.get("max_cnots", 99)
    assert front[-1].estimate(front[-1].simulate(1000)).p_value > 1e-4
    assert any("bias from drift" in note for note in report["notes"]) == ("backend" in options)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: qs.design(TILTED, 2, prior=NORMAL, spread=1.0), "one objective"),
        (lambda: qs.design(TILTED, 2, prior=NORMAL, dynamic=True), "does not go with prior"),
        (lambda: qs.design(TILTED, 2, prior=NORMAL, drift=qs.Drift()), "since drift counts"),
        (lambda: qs.design(FIELD, 2, drift=qs.Drift()), "one parameter"),
        (lambda: qs.design(FIELD, 2, dynamic=True), "several parameters"),
        (lambda: qs.design(TILTED, 2, prior=NORMAL, method="exact"), "takes no prior"),
        (lambda: qs.design(TILTED, 2, prior=NORMAL, readout="exact"), "cannot be exact"),
        (lambda: qs.design(TILTED, 2, "sup", prior=NORMAL, errors=qs.Errors(0.1)), "Par and Seq"),
        (lambda: qs.design(TILTED, 9, prior=NORMAL), "at most 5 uses"),
        (lambda: qs.design(FIELD, 2, spread=0.1), "one parameter"),
        (lambda: qs.design(FIELD, 2, "ico"), "no circuit"),
        (
            lambda: qs.recommend(TILTED, 2, prior=NORMAL, errors=qs.Errors(0.1)),
            "design or frontier",
        ),
        (lambda: qs.load_design(SAMPLES / "design-v1").posterior({"000": 1}), "made with a prior"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(qs.InputError, match=cause):
        call()


@pytest.mark.parametrize("name", ["prior", "field"])
def test_the_saved_samples_open(name):
    made = qs.load_design(SAMPLES / f"design-v3-{name}")
    assert made.report()["verified"]
    assert made.risk == approx({"prior": 0.1838846, "field": 6.2836655}[name])
