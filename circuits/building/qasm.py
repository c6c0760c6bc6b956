"""This writes OpenQASM that Qiskit, pytket and Cirq all read alike.

Our own circuits are written here, since Qiskit's exporters round angles to multiples of π,
and write `1.e-05`, which pytket misreads without a word.
"""

import io
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
from qiskit import qasm2, qasm3, qpy
from qiskit.circuit import Gate, IfElseOp, Instruction, Measure, Parameter, QuantumCircuit
from qiskit.circuit.classical import expr

from circuits.building.assembly import SLOT_END, SLOT_START
from circuits.building.flow import chosen_block
from optimize.errors import InputError
from synth.gateset import TWO_QUBIT_GATES

_QPY_VERSION = 13  # every Qiskit that we allow reads it
_PREAMBLE = 'OPENQASM 2.0; include "qelib1.inc";'
_SPARE_BITS = 3  # that a condition does not read; each doubles the comparisons
_COMPARED_BITS = 12  # up to which QASM 2 gets a comparison for each value of the bits so far
_WRITTEN = "u3", *TWO_QUBIT_GATES, "reset", "measure", "if_else"
_DEFINED = {  # up to a phase, in gates that every reader knows
    "rzz": "gate rzz(theta) a,b { cx a,b; rz(theta) b; cx a,b; }",
    "rxx": "gate rxx(theta) a,b { cx a,b; rx(theta) a; cx a,b; }",
    "ecr": "gate ecr a,b { s a; rx(pi/2) b; cx a,b; x a; }",
}
_IN_BRAKET = {"u3": "U", "cx": "cnot", "rzz": "zz", "rxx": "xx"}
DIALECTS = "standard", "braket"


def to_qpy(*circuits: QuantumCircuit) -> bytes:
    binary = io.BytesIO()
    qpy.dump(list(circuits), binary, version=max(_QPY_VERSION, qpy.QPY_COMPATIBILITY_VERSION))
    return binary.getvalue()


def waits_in_slot(circuit: QuantumCircuit) -> bool:
    """Tell if the probe has a delay of its own during a use, which no format may drop."""
    probe = None
    for item in circuit.data:
        if item.name == "barrier" and item.label in (SLOT_START, SLOT_END):
            probe = item.qubits[0] if item.label == SLOT_START else None
        elif probe in item.qubits and _holds_delay(item.operation):
            return True
    return False


def _holds_delay(operation: Instruction) -> bool:
    inner = () if isinstance(operation, Gate) else operation.definition or ()
    return operation.name == "delay" or any(_holds_delay(item.operation) for item in inner)


def to_qasm(
    circuit: QuantumCircuit, version: int, comments: Sequence[str] = (), *, braket: bool = False
) -> str:
    if version not in (2, 3):
        raise InputError(f"the QASM version must be 2 or 3, not {version!r}")
    header = [f"// {ascii(comment)[1:-1]}" for comment in comments]
    names = set(circuit.count_ops())
    plain = not circuit.layout and all(n in _WRITTEN or n.startswith("slot_") for n in names)
    if braket and not (plain and version == 3):
        raise InputError(
            "Braket's dialect is QASM 3, of a circuit with emulated uses and for no backend; "
            "qiskit-braket-provider converts any other"
        )
    if version == 2 and "if_else" in names:
        circuit = _compared(circuit)
    first, *rest = _written(circuit, version, braket) if plain else _exported(circuit, version)
    return "\n".join([first, *header, *rest]) + "\n"


def _number(value: float) -> str:
    return re.sub(r"^(-?\d+)e", r"\1.0e", repr(float(value)))


def _names_in(circuit: QuantumCircuit) -> set[str]:
    blocks = (block for item in circuit.data if item.is_control_flow() for block in item.params)
    return set(circuit.count_ops()).union(*map(_names_in, filter(None, blocks)))


