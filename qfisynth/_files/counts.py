"""The counts of a run are read from JSON or CSV."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

from circuits.estimation.photons import photon_totals
from circuits.estimation.results import from_decimal, outcome_pairs, separate_runs
from optimize.errors import InputError
from qfisynth._files.numbers import parse_real
from qfisynth._files.text import PathLike, csv_rows, decode, plain, read_bytes
from qfisynth._files.tree import parse_tree

_OUTCOME = re.compile(r"[01L][01L _]*|0x[0-9a-f]+|0b[01]+", re.IGNORECASE)
_COUNT_TITLE = re.compile(r"count|shot|freq|occur|^n$", re.IGNORECASE)
_TIMES = re.compile(r"shots|counts?|occurrences|frequency")
_OUTCOME_TITLE = re.compile(r"bit|outcome|state|result|meas|key", re.IGNORECASE)


def load_counts(path: PathLike) -> dict[str, int]:
    """Read counts: JSON such as {"010": 412}, a list of shots, or a CSV of outcomes and counts.

    The JSON may also be a result as Qiskit, IBM, IonQ, Braket, pytket or Cirq saves it. Its
    outcomes then come back in Qiskit's bit order. An L stands for a lost atom, and a file may give
    "photons" and "shots" in place of outcomes.
    """
    return load_runs(path, several=False)[0]


def load_runs(
    path: PathLike, *, several: bool = True, bits: int | None = None
) -> list[dict[str, int]]:
    """Do the same for each circuit of a job, whose design may say how many `bits` it measures."""
    text = plain(decode(read_bytes(path)))
    try:
        if not re.match(r"(\s*(//|#).*\n)*\s*[\[{]", text[:2000]):
            rows = csv_rows(text)
            return [_photons(_photon_tree(rows)) or _counts(from_decimal(_table_pairs(rows)))]
        if photons := _photons(tree := parse_tree(text)):
            return [photons]
        return [
            _counts(outcome_pairs(run, bits))
            for run in (separate_runs(tree) if several else [tree])
        ]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _photon_tree(rows: list[list[str]]) -> dict[str, Any]:
    """Read a row for the photons and one for the shots, or else a column that is named photons."""
    filled = [cells for row in rows if (cells := [c.strip().lower() for c in row if c.strip()])]
    if (start := next((k for k, row in enumerate(filled) if "photons" in row), None)) is None:
        return {}
    head, *body = filled[start:]
    if any(row[0] == "shots" and row[1:] for row in filled) and head[0] == "photons":
        return {row[0]: "".join(row[1:2]) for row in filled if row[0] in ("photons", "shots")}
    if not body or {len(row) for row in body} != {len(head)}:
        raise InputError("photons need a row of their total and one of the shots, or a full column")
    numbers = [row[head.index("photons")] for row in body]
    if (times := next((k for k, name in enumerate(head) if _TIMES.fullmatch(name)), None)) is None:
        return {"photons": numbers}
    if len(body) == 1:
        return {"photons": numbers[0], "shots": body[0][times]}
    if len(set(numbers)) < len(numbers):
        raise InputError("a number of photons is listed twice")
    return {"photons": {number: row[times] for number, row in zip(numbers, body, strict=True)}}


def _photons(tree: Any) -> dict[str, int]:
    """Return the photons and the shots of a run, if that is what a file holds."""

    def whole(name: str, value: Any) -> Any:
        if isinstance(value, dict):
            return {_count(name, key): _count("shots", one) for key, one in value.items()}
        return (
            [_count(name, one) for one in value] if isinstance(value, list) else _count(name, value)
        )

    named = {key.strip().lower(): tree[key] for key in tree} if isinstance(tree, dict) else {}
    if not {"photons"} <= set(named) <= {"photons", "shots"}:
        return {}
    totals = photon_totals({name: whole(name, value) for name, value in named.items()})
    return dict(zip(("photons", "shots"), totals, strict=True))


def _counts(pairs: Iterable[tuple[Any, Any]]) -> dict[str, int]:
    counts: Counter[str] = Counter()
    for outcome, count in pairs:
        word = outcome.strip().lstrip("=").strip("'\"").strip() if isinstance(outcome, str) else ""
        if not _OUTCOME.fullmatch(word):
            raise InputError(f"the outcome {str(outcome)[:40]!r} is not a bit string")
        counts[word.replace(" ", "")] += _count(word, count)
    if not counts:
        raise InputError("it holds no counts")
    return dict(counts)


def _count(outcome: str, written: Any) -> int:
    name, text = f"the count of {outcome}", str(written).strip()
    # A count is whole, so groups of three digits can only be thousands. "1.000" could be either.
    if re.fullmatch(r"[1-9]\d{0,2}\.000", text):
        raise InputError(f"{name} is {text}, which may be one or a thousand; write digits only")
    if re.fullmatch(r"[1-9]\d{0,2}([,. '_]\d{3})+", text):
        text = re.sub(r"\D", "", text)
    number = parse_real(name, re.sub(r",0{1,2}$", "", text))
    if number < 0 or number % 1:
        hint = "; multiply probabilities by the number of shots" * (0 < number < 1)
        raise InputError(f"{name} must be a whole number of shots, not {text}{hint}")
    return int(number)


def _table_pairs(rows: list[list[str]]) -> list[tuple[Any, Any]]:
    start = next(
        (k for k, row in enumerate(rows) if any(re.match(r"['\"=]*\d", c) for c in row[:2])), 0
    )
    titles, body = rows[start - 1] if start else [], rows[start:]
    if body and body[-1][0].lower().startswith(("total", "sum")):
        body = body[:-1]
    filled = sorted({k for row in body for k, cell in enumerate(row) if cell})
    named = [(k, titles[k]) for k in filled if k < len(titles)]
    counts = [k for k, title in named if _COUNT_TITLE.search(title)]
    outcomes = [k for k, title in named if _OUTCOME_TITLE.search(title) and k not in counts]
    if not any(re.search(r"\d", cell) for row in body for cell in row):
        return []
    if len(filled) == 1:
        if len({row[filled[0]] for row in body}) == len(body):
            raise InputError("it lists each outcome once, and has no column of counts")
        return [(row[filled[0]], "1") for row in body]
    if len(filled) == 2:
        columns = filled[::-1] if counts == filled[:1] or outcomes == filled[1:] else filled
    elif len(counts) == len(outcomes) == 1:
        columns = [*outcomes, *counts]
    else:
        raise InputError("it must have two columns, or a header that names outcome and count")
    for row in body:
        if len(row) <= max(columns) or (titles and any(row[len(titles) :]) and len(titles) > 1):
            raise InputError(f"the row {','.join(row)[:40]!r} does not match the columns")
    return [(row[columns[0]], row[columns[1]]) for row in body if row != titles]
