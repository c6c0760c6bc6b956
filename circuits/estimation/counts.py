"""Counts of outcomes are keyed by bit strings as Qiskit prints them: the last bit is meas[0]."""

import logging
import numbers
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from circuits.estimation.results import NUMBERS_ALONE, is_flat, outcome_pairs, separate_runs
from optimize.errors import InputError
from optimize.linalg import Array

_log = logging.getLogger("qfisynth")


def count_vector(counts: Any, bits: int, flags: Sequence[int] = ()) -> Array:
    vector, tally = np.zeros(2**bits), _tally(counts, bits, flags)
    vector[list(tally)] = list(tally.values())
    return vector


def count_rows(counts: Any, bits: int, reverse: bool) -> tuple[Array, Array]:
    """Return a row for each outcome that occurred, from meas[0] on, and the count of each."""
    tally = _tally(counts, bits)
    text = "".join(f"{outcome:0{bits}b}" for outcome in tally).encode()
    rows = np.frombuffer(text, np.int8).reshape(-1, bits)[:, :: 1 if reverse else -1] - ord("0")
    return rows, np.array(list(tally.values()), np.int64)


def counts_of_rows(bits: Array, shots: Array) -> dict[str, int]:
    counts = Counter[str]()
    for row, count in zip((bits[:, ::-1] + ord("0")).astype(np.uint8), shots.tolist(), strict=True):
        counts[row.tobytes().decode()] += count
    return dict(counts)


def _read_loss(key: Any, bits: int, flags: Sequence[int]) -> Any:
    """Read an L, for a lost atom, as a flag's 1. Return None if it stands for any other bit."""
    word = re.sub(r"[\s_]", "", key).upper() if isinstance(key, str) else ""
    if "L" not in word or not re.fullmatch(f"[01L]{{{bits}}}", word):
        return key
    lost = {bit for bit, letter in enumerate(reversed(word)) if letter == "L"}
    return word.replace("L", "1") if lost <= set(flags) else None


def _tally(counts: Any, bits: int, flags: Sequence[int] = ()) -> dict[int, int]:
    pairs, tally, lost = outcome_pairs(counts, bits), Counter[int](), 0
    if bits > 1 and is_flat(counts):
        raise InputError(f"this design measures {bits} bits, and {NUMBERS_ALONE}")
    for key, count in pairs:
        real = isinstance(count, numbers.Real) and not isinstance(count, bool)
        if not real or not 0 <= count < 1e18 or count % 1:
            raise InputError(
                f"the count of {key!r} must be a whole number of shots, not {str(count)[:30]}"
                + "; multiply probabilities by the number of shots" * (real and 0 < count < 1)
            )
        if (read := _read_loss(key, bits, flags)) is None:
            lost += int(count)
        else:
            tally[_outcome(read, bits)] += int(count)
    if not tally.total():
        raise InputError("counts holds no shots" + " in which all atoms stayed" * bool(lost))
    if lost:
        _log.warning(
            "%s shot(s) that lost an atom are left out; that biases nothing if the loss does not "
            "depend on its state",
            f"{lost:,}",
        )
    # A spreadsheet drops leading zeros, but then no short string starts with one.
    short = [
        k for k, _ in pairs if isinstance(k, str) and re.fullmatch("0[01]+", k) and len(k) < bits
    ]
    if short:
        raise InputError(f"the outcome {short[0]!r} is too short: this design measures {bits} bits")
    words = [key for key, _ in pairs if isinstance(key, str) and re.fullmatch("0|1[01]*", key)]
    if len(words) == len(pairs) and bits < 64 and 1 < max(map(int, words)) < 2**bits:
        _log.warning(
            "outcomes such as %s are read as bits; if they are decimal, pass them as integers",
            max(words, key=int),
        )
    return +tally


def reversed_bits(vector: Array) -> Array:
    return vector.reshape([2] * (len(vector).bit_length() - 1)).T.ravel()


def _outcome(key: object, bits: int) -> int:
    text = re.sub(r"[\s_]", "", str(key)).lower()
    if isinstance(key, numbers.Integral):
        value = int(key)
    elif re.fullmatch("0x[0-9a-f]+|0b[01]+", text):
        value = int(text, 0)
    elif re.fullmatch("[01]+", text):
        value = int(text, 2) if len(text) <= bits else -1
    else:
        raise InputError(f"the outcome {str(key)[:40]!r} is not a bit string")
    if not 0 <= value < 2**bits:
        raise InputError(
            f"the outcome {str(key)[:40]!r} does not fit the {bits} bits of this design"
        )
    return value


def sampled_counts(probabilities: Array, shots: int, seed: int) -> dict[str, int]:
    weights, bits = probabilities.clip(0), len(probabilities).bit_length() - 1
    drawn = np.random.default_rng(seed).multinomial(shots, weights / weights.sum())
    return {f"{outcome:0{bits}b}": int(count) for outcome, count in enumerate(drawn) if count}


def count_table(result: Any, bits: int, circuits: int, flags: Sequence[int] = ()) -> Array:
    """Return a row of counts for each circuit of a job."""
    if circuits == 1:
        return count_vector(result, bits, flags)[None]
    if len(runs := separate_runs(result)) != circuits:
        raise InputError(
            f"counts are needed for {circuits} circuits, in the order in which they were given, "
            f"and these are for {len(runs)}"
        )
    rows = []
    for number, run in enumerate(runs, start=1):
        try:
            rows.append(count_vector(run, bits, flags))
        except InputError as error:
            raise InputError(f"circuit {number} of {circuits}: {error}") from None
    return np.array(rows)
