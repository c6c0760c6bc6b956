"""Designs under drift, judged on the simulated chip."""

import json
import math
from pathlib import Path

import pytest
from devices import MANILA, wait
from pytest import approx
from qiskit import QuantumCircuit, qasm3
from qiskit.primitives import PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_ibm_runtime import RuntimeEncoder, SamplerV2
from qiskit_ibm_runtime.utils.validations import validate_classical_registers, validate_isa_circuits

import qfisynth as qs
from circuits.devices.backends import as_backend, as_device

KILOHERTZ, DRIFT = 2e3 * math.pi, qs.Drift()
CHANNEL = qs.channels.from_backend(MANILA, 1, t=25e-6)
CHANGES = [
    {"t1": 0.8},
    {"t2": 1.2},
    {"readout": 1.3},
    {"rotation": 1.01},
    {"zz": 0.95},
    {"others": 10 * KILOHERTZ},
]


def designed(channel=CHANNEL, backend=MANILA, **options):
    return qs.design(channel, 2, backend=backend, **{"drift": DRIFT, "effort": 0.02, **options})


@pytest.fixture(scope="module")
def cycle():
    return designed(max_qubits=3)


def estimated(design, backend=MANILA, phi=None, others=0.0, **figures):
    """From counts without shot noise. The second value is the bias."""
    probe, *ancillas = design.report()["device_qubits"]
    phi = design.channel.phi if phi is None else phi
    chip = qs.DriftedChip(
        backend, detuning={**dict.fromkeys(ancillas, others), probe: phi}, **figures
    )
    rows = chip.probabilities(design.circuits())
    found = design.estimate([dict(enumerate((1e5 / len(rows) * row).round())) for row in rows])
    return found, abs(found.phi - phi)


def require_runnable(circuits, backend):
    validate_isa_circuits(circuits, backend.target)
    validate_classical_registers([SamplerPub.coerce(circuit) for circuit in circuits])
    limits = backend.target.timing_constraints()
    for circuit in circuits:
        clocks = dict.fromkeys(circuit.qubits, 0)
        for item in circuit.data:
            start, qubits = (
                max(map(clocks.get, item.qubits)),
                tuple(circuit.find_bit(q).index for q in item.qubits),
            )
            if item.name == "barrier":
                steps = 0
            elif item.name == "delay":
                steps = item.params[0]
                assert item.operation.unit == "dt" and steps > 0 and steps % limits.granularity == 0
            else:
                steps = round((backend.target[item.name][qubits].duration or 0) / backend.dt)
                assert (
                    start
                    % (
                        limits.acquire_alignment
                        if item.name == "measure"
                        else limits.pulse_alignment
                    )
                    == 0
                )
            clocks |= dict.fromkeys(item.qubits, start + steps)


@pytest.mark.parametrize("change", CHANGES, ids=str)
def test_the_mirror_pair_cancels_each_drift(cycle, change):
    found, bias = estimated(cycle, **change)
    assert bias < 0.1 * found.standard_error and not found.warnings
    assert found.standard_error == approx(cycle.report()["standard_error"], rel=0.2)


def test_the_cycle_loses_nothing_and_stands_beside_ramsey(cycle):
    report = cycle.report()
    assert cycle.route == "lone_probe" and report["cycle"]["circuits"] == ["direct", "mirror"]
    assert report["verified"] and report["fisher"] == approx(cycle.fisher_information(), rel=1e-3)
    assert (
        1.15 < report["gain"] < 1.5
        and report["baselines"]["best_wait"] > report["baselines"]["ramsey"]
    )
    assert any("ZZ would bias" in note for note in cycle.notes)
    require_runnable(cycle.circuits(), MANILA)


def test_without_drift_each_bias_is_stated():
    plain = designed(drift=None, max_qubits=1)
    stated = plain.report()["systematics"]
    assert len(plain.circuits()) == 1 and any("bias from drift" in note for note in plain.notes)
    for kind, factor in ("rotation", 1.01), ("readout", 1.3), ("t1", 0.8):
        found, bias = estimated(plain, **{kind: factor})
        assert bias <= 1.05 * stated[kind] + 0.02 * found.standard_error
        assert found.interval[0] < 0 < found.interval[1]
    assert estimated(plain, rotation=1.01)[1] == approx(stated["rotation"], rel=0.1)


def test_a_wrong_contrast_shows_away_from_the_working_point(cycle):
    found, bias = estimated(cycle, phi=8e3, t2=0.85)
    assert 3 * found.standard_error < bias < found.systematic_error
    assert "move the working point" in found.warnings[-1]


