"""This reads a user's own circuits from OpenQASM 2 or 3, or QPY."""

import contextlib
import io
import os
import re
from typing import Any

from qiskit import qasm2, qasm3
from qiskit.circuit import QuantumCircuit

from optimize.errors import InputError
from qfisynth._files.qpy import MOST_QUBITS, read_qpy
from qfisynth._files.text import decode, plain, read_bytes


def as_circuit(name: str, given: Any) -> QuantumCircuit:
    """Take a circuit as it is, the path of a file, or QASM text."""
    if isinstance(given, QuantumCircuit):
        return given
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            f"{name} must be a QuantumCircuit or a QASM file, not a {type(given).__name__}"
        )
    if isinstance(given, str) and ";" in given:
        return _parsed(name, given.encode())
    return _parsed(os.fspath(given), read_bytes(given))


def _parsed(name: str, data: bytes) -> QuantumCircuit:
    text = "" if data.startswith(b"QISKIT") else re.sub(r"//.*", "", plain(decode(data)))
    if not (text.strip() or data.startswith(b"QISKIT")):
        raise InputError(f"{name} is empty")
    if any(int(size[:20]) > MOST_QUBITS for size in re.findall(r"[\[$]\s*(\d+)\s*[\],;]", text)):
        raise InputError(f"{name} has more than {MOST_QUBITS:,} qubits or bits")
    if data.startswith(b"QISKIT") and len(held := read_qpy(name, data)) != 1:
        raise InputError(f"{name} holds {len(held)} circuits, and must hold one")
    try:
        if data.startswith(b"QISKIT"):
            [circuit] = held
        elif re.search(r"OPENQASM\s+2|qelib1", text):
            custom = qasm2.LEGACY_CUSTOM_INSTRUCTIONS
            circuit = qasm2.loads(text, include_path=(), custom_instructions=custom)
        else:
            with contextlib.redirect_stderr(io.StringIO()):  # its parser prints what it also raises
                circuit = qasm3.loads(text)
    except Exception as error:  # each parser has its own
        cause = str(error).strip("'\"") or "a syntax error"
        raise InputError(f"{name} is not a circuit that Qiskit reads: {cause:.200}") from None
    lengths = (item.params[0] for item in circuit.data if item.name == "delay")
    if data.startswith(b"QISKIT") and any(isinstance(length, float) for length in lengths):
        raise InputError(f"{name} has a delay in a unit that QPY does not keep; use dt, or QASM 3")
    if not circuit.num_qubits:
        raise InputError(f"{name} holds no qubits")
    return circuit
