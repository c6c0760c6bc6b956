import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from qiskit import QuantumCircuit, qasm2, qasm3, qpy
from qiskit.circuit import Parameter

import qfisynth as qs


def circuit(body, qubits=1):
    return qasm2.loads(
        f'OPENQASM 2.0; include "qelib1.inc"; qreg q[{qubits}]; creg c[{qubits}]; {body}'
    )


BELL = "h q[0]; cx q[0],q[1];"
MID_FRINGE = "rz(pi/2 - 1) q[0]; h q[0];"


@pytest.mark.parametrize("family", ["par", "seq", "swi", "sup"])
def test_our_own_teeth(family):
    made = qs.design(qs.channels.random(1), 2, family, method="exact")
    texts = [made.qasm(3, tooth=k + 1) for k in range(len(made.teeth))]
    for teeth in made.teeth, texts:
        found = qs.evaluate(made.channel, teeth, family)
        assert (found.qfi, found.share, found.cnots) == approx((made.qfi, 1, made.cnots))
        assert found.verified and found.fisher is None


def test_ramsey_and_ghz_by_hand(damping):
    ramsey = qs.evaluate(
        damping, [circuit("h q[0];")], readout=circuit(MID_FRINGE), errors=qs.Errors(readout=0.1)
    )
    assert (ramsey.qfi, ramsey.share, ramsey.fisher) == approx((0.5, 0.5 / 0.6862915, 0.5 * 0.8**2))
    assert ramsey.report()["gain"] == approx(1)
    ghz = qs.evaluate(qs.channels.dephasing(0.2), circuit(BELL, 2), "par", uses=2)
    assert ghz.qfi == approx(4 * 0.6**4) and repr(ghz).startswith("warning")


def test_only_measured_qubits_count():
    channel, readout = qs.channels.dephasing(0.1), f"{MID_FRINGE} h q[1];"
    values = [
        qs.evaluate(channel, [circuit(BELL, 2)], readout=circuit(readout + reads, 2)).fisher
        for reads in ("", "measure q -> c;", "measure q[0] -> c[0];")
    ]
    assert values == approx([0.64, 0.64, 0], abs=1e-7)


def test_files_from_the_command_line(cli):
    Path("a.qasm").write_text("// café\r\n" + qasm2.dumps(circuit("h q[0];")), encoding="utf-16")
    Path("b.qasm").write_text(qasm3.dumps(circuit("")))
    with Path("r.qpy").open("wb") as file:
        qpy.dump(circuit("rz(pi/2 - 2) q[0]; h q[0];"), file)
    status, out, _ = cli(
        "evaluate dephasing:p=0.1 a.qasm b.qasm --readout r.qpy --readout-error 0.1 --json"
    )
    found = json.loads(out)
    assert status == 0 and (found["qfi"], found["fisher"]) == approx((4 * 0.8**4, 4 * 0.8**6))


def free():
    circuit = QuantumCircuit(1)
    circuit.rx(Parameter("a"), 0)
    return circuit


@pytest.mark.parametrize(
    ("teeth", "options", "cause"),
    [
        ([], {}, "must be a tooth"),
        ([circuit("measure q -> c;")] * 2, {"family": "sup"}, "tell the orders"),
        ([free()], {}, "free parameter"),
        ([circuit(BELL, 2)], {"family": "par"}, "needs uses"),
        ([circuit(BELL, 2)], {"family": "par", "uses": 3}, "need 3 qubits"),
        ([circuit(BELL, 2)] * 2, {"family": "swi"}, "no control"),
        ([circuit(BELL, 2)], {"errors": qs.Errors(0.1)}, "need a readout"),
        (["OPENQASM 2.0; qreg q[1]; nonsense q;"], {}, "nonsense"),
        (["OPENQASM 3.0; qubit[99999999999] q;"], {}, "more than"),
        (["missing.qasm"], {}, "cannot read"),
        ([np.eye(2)], {}, "QuantumCircuit"),
        ([QuantumCircuit(40)], {}, "GB"),
    ],
)
def test_bad_circuits(damping, teeth, options, cause):
    with pytest.raises(qs.InputError, match=cause):
        qs.evaluate(damping, teeth, **options)
