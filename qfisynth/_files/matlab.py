"""This reads MATLAB files of version 5 to 7: arrays, cells of them, and one enclosing struct.

SciPy's reader allocates whatever a header claims. So the few element types that a channel needs
are read here, with every length checked.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from optimize.errors import InputError
from qfisynth._files.npz import MAX_UNPACKED

_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_BYTES, _MATRIX, _COMPRESSED = 2, 14, 15
_LOGICAL, _COMPLEX = 0x200, 0x800
_CELL, _STRUCT, _TEXT, _SPARSE, _OBJECT = 1, 2, 4, 5, 17


def read_mat(data: bytes) -> dict[str, Any]:
    # Some writers put HDF5 under the banner of 7.0, so its signature decides.
    hdf5 = data.startswith(b"MATLAB 7.3") or b"\x89HDF" in (data[:4], data[512:516])
    if hdf5 or data[126:128] not in (b"IM", b"MI"):
        kind = "it is an HDF5 file, as format 7.3 is, and " if hdf5 else ""
        raise InputError(f"{kind}only MATLAB formats 5 to 7 are read; use save(name, '-v7')")
    reader = _Reader("<" if data[126:128] == b"IM" else ">")
    try:
        fields = dict(map(reader.variable, reader.elements(memoryview(data)[128:])))
    except InputError:
        raise
    except (struct.error, zlib.error, ValueError, LookupError, OverflowError) as error:
        raise InputError(f"a damaged MATLAB file: {error}") from None
    values = list(fields.values())
    return values[0] if len(values) == 1 and isinstance(values[0], dict) else fields


class _Reader:
    def __init__(self, order: str) -> None:
        self._order, self._room, self._count = order, MAX_UNPACKED, 0

    def elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        while len(data) >= 8:
            self._count += 1
            if self._count > 100_000:
                raise InputError("it holds more than 100,000 elements")
            kind, size = struct.unpack_from(self._order + "II", data)
            if kind >> 16:  # up to four bytes, packed into the tag
                yield kind & 0xFFFF, data[4 : 4 + min(kind >> 16, 4)]
                data = data[8:]
                continue
            if size > len(data) - 8:
                raise ValueError("it is cut short")
            yield kind, data[8 : 8 + size]
            data = data[8 + size + (0 if kind == _COMPRESSED else -size % 8) :]

    def _spend(self, size: int) -> None:
        self._room -= size
        if self._room < 0:
            raise InputError(f"it unpacks to more than {MAX_UNPACKED // 2**20} MB")

    def _numbers(self, element: tuple[int, memoryview]) -> Any:
        return np.frombuffer(element[1], self._order + _TYPES[element[0]])

    def variable(self, element: tuple[int, memoryview], depth: int = 0) -> tuple[str, Any]:
        if element[0] == _COMPRESSED:
            unpacked = zlib.decompressobj().decompress(element[1], self._room + 1)
            self._spend(len(unpacked))
            [element] = self.elements(memoryview(unpacked))
        if element[0] != _MATRIX or depth > 3:
            raise ValueError("an element is not a matrix, or is nested too deep")
        if not element[1]:  # an empty member has no header
            return "", np.zeros((0, 0))
        flags, dimensions, title, *parts = self.elements(element[1])
        if int(self._numbers(flags)[0]) & 0xFF == _OBJECT:
            raise InputError(
                "it holds a MATLAB object, such as a string or a table; use plain arrays"
            )
        bits, name = int(self._numbers(flags)[0]), bytes(title[1]).decode("ascii")
        kind, shape = bits & 0xFF, [int(n) for n in self._numbers(dimensions)[:32]]
        if kind == _CELL:
            return name, [self.variable(part, depth + 1)[1] for part in parts]
        if kind == _STRUCT:
            length, names = int(self._numbers(parts[0])[0]), bytes(parts[1][1])
            keys = [
                names[k : k + length].rstrip(b"\0").decode() for k in range(0, len(names), length)
            ]
            members = [self.variable(part, depth + 1)[1] for part in parts[2:]]
            if math.prod(shape) == 1:
                return name, dict(zip(keys, members, strict=True))
            if len(keys) != 1:
                raise InputError(
                    f"{name or 'a field'!r} is a struct array with {len(keys)} fields, and only "
                    "one with a single field is read, as a list of operators; save one element"
                )
            return name, members
        if kind == _TEXT:
            return name, bytes(parts[0][1]).replace(b"\0", b"").decode(errors="replace")
        if not _SPARSE <= kind <= 15 or min(shape) < 0:
            raise InputError(f"the variable {name!r} is not an array of numbers")
        self._spend(16 * math.prod(shape))
        if kind == _SPARSE and bits & _LOGICAL:  # MATLAB mislabels its values, which are all 1
            parts[2:] = [(_BYTES, memoryview(b"\1" * len(self._numbers(parts[0]))))]
        layers = [self._numbers(part) for part in parts[2 if kind == _SPARSE else 0 :]]
        with np.errstate(invalid="ignore"):
            values = layers[0] + 1j * layers[1] if bits & _COMPLEX else layers[0].astype(float)
        if kind != _SPARSE:
            return name, np.reshape(values, shape, order="F")
        rows, starts = (self._numbers(part).astype(int) for part in parts[:2])
        columns = np.searchsorted(starts, np.arange(min(len(rows), starts[-1])), side="right") - 1
        dense = np.zeros(shape, complex)
        dense[rows[: len(columns)], columns] = values[: len(columns)]
        return name, dense
