"""Narrow and long strategies, symmetric Par, and the chained bound."""

import numpy as np
import pytest
from interrupts import press_ctrl_c
from kernels import seeded_walker, turned_by
from lab_channels import TILTED, tilted
from oracles import sld_qfi, teeth_qfi
from pytest import approx

import qfisynth as qs
from circuits.simulation.verification import verify_symmetric
from optimize.bounds import chained
from optimize.optimum import populations_of
from synth.constructions.controlled import controlled_strategy
from synth.decompose.dicke import dicke_strategy
from synth.gateset import CNOT
from synth.recipes import repeated
from synth.reference.states import output_state, state_qfi
from synth.search import kernel
from synth.search.models import chain_model, leaping
from synth.search.space import skeleton_of
from synth.search.starts.layers import layered
from synth.search.task import Task
from synth.uses.frames import simplest_use


@pytest.mark.parametrize(
    ("channel", "uses", "family"),
    [(TILTED, 4, "seq"), (TILTED, 4, "sup"), (qs.channels.random(0), 2, "seq")],
)
def test_the_narrow_route(channel, uses, family):
    made = qs.design(channel, uses, family, method="narrow")
    assert made.qubits <= uses + 2 and made.cnots <= 700 and made.optimal
    assert made.verify().qfi == approx(made.optimum.qfi, rel=1e-6, abs=0)


@pytest.mark.long
def test_a_long_strategy_beats_every_parallel_one(damping):
    made = qs.design(damping, 10, max_qubits=3, effort=0.05)
    assert made.optimum is None and not made.optimal and 14.7 <= made.qfi < made.upper_bound
    assert made.verify().passed and teeth_qfi(made) == approx(made.qfi, rel=1e-6)
    assert "reset" in made.teeth[1].count_ops() and "optimal" not in repr(made)


@pytest.mark.long
def test_a_tooth_is_repeated_within_the_budget():
    made = qs.design(TILTED, 70, max_qubits=2, max_cnots=140, effort=0.02)
    assert len(made.teeth) == 70 > len(set(made._record.strategy.teeth)) and made.cnots <= 140
    assert made.qubits <= 2 and made.verify().passed


@pytest.mark.parametrize(
    "channel",
    [
        TILTED,
        qs.channels.amplitude_damping(0.3, estimate="p"),
        qs.channels.random(0),
        qs.channels.telegraph(0.25, -0.75),
    ],
)
def test_squaring_a_tooth_is_the_same_as_repeating_it(channel):
    use = simplest_use(channel)
    chain = chain_model(CNOT, use, [1, 2, 1003, 1], 1, True, 1e-10)
    task = Task(chain, skeleton_of(use, 1, "seq", 2), (0,), 1, 3, 99)
    ansatz = layered(task, [(6, 3)] * 4, np.random.default_rng(0), sheds=True)
    squared, rest = (
        leaping(chain, 3),
        (ansatz.ops, [ansatz.columns], 3, task.turns(ansatz), kernel.Aims()),
    )
    slow, fast = kernel.climb(chain, *rest), kernel.climb(squared, *rest)
    assert len(squared.basis) and fast.value == approx(slow.value, rel=1e-9, abs=0)
    assert fast.gradient / slow.value == approx(slow.gradient / slow.value, abs=1e-7)


@pytest.mark.long
def test_a_tooth_that_is_repeated_a_million_times_still_climbs():
    use, repeats = simplest_use(qs.channels.dephasing(0)), [1, 10**6, 1]
    chain = leaping(chain_model(CNOT, use, repeats, sum(repeats) ** 2, False, 1e-10), 1)
    task = Task(chain, skeleton_of(use, 1, "seq", 0), (0,), 1, 1, 0)
    ansatz = layered(task, [(0, 1)] * 3, np.random.default_rng(0))
    ansatz.columns[:] = 1, 0
    start = turned_by(ansatz, task.turns(ansatz), [np.pi / 4, 1e-6, 0])
    assert task.evaluate(start) < 0.9
    assert seeded_walker().fit(task, start, patience=1e5, limit=500).value > 0.99


@pytest.mark.long
def test_error_correction_is_found():
    made = qs.design(qs.channels.transverse_dephasing(0.25), 12, max_qubits=3, effort=0.2)
    assert made.verify().qfi == approx(144, rel=1e-6) and made.cnots <= 3 * 12


