"""A witness shows the hierarchy from counts, and makes no false claim."""

import json
from pathlib import Path

import numpy as np
import pytest
from devices import line
from pytest import approx
from qiskit import QuantumCircuit, qasm2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from scipy.stats import binom

import qfisynth as qs
from circuits.witness.statistic import Statistic
from synth.recipes import emulated

ERRORS = qs.Errors(cnot=3e-3, readout=3e-3)
SAMPLES = Path(__file__).parents[1] / "samples"


def chip(error):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(error, 2), "cx")
    model.add_all_qubit_readout_error(ReadoutError([[1 - error, error], [error, 1 - error]]))
    return AerSimulator(method="density_matrix", noise_model=model, seed_simulator=1)


@pytest.fixture(scope="module")
def seq():
    """Errors tell circuits of equal QFI apart, and which one a search finds depends on rounding."""
    return qs.load_design(SAMPLES / "design-v1")


@pytest.fixture(scope="module")
def test(seq):
    return seq.witness(beats="par", errors=ERRORS)


def test_seq_beats_par_on_a_noisy_chip(test):
    assert test.limit == approx(1.7945709) and test.shots < 40_000
    assert sum(test.phis) == approx(2)
    job = chip(3e-3).run(test.circuits(), shots=2 * test.shots).result()
    result = test.result(job)
    assert result.shown and test.limit < result.lower < result.fisher
    assert result.fisher == approx(test.report()["expected_fisher"], abs=4 * result.standard_error)


def test_the_planned_shots_reach_five_sigma_in_nine_runs_of_ten(test):
    results = [test.result(test.simulate(seed=seed)) for seed in range(800)]
    assert 0.87 < np.mean([one.shown for one in results]) < 0.98
    assert np.std([one.fisher for one in results]) == approx(results[0].standard_error, rel=0.15)
    assert max(one.lower for one in results) < 2.1792667


@pytest.mark.parametrize("shots", [(1, 1), (3, 2), (7, 30), (60, 60)])
@pytest.mark.parametrize("model", [(0.3, 0.7), (0.01, 0.6), (0.5, 0.52)])
@pytest.mark.parametrize("exponent", [1.0, 0.9])
def test_the_evidence_has_a_mean_of_at_most_one_at_the_limit(shots, model, exponent):
    """A lone qubit meets the bound exactly, and all of its counts can be summed over."""
    statistic, total = Statistic(np.array([[1 - p, p] for p in model]), 1e-4, 0.4, exponent), 0
    first, second = ((1 + np.sin(phi)) / 2 for phi in (-0.4, 0.4))
    for a, b in np.ndindex(shots[0] + 1, shots[1] + 1):
        counts = np.array([[shots[0] - a, a], [shots[1] - b, b]])
        chance = binom.pmf(a, shots[0], first) * binom.pmf(b, shots[1], second)
        total += chance * np.exp(statistic.log_evidence(counts, 1.0))
    assert total <= 1 + 1e-12
    assert total > 0.9 or model != (0.3, 0.7)


def test_an_optimal_par_strategy_does_not_beat_par(damping):
    control = qs.design(damping, 2, "par", effort=0.2).witness(shots=100_000)
    results = [control.result(control.simulate(seed=seed)) for seed in range(200)]
    assert np.mean([one.p_value < 0.05 for one in results]) <= 0.06
    assert np.mean([one.fisher for one in results]) > 0.97 * control.limit


def test_checks_raise_the_limit_where_the_channel_is_better_than_stated(seq, test):
    counts = test.simulate()
    honest = test.result(counts, checks=chip(3e-3).run(test.checks(), shots=10**5).result())
    assert test.limit <= honest.limit < 1.03 * test.limit and "checks found" in honest.notes[-1]
    better = qs.design(qs.channels.amplitude_damping(0.4), 1).witness(shots=10)
    raised = test.result(counts, checks=chip(0.0).run(better.checks(), shots=4 * 10**4).result())
    wanted = qs.optimal_qfi(qs.channels.amplitude_damping(0.4), 2, "par").qfi
    assert raised.limit == approx(wanted, rel=0.06) and not raised.shown


@pytest.mark.long
def test_on_a_backend_each_use_has_its_own_checks(seq, tmp_path):
    backend = line(6)
    test = seq.witness(backend=backend, shots=4000)
    counts, checks = (
        backend.run(run, shots=4000, seed_simulator=1).result()
        for run in (test.circuits(), test.checks())
    )
    assert (
        len(test.checks()) == 28
        and len({str(one.count_ops()["cx"]) for one in test.circuits()}) == 1
    )
    test.save(tmp_path)
    result = qs.load_witness(tmp_path).result(counts, checks=checks)
    assert result.fisher == approx(test.report()["expected_fisher"], abs=4 * result.standard_error)
    assert result.limit == approx(test.limit, rel=0.15)


