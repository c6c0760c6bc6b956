"""The wait that `recommend` chooses, against a scan of Ramsey's closed form."""

import numpy as np
import pytest
from interrupts import press_ctrl_c
from pytest import approx

import qfisynth as qs
from qfisynth._recommend import waits


def scanned(contrast, dead):
    waits = np.linspace(1e-8, 1e-5, 20000)
    errors = np.sqrt(waits + dead) / (waits * 0.96 * np.abs(contrast(waits)) + 1e-30)
    return errors.min(), waits[errors.argmin()]


def chosen(channel, dead, uses=(1,)):
    return qs.recommend(
        channel, uses, errors=qs.Errors(0.1, readout=0.02), durations={"readout": dead}, effort=0.01
    )


@pytest.mark.parametrize(
    "frequency", [2.16e6, *(pytest.param(f, marks=pytest.mark.long) for f in (0.7e6, 9.1e6))]
)
def test_the_best_of_many_revivals(frequency):
    def contrast(t):
        return np.exp(-((t / 3e-6) ** 2)) * (1 + 2 * np.cos(2 * np.pi * frequency * t)) / 3

    choice = chosen(lambda t: qs.channels.dephasing((1 - contrast(t)) / 2, t=t, phi=0), 3e-6)
    best, wait = scanned(contrast, 3e-6)
    assert choice.sensitivity == approx(best, rel=1e-3) and (frequency != 2.16e6 or best < 1814)
    assert choice.seconds[0] - 3e-6 == approx(wait, rel=0.01)


@pytest.mark.long
def test_a_model_is_not_trusted_past_its_range():
    choice = chosen(lambda t: qs.channels.gaussian_offset(2**0.5 * t / 2e-6, t=t, phi=0), 1e-6)
    assert choice.sensitivity == approx(1845, abs=1) and choice.seconds[0] == approx(
        2.206e-6, rel=0.01
    )


@pytest.mark.long
def test_the_wait_between_shots_counts(caplog):
    choice = qs.recommend(backend="FakeTorino", probe_qubit=24, uses=[1])
    assert (
        choice.sensitivity / (2 * np.pi) == approx(51.5, rel=0.01) and "250 us" in choice.notes[0]
    )
    assert "time grid" not in caplog.text


def test_waits_are_tried_on_the_time_grid(caplog):
    qs.recommend(
        lambda t: qs.channels.relaxation(1e-4, 8e-5, t=t, phi=0),
        [1],
        backend="FakeManila",
        effort=0.01,
        max_qubits=1,
    )
    assert "time grid" not in caplog.text


def test_ctrl_c_ends_the_whole_choice(monkeypatch):
    press_ctrl_c(monkeypatch, waits, "refitted")
    choice = chosen(lambda t: qs.channels.relaxation(1e-5, 1e-5, t=t, phi=0), 1e-6, (1, 2, 3))
    assert choice.kinds == ("ramsey", "fitted") and "interrupted" in choice.notes[0]
