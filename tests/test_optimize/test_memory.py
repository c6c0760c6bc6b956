"""Noise with memory, and uses that differ."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
from kernels import checked_value, seeded_walker
from oracles import Z_HALF, haar_isometry, linked_qfi, linked_teeth_qfi, total_probability
from pytest import approx
from qiskit import qasm2
from qiskit.providers.fake_provider import GenericBackendV2

import qfisynth as qs
from circuits.setting import Setting
from optimize.bounds import chained
from optimize.bounds.renewal import with_split_renewal
from qfisynth import channels
from synth.gateset import CNOT
from synth.objectives.measured import MeasuredFisher
from synth.problem import Problem
from synth.recipes.measured import candidate_of, measured_search, task_for
from synth.reference.densities import predicted
from synth.reference.states import output_state, state_qfi
from synth.search.models import chain_model
from synth.search.moves import added_up_to
from synth.search.space import Search
from synth.search.starts.layers import layered
from synth.search.starts.lengthen import Train
from synth.uses.frames import plain_use

ALL = ("par", "seq", "swi", "sup", "ico")
TELEGRAPH = channels.telegraph(0.25, -0.75)
ECHO = qs.sequence([channels.telegraph(0.25, 1, t=sign) for sign in (1, -1)])
UNEQUAL = qs.sequence([channels.random(1), channels.amplitude_damping(0.3, t=0.6)])


def remembering(seed, levels=3, rank=1, t=1.0):
    """No symmetry, and a mixed environment that is no whole number of qubits."""
    rng = np.random.default_rng(seed)
    noise = haar_isometry(rng, 2 * levels * rank, 2 * levels).reshape(rank, 2 * levels, -1)
    root = haar_isometry(np.random.default_rng(9), 2 * levels, 1).reshape(levels, 2)
    state = root @ root.conj().T
    return qs.Channel.from_noise(noise, Z_HALF, phi=0.3 / t, t=t, environment=state)


MIXED = qs.sequence([remembering(0), channels.random(2, phi=0.3), remembering(1, rank=2)])


def qfi(channel, uses, family="seq", **options):
    best = qs.optimal_qfi(channel, uses, family, **options)
    assert best.certified
    return best.qfi


def remixed(channel, seed):
    """The same channel, in operators by which no sequence can tell that it is."""
    turn = haar_isometry(np.random.default_rng(seed), channel.rank, channel.rank)
    parts = (np.tensordot(turn, part, 1) for part in (channel.kraus, channel.derivative))
    return qs.Channel.from_kraus(*parts, name=f"copy {seed}")


@pytest.mark.parametrize("family", ALL)
@pytest.mark.parametrize(("channel", "uses"), [(channels.random(4), 2), (None, 3)])
def test_equal_entries_give_the_values_of_equal_uses(damping, channel, uses, family):
    channel = channel or damping
    unequal = qs.sequence([remixed(channel, seed) for seed in range(uses)])
    assert len(unequal.entries) == uses and qs.sequence([channel] * 3) is channel
    assert qfi(unequal, uses, family) == approx(qfi(channel, uses, family), rel=1e-6)


@pytest.mark.parametrize("family", ["par", "seq"])
@pytest.mark.parametrize("seed", range(3))
def test_an_environment_that_is_reset_gives_the_values_without_one(seed, family):
    unitary = haar_isometry(np.random.default_rng(seed), 4, 4)
    resets = np.kron([[[1, 0], [0, 0]], [[0, 1], [0, 0]]], np.eye(2))
    kept = qs.Channel.from_noise(resets @ unitary, Z_HALF, environment=[1, 0])
    plain = qs.Channel.from_noise(unitary[:, :2].reshape(2, 2, 2), Z_HALF)
    assert qfi(kept, 3, family) == approx(qfi(plain, 3, family), rel=1e-6)


def test_telegraph_noise_between_its_limits():
    assert qfi(channels.telegraph(0.2, 0), 3) == approx(qfi(channels.dephasing(0.2), 3), rel=1e-6)
    assert qfi(TELEGRAPH, 2) == approx(2.640625, rel=1e-6)  # as QMetro++ gives
    assert qfi(channels.swap_memory(), 1) == approx(qfi(channels.swap_noise(), 1), rel=1e-6)
    assert qfi(ECHO, 60) == approx(3600, rel=1e-6)


def test_a_gaussian_offset(caplog):
    """One use is dephasing, and no number of them beats knowing the angle itself."""
    offset, p = channels.gaussian_offset(0.3), (1 - np.exp(-(0.3**2) / 2)) / 2
    assert qfi(offset, 1) == approx(qfi(channels.dephasing(p), 1), rel=1e-7)
    assert qfi(offset, 2) < qfi(offset, 6) < 1 / 0.3**2 and not caplog.text
    qs.bounds(channels.gaussian_offset(0.3, levels=2), 6)
    assert "no longer match a Gaussian" in caplog.text


@pytest.mark.parametrize(
    ("channel", "uses", "family"),
    [(UNEQUAL, 2, family) for family in ALL]
    + [(UNEQUAL, 3, "swi"), (UNEQUAL, 3, "sup")]
    + [(channel, 3, family) for channel in (TELEGRAPH, MIXED) for family in ("par", "seq")],
)
def test_the_strategy_is_valid_and_reaches_the_optimum(channel, uses, family):
    best = qs.optimal_qfi(channel, uses, family)
    choi = best.strategy.choi
    assert best.certified and np.linalg.eigvalsh(choi)[0] > -1e-12
    assert total_probability(choi, np.random.default_rng(0), 2, 2, uses) == approx(1, abs=1e-12)
    assert linked_qfi(choi, channel, uses) == approx(best.qfi, rel=1e-6)


def test_the_families_of_unequal_uses_are_nested():
    par, seq, swi, sup, ico = (qfi(UNEQUAL, 2, family) for family in ALL)
    backwards = qfi(qs.sequence(UNEQUAL.entries[::-1]), 2)
    assert par < min(seq, backwards) and max(seq, backwards, swi) < sup <= ico * (1 + 1e-7)


@pytest.mark.parametrize("scale", [1e-9, pytest.param(1e9, marks=pytest.mark.long)])
@pytest.mark.long
def test_units_only_rescale(scale):
    wanted = qfi(remembering(0), 3) * scale**2
    assert qfi(remembering(0, t=scale), 3) == approx(wanted, rel=1e-6)
    bound = qs.bounds(channels.telegraph(0.25, -0.75, phi=1 / scale, t=scale), 9).iterative
    assert bound == approx(qs.bounds(TELEGRAPH, 9).iterative * scale**2, rel=1e-6)


def test_a_lindblad_generator_on_environment_and_probe():
    swap = np.eye(4)[[0, 2, 1, 3]]
    options = {"hamiltonian": 0.4 * swap, "environment": [[1, 0], [0, 0]], "phi": 0.2}
    jumps = [np.kron([[0, 0.5], [0, 0]], np.eye(2))]
    short, whole = (
        qs.Channel.from_lindblad(jumps, generator, **options)
        for generator in (Z_HALF, np.kron(np.eye(2), Z_HALF))
    )
    assert (short.d_in, short.rank) == (2, whole.rank) and qfi(short, 2) == approx(qfi(whole, 2))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: qs.optimal_qfi(TELEGRAPH, 2, "sup"), "fixes their order"),
        (lambda: qs.design(UNEQUAL, 2, "sup"), "Par and Seq only"),
        (lambda: qs.dilate(qs.optimal_qfi(UNEQUAL, 2, "swi").strategy), "Par and Seq only"),
        (lambda: qs.optimal_qfi(TELEGRAPH, 40), "GB"),
        (lambda: qs.sequence([]), "one or more"),
        (lambda: qs.sequence([TELEGRAPH, "dephasing"]), "entry 2 must be a Channel"),
        (lambda: qs.sequence([TELEGRAPH, channels.erasure(0.1)]), "same probe"),
        (lambda: qs.sequence([TELEGRAPH, channels.dephasing(0.1, phi=-1)]), "negate t"),
        (lambda: qs.sequence([channels.swap_memory(phi=0.3), MIXED]), "share one environment"),
        (lambda: qs.Channel.from_noise(np.eye(4), Z_HALF, environment=np.eye(2)), "trace is 2"),
        (lambda: qs.Channel.from_kraus(np.eye(2), 0 * Z_HALF, environment=[1, 0]), "⊗ probe"),
        (lambda: qs.Errors(memory=TELEGRAPH), "one channel"),
    ],
)
def test_refusals_name_their_cause(make, cause):
    with pytest.raises(qs.InputError, match=cause):
        make()


@pytest.mark.parametrize("channel", [TELEGRAPH, MIXED])
@pytest.mark.parametrize("kind", ["purified", "chain"])
def test_the_kernels_carry_the_environment(channel, kind):
    search, rng = (
        Search(Problem(channel, 4), (0, 1, 2), plain_use(channel), lambda n: 1),
        np.random.default_rng(0),
    )
    chain = chain_model(CNOT, search.use, [1] * 4, 1, True, 1e-14)
    task = replace(search.task(1), model=chain if kind == "chain" else search.purified())
    ansatz = layered(task, [(4, 3)] * 4, rng, sheds=kind == "chain")
    strategy = search.strategy(ansatz)
    assert checked_value(task, ansatz, rng) == approx(
        state_qfi(output_state(strategy, channel)), rel=1e-6
    )


@pytest.mark.parametrize("family", ["par", "seq"])
def test_the_kernel_under_errors_carries_it_too(family):
    rng, errors = (
        np.random.default_rng(1),
        qs.Errors(0.02, 0.01, (0.01, 0.04), channels.random(5).kraus),
    )
    search = measured_search(
        Problem(MIXED, 3, family, MeasuredFisher(), noise=Setting(MIXED, errors)), (0, 1, 2, 3)
    )
    task = task_for(search, 3)
    ansatz = added_up_to(task, task.skeleton, 5, seeded_walker()).redrawn(rng)
    wanted = predicted(
        candidate_of(search, Train.of(ansatz)).strategy, MIXED, search.table
    ).fisher()
    assert checked_value(task, ansatz, rng) * search.unit(3) == approx(wanted, rel=1e-6)


@pytest.mark.parametrize("channel", [TELEGRAPH, channels.swap_memory()])
def test_short_designs_keep_the_environment(channel):
    made = qs.design(channel, 2)
    assert made.optimal and made.cnots <= 12 and made.verify().passed
    assert linked_teeth_qfi(made) == approx(made.optimum.qfi, rel=2e-6)
    assert "fresh environment" in made.notes[-1]


@pytest.mark.parametrize(("channel", "family"), [*itertools.product([UNEQUAL, MIXED], ALL[:2])])
def test_the_exact_route(channel, family):
    made = qs.design(channel, 2, family, method="exact")
    assert made.optimal and made.verify().passed
    assert made.fisher_information() == approx(made.qfi, rel=1e-5)


@pytest.mark.parametrize("uses", [4, pytest.param(12, marks=pytest.mark.long)])
def test_the_search_finds_the_spin_echo(uses):
    made = qs.design(ECHO, uses, effort=0.1)
    assert made.cnots == 0 and made.optimal and made.verify().passed
    assert made.qfi == approx(uses**2, rel=1e-6)


@pytest.mark.long
def test_a_long_design_keeps_the_environment():
    made = qs.design(channels.swap_memory(), 15, max_qubits=2, effort=0.01)
    assert made.upper_bound / 2 < made.qfi <= made.upper_bound and made.verify().passed
    assert linked_teeth_qfi(made) == approx(made.qfi, rel=1e-6)


@pytest.mark.long
def test_errors_spread_estimation_and_saving(tmp_path):
    channel = qs.sequence([TELEGRAPH, channels.amplitude_damping(0.2, t=0.5)])
    errors = qs.Errors(cnot=0.01, readout=0.02)
    made = qs.design(channel, 2, errors=errors, spread=0.05, effort=0.05, max_qubits=2)
    made.save(tmp_path)
    report, again = made.report(), qs.load_design(tmp_path)
    assert report["verified"] and report["aer_fisher"] == approx(report["predicted_fisher"])
    assert again.report() == report and again.qasm(phi=1.2) == made.qasm(phi=1.2)
    estimate = again.estimate(made.simulate(10**6, phi=1.04))
    assert estimate.phi == approx(1.04, abs=4 * estimate.standard_error)
    assert qasm2.loads(made.qasm(measure=True)).num_clbits == made.qubits
    with pytest.raises(qs.InputError, match="another problem"):
        qs.design(TELEGRAPH, 2, method="exact").save(tmp_path)


def test_unequal_waits_on_a_device(tmp_path):
    backend = GenericBackendV2(3, seed=1)
    waits = qs.sequence(channels.from_backend(backend, 1, t=t) for t in (2e-5, 6e-5))
    qs.design(waits, 2, backend=backend, effort=0.05).save(tmp_path)
    made = qs.load_design(tmp_path)
    report, circuit = made.report(), made.circuit(measure=True)
    probe = [item for item in circuit.data if circuit.find_bit(item.qubits[0]).index == 1]
    delays = sorted(item.operation.duration * backend.dt for item in probe if item.name == "delay")
    assert delays[-2:] == approx([2e-5, 6e-5], rel=1e-3)
    assert report["verified"] and report["gain"] > 1 and "not the" not in " ".join(made.notes)


def test_a_device_emulates_the_environment_or_stands_beside_it():
    from qiskit import QuantumCircuit

    made, clean = qs.design(ECHO, 2), GenericBackendV2(5, noise_info=False, seed=0)
    for process in None, QuantumCircuit(1):
        found = made.fisher_information(backend=clean, process=process, phi=1.1)
        assert found == approx(made.fisher_information(phi=1.1), rel=1e-5)


@pytest.mark.parametrize(
    "channel",
    [
        pytest.param(TELEGRAPH, marks=pytest.mark.long),
        channels.swap_memory(),
        UNEQUAL,
        qs.sequence([TELEGRAPH, channels.dephasing(0.1)]),
    ],
)
@pytest.mark.long
def test_bounds_are_above_the_optimum(channel):
    exact, found = qfi(channel, 4), qs.bounds(channel, 4)
    assert qfi(with_split_renewal(channel), 4) == approx(exact, rel=1e-6)
    assert exact * (1 - 1e-6) <= found.chained <= min(found.iterative, found.sequential)
    assert qfi(channel, 4, "par") <= found.parallel
    first = chained._extended(channel, 0.0, 0, 1)
    assert exact * (1 - 1e-6) <= chained._extended(channel, first, 1, 3) <= found.iterative * 1.0001


@pytest.mark.long
def test_the_markov_step_is_split_around_the_cut():
    found = qs.bounds(TELEGRAPH, 1000)
    assert found.scaling == "standard" and "environment" in found.notes[0]
    independent = qs.bounds(channels.telegraph(0.25, 0), 1000).coefficient
    assert independent == approx(qs.bounds(channels.dephasing(0.25), 1000).coefficient, rel=1e-3)


def test_files_commands_and_sweeps(cli, tmp_path):
    (tmp_path / "echo.yaml").write_text(
        "environment: [[0.5, 0], [0, 0.5]]\n"
        "noise: [[1, 0, 0, 0], [0, 1i, 0, 0], [0, 0, 1i, 0], [0, 0, 0, 1]]\n"
        "generator: [[0.5, 0], [0, -0.5]]\n"
        "sequence:\n  - t: 1\n  - t: -1\n"
    )
    status, out, notes = cli("qfi echo.yaml -n 4 --json")
    assert status == 0 and json.loads(out)["seq"]["qfi"] == approx(16) and "order" in notes
    two = "amplitude_damping:p=0.2 --then amplitude_damping:p=0.6"
    wanted = qfi(qs.sequence(map(channels.amplitude_damping, (0.2, 0.6))), 2)
    assert json.loads(cli("qfi", two, "-n 2 --json")[1])["seq"]["qfi"] == approx(wanted)
    echo = ["telegraph:p=0.25,t=1", "telegraph:p=0.25,t=-1"]
    table = qs.sweep(echo, {"c": [0, 1]}, families=["seq", "sup"], workers=1)
    assert table[2]["qfi"] == approx(4) and "memory" in table[3]["error"]
