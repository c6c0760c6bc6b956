"""This holds a sweep's table, in memory and as CSV."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any, overload

from optimize.errors import InputError, one_of
from optimize.families import FAMILIES
from qfisynth._files.text import PathLike, csv_rows, decode, plain, read_bytes
from qfisynth._reports.tables import Rows, Tabular

FORMAT_VERSION = 2
Row = dict[str, Any]

_TEXT = ("channel", "family", "error", "sweep")
COUNTS = ("total_cnots", "cnots", "switch_cnots", "readout_cnots", "qubits")
_WHOLE = ("uses", *COUNTS, "point")
_REAL = ("qfi", "lower", "upper", "circuit_qfi", "measured_fisher")
SINCE_2 = ("total_cnots", "switch_cnots", "readout_cnots", "measured_fisher")
FIXED_COLUMNS = (*_TEXT, *_WHOLE, *_REAL)
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)
_LARGEST = 512 * 2**20
NO_ROOM = "out of memory"
LOST = "the job was lost"
CRASHED = "the worker process died, perhaps for lack of memory"


class Table(Tabular, Sequence[Row]):
    """A table has a dictionary for each point. `pandas.DataFrame(list(table))` takes it."""

    def __init__(self, rows: Iterable[Row]) -> None:
        self._data = sorted(rows, key=lambda row: row["point"])

    def __len__(self) -> int:
        return len(self._data)

    @overload
    def __getitem__(self, index: int) -> Row: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Row]: ...
    def __getitem__(self, index: int | slice) -> Row | Sequence[Row]:
        return self._data[index]

    @property
    def settings(self) -> list[str]:
        """Return the names of the settings that were varied."""
        return [name for row in self._data[:1] for name in row if name not in FIXED_COLUMNS]

    def _rows(self) -> Rows:
        hidden = ("channel", "lower", "upper", "point", "sweep")
        names = [k for row in self._data[:1] for k in row if k not in hidden]
        rows = [[_shown(name, row[name]) for name in names] for row in self._data[:20]]
        more = [[f"... {len(self) - 20} more", *[""] * (len(names) - 1)]] if len(self) > 20 else []
        return [names or ["empty"], *rows, *more]


def is_lost(row: Row) -> bool:
    """Say whether the row tells of the machines, and not of the point."""
    return str(row.get("error")).startswith((LOST, CRASHED, NO_ROOM))


def _shown(name: str, value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.{8 if name in _REAL else 15}g}"
    return "" if value is None else str(value)


def _cell(value: Any) -> str:
    """A leading apostrophe stops a spreadsheet from reading text as a formula, number or date."""
    if not isinstance(value, str):
        return "" if value is None else repr(value)
    text = " ".join(value.splitlines())
    risky = text and (not text[0].isalpha() or text.lower() in ("true", "false"))
    return f"'{text}" if risky else text


def csv_line(cells: Iterable[Any]) -> bytes:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerow(map(_cell, cells))
    return buffer.getvalue().encode()


def csv_bytes(columns: Sequence[str], rows: Iterable[Row]) -> bytes:
    return b"".join([csv_line(columns), *(csv_line(row[name] for name in columns) for row in rows)])


def _value(column: str, cell: str) -> Any:
    if column == "family":
        return one_of("family", cell, FAMILIES)
    if column in _TEXT or (cell.startswith("'") and column not in FIXED_COLUMNS):
        return cell.removeprefix("'")
    word = plain(cell).strip().removeprefix("'")
    if _NUMBER.fullmatch(word):
        number = float(word.replace(",", "."))
        if column in _WHOLE and number % 1 == 0:
            return int(number)
        if column not in _WHOLE:
            return (
                int(word) if column not in _REAL and re.fullmatch(r"-?\d{1,99}", word) else number
            )
    if column not in FIXED_COLUMNS:
        return {"true": True, "false": False}.get(word.lower(), cell)
    if word or column in ("uses", "point"):
        raise InputError(
            f"the column {column} holds {cell[:40]!r}, which is not its kind of number"
        )
    return None


def parse_table(data: bytes) -> list[Row]:
    """Read the complete rows. A last line that a crash cut short is dropped, and done again."""
    text = decode(data)
    if not text.endswith("\n") and not re.search(r"v\d+-[0-9a-f]{12}\W*$", text[-200:]):
        text = text[: text.rfind("\n") + 1] or text
    lines = csv_rows(text)
    titles = [
        [c.lower() if c.lower() in FIXED_COLUMNS else c.removeprefix("'") for c in row]
        for row in lines[:20]
    ]
    start = next(
        (
            k
            for k, row in enumerate(titles)
            if {"point", "sweep", "qfi", "uses", "family"} <= set(row)
        ),
        None,
    )
    if start is None:
        raise InputError("it is not the table of a sweep")
    rows, header = [], titles[start]
    for cells in lines[start + 1 :]:
        if len(cells) <= header.index("sweep") or any(cells[len(header) :]):
            raise InputError(f"the row {','.join(cells)[:60]!r} does not match the header")
        cells += [""] * (len(header) - len(cells))
        row = {name: _value(name, cell) for name, cell in zip(header, cells, strict=False) if name}
        if not row["sweep"].lower().startswith(("v1-", f"v{FORMAT_VERSION}-")):
            raise InputError(
                f"its format {row['sweep'][:20]!r} is damaged, or needs a newer qfisynth"
            )
        rows.append(row)
    return rows


def read_rows(path: PathLike) -> list[Row]:
    data = read_bytes(path, _LARGEST)
    try:
        return parse_table(data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def load_sweep(path: PathLike) -> Table:
    """Read the CSV of a sweep, finished or not."""
    return Table(read_rows(path))
