"""This reads NumPy archives, and checks each array's size before it is unpacked."""

import io
import math
import zipfile

import numpy as np
from numpy.lib import format as npy

from optimize.errors import InputError
from optimize.linalg import Array

MAX_UNPACKED = 64 * 2**20


def read_npz(data: bytes) -> dict[str, Array]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
            if len(members) > 100 or sum(member.file_size for member in members) > MAX_UNPACKED:
                raise InputError(
                    f"it unpacks to more than {MAX_UNPACKED // 2**20} MB or 100 arrays"
                )
            return {
                member.filename.removesuffix(".npy"): _array(archive, member) for member in members
            }
    except InputError:
        raise
    except Exception as error:  # a damaged archive raises almost anything
        raise InputError(f"not a readable .npz archive: {error}") from None


def _array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Array:
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{member.filename} is not compressed as NumPy does it")
    with archive.open(member) as file:
        old = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
        if dtype.hasobject:
            raise InputError(f"{member.filename} is pickled; save it as one array of numbers")
        if math.prod(shape) * max(dtype.itemsize, 1) > member.file_size:
            raise InputError(f"{member.filename} claims more entries than it holds")
        file.seek(0)
        return np.asarray(npy.read_array(file, allow_pickle=False))
