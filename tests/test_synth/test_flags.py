"""Strategies that keep a channel's jumps in flag qubits, and their readouts."""

from dataclasses import replace

import numpy as np
import pytest
from interrupts import press_ctrl_c
from kernels import checked_value
from lab_channels import TILTED
from oracles import sld_qfi, teeth_qfi
from pytest import approx
from qiskit.quantum_info import Statevector

import qfisynth as qs
from synth.problem import Problem
from synth.recipes import flagged_teeth as flagged
from synth.recipes import free_teeth as bounded
from synth.search.models import scored
from synth.search.space import Search
from synth.search.starts.layers import layered
from synth.uses.frames import simplest_use
from synth.uses.jumps import flagged_use, use_with_flag


def measured_fisher(design):
    """From the whole measured circuit, in Qiskit's state vectors."""
    phi, tables = design.channel.phi, []
    for shift in -1e-5, 0, 1e-5:
        circuit = design.circuit(phi * (1 + shift), measure=True)
        state = Statevector(circuit.remove_final_measurements(False))
        tables.append(state.probabilities(range(circuit.num_clbits)))
    below, at, above = np.array(tables)[:, tables[1] > 1e-13]
    return (((above - below) / (2e-5 * phi)) ** 2 / at).sum()


@pytest.mark.parametrize(("family", "most"), [("seq", 12), ("sup", 9)])
def test_three_uses_and_their_readouts(family, most, damping):
    made = qs.design(damping, 3, family)
    assert made.cnots <= most and made.verify().qfi == approx(made.optimum.qfi, rel=1e-6)
    assert made.readout_cnots <= 20 and measured_fisher(made) == approx(made.qfi, rel=1e-5)


@pytest.mark.parametrize(
    ("channel", "uses", "family", "most"),
    [
        pytest.param(TILTED, 4, "seq", 40, marks=pytest.mark.long),
        pytest.param(TILTED, 3, "sup", 14, marks=pytest.mark.long),
        pytest.param(TILTED, 5, "seq", 110, marks=pytest.mark.long),
        (qs.channels.relaxation(t1=120e-6, t2=240e-6, t=50e-6, phi=3e4), 3, "seq", 16),
        (qs.channels.amplitude_damping(0.3, estimate="p"), 3, "seq", 16),
        pytest.param(
            qs.channels.transverse_dephasing(0.2, phi=0.7, noise_first=True),
            3,
            "seq",
            9,
            marks=pytest.mark.long,
        ),
    ],
)
def test_flags_reach_the_optimum_in_any_frame(channel, uses, family, most):
    made = qs.design(channel, uses, family, effort=0.05)
    assert made.method == "search" and made.cnots <= most and made.readout_cnots <= 40
    assert made.verify().qfi == approx(made.optimum.qfi, rel=1e-6, abs=0)
    assert measured_fisher(made) == approx(made.qfi, rel=1e-3, abs=0)


def test_which_channels_have_flags():
    def kinds(channel):
        use = simplest_use(channel)
        return flagged_use(use) is not None, use_with_flag(use) is not None

    assert kinds(TILTED) == (True, True)
    assert kinds(qs.channels.relaxation(100, 150, t=10, excited=0.1)) == (False, True)
    for channel in qs.channels.dephasing(0.1), qs.channels.random(0), qs.channels.erasure(0.1):
        assert kinds(channel) == (False, False)


@pytest.mark.parametrize("kind", ["seq", "sup", "readout"])
def test_gradients(kind):
    use, family = flagged_use(simplest_use(TILTED)), "sup" if kind == "sup" else "seq"
    task = Search(Problem(TILTED, 3, family), (0, 1), use, lambda uses: 1e-12).task(1)
    model, rng = task.model._replace(flagged=1), np.random.default_rng(0)
    task = replace(task, model=scored(model, 1e-12) if kind == "readout" else model)
    assert checked_value(task, layered(task, [(1, 2), (4, 2), (7, 2)], rng), rng) > 0


