"""Files that were cut short, or that claim more than they hold."""

import base64
import hashlib
import io
import json
import re
import struct
from pathlib import Path

import pytest
from qiskit import qpy
from qiskit.circuit import QuantumCircuit

import qfisynth as qs

SAMPLE = Path(__file__).parents[1] / "samples" / "design-v2" / "device" / "design.json"


def with_process(folder, change):
    content = json.loads(SAMPLE.read_text())
    data = change(base64.b64decode(content["conditions"]["process"]["qpy"]))
    content["conditions"]["process"] = {
        "qpy": base64.b64encode(data).decode(),
        "sha256": hashlib.sha256(data).hexdigest(),
    }
    (folder / "design.json").write_text(json.dumps(content))
    return folder


def claiming(data, held=1, claimed=5_000_000):
    """The header's count of qubits comes after the kind and the size of the global phase."""
    changed, count = re.subn(
        rb"(?s)([fi]\0\x08)" + re.escape(struct.pack("!I", held)),
        lambda m: m[1] + struct.pack("!I", claimed),
        data,
    )
    assert count
    return changed


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data[:60],
        lambda data: data[:-9],
        lambda data: data[:6] + b"\x63" + data[7:],
        lambda data: b"",
    ],
)
def test_a_damaged_process(change, tmp_path):
    with pytest.raises(qs.InputError, match="QPY"):
        qs.load_design(with_process(tmp_path, change))


def test_a_process_that_claims_millions_of_qubits(tmp_path):
    with pytest.raises(qs.InputError, match="more than 10,000 qubits"):
        qs.load_design(with_process(tmp_path, claiming))


@pytest.mark.parametrize("version", [qpy.QPY_COMPATIBILITY_VERSION, qpy.QPY_VERSION])
@pytest.mark.parametrize("held", [2, 3], ids=["inner", "outer"])
def test_a_tooth_that_claims_millions_of_qubits(version, held, tmp_path, damping):
    inner, tooth, file = QuantumCircuit(2), QuantumCircuit(3), io.BytesIO()
    inner.h(0)
    tooth.append(inner.to_gate(), [0, 1])
    qpy.dump(tooth, file, version=version)
    (tmp_path / "tooth.qpy").write_bytes(file.getvalue())
    assert qs.evaluate(damping, tmp_path / "tooth.qpy").qfi == pytest.approx(0.5)
    (tmp_path / "tooth.qpy").write_bytes(claiming(file.getvalue(), held))
    with pytest.raises(qs.InputError, match="more than 10,000 qubits"):
        qs.evaluate(damping, tmp_path / "tooth.qpy")


def test_a_delay_whose_unit_qpy_has_lost(tmp_path, cli):
    process = QuantumCircuit(1)
    process.delay(20, 0, "us")
    with open("wait.qpy", "wb") as file:
        qpy.dump(process, file)
    status, _, message = cli("design dephasing:p=0.1 -n 1 --process wait.qpy")
    assert status == 2 and "unit that QPY does not keep" in message


@pytest.mark.parametrize(
    "indents", [("\t", "\t"), ("  ", "\t"), ("\t", "  "), (" " * 8, "\t"), ("   ", "\t")]
)
def test_yaml_with_tabs(indents, tmp_path):
    rows = "- [[1, 0], [0, 0.8]]", "- [[0, 0.6], [0, 0]]"
    text = f"noise:\n{indents[0]}{rows[0]}\n{indents[1]}{rows[1]}\ngenerator: [[0.5, 0], [0, -0.5]]"
    (tmp_path / "channel.yaml").write_text(text)
    if indents[0] == "   ":
        with pytest.raises(qs.InputError, match="line 3 is indented with a tab"):
            qs.load_channel(tmp_path / "channel.yaml")
    else:
        found = qs.optimal_qfi(qs.load_channel(tmp_path / "channel.yaml"), 1).qfi
        assert found == pytest.approx(4 * 0.64 / 1.8**2)


@pytest.mark.parametrize("cell", ["#REF!", "#N/A", "#DIV/0!", "#NAME?"])
def test_a_spreadsheet_error_is_no_comment(cell, tmp_path):
    (tmp_path / "counts.csv").write_text(f"# run 4\n00,412\n{cell},88\n11,30\n")
    with pytest.raises(qs.InputError, match="not a bit string"):
        qs.load_counts(tmp_path / "counts.csv")