def test_a_working_point_far_from_zero_gets_a_calibration():
    far = designed(qs.channels.from_backend(MANILA, 1, t=25e-6, phi=300 * KILOHERTZ), max_qubits=1)
    assert "pulses" in far.report()["cycle"]["circuits"]
    found, bias = estimated(far, rotation=1.01, t2=0.8)
    assert bias < 0.5 * found.standard_error
    require_runnable(far.circuits(), MANILA)


@pytest.mark.long
def test_entangled_ancillas_are_echoed_and_their_zz_is_modelled():
    channel = qs.channels.from_backend("FakeBoston", 2, t=1e-5)
    made = designed(channel, "FakeBoston", drift=qs.Drift(zz=0), max_qubits=3, effort=0.1)
    assert made.cnots and made.report()["cycle"]["echo"] and made.report()["gain"] > 1.45
    found, bias = estimated(made, "FakeBoston", others=2 * KILOHERTZ)
    assert bias < max(0.5 * found.standard_error, found.systematic_error)
    require_runnable(made.circuits(), as_backend("FakeBoston"))


def test_an_unfitted_design_measures_its_zz():
    tooth, readout = QuantumCircuit(2), QuantumCircuit(2)
    tooth.h(0)
    tooth.cx(0, 1)
    readout.cx(0, 1)
    readout.sx(0)
    worth = [
        qs.evaluate(
            CHANNEL, [tooth], readout=readout, backend=MANILA, drift=qs.Drift(zz=zz, detuning=0)
        ).fisher
        for zz in (0, 0.05, 0.1)
    ]
    # Uncalibrated, a doubt of 5% would leave a thousandth, and twice the doubt a quarter of that.
    assert worth[0] > worth[1] > 0.02 * worth[0] and worth[2] > 0.25 * worth[1]


def test_own_times_replace_the_calibration():
    channel = qs.channels.from_backend(MANILA, 1, t=2e-5, t1=6e-5, t2=5e-5, t2_star=3e-5)
    assert "T2* 30 us" in channel.name
    made = qs.design(channel, 1, backend=MANILA, drift=DRIFT, max_qubits=1, effort=0.01)
    contrast = math.exp(-2 / 5 - (1 - 3 / 5) * (2 / 3) ** 2)
    assert made.qfi == approx((2e-5 * contrast) ** 2, rel=1e-3)
    assert not any("process is not" in note for note in made.notes)
    t1, t2 = as_device(MANILA).coherence[1]
    chip = qs.DriftedChip(MANILA, detuning={1: 2e4}, t1=6e-5 / t1, t2=5e-5 / t2, t2_star={1: 3e-5})
    found = made.estimate(chip.run(made.circuits(), 10**7))
    assert found.phi == approx(2e4, abs=4 * found.standard_error)


@pytest.mark.long
def test_the_result_of_one_job_is_read(cycle, tmp_path, cli):
    circuits = cycle.circuits(phi=1500)
    sampler = SamplerV2(MANILA, options={"simulator": {"seed_simulator": 1}})
    job, result = (
        sampler.run(circuits, shots=2000),
        MANILA.run(circuits, shots=2000, seed_simulator=1).result(),
    )
    for given in job, job.result(), result, result.get_counts():
        found = cycle.estimate(given)
        assert found.shots == 4000 and found.phi == approx(1500, abs=4 * found.standard_error)
    cycle.save(tmp_path / "run")
    # Without the simulator's own metadata, which no service returns.
    bare = PrimitiveResult([SamplerPubResult(part.data) for part in job.result()])
    (tmp_path / "job.json").write_text(json.dumps(bare, cls=RuntimeEncoder))
    for number, counts in enumerate(result.get_counts()):
        (tmp_path / f"{number}.json").write_text(json.dumps(counts))
    for flags, given in ("--counts job.json", job), ("--counts 0.json --counts 1.json", result):
        assert json.loads(cli("estimate run --json", flags)[1])["phi"] == approx(
            cycle.estimate(given).phi
        )
    assert "2 circuits" in cli("estimate run --counts 0.json")[2]


