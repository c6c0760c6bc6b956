"""This reads arrays of bits as IBM's services pack them, without trusting a stated size."""

import base64
import binascii
import io
import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.lib import format as npy

from optimize.errors import InputError
from optimize.linalg import Array

IQ_POINTS = "the result holds IQ points, not bits; run with the measurements classified"
_MOST_BYTES = 64 * 2**20


def encoded_array(text: str) -> Array:
    """Read a compressed .npy file of bytes, without trusting its header."""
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


def tensor_bits(tensor: Mapping[str, Any]) -> Array:
    """The Executor's tensors hold bits, the first in the lowest place, compressed or not."""
    if tensor["dtype"] in ("c64", "c128"):
        raise InputError(IQ_POINTS)
    if tensor["dtype"] != "bool":
        raise InputError(f"the result's dtype is {tensor['dtype']!r:.20}, and only bool is read")
    shape = [int(size) for size in tensor["shape"]]
    if not 0 < (count := math.prod(shape)) <= _MOST_BYTES or min(shape) < 0:
        raise InputError(
            f"the result claims to hold {count} bits, and at most {_MOST_BYTES:,} are read"
        )
    data, size = base64.b64decode(tensor["data"], validate=True), -(-count // 8)
    try:
        unpacker = zlib.decompressobj()
        raw = unpacker.decompress(data, size + 1)
        raw = raw if unpacker.eof else data
    except zlib.error:
        raw = data
    if len(raw) != size:
        raise InputError("the result is damaged: its data do not match their shape")
    return np.unpackbits(np.frombuffer(raw, np.uint8), bitorder="little")[:count].reshape(shape)