@pytest.mark.parametrize("stage", ["shortened", "_controlled"])
def test_ctrl_c_keeps_the_teeth_so_far(stage, damping, monkeypatch):
    press_ctrl_c(monkeypatch, repeated, stage)
    made = qs.design(damping, 8, max_qubits=2, effort=0.01)
    assert "interrupted" in " ".join(made.notes) and made.verify().passed


def test_the_shorter_rival_is_nearly_as_long():
    made = qs.design(qs.channels.dephasing(0), 100, max_qubits=1, effort=0.02)
    assert made.qfi == approx(100**2, rel=1e-5)
    assert made.report()["baselines"]["shorter"] >= 83**2 + 16**2


@pytest.mark.long
def test_any_time_limit_is_sound(damping):
    bare, hurried = (
        qs.design(damping, 12, effort=0.02, **limit)
        for limit in ({"max_cnots": 0}, {"time_limit": 0})
    )
    assert hurried.qfi >= bare.qfi * (1 - 1e-9) > 4 and hurried.verify().passed


@pytest.mark.long
def test_a_bounded_memory_as_isometries():
    found = qs.bounded_strategy(TILTED, 4, qubits=3, effort=0.3)

    def output(phi):
        state = np.diag([1.0, 0, 0, 0, 0, 0, 0, 0])
        for tooth in found.isometries:
            state = tooth @ (state[:4, :4] + state[4:, 4:]) @ tooth.conj().T
            state = sum(k @ state @ k.conj().T for k in np.kron(np.eye(4), TILTED.kraus_at(phi)))
        return state

    wanted = sld_qfi(output(4e5), (output(4e5 + 10) - output(4e5 - 10)) / 20)
    best = qs.optimal_qfi(TILTED, 4).qfi
    assert (
        found.qfi == approx(wanted, rel=1e-6, abs=0) and 0.9 * best < found.qfi < found.upper_bound
    )


@pytest.mark.parametrize("uses", [5, 12])
def test_par_from_its_symmetric_state(uses, tmp_path):
    made = qs.design(TILTED, uses, "par", measured=False)
    check = made.verify()
    assert made.optimal and made.cnots <= 3 * uses**2 and check.passed
    assert ("matrix-product" in str(check)) == (uses == 12)
    if uses == 12:
        made.save(tmp_path)
        assert check.qfi is None  # Aer has computed none
        assert qs.load_design(tmp_path).verify().passed and made.report()["aer_qfi"] is None


def test_the_check_of_a_symmetric_state_can_fail():
    populations = populations_of(qs.optimal_qfi(TILTED, 6, "par"))
    strategy = dicke_strategy(populations)
    assert verify_symmetric(strategy, populations, 1).passed
    for other in (
        populations._replace(shares=populations.shares[::-1]),
        populations._replace(basis=np.eye(2)),
    ):
        assert not verify_symmetric(strategy, other, 1).passed


@pytest.mark.parametrize(
    ("channel", "uses"),
    [
        (TILTED, 5),
        (qs.channels.dephasing(0.1, estimate="p"), 4),
        (qs.channels.transverse_dephasing(0.2), 3),
    ]
    + [(qs.channels.random(seed), 3) for seed in range(3)],
)
def test_every_chain_is_above_the_optimum(channel, uses):
    exact = [qs.optimal_qfi(channel, n).lower for n in range(1, uses + 1)]
    for start in range(1, uses):
        bound = chained._extended(channel, exact[start - 1], 0, uses - start)
        assert exact[-1] * (1 - 1e-7) <= bound < 1.3 * exact[-1]


def test_the_chained_bound(damping):
    one = qs.optimal_qfi(damping, 1).upper
    assert chained._extended(damping, one, 0, 1) == approx(2.3535, abs=1e-4)  # as QMetro++ gives
    found = qs.bounds(qs.channels.amplitude_damping(0.25), 10)
    assert 44.4 < found.chained < min(49.01, found.iterative)


def test_a_memory_that_only_controls():
    channel = tilted(qs.channels.dephasing(0.25))
    strategy, promised = controlled_strategy(channel, 100, 5, 33e-12, 0, lambda: False)
    assert state_qfi(output_state(strategy, channel)) >= promised > 0.27 * 100e-12


def test_real_gates_return_to_the_frame_of_every_probe():
    made = qs.design(TILTED, 3, "par", tolerance=0.03, effort=0.05)
    assert made.method == "search" and made.optimal and made.verify().passed
