"""The outcomes of one run are read from the objects and the JSON of the usual clients.

Outcomes come out in Qiskit's order, with meas[0] last. Braket, pytket and Cirq put meas[0] first.
"""

import contextlib
import logging
import math
import numbers
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from qiskit.exceptions import QiskitError

from circuits.estimation.packed import IQ_POINTS, encoded_array, tensor_bits
from optimize.errors import InputError
from optimize.linalg import Array

_log = logging.getLogger("qfisynth")
Pairs = list[tuple[Any, Any]]  # each outcome with its count, neither of them checked yet

NUMBERS_ALONE = (
    "a list of numbers could be the shots or the count of each outcome; give a mapping from bit "
    "strings to counts, or list the shots as bit strings"
)
_WRAPPERS = ("__value__", "pub_results", "results", "result", "data", "fields", "registers")
_HOLDERS = ("counts", "memory", "samples", "meas", "histogram", "probabilities")


def outcome_pairs(result: Any, bits: int | None) -> Pairs:
    try:
        return from_decimal(_pairs(result, bits))
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError) as error:
        raise InputError(f"the result is damaged, or holds no counts: {error!r:.100}") from None


def _pairs(result: Any, bits: int | None) -> Pairs:
    if hasattr(result, "measurement_counts"):  # Braket
        return [(key[::-1], count) for key, count in result.measurement_counts.items()]
    if isinstance(getattr(result, "measurements", None), Mapping):  # Cirq
        return _by_key(result.measurements)
    if hasattr(result, "num_bits"):
        return _rows(_register(result))
    if type(result).__name__ == "QuantumProgramItemResult":  # IBM's Executor
        return _executed(dict(result), bits)
    if hasattr(result, "get_counts"):
        try:
            return _pairs(result.get_counts(), bits)
        except QiskitError as error:
            raise InputError(f"the result holds no counts, as with IQ points: {error}") from None
    if hasattr(result, "items"):
        return _mapping(dict(result.items()), bits)
    if hasattr(result, "data") and hasattr(result, "metadata"):
        return _pairs(result.data, bits)
    if hasattr(result, "__getitem__") and not isinstance(result, str | bytes):
        return _listed(result, bits)
    raise InputError(f"counts must map bit strings to numbers, not be a {type(result).__name__}")


def _require_one(count: int) -> None:
    if count > 1:
        raise InputError(
            f"the result holds {count} runs, which may be at different values of phi, so they are "
            "not pooled; pass one of them, or add up their counts if they are alike"
        )


def _listed(items: Any, bits: int | None) -> Pairs:
    if np.iscomplexobj(items if isinstance(items, np.ndarray) else ()):
        raise InputError(IQ_POINTS)
    if is_flat(items) or (len(items) and isinstance(items[0], str)):
        shots = Counter(shot if isinstance(shot, str) else f"{shot + 0:g}" for shot in items)
        if any(re.fullmatch(r"-?[\d.]*[2-9.][\d.]*", shot) for shot in shots):
            raise InputError(NUMBERS_ALONE)
        return list(shots.items())
    if not len(items):
        return []
    if getattr(items, "dtype", None) == np.dtype(bool) and items.shape[1:] != (1,):
        raise InputError("an array of booleans does not say its bit order; pass the BitArray")
    short = isinstance(items[0], list | tuple | np.ndarray) and (
        len(items[0]) <= 64 or len(items) > 1
    )
    if short and {str(bit) for bit in items[0]} <= {"0", "1", "False", "True"}:
        return _rows(items)
    if short and len(items[0]) and np.shape(items[0])[-1:] == (2,) and np.ndim(items[0]) == 2:
        raise InputError(IQ_POINTS)
    _require_one(len(items))
    return _pairs(items[0], bits)


def is_flat(items: Any) -> bool:
    """Tell if it is a list of bare numbers."""
    listed = isinstance(items, list | tuple | np.ndarray) and np.ndim(items[:1]) == 1
    return listed and len(items) > 0 and isinstance(items[0], numbers.Real | np.bool_)


def from_decimal(pairs: Pairs) -> Pairs:
    """IonQ writes each outcome as a decimal number. One digit past 1 shows that all of them are."""
    keys = [key.strip() if isinstance(key, str) else "" for key, _ in pairs]
    if all(re.fullmatch(r"0|[1-9]\d{0,18}", key) for key in keys) and set("".join(keys)) - {
        "0",
        "1",
    }:
        return [(f"0b{int(key):b}", count) for key, (_, count) in zip(keys, pairs, strict=True)]
    return pairs


def _as_counts(pairs: Pairs, shots: Any) -> Pairs:
    """Turn shares of the shots into counts, where their number stands beside them."""
    with contextlib.suppress(ValueError, TypeError):
        if 1 < float(shots) < 1e18 and abs(sum(float(share) for _, share in pairs) - 1) < 1e-4:
            return [(key, round(float(shots) * float(share))) for key, share in pairs]
    return pairs


def _executed(arrays: Mapping[str, Array], bits: int | None) -> Pairs:
    """Each register is indexed (..., shot, bit), and twirling says which bits it has flipped."""
    registers = {}
    for name in (name for name in arrays if "." not in name and name != "pauli_signs"):
        if (shots := np.asarray(arrays[name])).dtype.kind not in "bu":
            raise InputError(IQ_POINTS)
        flips = arrays.get(f"measurement_flips.{name}")
        # The first axis of a twirled job counts the random versions of one circuit.
        _require_one(math.prod(shots.shape[flips is not None : -2]))
        registers[name] = (shots if flips is None else shots ^ flips).reshape(-1, shots.shape[-1])
    return _joined(registers, bits)


