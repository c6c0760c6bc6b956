"""A channel file is JSON, YAML, .npz or .mat."""

import hashlib
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from optimize.channel import Channel, Dynamics
from optimize.channel.choi import input_dimension
from optimize.channel.foreign import as_choi, in_our_order
from optimize.channel.operators import as_array, exact_kraus
from optimize.channel.repair import repaired_choi
from optimize.channel.sequence import sequence
from optimize.errors import InputError, one_of
from qfisynth._files.matlab import read_mat
from qfisynth._files.npz import read_npz
from qfisynth._files.numbers import parse_complex, parse_flag
from qfisynth._files.text import PathLike, as_path, decode, read_bytes
from qfisynth._files.tree import parse_tree

# For each pair of keys that makes a channel, the others that it allows.
_FORMS = {
    ("kraus", "derivative"): ("phi", "t"),
    ("choi", "derivative"): ("phi", "t", "order", "project"),
    ("choi", "generator"): ("phi", "t", "noise_first", "order", "project"),
    ("noise", "generator"): ("phi", "t", "noise_first", "project"),
    ("jumps", "generator"): ("phi", "t", "hamiltonian"),
}
_FLAGS, _WORDS = ("noise_first", "project"), ("order", "axis")
_KEYS = list(dict.fromkeys(key for pair, rest in _FORMS.items() for key in (*pair, *rest)))
_KEYS += ["axis", "environment", "sequence"]


@dataclass(frozen=True)
class ChannelFile:
    """A file that has been read, so that it can travel to a machine that does not have it."""

    name: str
    fields: dict[str, Any]
    digest: str

    @classmethod
    def read(cls, path: PathLike, **options: Any) -> "ChannelFile":
        """Options that are not None or False take the place of the file's own keys."""
        data, given = read_bytes(path), {key: value for key, value in options.items() if value}
        digest = hashlib.sha256(data + (repr(sorted(given.items())).encode() if given else b""))
        return cls(as_path(path).name, _fields(data, path) | given, digest.hexdigest())

    def __call__(self, **settings: Any) -> Dynamics:
        try:
            if "sequence" in self.fields:
                return _sequence(self.fields, settings, self.name)
            return _built(self.fields | settings, self.name)
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None


def load_channel(path: PathLike, *, order: str | None = None, project: bool = False) -> Dynamics:
    """Read a channel from a JSON, YAML, NumPy .npz or MATLAB .mat file.

    `order` and `project` are those of `Channel.from_choi`, and may also be keys of the file.
    """
    return ChannelFile.read(path, order=order, project=project)()


def _fields(data: bytes, path: PathLike) -> dict[str, Any]:
    """Return the file's entries as numbers, under their canonical keys.

    Its content decides its type.
    """
    matlab = False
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
        axis = fields.pop("axis", None if matlab else "first")
        return _in_numpy_order(fields, raw, axis)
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
        if key == "sequence":
            fields[key] = _entries(value)
            continue
        if key in (*_FLAGS, *_WORDS):
            word = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
            fields[key] = parse_flag(key, word) if key in _FLAGS else str(word)
            continue
        fields[key] = as_array(key, _numbers(key, value))
        if key == "phi" and fields[key].size > 1 and not fields[key].imag.any():
            fields[key] = fields[key].real.ravel().tolist()
        elif key in ("phi", "t"):
            if fields[key].size != 1 or fields[key].item().imag:
                raise InputError(f"{key} must be one real number")
            fields[key] = fields[key].item().real
    return fields


def _entries(listed: Any) -> list[dict[str, Any]]:
    if not isinstance(listed, list) or not listed or not all(isinstance(e, dict) for e in listed):
        raise InputError("sequence must be a list of channels, each with its own keys")
    entries = [_canonical(entry) for entry in listed]
    if any("sequence" in entry for entry in entries):
        raise InputError("a sequence cannot hold another")
    pairs = zip(entries, listed, strict=True)
    return [_in_numpy_order(entry, raw, entry.pop("axis", "first")) for entry, raw in pairs]


