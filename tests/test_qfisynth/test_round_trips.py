"""Every kind of design comes back from its folder, and each file loads where the manual says."""

import gzip
from pathlib import Path

import numpy as np
import pytest
from cirq.contrib.qasm_import import circuit_from_qasm
from coverage_runs import DAMPING, KINDS, two_rates
from devices import MANILA, line, wait
from pytest import approx
from pytket.qasm import circuit_from_qasm_str
from qiskit import QuantumCircuit, qasm2, qasm3, qpy
from qiskit.circuit import IfElseOp, Parameter
from qiskit.circuit.classical import expr
from scipy import stats

import qfisynth as qs
from circuits.building.qasm import to_qasm
from circuits.simulation.histories import DynamicRun

SAMPLES = Path(__file__).parents[1] / "samples"


def tilted_field(angle):
    axis = np.array([[np.sin(angle), np.cos(angle)], [np.cos(angle), -np.sin(angle)]])
    return [np.cos(0.6) * np.eye(2) - 1j * np.sin(0.6) * axis]


def turns(*names):
    circuit = QuantumCircuit(1)
    for gate, name in zip((circuit.rx, circuit.ry), names, strict=False):
        gate(Parameter(name), 0)
    return qs.channels.from_circuit(circuit, phi=[0.4, 0.7][: len(names)])


def quick(channel, **options):
    return qs.design(channel, 1, effort=0.02, tolerance=1e-2, **options)


def with_feedback():
    backend = line(4)
    backend.target.add_instruction(IfElseOp, name="if_else")
    return backend


def decay(phi):
    return two_rates([phi, 0.1])


OTHERS = {
    "a function under a prior": lambda: quick(
        qs.Channel.from_function(tilted_field, phi=0.7), prior=stats.uniform(0, 1.4)
    ),
    "a circuit under a prior": lambda: quick(turns("a"), prior=stats.norm(9, 0.3), max_qubits=1),
    "a circuit of two parameters": lambda: quick(turns("a", "b")),
    "a function of a rate": lambda: quick(qs.Channel.from_function(decay, phi=0.2), spread=0.1),
    "a truncated prior": lambda: quick(
        DAMPING, prior=stats.truncate(stats.Normal(mu=1, sigma=0.3), 0.5, 2), max_qubits=1
    ),
}


@pytest.mark.parametrize("most", [10_000, pytest.param(np.inf, marks=pytest.mark.long)])
@pytest.mark.parametrize("kind", [*KINDS, *OTHERS])
def test_a_saved_design_estimates_the_same_and_its_files_load(kind, most, tmp_path):
    made = OTHERS[kind]() if kind in OTHERS else KINDS[kind][0]()
    made.save(tmp_path)
    truth = np.mean([made.channel.phi] * 3 + [np.array(made.window).T[1]], axis=0).tolist()
    counts = made.simulate(300, phi=truth if "prior" not in kind else np.mean(made.window) + 0.2)
    before, after = made.estimate(counts), qs.load_design(tmp_path).estimate(counts)
    assert np.all(
        0.01 * before.standard_error > np.abs(np.subtract(after.interval, before.interval)).T
    )
    assert after.warnings == before.warnings
    with open(tmp_path / "circuit.qpy", "rb") as file:
        assert qpy.load(file)
    # Parsers take many seconds for a long file, and the short ones are written alike.
    files = sorted(tmp_path.glob("*.qasm"), key=lambda file: file.stat().st_size)
    files = [file for file in files if file.stat().st_size < most]
    assert files or most < np.inf
    for text in (file.read_text() for file in files):
        old, plain = "OPENQASM 2" in text, "barrier" not in text and "if (" not in text
        assert (qasm2 if old else qasm3).loads(text).num_qubits
        assert not old or circuit_from_qasm_str(text).n_qubits
        assert not plain or circuit_from_qasm(text).all_qubits()


def test_a_truncated_prior_of_an_earlier_release_opens(tmp_path):
    saved = gzip.decompress((SAMPLES / "design-v3-truncated.json.gz").read_bytes())
    (tmp_path / "design.json").write_bytes(saved)
    made = qs.load_design(tmp_path)
    found = made.estimate(made.simulate(phi=1.2))
    assert found.phi == approx(1.2, abs=4 * found.standard_error)
    assert made.risk == approx(0.0696861, rel=1e-5)  # from a histogram of the prior


def same_shots(circuit, read):
    wanted, found = (DynamicRun(one).every([0.0]) for one in (circuit, read))
    return (found.bits == wanted.bits).all() and found.log_chances == approx(wanted.log_chances)


def test_qiskit_reads_the_conditions_for_a_device():
    made = qs.design(DAMPING, 3, dynamic=True, effort=0.01)
    given = {"measure": True, "backend": with_feedback(), "process": wait(1e-6), "probe_qubit": 1}
    read = qasm3.loads(made.qasm(**given))
    blocks = [item.operation.blocks[0] for item in read if item.name == "if_else"]
    assert blocks and not any("if_else" in block.count_ops() for block in blocks)  # as IBM needs
    assert same_shots(made.circuit(**given), read)


def test_a_condition_on_a_few_of_many_bits():
    circuit = QuantumCircuit(1, 7)
    for bit in range(6):
        circuit.sx(0)
        circuit.measure(0, bit)
    with circuit.if_test(expr.logic_and(circuit.clbits[5], expr.logic_not(circuit.clbits[4]))):
        circuit.x(0)
    circuit.measure(0, 6)
    assert same_shots(circuit, qasm3.loads(to_qasm(circuit, 3)))


def test_a_dynamic_circuit_runs_as_modelled():
    channel = qs.channels.from_backend(MANILA, 1, t=2.5e-5)
    made = qs.design(channel, 2, dynamic=True, backend=MANILA, effort=0.01, tolerance=0.05)
    circuit = made.circuit(phi=3000, measure=True)
    found = made.estimate(MANILA.run(circuit, shots=1000, seed_simulator=1).result())
    assert found.phi == approx(3000, abs=3 * found.standard_error) and found.p_value > 1e-3


def test_a_backend_without_a_time_step(caplog):
    timed, stepless = line(3), line(3)
    stepless.target.dt = None
    made = qs.design(DAMPING, 1, method="exact")
    values = [made.fisher_information(backend=one, process=wait(5e-5)) for one in (timed, stepless)]
    assert values[1] == approx(values[0], rel=1e-3) and values[0] < 0.95 * made.qfi
    assert "does not say how long" not in caplog.text
