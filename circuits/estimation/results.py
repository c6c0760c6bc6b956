"""The outcomes of one run, from the objects and the JSON of Qiskit, IBM, Braket, pytket and Cirq.

Outcomes come out in Qiskit's order, with meas[0] last. The other three put meas[0] first.
"""

import base64
import binascii
import io
import math
import re
import zlib
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.lib import format as npy

from optimize.errors import InputError
from optimize.linalg import Array

Pairs = list[tuple[Any, Any]]  # each outcome with its count, neither of them checked yet

_MOST_BYTES = 64 * 2**20
_WRAPPERS = ("__value__", "pub_results", "results", "result", "data", "fields")
_HOLDERS = ("counts", "memory", "samples", "meas")


def outcome_pairs(result: Any) -> Pairs:
    try:
        return _pairs(result)
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError) as error:
        raise InputError(f"the result is damaged, or holds no counts: {error!r:.100}") from None


def _pairs(result: Any) -> Pairs:
    if hasattr(result, "measurement_counts"):  # Braket
        return [(bits[::-1], count) for bits, count in result.measurement_counts.items()]
    if isinstance(getattr(result, "measurements", None), Mapping):  # Cirq
        return _by_key(result.measurements)
    if hasattr(result, "num_bits"):
        return _bit_array(result.array, result.num_bits)
    if hasattr(result, "get_counts"):
        return _pairs(result.get_counts())
    if hasattr(result, "items"):
        return _mapping(dict(result.items()))
    if hasattr(result, "data") and hasattr(result, "metadata"):
        return _pairs(result.data)
    if hasattr(result, "__getitem__") and not isinstance(result, str | bytes):
        return _listed(result)
    raise InputError(f"counts must map bit strings to numbers, not be a {type(result).__name__}")


def _require_one(count: int) -> None:
    if count > 1:
        raise InputError(
            f"the result holds {count} runs, which may be at different values of phi, so they are "
            "not pooled; pass one of them, or add up their counts if they are alike"
        )


def _listed(items: Any) -> Pairs:
    if not len(items) or isinstance(items[0], str):
        return list(Counter(map(str, items)).items())
    if getattr(items, "dtype", None) == np.dtype(bool):
        raise InputError("an array of booleans does not say its bit order; pass the BitArray")
    if np.isscalar(items[0]):
        raise InputError("counts must map bit strings to numbers, or list shots as bit strings")
    short = isinstance(items[0], list | tuple | np.ndarray) and len(items[0]) <= 64
    if short and {str(bit) for bit in items[0]} <= {"0", "1"}:
        return _rows(items)
    _require_one(len(items))
    return _pairs(items[0])


def _rows(shots: Any) -> Pairs:
    """One row for each shot, with meas[0] first."""
    rows, counts = np.unique(np.array(shots).astype(float), axis=0, return_counts=True)
    if not np.isin(rows, (0, 1)).all():
        raise InputError("each bit of a shot must be 0 or 1")
    return [(_reversed(row), int(count)) for row, count in zip(rows, counts, strict=True)]


def _reversed(bits: Sequence[Any]) -> str:
    return "".join(str(int(bit)) for bit in bits)[::-1]


def _mapping(tree: dict[Any, Any]) -> Pairs:
    named = {key.strip().lower(): own for key, own in tree.items() if isinstance(key, str)}
    named = {key: own for key, own in named.items() if own is not None}
    if named.get("__type__") == "BitArray":
        fields = named["__value__"]
        return _bit_array(_encoded_array(fields["array"]["__value__"]), int(fields["num_bits"]))
    if "cirq_type" in named:
        records = named.get("records") or named["measurements"]
        return _by_key({key: _cirq_digits(own) for key, own in records.items()})
    if "bits" in named and "qubits" in named:
        return _pytket(named)
    if braket := _braket({key.replace("_", ""): own for key, own in named.items()}):
        return braket
    for key in (*_HOLDERS, *_WRAPPERS):
        if key in named:
            return _pairs(named[key])
    registers = [key for key, own in tree.items() if not np.isscalar(own) and own is not None]
    if not registers or len(registers) < len(tree):
        return [(_plain_key(key), count) for key, count in tree.items()]
    if len(registers) > 1:
        raise InputError(f"the result holds {', '.join(map(str, registers)):.80}, and none is meas")
    return _pairs(tree[registers[0]])


def _plain_key(key: Any) -> Any:
    """pytket and Cirq count tuples, which JSON turns into text."""
    if isinstance(key, str) and re.fullmatch(r"\s*[(\[].*,.*[)\]]\s*", key):
        return _reversed(re.findall(r"\b\d+\b", key))
    return _reversed(key) if isinstance(key, tuple) else key


def _bit_array(packed: Array, bits: int) -> Pairs:
    _require_one(math.prod(packed.shape[:-2]))
    shots = np.unpackbits(packed.reshape(packed.shape[-2:]), axis=1)
    return _rows(shots[:, ::-1][:, :bits])


def _encoded_array(text: str) -> Array:
    """A compressed .npy file of bytes, read without trusting its header."""
    try:
        data = zlib.decompressobj().decompress(base64.b64decode(text), _MOST_BYTES)
        file = io.BytesIO(data)
        old = npy.read_magic(file) == (1, 0)
        shape, columns_first, _ = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(
            file
        )
    except (zlib.error, binascii.Error, SyntaxError) as error:
        raise ValueError(error) from None
    return np.frombuffer(file.read(), np.uint8).reshape(shape, order="F" if columns_first else "C")


def _braket(named: dict[str, Any]) -> Pairs:
    if isinstance(named.get("measurements"), list) and named["measurements"]:
        return _rows(named["measurements"])
    if "measurementcounts" in named:
        return [(bits[::-1], count) for bits, count in named["measurementcounts"].items()]
    if "measurementprobabilities" in named:
        shots, shares = int(named["taskmetadata"]["shots"]), named["measurementprobabilities"]
        return [(bits[::-1], round(shots * float(share))) for bits, share in shares.items()]
    return []


def _pytket(named: dict[str, Any]) -> Pairs:
    order = sorted(
        range(len(named["bits"])), key=lambda k: (named["bits"][k][0], int(named["bits"][k][1][0]))
    )

    def unpacked(outcomes: dict[str, Any]) -> Array:
        return np.unpackbits(np.array(outcomes["array"]).astype(np.uint8), axis=1)[:, order]

    if "shots" in named:
        return _rows(unpacked(named["shots"]))
    return [(_reversed(unpacked(own["outcome"])[0]), own["count"]) for own in named["counts"]]


def _cirq_digits(record: dict[str, Any]) -> Array:
    shape = [int(size) for size in record["shape"]]
    bits = np.unpackbits(np.frombuffer(bytes.fromhex(record["packed_digits"]), np.uint8))
    return bits[: math.prod(shape)].reshape(shape[0], -1)


def _by_key(measurements: Mapping[str, Array]) -> Pairs:
    """Cirq reads `meas[k]` of a QASM file into the key `meas_k`."""
    keys = list(measurements)
    if len(keys) > 1:
        keys = [f"meas_{bit}" for bit in range(len(keys))]
        if set(keys) != set(measurements):
            raise InputError("the result's keys must be meas_0, meas_1, ..., or a single one")
    return _rows(np.hstack([measurements[key] for key in keys]))
