import csv
import errno
import os
import pickle
import subprocess
import sys
import time
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import pytest
from distributed import Client, LocalCluster
from pytest import approx

import qfisynth as qs
from qfisynth._cli.main import main

SMALL = {"channel": "amplitude_damping", "settings": {"p": [0, 0.5, 2]}, "families": ["seq", "sup"]}


def test_a_failed_point_is_recorded_and_the_rest_go_on(tmp_path):
    table = qs.sweep(**SMALL, out=tmp_path / "t.csv")
    assert [row["qfi"] for row in table] == approx([4, 4, 2.1792667, 2.2994501, None, None])
    assert "between 0 and 1" in table[-1]["error"]
    assert list(qs.load_sweep(tmp_path / "t.csv")) == list(table)


def test_killed_halfway_and_resumed(tmp_path):
    arguments = [
        "-m",
        "qfisynth",
        "sweep",
        "amplitude_damping",
        "--vary",
        "p=0:1:11",
        "-n",
        "1",
        "--out",
    ]
    killed, whole = tmp_path / "killed.csv", tmp_path / "whole.csv"
    with subprocess.Popen([sys.executable, *arguments, killed]) as process:
        while process.poll() is None and (
            not killed.exists() or killed.read_text().count("\n") < 20
        ):
            time.sleep(0.005)
        process.kill()
    assert 19 <= len(qs.load_sweep(killed)) < 55
    for file in killed, whole:
        assert main([*arguments[2:], str(file), "--workers", "1"]) == 0
    assert killed.read_bytes() == whole.read_bytes()


def test_only_missing_points_are_done(tmp_path, monkeypatch):
    from qfisynth._sweep import run

    file, done, computed = tmp_path / "t.csv", [], run.computed
    qs.sweep(**SMALL, out=file, workers=1)
    whole = file.read_bytes()
    monkeypatch.setattr(
        run, "computed", lambda job, point: done.append(point.number) or computed(job, point)
    )
    for cut in (5, 40):
        file.write_bytes(whole[:-cut])
        qs.sweep(**SMALL, out=file, workers=1)
        assert file.read_bytes() == whole
    assert done == [5, 5]


def test_a_table_that_a_spreadsheet_saved(tmp_path):
    file = tmp_path / "t.csv"
    table = qs.sweep(**SMALL, out=file, workers=1)
    with file.open() as source:
        rows = [[cell.replace(".", ",") for cell in row] for row in csv.reader(source)]
    file.write_text("\r\n".join(";".join(row) for row in rows), encoding="utf-16")
    assert [row["qfi"] for row in qs.load_sweep(file)] == [row["qfi"] for row in table]


def test_other_files_are_refused(tmp_path):
    file = tmp_path / "t.csv"
    qs.sweep(**SMALL, out=file, workers=1)
    before = file.read_bytes()
    with pytest.raises(qs.InputError, match="another sweep"):
        qs.sweep(**SMALL, uses=3, out=file)
    assert file.read_bytes() == before
    file.write_text("my,data")
    with pytest.raises(qs.InputError, match="not the table"):
        qs.sweep(**SMALL, out=file)
    assert file.read_text() == "my,data"


def test_text_stays_text(tmp_path):
    labels = ["=1+1", "-2", "007", "'quoted", "1-2", "true", 'a,"b"']
    qs.sweep(
        lambda label: qs.channels.dephasing(0.1),
        {"label": labels},
        families="par",
        out=tmp_path / "t.csv",
    )
    with (tmp_path / "t.csv").open() as file:
        assert [row["label"][0] for row in csv.DictReader(file)] == [*"''''''", "a"]
    assert [row["label"] for row in qs.load_sweep(tmp_path / "t.csv")] == labels