def test_mixed_up_counts_get_a_clear_message(test, caplog):
    low, high = test.simulate()
    backwards = [{key[::-1]: n for key, n in row.items()} for row in (low, high)]
    for counts, cause in [
        ([low], "not the counts of the witness's two circuits"),
        ([{"00000": 5}] * 2, "does not fit the 3 bits"),
        ([high, low], "wrong order"),
        (backwards, "bits reversed"),
    ]:
        with pytest.raises(qs.InputError, match=cause):
            test.result(counts)
    assert test.result(backwards, reverse_bits=True) == test.result([low, high])
    assert test.result([low, low]).p_value == 1 and "from these two circuits" in caplog.text
    assert not test.result(test.simulate(50)).shown and "too few shots" in caplog.text


def test_counts_from_further_apart_are_no_proof(seq, test):
    wide = [seq.simulate(10**5, phi=1 + 1.3 * (phi - 1)) for phi in test.phis]
    with pytest.raises(qs.InputError, match="from other circuits"):
        test.result(wide)


def test_errors_that_are_too_large_are_said_so_with_those_that_would_do(seq):
    with pytest.raises(qs.InputError, match="would do with") as refusal:
        seq.witness(errors=qs.Errors(cnot=0.03, readout=0.03))
    error = float(str(refusal.value).split("which is ")[1].split()[0])
    assert 10**6 < seq.witness(errors=qs.Errors(cnot=error, readout=error)).shots < 10**8


@pytest.mark.parametrize(
    ("channel", "options", "cause"),
    [
        (qs.channels.dephasing(0.1), {"beats": "seq"}, "cannot beat Seq"),
        (qs.channels.dephasing(0.1), {"beats": "parr"}, "did you mean 'par'"),
        (qs.channels.dephasing(0.1, estimate="p"), {}, "must be a rotation"),
        (qs.channels.random(1), {"beats": "swi"}, "changes with phi"),
    ],
)
def test_what_cannot_be_shown_is_refused(channel, options, cause):
    with pytest.raises(qs.InputError, match=cause):
        qs.design(channel, 1, effort=0.05).witness(**options)


def test_from_a_design_to_the_figure_on_the_command_line(cli, sup):
    sup.save("sup")
    status, printed, _ = cli("witness sup --cnot-error 1e-4 --out plan")
    assert status == 0 and "no proof of indefinite causal order" in printed
    assert "--force" in cli("witness sup --out plan")[2] and "no counts" in cli("result plan")[2]
    shots = 2 * qs.load_witness("plan").shots
    for number in 1, 2:
        circuit = qasm2.load(f"plan/circuit-{number}.qasm")
        counts = chip(1e-4).run(circuit, shots=shots).result().get_counts()
        Path(f"plan/counts-{number}.json").write_text(json.dumps(counts))
    assert json.loads(cli("result plan --json --plot shown.png")[1])["shown"]
    assert Path("shown.png").stat().st_size > 1000
    assert "simulated" in cli("result plan --simulate")[1]


def test_the_saved_sample_opens():
    test = qs.load_witness(SAMPLES / "witness-v1")
    assert test.limit == approx(1.7945709) and test.result(test.simulate(10**5)).shown


@pytest.mark.parametrize(
    "family", ["seq", *(pytest.param(one, marks=pytest.mark.long) for one in ("sup", "swi", "par"))]
)
def test_an_emulated_fit_is_no_worse_than_the_unfitted_design(family):
    channel, errors = qs.channels.amplitude_damping(0.55), qs.Errors(2e-3, 1e-4, 4e-3)
    fitted, plain = (
        qs.design(channel, 2, family, effort=0.05, **more)
        for more in ({"errors": errors, "emulated": True}, {})
    )
    assert fitted.report()["verified"]
    least = plain.fisher_information(errors=errors, emulated=True)
    assert fitted.fisher_information() >= least * (1 - 1e-6)


def test_the_fits_model_of_a_noisy_switch_is_aers(sup):
    from circuits.setting import Setting
    from qfisynth._results.design import record_in
    from synth.noise import ErrorTable
    from synth.objectives.measured import MeasuredFisher
    from synth.problem import Problem

    errors, strategy = qs.Errors(0.01, 0, 0.02), record_in(sup).measured
    problem = Problem(sup.channel, 2, "sup", MeasuredFisher(), noise=Setting(sup.channel, errors))
    task = emulated._task(problem, strategy, ErrorTable.of(errors, strategy.system))
    modelled = task.evaluate(emulated._ansatz(strategy)) * task.model.unit
    assert modelled == approx(sup.fisher_information(errors=errors, emulated=True), rel=1e-6)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "needs errors or a backend"),
        ({"errors": ERRORS, "process": QuantumCircuit(1)}, "one or the other"),
        ({"errors": qs.Errors(gate={0: 0.1, 1: 0.1})}, "Machine"),
    ],
)
def test_emulated_needs_errors_that_can_be_placed(damping, options, cause):
    with pytest.raises(qs.InputError, match=cause):
        qs.design(damping, 2, emulated=True, **options)


def test_max_cnots_counts_the_emulated_switch(damping):
    made = qs.design(damping, 2, "sup", errors=ERRORS, emulated=True, max_cnots=7, effort=0.05)
    assert made.switch_cnots < made.total_cnots <= 7
