"""A design never loses to one that could have been given in its place."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from lab_channels import TILTED
from pytest import approx
from qiskit import qasm2
from qiskit_aer import AerSimulator

import qfisynth as qs
from optimize.algorithm import symmetric_qfi
from optimize.optimum import populations_of
from synth.candidate import information
from synth.decompose.dicke import dicke_strategy

DAMPING = qs.channels.amplitude_damping(0.5)
DEPOLARISING = qs.channels.depolarising(0.1)
X = np.array([[0.0, 1.0], [1.0, 0.0]])
PERP = qs.Channel.from_lindblad([X / 2**0.5], np.diag([0.5, -0.5]), t=0.1, phi=0)
SMALL_ERRORS = qs.Errors(cnot=1e-3, readout=1e-3)
SAMPLES = Path(__file__).parents[1] / "samples"


@pytest.mark.long
def test_sup_at_four_uses_measures_its_optimum():
    made = qs.design(DAMPING, 4, "sup")
    assert made.report()["measured"]
    assert made.fisher_information() >= 0.99 * made.optimum.qfi


def test_par_at_twenty_uses_measures_as_much_as_two_optima_of_ten():
    made = qs.design(DAMPING, 20, "par")
    assert made.report()["baselines"]["shorter"] == approx(
        2 * qs.optimal_qfi(DAMPING, 10, "par").qfi
    )
    assert made.fisher_information() >= 0.99 * made.report()["baselines"]["shorter"]
    assert made.fisher_information() < made.qfi < made.optimum.qfi
    assert made.verify().passed


@pytest.mark.parametrize("channel", [DAMPING, TILTED, qs.channels.dephasing(0.1)])
def test_the_qfi_of_a_symmetric_state_is_that_of_its_circuit(channel):
    optimal = populations_of(qs.optimal_qfi(channel, 4, "par"))
    state = optimal._replace(shares=(0.1, 0.15, 0.4, 0.05, 0.3))
    simulated = information(dicke_strategy(state), channel)
    assert symmetric_qfi(channel, state) == approx(simulated, rel=1e-7, abs=0)


@pytest.mark.long
def test_a_hundred_uses_measure_no_less_than_fewer_repeated():
    report = qs.design(DEPOLARISING, 100, effort=0.1).report()
    assert report["gain_on_best"] >= 0.99
    assert report["verified"]


def test_on_a_device_the_shorter_winner_is_at_hand(tmp_path):
    fakes = pytest.importorskip("qiskit_ibm_runtime.fake_provider")
    backend = fakes.FakeManilaV2()
    channel = qs.channels.from_backend(backend, 1, t=100e-6)
    qs.design(channel, 2, backend=backend, max_qubits=2, effort=0.1).save(tmp_path)
    made = qs.load_design(tmp_path)
    assert made.shorter.uses == 1
    assert 2 * made.shorter.fisher_information() > 1.05 * made.fisher_information()


def test_dynamic_gives_the_static_circuit_if_that_measures_more():
    errors = qs.Errors(cnot=0.01, readout=0.01)
    made = qs.design(DAMPING, 2, dynamic=True, errors=errors, effort=0.2)
    assert made.fisher_information() > 1.9
    assert made.report()["early_measurements"] == 0
    assert "the static circuit keeps more" in " ".join(made.notes)


def test_a_fragile_optimum_gives_way_to_a_whole_circuit():
    channel = qs.channels.random(16)
    teeth = qs.design(channel, 2, measured=False)
    made = qs.design(channel, 2)
    assert teeth.fisher_information(errors=SMALL_ERRORS) < 0.5 * teeth.qfi
    assert made.fisher_information(errors=SMALL_ERRORS) > 0.9 * teeth.qfi
    assert (teeth.report()["measured"], made.report()["measured"]) == (False, True)


def test_a_tolerance_that_is_named_holds_for_the_whole_circuit():
    made = qs.design(qs.channels.random(16), 2, tolerance=1e-3)
    assert made.report()["measured"]
    assert made.fisher_information() >= 0.999 * made.optimum.qfi


def test_the_papers_cases_keep_their_optimum(seq, sup):
    for made, optimum in (seq, 2.179267), (sup, 2.299450):
        assert not made.report()["measured"]
        assert made.qfi == approx(optimum, rel=1e-6)


@pytest.mark.parametrize("uses", [100, pytest.param(1000, marks=pytest.mark.long)])
def test_a_long_design_is_read_at_mid_fringe(uses):
    made = qs.design(PERP, uses, max_qubits=2, effort=0.1)
    fisher = made.fisher_information()
    assert made.report()["fisher"] == approx(fisher, rel=1e-3)
    assert made.fisher_information(errors=qs.Errors(readout=1e-3)) > 0.9 * fisher


@pytest.mark.long
def test_under_a_time_limit_the_cheapest_teeth_are_lengthened_first(caplog):
    caplog.set_level("INFO", "qfisynth")
    made = qs.design(PERP, 100, tolerance=1e-2, time_limit=1e4, effort=0.05)
    assert made.qfi > 89
    assert sum("fitted 100 of 100" in message for message in caplog.messages) > 1


def test_without_any_time_par_on_a_line_is_as_good_as_ghz():
    line = [(qubit, qubit + 1) for qubit in range(12)]
    channel = qs.channels.amplitude_damping(0.1)
    made = qs.design(
        channel, 6, "par", measured=True, tolerance=1e-2, coupling_map=line, time_limit=0
    )
    assert made.fisher_information() > 0.99 * 36 * 0.9**6
    assert made.total_cnots == 5


def test_a_whole_search_must_have_room_for_the_transform_of_the_controls(only_recipes):
    options = {"measured": True, "orders": "cyclic", "tolerance": 1e-2, "effort": 0.01}
    switch = qs.design(DAMPING, 3, "swi", **options).switch_cnots
    only_recipes("whole")
    with pytest.raises(qs.InputError, match="the SWITCH takes"):
        qs.design(DAMPING, 3, "swi", max_cnots=switch, **options)


def test_the_baselines_of_seq_include_those_of_par():
    made = qs.design(DEPOLARISING, 10, measured=False, max_qubits=1, effort=0.01)
    par = 2 * qs.optimal_qfi(DEPOLARISING, 5, "par").qfi
    assert made.report()["baselines"]["shorter"] >= par * (1 - 1e-6)


@pytest.fixture(scope="module", params=["seq", "par"])
def runs(request):
    """Ramsey in each use, since an entangled probe loses more to these errors than it gains."""
    errors = qs.Errors(cnot=0.5, readout=0.02)
    uses, channel = 7, qs.channels.dephasing(0.3)
    options = {"errors": errors, "effort": 0.01, "max_qubits": 2 if request.param == "seq" else 7}
    return qs.design(channel, uses, request.param, **options)


def test_runs_in_one_shot_add_their_information(runs):
    assert runs.fisher_information() == approx(7 * (0.4 * 0.96) ** 2, rel=1e-4)
    assert runs.report()["verified"]
    assert runs.total_cnots == 0
    assert sum(row["fisher"] for row in runs.outcomes()) == approx(runs.fisher_information())


def test_runs_are_estimated_from_the_counts_of_their_qasm(runs, tmp_path):
    runs.save(tmp_path)
    made = qs.load_design(tmp_path)
    circuit = qasm2.loads(made.qasm(measure=True, phi=1.2))
    counts = AerSimulator(seed_simulator=1).run(circuit, shots=4000).result().get_counts()
    for estimate in (
        made.estimate(counts, errors=qs.Errors()),
        made.estimate(made.simulate(4000, phi=1.2)),
    ):
        assert estimate.shots == 4000
        assert estimate.phi == approx(1.2, abs=4 * estimate.standard_error)
        assert estimate.standard_error == approx((4000 * 7 * 0.15) ** -0.5, rel=0.1)


def test_runs_of_version_6_open_whole():
    made = qs.load_design(SAMPLES / "design-v6")
    saved = json.loads((SAMPLES / "design-v6" / "report.json").read_text())
    assert made.route == "runs"
    assert made.total_cnots == saved["total_cnots"]
    assert made.fisher_information() == approx(saved["fisher"], rel=1e-6)


def test_a_shorter_circuit_of_version_5_opens():
    made = qs.load_design(SAMPLES / "design-v5-shorter")
    assert made.shorter.cnots < made.cnots
    assert made.report()["ending"] == "time_limit"


def drawn_problem(seed):
    rng = np.random.default_rng(seed)
    noise = float(rng.uniform(0.02, 0.4))
    channels = [
        qs.channels.amplitude_damping(2 * noise),
        qs.channels.dephasing(noise),
        qs.channels.depolarising(noise),
        qs.channels.transverse_dephasing(noise),
        qs.channels.relaxation(t1=1e-4, t2=1.3e-4, t=2e-4 * noise, phi=2e4),
        qs.channels.random(seed),
    ]
    options = [{}, {}, {"tolerance": 3e-3}, {"gates": "cz"}, {"dynamic": True}]
    family = str(rng.choice(["par", "seq", "seq", "swi", "sup"]))
    sizes = {"par": [1, 2, 3], "seq": [1, 2, 3, 8, 13], "swi": [2, 3], "sup": [2]}[family]
    if family in ("par", "seq"):
        options += [{"errors": qs.Errors(cnot=noise / 5, readout=noise / 10)}] * 2
    channel = channels[rng.integers(len(channels))]
    return channel, int(rng.choice(sizes)), family, options[rng.integers(len(options))]


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.long] * (seed >= 6)) for seed in range(80)]
)
def test_no_default_design_is_below_its_best_baseline(seed):
    channel, uses, family, options = drawn_problem(seed)
    for effort in 0.1, 1:  # a brief search nearly always does, and the default must
        made = qs.design(channel, uses, family, seed=seed, effort=effort, **options)
        report = made.report()
        assert report["verified"]
        best = max(value for value in report["baselines"].values() if value is not None)
        if report["fisher"] >= 0.99 * best:
            return

    # Par cannot hold a train, nor SWI several runs, and Seq would pay for the swaps of a GHZ state.
    cannot_hold = {"par": ["seq"], "swi": ["seq", "swi", "par"]}
    if "errors" in options:
        cannot_hold["seq"] = ["par"]
    assert made.shorter.family in cannot_hold[family]
    assert made.shorter.report()["fisher"] * uses / made.shorter.uses >= 0.99 * best


_SEEDED = """
import sys
import qfisynth as qs

for channel, options in [
    (qs.channels.random(1), {}),
    (qs.channels.amplitude_damping(0.5), {"errors": qs.Errors(cnot=0.01)}),
]:
    made = qs.design(channel, 2, seed=3, effort=0.1, workers=int(sys.argv[1]), **options)
    print(made.qasm(measure=True))
"""


@pytest.mark.long
def test_a_seed_gives_one_circuit_whatever_the_cache_and_the_workers(tmp_path):
    def qasm(workers):
        command = [sys.executable, "-c", _SEEDED, str(workers)]
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.run(command, env=environment, capture_output=True, check=True).stdout

    cold = qasm(1)
    assert list(tmp_path.rglob("*.nbi"))
    assert cold.count(b"OPENQASM") == 2
    assert qasm(1) == cold
    assert qasm(2) == cold
