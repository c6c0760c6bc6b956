"""A machine, or its errors alone, is read from a JSON or YAML file."""

import math
import re
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from optimize.errors import InputError, one_of
from qfisynth._files.numbers import parse_real, time_of
from qfisynth._files.text import PathLike, decode, read_bytes
from qfisynth._files.tree import parse_tree
from synth.noise import Errors

if TYPE_CHECKING:
    from circuits.devices.machine import Machine

_ERRORS = "cnot", "gate", "readout", "by_angle"
_TIMES, _WORDS = ("t1", "t2", "durations"), ("like", "name", "gates", "source")


def load(path: PathLike) -> "Machine":
    """Read a machine from a file whose keys are the options of `Machine`.

    With the key `like`, which names a ready machine, it gives only the figures that differ.
    """
    from circuits.devices.machine import Machine  # Aer is slow to import
    from circuits.devices.ready import READY

    def build(figures: dict[str, Any]) -> Machine:
        if "like" not in figures:
            return Machine(**figures)
        return READY[one_of("ready machine", _word(figures.pop("like")), READY)](**figures)

    return _read(path, (*_WORDS, "qubits", *_ERRORS, *_TIMES, "photons"), build)


def load_errors(path: PathLike, memory_of: Callable[[str], Any]) -> Errors:
    """Read `Errors`. The memory is the text of a channel, for all qubits or for each."""

    def build(figures: dict[str, Any]) -> Errors:
        memory = _values("memory", figures.get("memory"), lambda _, text: memory_of(text))
        return Errors(**figures | {"memory": memory})

    return _read(path, (*_ERRORS, "memory"), build)


def _read(path: PathLike, keys: Iterable[str], build: Callable[[dict[str, Any]], Any]) -> Any:
    text = decode(read_bytes(path))
    try:
        if not isinstance(tree := parse_tree(text), dict):
            raise InputError("it must map the names of figures to their values")
        figures: dict[str, Any] = {}
        for written, value in tree.items():
            if (key := one_of("key", _word(written), keys)) in figures:
                raise InputError(f"the key {key} appears twice")
            if key in _WORDS and not isinstance(value, str):
                raise InputError(f"{key} must be text")
            if key in (*_WORDS, "memory"):
                figures[key] = value.strip() if isinstance(value, str) else value
            else:
                figures[key] = _values(key, value, _seconds if key in _TIMES else _number)
        return build(figures)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _word(written: str) -> str:
    return re.sub(r"[-\s]+", "_", written.strip())


def _values(name: str, tree: Any, parse: Callable[[str, str], Any]) -> Any:
    if isinstance(tree, dict):
        return {key.strip(): _values(name, value, parse) for key, value in tree.items()}
    if isinstance(tree, list):
        return [_values(name, value, parse) for value in tree]
    return None if str(tree).strip().lower() in ("none", "null", "~") else parse(name, str(tree))


def _number(name: str, text: str) -> float:
    number = parse_real(name, text.strip().removesuffix("%"))
    if text.strip().endswith("%"):
        return number / 100
    return int(number) if name == "qubits" and not number % 1 else number


def _seconds(name: str, text: str) -> float:
    if text.strip().lower().lstrip(".") in ("inf", "infinity"):
        return math.inf
    number, unit = time_of(text) or (parse_real(name, text), "s")
    if unit != "s":
        raise InputError(f"{name} takes a time such as 150us, not {text!r}")
    return number
