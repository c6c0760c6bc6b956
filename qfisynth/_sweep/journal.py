"""A journal is the CSV file of a running sweep. Each row is on disk before the next is taken."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from optimize.errors import InputError
from qfisynth._files.atomic import write_atomically
from qfisynth._sweep.table import SINCE_2, Row, csv_bytes, csv_line, is_lost, read_rows


@contextmanager
def _locked(path: Path) -> Iterator[BinaryIO]:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("ab", buffering=0)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    with file:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"another sweep is writing to {path}") from None
            except OSError:
                pass  # Lustre and NFS may have no locks, and the lock is only a courtesy
        yield file


def _earlier_rows(path: Path, template: Row, count: int, alias: str) -> dict[int, Row]:
    with _locked(path):
        rows = read_rows(path) if path.stat().st_size else []
    marks = [mark.partition("-")[2] for mark in (template["sweep"], alias)]
    # A table of version 1 resumes too, and its earlier rows stay without the newer counts.
    blank: Row = {name: None for name in SINCE_2 if name in template}
    for row in rows:
        version, _, mark = row["sweep"].partition("-")
        if mark not in marks or not 0 <= row["point"] < count:
            raise InputError(f"{path} belongs to another sweep; choose another file")
        if {*row, *(blank if version == "v1" else ())} != set(template):
            raise InputError(f"the columns of {path} were changed, and resuming would lose that")
    kept = (
        template | blank | row | {"sweep": template["sweep"]} for row in rows if not is_lost(row)
    )
    return {row["point"]: row for row in kept}


@contextmanager
def journal(
    path: Path, template: Row, count: int, alias: str
) -> Iterator[tuple[dict[int, Row], Callable[[Row], None]]]:
    """Yield the rows so far, and a function that adds one. A finished table is put in order.

    Rows may also bear the fingerprint `alias`. Those of lost jobs are left out, to be done again.
    """
    columns, done = list(template), _earlier_rows(path, template, count, alias)
    write_atomically({path: csv_bytes(columns, done.values())})
    with _locked(path) as file:

        def add(row: Row) -> None:
            file.write(csv_line(row[name] for name in columns))
            os.fsync(file.fileno())
            done[row["point"]] = row

        yield done, add
    write_atomically({path: csv_bytes(columns, (done[number] for number in sorted(done)))})
