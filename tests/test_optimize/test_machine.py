"""Read-only installs, containers, clusters, consoles and licences."""

import os
import subprocess
import sys
import types
from pathlib import Path

import cvxpy as cp
import pytest
from pytest import approx

import qfisynth as qs
from optimize import machine
from optimize.sdp import solvers

COMPILE = (
    "from synth.search.kernel import cache, simulation; import numpy;"
    "print(3.0 + cache.entry(simulation.fused)(numpy.eye(3, dtype=int), 0))"
)


def python(*arguments, cwd=None, **environment):
    variables = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | environment
    return subprocess.run([sys.executable, *arguments], env=variables, cwd=cwd, capture_output=True)


@pytest.mark.skipif(sys.platform != "linux", reason="the cache's place is set the XDG way")
@pytest.mark.parametrize("writable", [True, False])
def test_the_kernel_is_cached_outside_the_package_or_not_at_all(tmp_path, writable):
    import synth

    home = tmp_path / "home"
    home.mkdir() if writable else home.write_text("no folder can be made in a file")
    result = python("-c", COMPILE, HOME=str(home), XDG_CACHE_HOME=str(home / "cache"))
    assert result.stdout.strip() == b"3.0", result.stderr
    assert bool(list(tmp_path.rglob("*.nbi"))) == writable
    assert not list((Path(synth.__file__).parent / "search" / "kernel").rglob("*.nbi"))


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "4:memory:/slurm/job/step\n3:cpu,cpuacct:/slurm/job\n0::/",
            {
                "memory/slurm/job/memory.limit_in_bytes": "1000000000",
                "memory/slurm/job/step/memory.limit_in_bytes": "9223372036854771712",
                "cpu,cpuacct/slurm/job/cpu.cfs_quota_us": "50000",
                "cpu,cpuacct/slurm/job/cpu.cfs_period_us": "100000",
                "cpu,cpuacct/cpu.cfs_quota_us": "-1",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
            },
        ),
        (
            "0::/slurm/job/step",
            {
                "slurm/job/memory.max": "1000000000\n",
                "slurm/job/step/memory.max": "max\n",
                "slurm/cpu.max": "100000 100000\n",
                "slurm/job/cpu.max": "max 100000\n",
            },
        ),
        ("0::/../../outside", {"memory.max": "1000000000", "cpu.max": "1 1"}),
    ],
    ids=["version 1", "version 2", "container"],
)
def test_cgroup_limits(tmp_path, monkeypatch, membership, files):
    for name, text in {**files, "membership": membership}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    for name in "_installed_memory", "core_count":
        monkeypatch.setattr(machine, name, getattr(machine, name).__wrapped__)
    assert machine.core_count() == 1
    with pytest.raises(qs.InputError, match=r"limit is 0\.8 GB"):
        qs.optimal_qfi(qs.channels.amplitude_damping(0.5), 14)


@pytest.mark.long
def test_a_console_without_greek(tmp_path):
    (tmp_path / "φ.yaml").write_text("noise: [[1, 0], [0, 1]]\ngenerator: [[1, 0], [0, 0]]")
    arguments = ["-m", "qfisynth", "design", "φ.yaml", "-n", "1", "--method", "exact"]
    result = python(*arguments, cwd=tmp_path, PYTHONIOENCODING="cp1252")
    assert result.returncode == 0 and b"\\u03c6.yaml" in result.stdout


@pytest.fixture
def mosek(monkeypatch):
    """A licensed MOSEK. What it does in a solve is up to the test."""
    solve, data, seen = cp.Problem.solve, cp.Problem.get_problem_data, types.SimpleNamespace()

    def routed(problem, solver, **options):
        if solver != "MOSEK":
            return solve(problem, solver=solver, **options)
        return seen.solve(lambda: solve(problem, solver="CLARABEL", **seen.fine), options)

    seen.fine = {"tol_gap_rel": 1e-10, "tol_gap_abs": 1e-10, "chordal_decomposition_enable": False}
    monkeypatch.setattr(solvers, "mosek_obstacle", lambda: None)
    monkeypatch.setattr(cp, "installed_solvers", lambda: ["MOSEK", "SCS", "CLARABEL"])
    monkeypatch.setattr(cp.Problem, "solve", routed)
    monkeypatch.setattr(
        cp.Problem,
        "get_problem_data",
        lambda problem, solver, *rest, **more: (
            solver == "MOSEK" or data(problem, solver, *rest, **more)
        ),
    )
    return seen


def test_a_mosek_error_leads_to_the_next_solver(mosek, damping):
    def fail(_solve, _options):
        raise type("Error", (Exception,), {})("the licence server went away")

    mosek.solve = fail
    best = qs.optimal_qfi(damping, 2)
    assert best.certified and best.solver != "mosek" and best.qfi == approx(2.1792667)


def test_a_stalled_mosek_point_reaches_the_certificate(mosek, damping):
    def stall(solve, options):
        if not options.get("accept_unknown"):  # CVXPY then discards the point
            raise cp.SolverError
        return solve()

    mosek.solve = stall
    assert qs.optimal_qfi(damping, 2, solver="mosek").certified
