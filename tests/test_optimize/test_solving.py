"""Solves without symmetry, wider brackets, early ends, and sharing the cores."""

import logging
import os
import signal
import time
from types import SimpleNamespace

import numpy as np
import pytest
from oracles import strategy_qfi, total_probability
from pytest import approx
from threadpoolctl import threadpool_info, threadpool_limits

import qfisynth as qs
from optimize import machine
from optimize.sdp import program
from optimize.sdp.solvers import interior

RANDOM = qs.channels.random(3)


def test_four_uses_without_symmetry():
    best, rng = qs.optimal_qfi(RANDOM, 4), np.random.default_rng(0)
    choi = best.strategy.choi
    assert best.certified and total_probability(choi, rng, 2, 2, 4) == approx(1, abs=1e-12)
    assert strategy_qfi(choi, RANDOM, 4) == approx(best.qfi, rel=1e-6)


@pytest.mark.parametrize(
    ("channel", "uses", "family"),
    [
        pytest.param(qs.channels.random(0, rank=4), 2, "seq", marks=pytest.mark.long),
        pytest.param(qs.channels.telegraph(0.25, 0.5), 3, "seq", marks=pytest.mark.long),
        pytest.param(qs.channels.depolarising(0.1), 3, "seq", marks=pytest.mark.long),
        (qs.channels.dephasing(0.2, estimate="p"), 2, "seq"),
        (RANDOM, 3, "par"),
        pytest.param(RANDOM, 2, "ico", marks=pytest.mark.long),
    ],
)
def test_conjugate_gradients_agree_with_the_dense_solve(channel, uses, family, monkeypatch):
    dense = qs.optimal_qfi(channel, uses, family, solver="interior")
    monkeypatch.setattr(program, "WIDE_GAUGE", 0)
    monkeypatch.setattr(interior, "Direct", type("Unused", (), {}))
    found = qs.optimal_qfi(channel, uses, family, solver="interior")
    assert found.certified and max(found.lower, dense.lower) <= min(found.upper, dense.upper)


def test_a_wider_bracket_on_request():
    exact, wide = (qs.optimal_qfi(RANDOM, 3, tolerance=width) for width in (None, 1e-2))
    assert wide.certified and wide.lower < exact.qfi < wide.upper
    assert 1e-5 < 1 - wide.lower / wide.upper < 1e-2
    with pytest.raises(qs.InputError, match="tolerance must be between"):
        qs.optimal_qfi(RANDOM, 3, tolerance=0)


@pytest.mark.parametrize("solver", ["auto", "clarabel", "scs"])
def test_no_time_still_gives_a_bracket(solver):
    with pytest.warns(RuntimeWarning, match="ran out of time"):
        found = qs.optimal_qfi(RANDOM, 3, solver=solver, time_limit=0)
    assert not found.certified and 0 < found.lower < qs.optimal_qfi(RANDOM, 3).qfi < found.upper


@pytest.fixture
def ctrl_c(monkeypatch):
    """It is pressed during the sixth step of a solve."""
    step, calls = interior._mehrotra_step, []

    def pressing(*arguments):
        calls.append(None)
        if len(calls) == 6:
            signal.raise_signal(signal.SIGINT)
        return step(*arguments)

    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    monkeypatch.setattr(interior, "_mehrotra_step", pressing)
    yield
    assert signal.signal(signal.SIGINT, usual) is signal.default_int_handler


def test_ctrl_c_ends_the_callers_loop_and_keeps_the_bracket(ctrl_c):
    finished = []
    with pytest.raises(KeyboardInterrupt, match="bracket so far") as caught:
        for _ in range(2):
            finished.append(qs.optimal_qfi(RANDOM, 3))
    found = caught.value.optimum
    assert not finished
    assert 0.8 * found.upper < found.lower < qs.optimal_qfi(RANDOM, 3).qfi < found.upper


def test_the_command_prints_it(ctrl_c, cli):
    status, out, _ = cli("qfi random:seed=3 -n 3")
    assert status == 130 and "Par" in out and "Seq" not in out


def test_ctrl_c_ends_a_design_as_a_whole(ctrl_c):
    with pytest.raises(KeyboardInterrupt):
        qs.design(RANDOM, 3)


@pytest.mark.parametrize(("idle", "wanted"), [(1.0, 2), (0.1, 1)])
def test_a_second_thread_only_on_an_idle_core(monkeypatch, idle, wanted):
    clock = SimpleNamespace(now=0.0)
    ticks = SimpleNamespace(monotonic=lambda: clock.now, process_time=lambda: clock.now)
    monkeypatch.setattr(machine, "time", ticks)
    monkeypatch.setattr(machine, "core_count", lambda: 2)
    monkeypatch.setattr(machine.os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
    monkeypatch.setattr(
        machine.psutil, "cpu_times", lambda percpu: [SimpleNamespace(idle=idle * clock.now)]
    )
    with threadpool_limits(2):
        cores, clock.now = machine.IdleCores(True), 1.0
        with cores.threads():
            libraries = [library for library in threadpool_info() if library["user_api"] == "blas"]
    assert max(library["num_threads"] for library in libraries) == wanted


def test_compiling_is_announced(caplog, monkeypatch):
    from numba import njit

    from synth.search.kernel import cache, simulation

    monkeypatch.setattr(cache._ANNOUNCER, "spoken", False)
    with caplog.at_level(logging.INFO, "qfisynth"):
        njit(lambda: 1)()
        assert not caplog.text
        for kind in np.int32, np.int64:
            njit(simulation.fused)(np.eye(3, dtype=kind), 0)
    assert caplog.text.count("compiling") == 1


def test_old_kernel_caches_are_removed(tmp_path):
    from synth.search.kernel.cache import remove_stale_folders

    folders = [tmp_path / name for name in (*(f"kernel-{k:016x}" for k in range(5)), "mine")]
    for days, folder in zip((0, 1, 2, 3, 40, 400), folders, strict=True):
        folder.mkdir()
        os.utime(folder, (time.time() - 86400 * days,) * 2)
    remove_stale_folders(folders[0])
    assert [folder.exists() for folder in folders] == [True, True, True, False, False, True]


@pytest.mark.parametrize("channel", [qs.channels.relaxation(3, 4), qs.channels.random(2)])
def test_a_large_gauge_gives_the_same_optimum(channel, monkeypatch):
    usual = qs.optimal_qfi(channel, 3, "sup", solver="interior")
    for module in "program", "solvers.newton":
        monkeypatch.setattr(f"optimize.sdp.{module}.LARGEST_TENSOR", 0)
    lean = qs.optimal_qfi(channel, 3, "sup", solver="interior")
    assert lean.certified and lean.qfi == pytest.approx(usual.qfi, rel=1e-7)
