"""Which route a problem takes, and routes with the options that change them."""

import itertools

import numpy as np
import pytest
from lab_channels import TILTED
from oracles import noisy_fisher, teeth_qfi
from pytest import approx

import qfisynth as qs
from qfisynth._api.options import checked_options
from qfisynth._api.request import checked_problem
from synth.budget import Budget
from synth.problem import Problem
from synth.recipes.table import readable_width, recipes_for

SLIGHT = qs.Errors(cnot=2e-4, readout=0.002, memory=np.eye(2))
LINE = [(k + step, k + 1 - step) for k in range(5) for step in (0, 1)]


@pytest.mark.parametrize(
    ("uses", "family", "options", "first", "last_resorts"),
    [
        (2, "seq", {}, "grow_prune", "exact"),
        (4, "sup", {}, "jump_flags grow_prune", "narrow exact"),
        (4, "seq", {"max_qubits": 4}, "grow_prune", "narrow exact"),
        (4, "par", {}, "grow_prune", "symmetric exact"),
        (9, "par", {}, "symmetric grow_prune", "exact"),
        (7, "seq", {}, "jump_flags repeated", ""),
        (40, "seq", {}, "repeated", ""),
        (3, "seq", {"errors": SLIGHT}, "jump_flags priced", ""),
        (3, "seq", {"errors": qs.Errors(cnot=0.1)}, "priced", ""),
        (40, "seq", {"errors": SLIGHT}, "repeated", ""),
    ],
)
def test_the_table(uses, family, options, first, last_resorts):
    recipes = recipes_for(checked_problem(TILTED, uses, family, checked_options(options)))
    assert [one.name for one in recipes if not one.last_resort] == [*first.split(), "runs"]
    assert [one.name for one in recipes if one.last_resort] == last_resorts.split()


def test_a_design_names_its_route(seq, damping, tmp_path):
    exact = qs.design(damping, 1, method="exact")
    exact.save(tmp_path)
    assert (seq.route, seq.method, qs.load_design(tmp_path).route) == (
        "grow_prune",
        "search",
        "exact",
    )


def joined(design):
    circuit = design.circuit(slots=True, measure=design.family == "seq")
    return {
        tuple(circuit.find_bit(q).index for q in item.qubits)
        for item in circuit
        if item.name == "cx"
    }


@pytest.fixture
def flags_alone(only_recipes):
    only_recipes("jump_flags")


def test_flags_under_errors(flags_alone):
    made, ideal = (qs.design(TILTED, 3, errors=errors, effort=0.01) for errors in (SLIGHT, None))
    assert made.route == "jump_flags" and made.report()["verified"]
    assert made.report()["fisher"] == approx(noisy_fisher(made, SLIGHT), rel=1e-5, abs=0)
    assert made.report()["fisher"] > max(
        0.97 * made.optimum.qfi, 0.999 * ideal.fisher_information(errors=SLIGHT)
    )


@pytest.mark.long
def test_flags_on_a_coupling_map(flags_alone):
    made = qs.design(TILTED, 3, coupling_map=LINE, effort=0.01)
    assert made.route == "jump_flags" and made.optimal and joined(made) <= set(LINE)
    assert teeth_qfi(made, step=10) == approx(made.optimum.qfi, rel=1e-4, abs=0)
    assert made.fisher_information() == approx(made.report()["readout"]["fisher"], rel=1e-5, abs=0)


def test_the_exact_route_on_a_coupling_map(damping):
    made = qs.design(damping, 2, method="exact", coupling_map=[(0, 1), (2, 1), (2, 3)])
    assert joined(made) <= {(0, 1), (2, 1), (2, 3)} and made.verify().passed
    assert made.fisher_information() == approx(made.optimum.qfi, rel=1e-5)


@pytest.mark.long
def test_flags_in_the_frontier():
    front = qs.frontier(TILTED, 3, effort=0.01)
    assert front[0].cnots == 0 and front[-1].route == "jump_flags" and front[-1].optimal
    for below, above in itertools.pairwise(front):
        assert below.cnots < above.cnots and below.qfi < above.qfi and below.verify().passed


@pytest.mark.long
def test_the_frontier_of_many_uses(damping):
    front = qs.frontier(damping, 12, max_qubits=3, effort=0.01)
    assert {made.route for made in front} == {"repeated"} and front[0].cnots == 0
    assert len(front) > 2 and front[-1].qfi > 3 * front[0].qfi and front[1].verify().passed


@pytest.mark.long
def test_errors_with_many_uses(damping):
    made = qs.design(damping, 12, errors=SLIGHT, max_qubits=3, effort=0.01)
    report = made.report()
    assert made.route == "repeated" and report["verified"] and report["gain"] > 2.5
    assert report["fisher"] == approx(noisy_fisher(made, SLIGHT), rel=1e-5)
    assert report["winning_baseline"] is None and any("resets" in note for note in made.notes)


def test_without_time_the_plain_circuit_still_competes_with_flags():
    front = qs.frontier(TILTED, 3, errors=SLIGHT, time_limit=0, effort=0.01)
    assert front[0].cnots == 0 and "time limit" in " ".join(front[-1].notes)


def test_par_keeps_to_a_state_that_can_be_read():
    channel = qs.channels.pauli(0.05, 0.02, 0.1)
    assert readable_width(Problem(channel, 4, "par")) == 7
    assert readable_width(Problem(channel, 4, "par", budget=Budget(max_qubits=8))) is None
    assert readable_width(Problem(channel, 3, "par")) is None
    assert readable_width(Problem(qs.channels.random(0), 4, "par")) is None


@pytest.mark.long
@pytest.mark.parametrize("most", [8, 200])
def test_ladders_serve_under_a_limit_that_they_meet(most):
    made = qs.design(qs.channels.random(3), 4, tolerance=1e-2, max_cnots=most, effort=0.2)
    assert made.cnots <= min(most, 15) and made.verify().passed and (made.optimal or most == 8)


@pytest.mark.long
def test_a_long_readout_must_earn_its_gates():
    made = qs.design(qs.channels.depolarising(0.1), 3, "swi")
    assert made.readout_cnots <= 20 and made.fisher_information() >= 0.995 * made.qfi


@pytest.mark.long
def test_growth_takes_over_where_thinning_stalls(monkeypatch):
    monkeypatch.setattr("synth.recipes.grow_prune.thin", lambda found, pool, patience: found)
    channel = qs.channels.dephasing(0.1)
    made = qs.design(channel, 4)
    assert made.optimal and made.cnots <= 22 and made.verify().passed