@pytest.mark.long
def test_a_crash_fails_only_its_own_point():
    parent = os.getpid()

    def fragile(p):
        if p == 0.3 and os.getpid() != parent:
            os._exit(1)
        return qs.channels.dephasing(p)

    table = qs.sweep(fragile, {"p": [0.1, 0.2, 0.3, 0.4]}, uses=1, families="par", workers=2)
    assert [row["qfi"] for row in table] == approx([0.64, 0.36, None, 0.04])
    assert "died" in table[2]["error"]


def test_an_ensemble_with_cnots():
    table = qs.sweep(
        "random", {"seed": range(2)}, families=["seq", "ico"], cnots={"method": "exact"}, workers=1
    )
    assert [row["cnots"] is None for row in table] == [False, True] * 2
    assert table[0]["circuit_qfi"] == approx(table[0]["qfi"]) and table[0]["qfi"] != table[2]["qfi"]


@pytest.mark.long
def test_dask_on_loopback(cli):
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        assert list(qs.sweep(**SMALL, executor=client.get_executor())) == list(
            qs.sweep(**SMALL, workers=1)
        )
        status, out, _ = cli(
            "sweep amplitude_damping:p=0.5 -n 2 --family seq --dask", cluster.scheduler_address
        )
    assert status == 0 and "2.179266" in out


class Elsewhere(ThreadPoolExecutor):
    """Jobs travel as bytes, and something happens on the way."""

    def __init__(self, meddle):
        super().__init__(1)
        self.meddle = meddle

    def submit(self, function, job, point):
        parcel = pickle.dumps((function, job, point))
        return self.meddle(point) or super().submit(
            lambda f, *arguments: f(*arguments), *pickle.loads(parcel)
        )


@pytest.mark.parametrize("theirs", ["noise: [[1, 0], [0, 1]]\ngenerator: [[9, 0], [0, 0]]", None])
def test_a_channel_file_travels_with_its_job(tmp_path, theirs):
    file = tmp_path / "c.yaml"
    file.write_text("noise: [[1, 0], [0, 1]]\ngenerator: [[1, 0], [0, 0]]")

    def swap(point):
        file.write_text(theirs) if theirs else file.unlink(missing_ok=True)

    table = qs.sweep(file, {"t": [1, 2]}, uses=1, families="par", executor=Elsewhere(swap))
    assert [row["qfi"] for row in table] == approx([1, 4])


def test_lost_and_cancelled_jobs_are_tried_again(tmp_path):
    def lose(point):
        future = Future()
        future.cancel() if point.number else future.set_exception(ConnectionError("no worker"))
        return future if point.number < 2 else None

    first = qs.sweep(**SMALL, out=tmp_path / "t.csv", executor=Elsewhere(lose))
    assert ["lost" in row["error"] for row in first] == [True] * 2 + [False] * 4
    resumed = qs.sweep(**SMALL, out=tmp_path / "t.csv", workers=1)
    assert list(resumed) == list(qs.sweep(**SMALL, workers=1))


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks(tmp_path, monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    assert len(qs.sweep(**SMALL, out=tmp_path / "t.csv", workers=1)) == 6


@pytest.mark.long
def test_workers_share_the_memory(monkeypatch):
    def told(p):
        return qs.channels.dephasing(0, t=1e3 * float(os.environ["QFISYNTH_MEMORY_GB"]))

    monkeypatch.setenv("QFISYNTH_MEMORY_GB", "1e-4")
    table = qs.sweep(told, {"p": [0]}, uses=[1, 12], families="par", workers=2)
    # The second point needs more than half, so it runs again with all of it.
    assert [row["qfi"] ** 0.5 / row["uses"] for row in table] == approx([0.05, 0.1])


def test_a_table_of_the_first_release_resumes(tmp_path):
    sample = (Path(__file__).parents[1] / "samples" / "sweep-v1.csv").read_text()
    (tmp_path / "t.csv").write_text(sample)
    settings = {**SMALL, "settings": {"p": [0.0, 0.5, 2.0]}}
    qs.sweep(**settings, out=tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text() == sample
