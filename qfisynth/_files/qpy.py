"""This reads QPY from a file that may be damaged. Qiskit builds whatever a header claims."""

import io
import json
import re
import struct
import warnings

from qiskit import qpy
from qiskit.circuit import QuantumCircuit

from optimize.errors import InputError

MOST_QUBITS = 10**4
_COUNTS = struct.Struct("!H1cHIIQIQ")  # the start of a circuit's header, in every version
_PHASE = re.compile(rb"(?s)(?=..[fipev])")  # its name's length, and then its phase's kind


def read_qpy(name: str, data: bytes) -> list[QuantumCircuit]:
    _require_modest(name, data)
    try:
        with warnings.catch_warnings(action="ignore"):  # of a newer Qiskit; what fails is raised
            return list(qpy.load(io.BytesIO(data)))
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in Qiskit's Rust is no Exception
        cause = str(error).strip("'\"") or type(error).__name__
        raise InputError(f"{name} is not QPY that Qiskit reads: {cause:.200}") from None


def _require_modest(name: str, data: bytes) -> None:
    """Circuits nest, in definitions and blocks. So whatever could be a header is looked at."""
    for match in _PHASE.finditer(data):
        if (end := match.start() + _COUNTS.size) > len(data):
            break
        title, _, phase, qubits, bits, metadata, registers, length = _COUNTS.unpack(
            data[match.start() : end]
        )
        start = end + title + phase  # four more bytes come first, from version 12 on
        fits = 0 < metadata <= len(data)
        is_header = fits and any(_is_json(data[at : at + metadata]) for at in (start, start + 4))
        if is_header and max(qubits, bits) > MOST_QUBITS:
            raise InputError(f"{name} has more than {MOST_QUBITS:,} qubits or bits")
        if is_header and max(registers, length) > len(data):
            raise InputError(f"{name} is damaged: it claims more than it holds")


def _is_json(data: bytes) -> bool:
    try:
        json.loads(data)
    except (ValueError, RecursionError):
        return False
    return True
