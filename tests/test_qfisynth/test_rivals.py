"""A gain is stated over the best plain rival, and a limit is kept or spoken of."""

import json
import time

import numpy as np
import pytest
from devices import MANILA, line, wait
from pytest import approx
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from scipy import stats

import qfisynth as qs
from circuits.building.assembly import Experiment
from circuits.setting import Setting
from synth.budget import Budget
from synth.front import Front
from synth.objectives.measured import PLAIN
from synth.problem import Problem

Z = np.diag([0.5, -0.5])


def repeated(uses):
    circuit = QuantumCircuit(1, 1)
    circuit.h(0)
    for use in range(uses):
        circuit.append(Gate(f"slot_{use + 1}", 1, []), [0])
    circuit.rz(np.pi / 2 - uses, 0)
    circuit.h(0)
    circuit.measure(0, 0)
    return circuit


@pytest.mark.parametrize(("p", "uses", "best"), [(0.001, 20, 20), (0.01, 1000, 25)])
def test_plain_repetition_takes_its_best_length(p, uses, best):
    found = Front(Problem(qs.channels.dephasing(p), uses, "seq")).baselines
    assert found["repetition"] == approx(uses * best * (1 - 2 * p) ** (2 * best), rel=1e-5)


def alternating():
    """A signal that alternates, on a probe that an unknown constant offset turns too."""
    offset = np.diag(np.exp(-1j * np.kron([0.0, 0.9, 2.2], [0.5, -0.5])))
    start = np.diag([0.5, 0.3, 0.2])
    halves = (
        qs.Channel.from_noise([offset], sign * Z, phi=0.0, environment=start) for sign in (1, -1)
    )
    return qs.sequence(list(halves))


def test_a_train_of_echoes_matches_the_design_under_a_slow_offset():
    report = qs.design(alternating(), 2, tolerance=1e-3, effort=0.05).report()
    assert report["baselines"]["echo"] == approx(4, rel=1e-5) and report["gain"] > 2.5
    assert report["gain_on_best"] == approx(1, abs=2e-3) and report["best_baseline"] == "echo"
    assert list(report)[:2] == ["format_version", "gain_on_best"]


def test_aer_agrees_with_the_formula_of_a_train():
    setting = Setting(alternating(), qs.Errors(gate=0.01, readout=0.03))
    for name in "echo", "repetition":
        train = Front(Problem(setting.channel, 6, objective=PLAIN, noise=setting)).plain[name]
        made = qs.evaluate(
            setting.channel,
            Experiment(train.strategy, setting.channel).slotted(),
            errors=setting.errors,
        )
        assert made.fisher == approx(train.value, rel=1e-5, abs=1e-9)


def test_repetition_under_a_prior():
    channel = qs.Channel.from_noise([np.eye(2)], Z)
    report = qs.design(channel, 2, prior=stats.norm(2, 0.3), effort=0.02, max_qubits=1).report()
    assert report["baselines"]["repetition"] == approx(0.09 * (1 - 0.36 * np.exp(-0.36)))
    assert report["gain_on_best"] == approx(1, abs=1e-3) and report["gain"] > 1.05


def test_a_baseline_of_ones_own(cli, tmp_path):
    channel, errors = qs.channels.dephasing(0.01), qs.Errors(readout=0.02)
    rivals = [repeated(1), repeated(2)]
    made = qs.design(channel, 2, method="exact", errors=errors, baseline=rivals)
    assert made.report()["baselines"]["own"] == approx(4 * 0.98**4 * 0.96**2, rel=1e-5)
    assert "gain on best" in repr(made).split("channel")[0]
    with pytest.raises(qs.InputError, match="slot_k"):
        qs.design(channel, 2, baseline=QuantumCircuit(1))
    with pytest.raises(qs.InputError, match="not for a prior"):
        qs.design(channel, 2, baseline=rivals, prior=stats.norm(1, 0.1))
    (tmp_path / "own.qasm").write_text(made.qasm(slots=True, measure=True))
    cli("design dephasing:p=0.01 -n 2 --method exact --baseline own.qasm --out run")
    assert qs.load_design("run").report()["baselines"]["own"] == approx(made.qfi, rel=1e-5)
    front = json.loads(cli("frontier dephasing:p=0.01 -n 1 --baseline own.qasm --json")[1])
    assert front["best_baseline"] == "own"


def test_the_gain_by_the_second():
    process = wait(2e-5)
    process.rz(0.3, 0)  # no bare wait, so no formula gives Ramsey's best
    channel = qs.Channel.from_noise([np.diag([1, np.exp(0.3j)])], Z, t=2e-5, phi=0.0)
    report = qs.design(channel, 2, method="exact", backend=line(4), process=process).report()
    assert report["gain_per_second"] == approx(report["fisher"] / report["baselines"]["same_time"])
    assert report["baselines"]["same_time"] == approx(report["baselines"]["repetition"], rel=0.1)


def test_the_frontier_keeps_one_meaning_for_a_column(damping):
    head, *rows = repr(qs.frontier(damping, 2, max_cnots=1, effort=0.02)).splitlines()
    ghz = next(row for row in rows if "GHZ" in row)
    assert ghz.index("1") >= head.index("measured") > head.index("QFI")


def test_advice_is_given_only_where_it_works():
    channel = qs.channels.dephasing(0.1, t=2e-5, phi=0.0)
    made = qs.design(channel, 1, method="exact", backend=MANILA, process=wait(2e-5))
    [warning] = [text for text in made.estimate(made.simulate(10**8)).warnings if "drift" in text]
    assert "made with drift" not in warning


def test_a_frequency_is_printed_with_its_sign():
    made = qs.design(qs.channels.from_backend(MANILA, 1, t=2e-5), 1, method="exact")
    assert "above its drive" in str(made.estimate(made.simulate(phi=3e3)))
    turned = made.channel.kraus_at(3e3)[0] @ np.linalg.inv(made.channel.kraus[0])
    assert np.angle(turned[1, 1] / turned[0, 0]) == approx(0.06)


def test_a_note_says_what_the_time_limit_could_not_cover(damping, monkeypatch):
    now = time.monotonic()
    assert not Budget(time_limit=10).overrun(now - 12, {"the bound": 2}, "the rest")
    [note] = Budget(time_limit=3).overrun(now - 47, {"the bound": 43}, "the rest")
    assert note == "this took 47 s, since time_limit cannot cut short the bound"
    monkeypatch.setattr(Budget, "overrun", lambda self, started, spent, rest: list(spent))
    assert "the optimum or its bound" in qs.design(damping, 1, time_limit=5).notes


def test_without_the_compiler_the_search_says_why_not(damping, monkeypatch):
    monkeypatch.setattr("numba.config.DISABLE_JIT", 1)
    with pytest.raises(qs.InputError, match="NUMBA_DISABLE_JIT"):
        qs.design(damping, 2)
