"""Channel files: JSON, YAML, .npz and .mat."""

import re
from typing import Any

import numpy as np

from optimize.channel import Channel
from optimize.channel.operators import as_array, exact_kraus
from optimize.errors import InputError, one_of
from qfisynth._files.matlab import read_mat
from qfisynth._files.npz import read_npz
from qfisynth._files.numbers import parse_complex, parse_flag
from qfisynth._files.text import PathLike, as_path, decode, read_bytes
from qfisynth._files.tree import parse_tree

# For each form: the key that it needs beside its own, and those that it allows.
_FORMS = {
    "kraus": ("derivative", ("phi", "t")),
    "choi": ("derivative", ("phi", "t")),
    "noise": ("generator", ("phi", "t", "noise_first")),
    "jumps": ("generator", ("phi", "t", "hamiltonian")),
}
_KEYS = [*_FORMS, "derivative", "generator", "hamiltonian", "noise_first", "phi", "t"]


def load_channel(path: PathLike) -> Channel:
    """Read a channel from a JSON, YAML, NumPy .npz or MATLAB .mat file."""
    return channel_of_fields(read_fields(path), as_path(path).name)


def read_fields(path: PathLike) -> dict[str, Any]:
    """The file's entries as numbers, under their canonical keys. Its content decides its type."""
    data, matlab = read_bytes(path), False
    try:
        if data.startswith(b"PK"):
            raw = read_npz(data)
        elif data.startswith(b"\x93NUMPY"):
            raise InputError("a .npy file holds one unnamed array; use numpy.savez with keys")
        elif data.startswith((b"MATLAB", b"\x89HDF")) or as_path(path).suffix.lower() == ".mat":
            raw, matlab = read_mat(data), True
        else:
            raw = parse_tree(decode(data))
        fields = _canonical(raw)
        return _in_numpy_order(fields, raw) if matlab else fields
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _key(written: str) -> str:
    return one_of("key", re.sub(r"[-\s]+", "_", written.strip()), _KEYS)


def _canonical(raw: Any) -> dict[str, Any]:
    if not isinstance(raw, dict):
        raise InputError("it must hold keys with values, such as noise and generator")
    fields: dict[str, Any] = {}
    for written, value in raw.items():
        if (key := _key(written)) in fields:
            raise InputError(f"the key {key!r} appears twice")
        if key == "noise_first":
            single = isinstance(value, np.ndarray) and value.size == 1
            fields[key] = parse_flag(key, value.item() if single else value)
            continue
        fields[key] = as_array(key, _numbers(key, value))
        if key in ("phi", "t"):
            if fields[key].size != 1 or fields[key].item().imag:
                raise InputError(f"{key} must be one real number")
            fields[key] = fields[key].item().real
    return fields


def _numbers(key: str, value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind == "U":
        value = value.tolist()
    if isinstance(value, list):
        return [_numbers(key, item) for item in value]
    if isinstance(value, dict):
        parts = {name.strip().lower()[:2]: part for name, part in value.items()}
        if len(value) != 2 or set(parts) != {"re", "im"}:
            raise InputError(f"{key} must hold numbers in lists, not keys")
        real, imaginary = (as_array(key, _numbers(key, parts[name])) for name in ("re", "im"))
        if real.shape != imaginary.shape:
            raise InputError(f"the real and imaginary parts of {key} differ in shape")
        return real + 1j * imaginary
    if value is None or isinstance(value, bool):
        raise InputError(f"{key} holds {'null' if value is None else value}, which is not a number")
    return parse_complex(key, value) if isinstance(value, str) else value


def _in_numpy_order(fields: dict[str, Any], raw: dict[str, Any]) -> dict[str, Any]:
    """MATLAB stacks matrices along the last axis, but a file saved from Python along the first."""
    stacks = [
        _key(k) for k, value in raw.items() if isinstance(value, np.ndarray) and value.ndim == 3
    ]
    turned = {
        **fields,
        **{key: np.moveaxis(fields[key], 2, 0) for key in stacks if np.ndim(fields[key]) == 3},
    }
    if not stacks:
        return fields
    readings = [reading for reading in (turned, fields) if _plausible(reading)]
    square = [reading for reading in readings if len({*reading[stacks[0]].shape[1:]}) == 1]
    readings = square or readings
    if len(readings) == 2 and not all(np.array_equal(turned[k], fields[k]) for k in stacks):
        raise InputError(
            f"{stacks[0]} has shape {fields[stacks[0]].shape}, and makes a channel whether the "
            "first or the last axis counts the operators; save it as a cell array"
        )
    return readings[0] if readings else turned


def _plausible(fields: dict[str, Any]) -> bool:
    stack = next((fields[key] for key in ("kraus", "noise", "jumps") if key in fields), None)
    if stack is None or stack.ndim != 3 or not stack.size or max(stack.shape[1:]) > 1024:
        return False
    if "jumps" in fields:
        return stack.shape[1:] == np.shape(fields.get("generator", 0))
    try:
        exact_kraus("kraus", stack)
    except InputError:
        return False
    return True


def channel_of_fields(fields: dict[str, Any], name: str) -> Channel:
    try:
        return _built(fields, name)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _built(fields: dict[str, Any], name: str) -> Channel:
    forms = [form for form in _FORMS if form in fields]
    if len(forms) != 1:
        raise InputError(f"it must hold exactly one of the keys {', '.join(_FORMS)}")
    form = forms[0]
    partner, allowed = _FORMS[form]
    if partner not in fields:
        raise InputError(f"{form} needs the key {partner} beside it")
    options = {key: value for key, value in fields.items() if key not in (form, partner)}
    if stray := [key for key in options if key not in allowed]:
        raise InputError(f"the key {stray[0]} does not go with {form}")
    if partner == "derivative" and options.pop("t", 1) != 1:
        raise InputError(f"t does not go with {form}: the derivative already includes it")
    first = [] if form == "jumps" and not fields[form].size else fields[form]
    method = getattr(Channel, "from_lindblad" if form == "jumps" else f"from_{form}")
    return method(first, fields[partner], name=name, **options)