def test_a_cycle_is_saved_and_exported(cycle, tmp_path, caplog):
    cycle.save(tmp_path)
    loaded = qs.load_design(tmp_path)
    assert loaded.circuits() == cycle.circuits() and loaded.report() == cycle.report()
    assert (tmp_path / "measured-2.qasm").read_text() == loaded.qasm(circuit=2)
    assert qasm3.loads(loaded.qasm(circuit=2)).count_ops() == cycle.circuits()[1].count_ops()
    counts = loaded.simulate(20_001, phi=500)
    assert sum(sum(one.values()) for one in counts) == 20_001
    assert loaded.estimate(counts).phi == approx(500, abs=1500)
    assert loaded.circuit(measure=True) == cycle.circuits()[0] and "only the first" in caplog.text


def test_the_saved_sample_opens():
    saved = qs.load_design(Path(__file__).parents[1] / "samples" / "design-v3-drift")
    found, bias = estimated(saved, rotation=1.01)
    assert len(saved.circuits()) == 2 and bias < 0.1 * found.standard_error


@pytest.mark.long
def test_recommend_takes_many_waits():
    choice = qs.recommend(backend=MANILA, probe_qubit=1, uses=[1, 8], drift=DRIFT, max_qubits=1)
    assert choice.best.uses == 8 and choice.report()["gain"] > 1.3 and "ramsey" in choice.kinds
    fixed = qs.recommend(CHANNEL, 2, backend=MANILA, drift=DRIFT, max_qubits=1, effort=0.02)
    assert len(fixed.best.circuits()) == 2 and "own best wait" in fixed.notes[-1]


def test_the_command_line(cli):
    words = "design --backend FakeManila --probe-qubit 1 --process 0.3T2 -n 2 --max-qubits 1 --json"
    status, printed, _ = cli(words, "--t2 60us --drift t2=30%,detuning=5kHz,shots=1e6")
    report = json.loads(printed)
    assert status == 0 and "for 17.998" in report["channel"] and report["shots"] == 10**6
    assert report["objective"]["drift"]["detuning"] == approx(5 * KILOHERTZ)
    assert "name no channel" in cli("design dephasing:p=0.1 -n 1 --t1 5us")[2]


@pytest.mark.parametrize(
    ("option", "check"),
    [
        ({"max_cnots": 1}, lambda made: made.readout_cnots == 1),
        ({"tolerance": 0.5, "max_qubits": 2}, lambda made: made.readout_cnots == 0),
        ({"probe_qubit": 3, "max_qubits": 1}, lambda made: made.report()["device_qubits"] == [3]),
        ({"solver": "interior", "max_qubits": 1}, lambda made: made.optimum.solver == "interior"),
        (
            {"time_limit": 0, "seed": 3, "workers": 1, "max_qubits": 1},
            lambda made: named("time_limit", made),
        ),
    ],
    ids=lambda value: "+".join(value) if isinstance(value, dict) else "",
)
def test_options_take_effect_under_drift(option, check):
    made = designed(**option)
    assert len(made.circuits()) == 2 and check(made)


def named(option, made):
    return any(option in note for note in made.notes)


def test_a_frontier_under_drift():
    front = qs.frontier(CHANNEL, 2, backend=MANILA, drift=DRIFT, max_qubits=2, effort=0.02)
    assert [len(made.circuits()) for made in front] == [2, 2]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda made: qs.Drift(t1=-0.1), "t1 must be at least 0"),
        (lambda made: qs.Drift(detuning=math.nan), "detuning must be finite"),
        (lambda made: qs.Drift(zz="5%"), "zz must be a real number"),
        (lambda made: qs.Drift(readout=30), "share of the calibrated"),
        (lambda made: qs.Drift(shots=0.5), "whole number"),
        (lambda made: designed(drift=0.2), "must be a qfisynth.Drift"),
        (lambda made: designed(backend=None), "needs a backend"),
        (lambda made: designed(backend=None, errors=qs.Errors(0.01)), "needs a backend"),
        (lambda made: designed(family="par"), "Seq only"),
        (lambda made: designed(spread=100.0), "one objective"),
        (lambda made: designed(readout="exact"), "cannot be exact"),
        (lambda made: designed(coupling_map=[(0, 1)]), "its own coupling map"),
        (lambda made: designed(process=wait(1e-5)), "leave the process out"),
        (lambda made: designed(qs.channels.dephasing(0.1)), "from_backend"),
        (lambda made: qs.channels.from_backend(MANILA, 1, t=1e-5, t2_star=50), "cannot exceed"),
        (lambda made: qs.channels.from_backend(MANILA, 1, t=1e-5, t1=1e-5, t2=3e-5), "T2 ≤ 2 T1"),
        (lambda made: qs.channels.from_backend(MANILA, t=1e-5, t1=1e-4), "name the qubit"),
        (lambda made: made.estimate({"000": 5}), "needed for 2 circuits.*are for 1"),
        (lambda made: made.estimate([{"000": 5}] * 3), "needed for 2 circuits.*are for 3"),
        (lambda made: made.estimate([{"000": 5}, {}]), "circuit 2 of 2: .*no shots"),
        (lambda made: made.qasm(2, circuit=1), "QASM 2 has no delay"),
        (lambda made: made.circuits(slots=True), "pulses and measurements"),
    ],
)
def test_bad_input(cycle, call, cause):
    with pytest.raises(qs.InputError, match=cause):
        call(cycle)


