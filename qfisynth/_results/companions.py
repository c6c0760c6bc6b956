"""These files stand beside design.json, for people and other programs to read."""

import contextlib
import json
from collections.abc import Sequence

from qiskit.circuit import QuantumCircuit

from circuits.building.assembly import Experiment
from circuits.building.drawing import drawn
from circuits.building.qasm import to_qasm, to_qpy, waits_in_slot
from circuits.record import Record
from optimize.errors import InputError
from qfisynth._reports.header import qasm_header
from qfisynth._reports.summary import report_rows
from qfisynth._reports.tables import text_table


def companions(record: Record, report: str, measured: Sequence[QuantumCircuit]) -> dict[str, bytes]:
    """`measured` has the circuits of a job, if the design has a readout."""

    def qasm(circuit: QuantumCircuit, version: int) -> bytes:
        return to_qasm(circuit, version, qasm_header(record, circuit, record.channel.phi)).encode()

    experiment, conditions = Experiment(record.strategy, record.channel), record.conditions
    whole, drawing = experiment.circuit(record.channel.phi), "too long to draw"
    with contextlib.suppress(InputError):
        drawing = drawn(experiment).draw("text", fold=120)
    files = {
        "report.json": report.encode(),
        "report.txt": (text_table(report_rows(json.loads(report))) + "\n").encode(),
        "circuit.qasm": qasm(whole, 3 if "if_else" in whole.count_ops() else 2),
        "circuit3.qasm": qasm(whole, 3),
        "circuit.txt": f"{drawing}\n".encode(),
        "circuit.qpy": to_qpy(whole),
    }
    # QPY would lose the unit of any other delay.
    units = {item.operation.unit for one in measured for item in one.data if item.name == "delay"}
    if measured and units <= {"dt"}:
        files["measured.qpy"] = to_qpy(*measured)
    for number, circuit in enumerate(measured, start=1):
        waits = conditions.cycle or (conditions.process and waits_in_slot(circuit))
        name = f"measured-{number}.qasm" if conditions.cycle else "measured.qasm"
        with contextlib.suppress(InputError):  # a process may hold what QASM cannot
            files[name] = qasm(circuit, 3 if waits or record.measured.dynamic else 2)
    return files
