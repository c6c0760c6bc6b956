"""OpenQASM that Qiskit, pytket and Cirq all read alike.

Circuits of u3 and cx are written here, since Qiskit's exporters round angles to multiples of π,
and write `1.e-05`, which pytket misreads without a word.
"""

import re
from collections.abc import Sequence

from qiskit import qasm2, qasm3
from qiskit.circuit import QuantumCircuit

from optimize.errors import InputError

# Qiskit exports these as if qelib1.inc held them, and its own parser then rejects them.
_MISSING_IN_QELIB = {
    "sx": "gate sx a { sdg a; h a; sdg a; }",
    "sxdg": "gate sxdg a { s a; h a; s a; }",
    "p": "gate p(x) a { u1(x) a; }",
    "u": "gate u(x,y,z) a { u3(x,y,z) a; }",
    "swap": "gate swap a,b { cx a,b; cx b,a; cx a,b; }",
    "rzz": "gate rzz(x) a,b { cx a,b; u1(x) b; cx a,b; }",
}


def to_qasm(circuit: QuantumCircuit, version: int, comments: Sequence[str] = ()) -> str:
    if version not in (2, 3):
        raise InputError(f"the QASM version must be 2 or 3, not {version!r}")
    header = [f"// {ascii(comment)[1:-1]}" for comment in comments]
    names = set(circuit.count_ops())
    plain = all(
        name in ("u3", "cx", "reset", "measure") or name.startswith("slot_") for name in names
    )
    first, *rest = (
        _written(circuit, version) if plain and not circuit.layout else _exported(circuit, version)
    )
    return "\n".join([first, *header, *rest]) + "\n"


def _number(value: float) -> str:
    return re.sub(r"^(-?\d+)e", r"\1.0e", repr(float(value)))


def _written(circuit: QuantumCircuit, version: int) -> list[str]:
    old = version == 2
    lines = [f"OPENQASM {version}.0;", f'include "{"qelib1" if old else "stdgates"}.inc";']
    for item in circuit.data:
        if item.name.startswith("slot_"):  # Cirq rejects `opaque`, so a slot is an identity to edit
            legs = ",".join(f"q{k}" for k in range(len(item.qubits)))
            lines.append(f"gate {item.name} {legs} {{ u3(0.0,0.0,0.0) q0; }}")
    for registers, before, now in (circuit.qregs, "qreg", "qubit"), (circuit.cregs, "creg", "bit"):
        for own in registers:
            lines.append(
                f"{before} {own.name}[{own.size}];" if old else f"{now}[{own.size}] {own.name};"
            )
    label = {b: f"{r.name}[{k}]" for r in [*circuit.qregs, *circuit.cregs] for k, b in enumerate(r)}
    for item in circuit.data:
        qubits = ",".join(label[qubit] for qubit in item.qubits)
        if item.name == "measure":
            bit = label[item.clbits[0]]
            lines.append(f"measure {qubits} -> {bit};" if old else f"{bit} = measure {qubits};")
        else:
            angles = f"({','.join(map(_number, item.params))})" if item.params else ""
            lines.append(f"{item.name}{angles} {qubits};")
    return lines


def _exported(circuit: QuantumCircuit, version: int) -> list[str]:
    """Device circuits and users' processes, which may hold any gate."""
    if version == 2 and "delay" in circuit.count_ops():
        raise InputError("QASM 2 has no delay; export this circuit as QASM 3")
    try:
        text = (
            qasm2.dumps(circuit) if version == 2 else qasm3.dumps(circuit, disable_constants=True)
        )
    except (qasm2.QASM2ExportError, qasm3.QASM3ExporterError) as error:
        raise InputError(f"this circuit cannot be written as QASM {version}: {error}") from None
    lines = re.sub(r"(?<![\w.])(\d+)\.?e(?=[-+]\d)", r"\1.0e", text).splitlines()
    if version == 2:
        used = [
            line
            for name, line in _MISSING_IN_QELIB.items()
            if re.search(rf"[\n;{{] ?{name}[ (]", text)
        ]
        lines[2:2] = used
    return lines