def _compared(circuit: QuantumCircuit) -> QuantumCircuit:
    """Give each chosen gate a comparison of the whole register, which is all that QASM 2 has."""
    plain, written = circuit.copy_empty_like(), 0
    places = {bit: circuit.find_bit(bit).index for bit in circuit.clbits}

    def chosen(item: Any, value: int) -> Iterator[Any]:
        if item.name != "if_else":
            yield item
            return
        number = int(chosen_block(item.operation, lambda bit: np.array(value >> places[bit] & 1)))
        for block in item.operation.blocks[number : number + 1]:
            wires = dict(
                zip([*block.qubits, *block.clbits], item.qubits + item.clbits, strict=True)
            )
            for inner in block.data:
                yield from chosen(inner.replace(qubits=[wires[q] for q in inner.qubits]), value)

    for item in circuit.data:
        written = max([written, *(1 + places[bit] for bit in item.clbits)])
        if item.name != "if_else":
            plain._append(item)
            continue
        if written > _COMPARED_BITS:
            raise InputError(
                f"QASM 2 compares all bits so far, and past {_COMPARED_BITS} of them that takes "
                "too many lines; export QASM 3"
            )
        for value in range(2**written):
            for gate in chosen(item, value):
                body = QuantumCircuit(list(gate.qubits))
                body._append(gate)
                plain.append(IfElseOp((circuit.cregs[0], value), body), gate.qubits, [])
    return plain


def _written(circuit: QuantumCircuit, version: int, braket: bool) -> list[str]:
    old, lines = version == 2, [f"OPENQASM {version}.0;"]
    if not braket:
        lines.append(f'include "{"qelib1" if old else "stdgates"}.inc";')
        lines += [_DEFINED[name] for name in sorted(_names_in(circuit) & set(_DEFINED))]
    names = _IN_BRAKET if braket else {}
    for item in circuit.data:
        if item.name.startswith("slot_"):  # Cirq rejects `opaque`, so a slot is an identity to edit
            legs = ",".join(f"q{k}" for k in range(len(item.qubits)))
            lines.append(f"gate {item.name} {legs} {{ {names.get('u3', 'u3')}(0.0,0.0,0.0) q0; }}")
    for registers, before, now in (circuit.qregs, "qreg", "qubit"), (circuit.cregs, "creg", "bit"):
        for register in registers:
            lines.append(
                f"{before} {register.name}[{register.size}];"
                if old
                else f"{now}[{register.size}] {register.name};"
            )
    label = {b: f"{r.name}[{k}]" for r in [*circuit.qregs, *circuit.cregs] for k, b in enumerate(r)}
    return [*lines, *_statements(circuit, label, old, names)]


def _statements(
    circuit: QuantumCircuit, label: dict[Any, str], old: bool, names: dict[str, str]
) -> Iterator[str]:
    """The blocks of our own conditions are made of the very bits of the whole circuit."""
    for item in circuit.data:
        qubits = ",".join(label[qubit] for qubit in item.qubits)
        if item.name == "measure":
            bit = label[item.clbits[0]]
            yield f"measure {qubits} -> {bit};" if old else f"{bit} = measure {qubits};"
        elif item.name == "if_else" and old:
            (register, value), [body] = item.operation.condition, item.operation.blocks
            yield f"if({register.name}=={value}) {next(_statements(body, label, old, names))}"
        elif item.name == "if_else":
            heads = f"if ({label[item.operation.condition[0]]}) {{", "} else {"
            for head, block in zip(heads, item.operation.blocks, strict=False):
                yield head
                yield from _statements(block, label, old, names)
            yield "}"
        else:
            angles = f"({','.join(map(_number, item.params))})" if item.params else ""
            yield f"{names.get(item.name, item.name)}{angles} {qubits};"


