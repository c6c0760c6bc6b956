"""The gap as a sum of squares, and the searches that it steers."""

from dataclasses import replace

import numpy as np
import pytest
from kernels import checked_value, seeded_walker, turned_by, with_any_angles
from lab_channels import TILTED
from oracles import Z_HALF, haar_isometry, teeth_qfi
from pytest import approx
from scipy import stats

import qfisynth as qs
from synth.budget import Budget
from synth.gateset import gate_named
from synth.objectives.prior import UnderPrior
from synth.pool import open_pool
from synth.problem import Problem
from synth.recipes.aimed import aimed_search
from synth.recipes.ideal import ideal_search
from synth.reference.states import output_state, state_qfi
from synth.search.archive import Archive
from synth.search.curvature import curvature
from synth.search.moves import added_up_to
from synth.search.starts.isometries import dilated

RANDOM = qs.channels.random(2)
NOISE = haar_isometry(np.random.default_rng(0), 8, 4).reshape(2, 4, 4)
REMEMBERS = qs.Channel.from_noise(NOISE, Z_HALF, phi=0.3, environment=np.diag([1.0, 0]))


def bends_as_the_gap_does(task, cnots):
    """At the optimum, the curvature of Gauss and Newton is the whole second derivative."""
    walker = seeded_walker()
    starts = (added_up_to(task, task.skeleton, cnots, walker).redrawn(walker.rng) for _ in range(8))
    fits = (walker.fit(task, start, patience=1e4) for start in starts)
    best = next(fit for fit in fits if fit.value > 1 - 1e-7)
    turns = task.turns(best)
    step = 1e-4 * walker.rng.normal(size=len(turns))
    loss = sum(best.value - task.evaluate(turned_by(best, turns, sign * step)) for sign in (1, -1))
    assert step @ curvature(task, best, turns) @ step == approx(loss, rel=0.02)


@pytest.mark.parametrize(
    ("channel", "uses", "family"),
    [
        *((RANDOM, 2, family) for family in ("par", "seq", "swi", "sup")),
        (REMEMBERS, 2, "seq"),
        (TILTED, 3, "par"),  # in lab units, and with real gates
    ],
)
def test_the_dual_gives_the_curvature(channel, uses, family):
    task = ideal_search(Problem(channel, uses, family)).task(1 - 1e-9)
    assert task.dual().optimum == approx(1, abs=1e-6)
    bends_as_the_gap_does(task, 4 if family == "swi" else 40)


def test_the_curvature_under_a_prior():
    problem = Problem(RANDOM, 1, objective=UnderPrior(stats.norm(1, 0.5)))
    bends_as_the_gap_does(aimed_search(problem, (0, 1)).task(1 - 1e-9), 6)


@pytest.mark.parametrize(("seed", "family"), [(5, "seq"), (8, "seq"), (1, "sup")])
def test_the_dilation_is_fitted_tooth_by_tooth(seed, family):
    """Seed 5 has levels of weight 1e-8, and seed 8 needs five levels after its second tooth."""
    problem = Problem(qs.channels.random(seed), 3, family)
    search = ideal_search(problem)
    with open_pool(Budget()) as pool:
        best = dilated(Archive(search.task(1 - 1e-6)), pool).best
    reached = state_qfi(output_state(search.strategy(best), problem.channel))
    assert reached == approx(problem.optimum.qfi, rel=1e-6) and best.cnots <= 60


def test_three_uses_of_a_channel_without_symmetry():
    made = qs.design(qs.channels.random(6), 3)
    assert made.cnots <= 42 and made.readout_cnots <= 45 and made.verify().passed
    assert teeth_qfi(made) == approx(made.optimum.qfi, rel=1e-6)
    assert made.fisher_information() > 0.99 * made.qfi


@pytest.mark.long
def test_a_loose_tolerance_finds_error_correction():
    made = qs.design(qs.channels.random(7), 4, tolerance=1e-2, effort=0.2)
    assert made.cnots <= 15 and teeth_qfi(made) > 0.99 * made.optimum.qfi


def test_the_exact_readout_is_fitted_unless_the_method_is_exact():
    plain, fitted = (qs.design(RANDOM, 2, method=m, readout="exact") for m in ("exact", "narrow"))
    assert fitted.report()["readout"]["method"] == "exact"
    assert fitted.qubits == plain.qubits and fitted.readout_cnots < 0.7 * plain.readout_cnots
    assert fitted.fisher_information() == approx(fitted.qfi, rel=1e-6)


@pytest.mark.parametrize("name", ["cz", "ecr", "rzz", "rxx"])
def test_the_kernel_takes_the_gate_that_it_is_handed(name):
    search, walker = (
        replace(ideal_search(Problem(RANDOM, 2)), gate=gate_named(name)),
        seeded_walker(),
    )
    task = replace(search.task(), max_qubits=3)
    ansatz = with_any_angles(task, added_up_to(task, task.skeleton, 5, walker), walker.rng)
    strategy = search.strategy(ansatz)
    assert {gate.name for tooth in strategy.teeth for gate in tooth} == {"u3", name}
    wanted = state_qfi(output_state(strategy, RANDOM))
    assert checked_value(task, ansatz, walker.rng) * search.unit(2) == approx(wanted, rel=1e-8)