@pytest.mark.long
def test_limits_hold(damping):
    few = qs.design(damping, 3, measured=False, max_cnots=7, effort=0.01)
    assert few.cnots <= 7 and not few.optimal and "the budget binds" in few.notes[0]
    assert few.verify().passed and few.qfi > 0.95 * few.optimum.qfi
    narrow = qs.design(damping, 3, max_qubits=4, tolerance=1e-2, effort=0.01)
    assert narrow.qubits <= 4 and narrow.verify().passed


@pytest.mark.long
def test_no_time_still_gives_the_optimum_and_a_short_readout(damping):
    made = qs.design(damping, 5, time_limit=0)
    assert made.optimal and made.cnots < 200 and made.readout_cnots < 60
    assert made.fisher_information() == approx(made.qfi, rel=1e-5) and made.verify().passed


@pytest.mark.parametrize("stage", ["_shortest", "prune", "_without_flags", "searched_readout"])
def test_ctrl_c_keeps_the_best_so_far(stage, damping, monkeypatch):
    press_ctrl_c(monkeypatch, flagged, stage)
    made = qs.design(damping, 3, effort=0.01)
    assert "interrupted" in made.notes[0] and made.verify().passed
    assert made.optimal or stage == "_shortest"
    assert made.qfi > 1.5


@pytest.mark.parametrize("uses", [3, 4])
def test_there_is_a_full_readout_when_the_search_finds_none(uses, monkeypatch):
    monkeypatch.setattr(flagged, "searched_readout", lambda *arguments: None)
    monkeypatch.setattr(flagged, "_without_flags", lambda *arguments: None)
    made = qs.design(TILTED, uses, effort=0.01)
    assert made.readout_cnots == 2**uses + 2
    assert measured_fisher(made) == approx(made.optimum.qfi, rel=1e-5, abs=0)


@pytest.mark.long
def test_a_flag_is_worth_a_qubit_in_a_long_strategy():
    made = qs.design(TILTED, 12, max_qubits=3, effort=0.05)
    unflagged = qs.bounded_strategy(TILTED, 12, qubits=3, effort=0.05)
    assert made.qubits == 3 and made.cnots <= 12 * 12 and made.qfi > 1.05 * unflagged.qfi
    assert made.verify().passed and teeth_qfi(made, step=10) == approx(made.qfi, rel=1e-6, abs=0)


@pytest.mark.long
def test_a_flagged_tooth_keeps_its_worth_when_it_is_repeated():
    channel = qs.channels.amplitude_damping(0.25)
    short = qs.design(channel, 20, measured=False, max_qubits=3, effort=0.05)
    long = qs.design(channel, 80, measured=False, max_qubits=3, effort=0.05)
    assert long.qfi > 4 * short.qfi
    assert long.verify().passed


@pytest.mark.long
def test_isometries_that_were_fitted_with_a_flag(monkeypatch):
    promised = []

    def the_latest(trains, ceiling):
        promised.append(trains[-1].ansatz.value * ceiling(trains[-1].uses))
        return trains[-1]

    monkeypatch.setattr(bounded, "_best", the_latest)
    monkeypatch.setattr(bounded, "_LAST_FIT", 1)
    found = qs.bounded_strategy(TILTED, 11, qubits=4, effort=0.01)

    def output(phi):
        state = np.diag(np.eye(16)[0])
        for tooth in found.isometries:
            state = tooth @ (state[:8, :8] + state[8:, 8:]) @ tooth.conj().T
            state = sum(k @ state @ k.conj().T for k in np.kron(np.eye(8), TILTED.kraus_at(phi)))
        return state

    wanted = sld_qfi(output(4e5), (output(4e5 + 10) - output(4e5 - 10)) / 20)
    assert found.qfi == approx(wanted, rel=1e-6, abs=0)
    assert found.qfi >= promised[-2] > 3e-11  # the fit with a flag, just before the last choice
    assert np.linalg.matrix_rank(np.hstack(found.isometries), 1e-8) == 8


def test_a_readout_that_needs_no_gate_of_its_own():
    made = qs.design(qs.channels.transverse_dephasing(0.1), 3, measured=False, effort=0.1)
    assert made.route == "jump_flags" and measured_fisher(made) == approx(9, rel=1e-5)