def _sequence(fields: dict[str, Any], settings: dict[str, Any], name: str) -> Dynamics:
    """Keys beside `sequence` hold for each entry that does not have its own."""
    shared, entries = {k: v for k, v in fields.items() if k != "sequence"}, []
    for number, entry in enumerate(fields["sequence"], start=1):
        try:
            entries.append(_built(shared | entry | settings, f"{name}, entry {number}"))
        except InputError as error:
            raise InputError(f"entry {number}: {error}") from None
    return sequence(entries, name=name)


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


def _in_numpy_order(
    fields: dict[str, Any], raw: dict[str, Any], axis: str | None
) -> dict[str, Any]:
    """MATLAB stacks matrices along the last axis, but a file saved from Python along the first."""
    stacks = [_key(k) for k, value in raw.items() if axis or isinstance(value, np.ndarray)]
    stacks = [key for key in stacks if np.ndim(fields.get(key, 0)) >= 3]
    if axis is None and stacks and np.size(fields.get("phi", 0)) > 1:
        raise InputError(
            "for several parameters, add the variable axis = 'first' or 'last' to say how "
            "arrays are stacked"
        )
    turned = fields | {
        key: np.moveaxis(fields[key], (0, 1), (-2, -1)).swapaxes(0, -3) for key in stacks
    }
    if axis is not None:
        return fields if one_of("axis", axis, ("first", "last")) == "first" else turned
    readings = [reading for reading in (turned, fields) if _plausible(reading)]
    if len(readings) == 2 and not all(np.array_equal(turned[k], fields[k]) for k in stacks):
        raise InputError(
            f"{stacks[0]} has shape {fields[stacks[0]].shape}, and makes a channel whether the "
            "first or the last axis counts the operators; save it as a cell array, or add the "
            "variable axis = 'first' or 'last'"
        )
    if stacks and not readings:
        raise InputError(
            f"{stacks[0]} has shape {fields[stacks[0]].shape}, and is not trace preserving or does "
            "not fit the generator, whether the first or the last axis counts the operators; add "
            "the variable axis = 'first' or 'last' to say which"
        )
    return readings[0] if stacks else fields


def _plausible(fields: dict[str, Any]) -> bool:
    stack = next((fields[key] for key in ("kraus", "noise", "jumps") if key in fields), None)
    if stack is None or stack.ndim != 3 or not stack.size or max(stack.shape[1:]) > 1024:
        return False
    rows, levels = (
        len(np.atleast_1d(fields.get("generator", []))),
        max(np.shape(fields.get("environment", 0)), default=1),
    )
    if "jumps" in fields:
        return stack.shape[1] == stack.shape[2] in (rows, rows * levels)
    size = stack.shape[1 if fields.get("noise_first") else 2]
    if "generator" in fields and size not in (rows, rows * levels):
        return False
    try:
        exact_kraus("kraus", stack)
    except InputError:
        return False
    return True


def _built(fields: dict[str, Any], name: str) -> Channel:
    known = list(dict.fromkeys(form for form, _ in _FORMS))
    if len(forms := [form for form in known if form in fields]) != 1:
        raise InputError(f"it must hold exactly one of the keys {', '.join(known)}")
    form, partners = forms[0], [partner for form, partner in _FORMS if form == forms[0]]
    if (partner := next((key for key in partners if key in fields), None)) is None:
        raise InputError(f"{form} needs the key {' or '.join(partners)} beside it")
    options = {key: value for key, value in fields.items() if key not in (form, partner)}
    if stray := [key for key in options if key not in (*_FORMS[form, partner], "environment")]:
        raise InputError(f"the key {stray[0]} does not go with {form} and {partner}")
    if partner == "derivative" and options.pop("t", 1) != 1:
        raise InputError(f"t does not go with {form}: the derivative already includes it")
    if (form, partner) == ("choi", "generator"):
        return _with_choi_noise(fields[form], fields[partner], name=name, **options)
    first = [] if form == "jumps" and not fields[form].size else fields[form]
    method = getattr(Channel, "from_lindblad" if form == "jumps" else f"from_{form}")
    return method(first, fields[partner], name=name, **options)


def _with_choi_noise(
    choi: Any, generator: Any, order: str | None = None, project: bool = False, **options: Any
) -> Channel:
    [matrix], doubts = in_our_order([as_choi("choi", choi)], order)
    noise = repaired_choi("choi", matrix, input_dimension(matrix), project, typed=True)
    return Channel.from_noise(noise._replace(doubts=doubts), generator, **options)