def _joined(registers: Mapping[str, Any], bits: int | None) -> Pairs:
    """Read meas, unless the design's bits take every register. Then the first one is the lowest."""
    widths = {name: shots.shape[1] for name, shots in registers.items()}
    whole = bits in (None, sum(widths.values()))
    if "meas" in widths and not (bits and whole):
        return _rows(registers["meas"])
    if len(widths) > 1 and not whole:
        raise InputError(f"the result holds {widths}, which make no {bits} bits, and none is meas")
    if len(widths) > 1:
        _log.warning("the registers are joined in the order %s, the first lowest", list(widths))
    return _rows(np.hstack(list(registers.values())))


def _rows(shots: Any) -> Pairs:
    """Count a row for each shot, with meas[0] first."""
    rows, counts = np.unique(np.array(shots).astype(float), axis=0, return_counts=True)
    if not np.isin(rows, (0, 1)).all():
        raise InputError("each bit of a shot must be 0 or 1")
    return [(_reversed(row), int(count)) for row, count in zip(rows, counts, strict=True)]


def _reversed(bits: Sequence[Any]) -> str:
    return "".join(str(int(bit)) for bit in bits)[::-1]


def _mapping(tree: dict[Any, Any], bits: int | None) -> Pairs:
    named = {key.strip().lower(): value for key, value in tree.items() if isinstance(key, str)}
    named = {key: value for key, value in named.items() if value is not None}
    if named.get("__type__") == "BitArray":
        return _rows(_register(tree))
    if "field_names" in named:  # the order of the registers, which that of the keys need not be
        return _mapping({name: named["fields"][name] for name in named["field_names"]}, bits)
    if len(tree) > 1 and all(_register(value) is not None for value in tree.values()):
        return _joined({name: _register(value) for name, value in tree.items()}, bits)
    if tensors := {k: v for k, v in tree.items() if isinstance(v, Mapping) and "dtype" in v}:
        return _executed({name: tensor_bits(tensor) for name, tensor in tensors.items()}, bits)
    if any(name.endswith("_iq") for name in named):
        raise InputError(IQ_POINTS)
    if "cirq_type" in named:
        records = named.get("records") or named["measurements"]
        return _by_key({key: _cirq_digits(record) for key, record in records.items()})
    if "bits" in named and "qubits" in named:
        return _pytket(named)
    if braket := _braket({key.replace("_", ""): value for key, value in named.items()}):
        return braket
    for key in (*_HOLDERS, *_WRAPPERS):
        if key in named:
            return _as_counts(_pairs(named[key], bits), named.get("shots"))
    registers = [key for key, value in tree.items() if not np.isscalar(value) and value is not None]
    if not registers or len(registers) < len(tree):
        return [(_plain_key(key), count) for key, count in tree.items()]
    if len(registers) > 1:
        raise InputError(f"the result holds {', '.join(map(str, registers)):.80}, and none is meas")
    return _pairs(tree[registers[0]], bits)


def _plain_key(key: Any) -> Any:
    """pytket and Cirq count tuples, which JSON turns into text."""
    if isinstance(key, str) and re.fullmatch(r"\s*[(\[].*[)\]]\s*", key):
        bits = re.findall(r"\b\d+\b", key)
        return _reversed(bits) if set(bits) <= {"0", "1"} and bits else key
    return _reversed(key) if isinstance(key, tuple) else key


def _register(held: Any) -> Array | None:
    """Return a row for each shot of a `BitArray`, or of either form that it has in JSON."""
    if isinstance(held, Mapping) and {"samples", "num_bits"} <= set(held):
        places = range(min(int(float(held["num_bits"])), 10**5))
        return np.array([[int(shot, 0) >> k & 1 for k in places] for shot in held["samples"]])
    if isinstance(held, Mapping) and held.get("__type__") == "BitArray":
        fields = held["__value__"]
        packed, bits = encoded_array(fields["array"]["__value__"]), int(fields["num_bits"])
    elif hasattr(held, "num_bits"):
        packed, bits = held.array, held.num_bits
    else:
        return None
    _require_one(math.prod(packed.shape[:-2]))
    return np.unpackbits(packed.reshape(packed.shape[-2:]), axis=1)[:, ::-1][:, :bits]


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
    return [(_reversed(unpacked(entry["outcome"])[0]), entry["count"]) for entry in named["counts"]]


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


def separate_runs(result: Any) -> list[Any]:
    """Return what each circuit of a job gave, still unread. A lone run is a list of one."""
    try:
        return _runs(result)
    except (ValueError, TypeError, LookupError, AttributeError, QiskitError):
        return [result]  # reading it names the cause


def _runs(result: Any) -> list[Any]:
    if hasattr(result, "job_id") and callable(getattr(result, "result", None)):
        return _runs(result.result())
    if hasattr(result, "get_counts") and hasattr(result, "results"):
        return [result.get_counts(index) for index in range(len(result.results))]
    if isinstance(result, Mapping):
        inner = (result[key] for key in _WRAPPERS if result.get(key) is not None)
        return next((runs for runs in map(_runs, inner) if len(runs) > 1), [result])
    if (
        not isinstance(result, Iterable)
        or isinstance(result, str | bytes | np.ndarray)
        or hasattr(result, "items")
    ):
        return [result]
    items = list(result)
    if isinstance(items[0], str | numbers.Real) or is_flat(items[0]):  # the shots of one run
        return [result]
    return items
