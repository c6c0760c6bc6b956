"""A folder holds a saved design, and one rule says what may be replaced in it."""

import hashlib
import itertools
import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from circuits.conditions import MOST_CIRCUITS, Conditions
from circuits.record import Record
from optimize.channel import Dynamics
from optimize.channel.dynamics import environment_start, steps_of
from optimize.errors import InputError
from optimize.linalg import norm
from qfisynth._files.atomic import require_writable, write_atomically
from qfisynth._files.design import Saved, from_json, to_json
from qfisynth._files.text import PathLike, as_path, decode, read_bytes

_log = logging.getLogger("qfisynth")

MAIN, SHORTER = "design.json", "shorter"
COMPANIONS = (
    "report.json",
    "report.txt",
    "circuit.qasm",
    "circuit3.qasm",
    "circuit.qpy",
    "circuit.txt",
    "measured.qasm",
    "measured.qpy",
    *(f"measured-{number}.qasm" for number in range(1, MOST_CIRCUITS + 1)),
)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _main_file(path: PathLike) -> Path:
    return as_path(path) / MAIN if as_path(path).is_dir() else as_path(path)


def read_folder(path: PathLike) -> Saved:
    file = _main_file(path)
    text = decode(read_bytes(file, 256 * 2**20))
    try:
        return from_json(text)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def read_with_shorter(path: PathLike) -> Record:
    """Read a design, with its shorter circuit if it has one."""
    record, _, has_shorter = read_folder(path)
    if not has_shorter:
        return record
    try:
        return replace(record, shorter=read_folder(_main_file(path).parent / SHORTER)[0])
    except InputError as error:
        _log.warning("the shorter circuit of this design is left out: %s", error)
        return record


def require_free(
    folder: Path, channel: Dynamics, uses: int, family: str, overwrite: bool, conditions: Conditions
) -> None:
    """Only an untouched design for the same problem is replaced unasked."""
    require_writable(folder)
    present = [name for name in (MAIN, *COMPANIONS) if (folder / name).exists()]
    if folders := [name for name in present if (folder / name).is_dir()]:
        raise InputError(f"cannot write {folder / folders[0]}: it is a folder")
    if overwrite or not present:
        return
    remedy = "choose another folder, or pass --force (overwrite=True in Python)"
    try:
        old, digests, _ = read_folder(folder)
    except InputError:
        raise InputError(
            f"{folder / present[0]} exists, and is not from a design; {remedy}"
        ) from None
    parts = (
        [environment_start(one), *itertools.chain(*steps_of(one))] for one in (old.channel, channel)
    )
    pairs = itertools.zip_longest(*parts, fillvalue=np.zeros(0))
    same = all(a.shape == b.shape and norm(a - b) <= 1e-12 * norm(a) for a, b in pairs)
    same = same and old.conditions.aim == conditions.aim
    if not same or (old.strategy.uses, old.strategy.family) != (uses, family):
        raise InputError(f"{folder} holds a design for another problem; {remedy}")
    for name in present[1:]:
        if _digest((folder / name).read_bytes()) != digests.get(name):
            raise InputError(f"{folder / name} has changed since it was saved; {remedy}")


def write_folder(folder: Path, record: Record, companions: dict[str, bytes]) -> None:
    """Only design.json is ever read back, and it is put in place last."""
    main = to_json(record, {name: _digest(data) for name, data in companions.items()})
    files = {**companions, MAIN: main.encode()}
    write_atomically({folder / name: data for name, data in files.items()})
    for name in set(COMPANIONS) - set(companions):  # of the design that was replaced
        (folder / name).unlink(missing_ok=True)
