import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
import qiskit
from pytest import approx
from qiskit import qasm2, qpy
from surface import surface

import qfisynth as qs

SAMPLES = Path(__file__).parents[1] / "samples"


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.mark.long
def test_round_trip(sup, tmp_path):
    sup.save(tmp_path / "run")
    loaded = qs.load_design(tmp_path / "run")
    assert loaded.circuit(0.3, measure=True) == sup.circuit(0.3, measure=True)
    assert loaded.report() == sup.report() == json.loads((tmp_path / "run/report.json").read_text())
    assert np.allclose(loaded.optimum.strategy.choi, sup.optimum.strategy.choi)
    assert qasm2.load(tmp_path / "run/circuit.qasm").count_ops() == sup.circuit().count_ops()
    with (tmp_path / "run/circuit.qpy").open("rb") as file:
        assert qpy.load(file) == [sup.circuit()]


@pytest.mark.parametrize(
    "channel",
    [
        qs.channels.dephasing(0.2, estimate="p"),
        qs.Channel.from_lindblad([[[0, 0.5], [0, 0]]], [[0, 1], [1, 0]]),
    ],
)
def test_the_dependence_on_phi_is_saved(channel, tmp_path):
    qs.design(channel, 1, method="exact").save(tmp_path)
    assert np.allclose(qs.load_design(tmp_path).channel.kraus_at(0.6), channel.kraus_at(0.6))


def test_a_function_that_no_table_holds_is_saved_to_first_order(damping, tmp_path, caplog):
    channel = qs.Channel.from_function(lambda phi: damping.kraus_at(phi + 0.01 * (phi > 1.3)))
    qs.design(channel, 1, method="exact").save(tmp_path)
    loaded = qs.load_design(tmp_path)
    assert "saved to first order" in caplog.text
    assert loaded.channel.first_order and loaded.verify().passed


def test_version_1_still_opens():
    loaded = qs.load_design(SAMPLES / "design-v1")
    assert (loaded.family, loaded.uses, loaded.cnots, loaded.readout_cnots) == ("seq", 2, 4, 1)
    assert [loaded.verify().qfi, loaded.fisher_information()] == approx([2.1792667] * 2, rel=1e-6)
    table = qs.load_sweep(SAMPLES / "sweep-v1.csv")
    assert [row["qfi"] for row in table] == approx([4, 4, 2.1792667, 2.2994501, None, None])
    assert table.settings == ["p"] and "between 0 and 1" in table[-1]["error"]


def test_version_2_still_opens():
    errors, device = (qs.load_design(SAMPLES / "design-v2" / name) for name in ("errors", "device"))
    assert (
        errors.fisher_information() == approx(1.771362, rel=1e-6)
        and errors.report()["spread"] == 0.1
    )
    assert device.fisher_information() == approx(7.3054e-10, rel=1e-3, abs=0)
    assert "delay" in device.qasm() and device.report()["device_qubits"][0] == 1


def test_version_2_with_memory_still_opens():
    made = qs.load_design(SAMPLES / "design-v2" / "memory")
    assert [entry.environment is None for entry in made.channel.entries] == [False, True]
    assert made.verify().passed and made.qfi == approx(qs.optimal_qfi(made.channel, 2).qfi)


def test_a_newer_version_is_refused(tmp_path):
    text = (SAMPLES / "design-v1/design.json").read_text()
    (tmp_path / "design.json").write_text(
        text.replace('"format_version": 1', '"format_version": 7')
    )
    with pytest.raises(qs.InputError, match="upgrade"):
        qs.load_design(tmp_path)


def test_other_files_are_never_overwritten(seq, sup, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    seq.save(tmp_path)
    seq.save(tmp_path)
    with pytest.raises(qs.InputError, match="another problem"):
        sup.save(tmp_path)
    (tmp_path / "circuit.qasm").write_text("edited")
    with pytest.raises(qs.InputError, match="has changed"):
        seq.save(tmp_path)
    (tmp_path / "design.json").unlink()
    before = contents(tmp_path)
    with pytest.raises(qs.InputError, match="not from a design"):
        seq.save(tmp_path)
    assert contents(tmp_path) == before
    sup.save(tmp_path, overwrite=True)
    assert qs.load_design(tmp_path).family == "sup" and contents(tmp_path)["notes.txt"] == b"mine"


def test_a_full_disk_leaves_the_old_design(seq, sup, tmp_path, monkeypatch):
    seq.save(tmp_path)
    before, calls = contents(tmp_path), []

    def failing(descriptor):
        calls.append(descriptor)
        if len(calls) == 4:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", failing)
    with pytest.raises(qs.InputError, match="No space"):
        sup.save(tmp_path, overwrite=True)
    assert contents(tmp_path) == before


def test_qpy_is_written_for_the_oldest_qiskit(seq, tmp_path):
    seq.save(tmp_path)
    with (tmp_path / "circuit.qpy").open("rb") as file:
        assert qpy.get_qpy_version(file) <= 15  # the newest that Qiskit 2.1 reads


def test_every_released_name_argument_and_flag_is_still_there():
    released = json.loads((SAMPLES / "surface-76c92e4.json").read_text())
    # Keywords that are added before `**options` move it, which no caller can see.
    before, now = (
        {re.sub(r"\d+ \*\*", "**", one) for one in listed} for listed in (released, surface())
    )
    changed = {"qs.design(keyword tolerance=1e-06)"}  # see the changelog
    assert len(released) > 700 and before - now == changed


@pytest.mark.skipif(qiskit.__version__.startswith("2.1."), reason="it never could read such QPY")
def test_version_2_with_a_delay_in_seconds():
    made = qs.load_design(SAMPLES / "design-v2" / "delay")
    assert "delay[2.5e-05s]" in made.qasm() and "without the unit" in made.notes[0]


def test_version_3_opens():
    made = qs.load_design(SAMPLES / "design-v3")
    report, saved = made.report(), json.loads((SAMPLES / "design-v3" / "report.json").read_text())
    assert (made.route, report["spread"], report["verified"]) == ("priced", 3000, True)
    assert report["aer_fisher"] == approx(saved["aer_fisher"], rel=1e-3, abs=0)
