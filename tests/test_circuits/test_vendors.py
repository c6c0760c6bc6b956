"""Other vendors' own tools run our QASM, and we estimate from their own results.

Those of Braket and Quantinuum need the extra `vendors`.
"""

from functools import cache

import pytest
from pytest import approx

import qfisynth as qs

TRUTH, SHOTS = 1.15, 2000
CHANNEL = qs.channels.amplitude_damping(0.4)


@cache
def designed(gates, dynamic):
    return qs.design(CHANNEL, 2, gates=gates, dynamic=dynamic, effort=0.1)


def in_cirq(made):
    import cirq
    from cirq.contrib.qasm_import import circuit_from_qasm

    circuit = circuit_from_qasm(made.qasm(2, phi=TRUTH, measure=True))
    return cirq.Simulator(seed=1).run(circuit, repetitions=SHOTS)


def in_braket(made):
    devices = pytest.importorskip("braket.devices")
    from braket.ir.openqasm import Program

    program = Program(source=made.qasm(phi=TRUTH, measure=True, dialect="braket"))
    return devices.LocalSimulator().run(program, shots=SHOTS).result()


def in_quantinuum(made):
    vendor = pytest.importorskip("pytket.extensions.quantinuum")
    from pytket.qasm import circuit_from_qasm_str

    emulator = vendor.QuantinuumBackend("H2-1LE", api_handler=vendor.QuantinuumAPIOffline())
    circuit = circuit_from_qasm_str(made.qasm(2, phi=TRUTH, measure=True))
    return emulator.run_circuit(emulator.get_compiled_circuit(circuit, 0), n_shots=SHOTS, seed=1)


@pytest.mark.parametrize(
    ("tool", "gates", "dynamic"),
    [
        *((in_cirq, gates, False) for gates in ("rzz", "ecr")),
        *((in_braket, gates, False) for gates in ("cx", "cz", "ecr", "rzz", "rxx")),
        *((in_braket, gates, True) for gates in ("cx", "rzz")),
        *((in_quantinuum, "rzz", dynamic) for dynamic in (False, True)),
    ],
)
def test_the_estimate_from_a_tools_own_result_holds_the_truth(tool, gates, dynamic):
    if tool is not in_cirq:
        pytest.importorskip("braket" if tool is in_braket else "pytket.extensions.quantinuum")
    found = (made := designed(gates, dynamic)).estimate(tool(made))
    assert found.phi == approx(TRUTH, abs=4.5 * found.standard_error)
    assert found.standard_error < 0.02 and found.p_value > 1e-5


def test_pytket_reads_a_dynamic_circuit():
    from pytket import OpType
    from pytket.qasm import circuit_from_qasm_str

    text = designed("rzz", True).qasm(2, measure=True)
    read = circuit_from_qasm_str(text).commands_of_type(OpType.Conditional)
    assert len(read) == text.count("\nif(") > 0