def _exported(circuit: QuantumCircuit, version: int) -> list[str]:
    """Export device circuits and users' processes, which may hold any gate."""
    if version == 2:  # a device makes its waits unasked, and QASM 2 has one kind of measurement
        circuit, timed = circuit.copy_empty_like(), circuit
        for item in timed.data:
            if item.name != "delay":
                circuit._append(item.replace(Measure()) if "measure_" in item.name else item)
    try:
        text = (
            qasm2.dumps(circuit)
            if version == 2
            else qasm3.dumps(_plainly_conditioned(circuit), disable_constants=True)
        )
    except (qasm2.QASM2ExportError, qasm3.QASM3ExporterError) as error:
        raise InputError(f"this circuit cannot be written as QASM {version}: {error}") from None
    lines = re.sub(r"(?<![\w.])(\d+)\.?e(?=[-+]\d)", r"\1.0e", text).splitlines()
    if version == 2:
        lines[2:2] = _missing_definitions(text, {}).values()
    return lines


def _plainly_conditioned(circuit: QuantumCircuit) -> QuantumCircuit:
    """Qiskit reads no `&&`. So compare the register or, if that takes too many values, nest."""
    if "if_else" not in circuit.count_ops():
        return circuit
    plain, written = circuit.copy_empty_like(), 0
    for item in circuit.data:
        if item.name.startswith("measure"):
            written = max(written, 1 + circuit.find_bit(item.clbits[0]).index)
        if item.name != "if_else" or not (path := _path(item.operation.condition))[1:]:
            plain._append(item)
        elif written - len(path) <= _SPARE_BITS:
            known = {circuit.find_bit(bit).index: value for bit, value in path}
            for bits in itertools.product(
                *([known[k]] if k in known else [0, 1] for k in range(written))
            ):
                whole = sum(bit << k for k, bit in enumerate(bits))
                choice = IfElseOp((circuit.cregs[0], whole), item.operation.blocks[0])
                plain._append(item.replace(operation=choice))
        else:
            body = item.operation.blocks[0]
            for bit, value in path[:0:-1]:
                inner, body = body, QuantumCircuit(list(item.qubits), list(item.clbits))
                body.if_test((bit, value), inner, item.qubits, item.clbits)
            plain.if_test(path[0], body, item.qubits, item.clbits)
    return plain


def _path(condition: Any) -> list[tuple[Any, bool]]:
    """Return the bits of one of our own conditions, each with the value that it must have."""
    if isinstance(condition, expr.Binary):
        return [*_path(condition.left), *_path(condition.right)]
    negated = isinstance(condition, expr.Unary)
    return [((condition.operand if negated else condition).var, not negated)]


@cache
def _in_qelib(name: str) -> bool:
    try:
        qasm2.loads(f"{_PREAMBLE} gate {name} a {{}}")
    except qasm2.QASM2ParseError:
        return True
    return False


def _missing_definitions(text: str, found: dict[str, str]) -> dict[str, str]:
    """Qiskit exports some gates as if qelib1.inc held them, and its own parser rejects them."""
    assumed = {custom.name: custom for custom in qasm2.LEGACY_CUSTOM_INSTRUCTIONS}
    for name in dict.fromkeys(re.findall(r"[\n;{] *(\w+)[ (]", text)):
        defined = name in found or re.search(rf"\b(gate|opaque) {name}[ (]", text)
        if name in assumed and not defined and not _in_qelib(name):
            definition = _definition(assumed[name])
            _missing_definitions(definition, found)
            found[name] = definition
    return found


def _definition(gate: qasm2.CustomInstruction) -> str:
    def call(name: str, angles: Sequence[object], qubits: Iterable[int]) -> str:
        shown = f"({','.join(map(str, angles))})" if angles else ""
        return f"{name}{shown} {','.join(f'q{qubit}' for qubit in qubits)}"

    angles = [Parameter(f"x{k}") for k in range(gate.num_params)]
    body = gate.constructor(*angles).definition
    if body is not None:
        known = {custom.name for custom in qasm2.LEGACY_CUSTOM_INSTRUCTIONS}
        body = body.decompose(list(set(body.count_ops()) - known) or "none")
    calls = (
        [call("U", angles, [0])]
        if body is None
        else [call(item.name, item.params, map(body.qubits.index, item.qubits)) for item in body]
    )
    return f"gate {call(gate.name, angles, range(gate.num_qubits))} {{ {'; '.join(calls)}; }}"
