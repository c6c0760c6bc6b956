"""The objective that CONTRIBUTING works out, added as it says."""

import ast
import json
import re
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from qiskit.quantum_info import Statevector

import qfisynth as qs
import synth.objectives
from synth.objectives import OBJECTIVES

GUIDE = (Path(__file__).parents[2] / "CONTRIBUTING.md").read_text("utf-8")


@pytest.fixture(scope="module", autouse=True)
def registered(tmp_path_factory):
    file, line = re.findall(r"(?s)```python\n(.*?)```", GUIDE)
    folder = tmp_path_factory.mktemp("objectives")
    (folder / Path(file.split()[1]).name).write_text(file, "utf-8")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(synth.objectives, "__path__", [*synth.objectives.__path__, str(folder)])
        patch.setitem(OBJECTIVES, *ast.literal_eval("{" + line + "}").popitem())
        yield


def distance(design, delta):
    circuits = (design.circuit(1 + sign * delta, measure=True) for sign in (-1, 1))
    states = (Statevector(circuit.remove_final_measurements(False)) for circuit in circuits)
    first, second = (state.probabilities(range(design.qubits)) for state in states)
    return -np.log(np.sqrt(first * second).sum())


def test_it_is_maximised(damping, seq):
    made = qs.design(damping, 2, apart=0.6, effort=0.05)
    report = made.report()
    assert report["fisher"] == approx(distance(made, 0.6)) and "Bhattacharyya" in repr(made)
    assert report["fisher"] > max(report["baselines"].values()) and report["verified"]
    assert report["fisher"] > distance(seq, 0.6)


def test_a_fringe_has_its_closed_form():
    """The chances are (1 ± c sin δ)/2, for a contrast c."""
    made = qs.design(qs.channels.dephasing(0.1), 1, apart=0.3, max_qubits=1, effort=0.05)
    assert made.report()["fisher"] == approx(-np.log(1 - (0.8 * np.sin(0.3)) ** 2) / 2, rel=1e-6)


def test_it_works_with_the_other_options(damping, cli):
    flags = "-n 1 --objective apart=0.3 --cnot-error 0.01 --effort 0.2 --out run --json"
    status, out, _ = cli("design amplitude_damping:p=0.5", flags)
    assert status == 0 and qs.load_design("run").report() == json.loads(out)
    choice = qs.recommend(damping, 1, errors=qs.Errors(cnot=0.01), apart=0.3, effort=0.2)
    assert max(choice.fisher) == approx(json.loads(out)["fisher"], rel=1e-2)
    with pytest.raises(qs.InputError, match="one objective"):
        qs.frontier(damping, 1, apart=0.3, spread=0.1)