def measured(chip, **options):
    return qs.measure_detuning(MANILA, 1, chip if callable(chip) else chip.run, **options)


@pytest.mark.parametrize(
    ("seed", "kilohertz", "star"),
    [pytest.param(0, 47, None, marks=pytest.mark.long), (1, -31, 2.5e-5)],
)
def test_a_raw_qubit_is_measured(seed, kilohertz, star):
    truth, jobs = kilohertz * KILOHERTZ, []
    chip = qs.DriftedChip.drawn(MANILA, seed=seed, detuning={1: truth}, t2_star=star and {1: star})

    def run(circuits, shots):
        require_runnable(circuits, MANILA)
        jobs.append(len(circuits) * shots)
        return chip.run(circuits, shots)

    found = measured(run)
    assert found.phi == approx(truth, abs=3 * found.standard_error) and not found.warnings
    assert found.shots == sum(jobs) == approx(100_000, abs=1)
    assert found.standard_error < 1.15 * found.ramsey_error
    assert found.chip.get("t2_star of qubit 1") == (star and approx(star, rel=0.15))


def test_a_qubit_that_feels_its_detuning_only_as_it_waits():
    """The usual way to simulate a detuning, which leaves out the pulses."""
    chip, truth = qs.DriftedChip(MANILA), -45 * KILOHERTZ

    def turned(circuit):
        copy = circuit.copy_empty_like()
        for item in circuit.data:
            copy.append(item)
            if item.name == "delay":
                copy.rz(truth * item.params[0] * MANILA.dt, item.qubits[0])
        return copy

    found = measured(lambda circuits, shots: chip.run(list(map(turned, circuits)), shots))
    assert found.phi == approx(truth, abs=3 * found.standard_error) and not found.warnings
    assert found.chip["share of the detuning felt during a pulse"] == approx(0, abs=0.15)


def test_no_job_has_more_shots_than_ibm_takes():
    chip, sizes = qs.DriftedChip(MANILA, detuning=1e5), []

    def run(circuits, shots):
        sizes.append(shots * len(circuits))
        return chip.run(circuits, shots)

    found = measured(run, shots=20_000_000)
    assert max(sizes) <= 10**7 and found.shots == sum(sizes) == approx(2e7, abs=120)
    assert found.phi == approx(1e5, abs=found.interval[1] - found.interval[0])


def test_counts_outlive_a_failure():
    chip, calls = qs.DriftedChip(MANILA, detuning=1e5), []

    def run(circuits, shots):
        calls.append(shots)
        if len(calls) == 2:
            raise ConnectionError("the queue closed")
        return chip.run(circuits, shots)

    with pytest.raises(qs.RunError, match=r"job 2.*queue closed.*1 earlier job") as caught:
        measured(run)
    assert caught.value.estimate.phi == approx(1e5, abs=1e4)
    found = measured(run, resume=caught.value.jobs)
    assert len(calls) == 4 and found.phi == approx(1e5, abs=3 * found.standard_error)


@pytest.mark.parametrize(
    ("run", "options", "cause"),
    [
        (lambda circuits, shots: {"0": shots}, {}, "counts of each circuit.*are for 1"),
        (lambda circuits, shots: None, {}, "counts of each circuit"),
        (lambda circuits, shots: [{"011": shots}] * len(circuits), {}, "does not fit the 1 bits"),
        (lambda circuits, shots: [{"0": 50, "1": 50}] * len(circuits), {}, "no Ramsey fringe"),
        (print, {"within": -1}, "within must be at least"),
        (print, {"within": 1e10}, "too wide"),
        (print, {"shots": 100}, "shots must be at least"),
        (print, {"resume": [3]}, "resume must be"),
    ],
)
def test_a_bad_measurement(run, options, cause):
    with pytest.raises(qs.InputError, match=cause):
        measured(run, **options)
