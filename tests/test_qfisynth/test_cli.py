import json
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx
from qiskit import qasm2

from qfisynth._cli.main import main

SAMPLE = Path(__file__).parents[1] / "samples" / "design-v1"
DAMPING = "amplitude_damping:p=0.5"


def test_design_verify_export_estimate(cli):
    status, out, _ = cli("design", DAMPING, "-n 2 --family seq --out run --json")
    report = json.loads(out)
    assert status == 0 and report == json.loads(Path("run/report.json").read_text())
    assert [report[k] for k in ("optimal_qfi", "circuit_qfi", "aer_qfi")] == approx([2.1792667] * 3)
    assert [report[k] for k in ("format_version", "family", "uses", "cnots", "qubits")] == [
        1,
        "seq",
        2,
        4,
        3,
    ]
    assert cli("verify run")[0] == 0
    assert qasm2.loads(cli("export run --phi 0.3 --measure")[1]).num_clbits == 3
    assert json.loads(cli("estimate run --phi 1.2 --json")[1])["phi"] == approx(1.2, abs=0.03)

    saved = json.loads(Path("run/design.json").read_text())
    for gate in saved["plan"]["teeth"][0]:
        gate[2] = [angle + 0.01 for angle in gate[2]]
    Path("run/design.json").write_text(json.dumps(saved))
    status, out, _ = cli("verify run")
    assert status == 1 and "FAILED" in out


def test_qfi(cli):
    status, out, notes = cli("qfi", DAMPING, "-n 2 --json")
    found = json.loads(out)
    assert status == 0 and list(found) == ["par", "seq", "swi", "sup", "ico"]
    assert found["seq"] == approx(dict.fromkeys(["qfi", "lower", "upper"], 2.1792667))
    assert "No circuit is known for ICO" in notes
    assert "SWI is left out" in cli("qfi erasure:p=0.1 -n 1")[2]


def test_a_missed_target_exits_with_1(cli):
    status, out, _ = cli("design", DAMPING, "-n 2 --max-cnots 1 --no-measured")
    assert status == 1 and "16.9% below the optimum" in out


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("qfi amplitude_damping:p=2 -n 2", "p must be between"),
        ("qfi amplitude_dampin:p=0.5 -n 2", "did you mean 'amplitude_damping'"),
        ("qfi amplitude_damping -n 2", "needs p"),
        ("qfi amplitude_damping:p=0,5 -n 2", "name=0.5"),
        ("qfi amplitude_damping:p=1/2 -n 2", "not evaluated"),
        ("qfi amplitude_damping:p=0.5,q=1 -n 2", "unknown setting"),
        ("qfi missing.yaml -n 2", "cannot read"),
        (f"qfi {DAMPING} -n 0", "at least 1"),
        (f"qfi {DAMPING} -n two", "invalid int"),
        (f"qfi {DAMPING} -n 40 --family seq", "GB"),
        ("design random -n 15 --family par", "GB"),
        (f"design {DAMPING} -n 12 --family swi", "GB"),
        (f"design {DAMPING} -n 2 --family ico", "use Sup"),
        (f"design {DAMPING} -n 2 --coupling-map 0,1", "pairs such as"),
        (f"frontier {DAMPING} -n 2 --plot x.doc", "must end in"),
        ("sweep dephasing --vary p=0:1 -n 2", "first:last:count"),
        ("sweep dephasing --vary q=0,1 -n 2", "unknown setting"),
        ("verify nowhere", "cannot read"),
        (f"export {SAMPLE} --tooth 3", "at most 2"),
        (f"export {SAMPLE} --phi nan", "finite"),
        ("", "required"),
    ],
)
def test_bad_input_gets_one_short_message(cli, command, cause):
    status, out, message = cli(command)
    assert (status, out) == (2, "") and cause in message and message.count("\n") == 1


@pytest.mark.parametrize(
    ("command", "unwanted"),
    [
        (["channels"], "cvxpy clarabel numba qiskit qiskit_aer"),
        (["export", str(SAMPLE), "--measure"], "cvxpy clarabel numba qiskit_aer"),
        (["verify", str(SAMPLE)], "cvxpy clarabel numba"),
        (["qfi", DAMPING, "-n", "2"], "cvxpy numba qiskit matplotlib"),
    ],
)
@pytest.mark.long
def test_commands_import_only_what_they_need(command, unwanted):
    script = (
        "import sys; from qfisynth._cli.main import main; "
        f"assert main({command!r}) == 0; print(set({unwanted.split()!r}) & set(sys.modules))"
    )
    result = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert result.stdout.splitlines()[-1] == "set()"


def test_a_script_that_hides_a_package_is_named(tmp_path):
    (tmp_path / "optimize.py").write_text("")
    result = subprocess.run(
        [sys.executable, "-c", "import qfisynth"], cwd=tmp_path, capture_output=True, text=True
    )
    assert "optimize.py hides" in result.stderr


def test_each_listed_channel_has_one_indented_line(capsys):
    main(["channels"])
    lines = capsys.readouterr().out.split("\n\nThose with")[0].splitlines()
    assert all(":" in line.split()[0] for line in lines[::2])
    assert all(line.startswith("    ") for line in lines[1::2])
