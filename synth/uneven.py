"""A figure of a machine is one value for all, or a dict with a value for each qubit or pair."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from optimize.errors import InputError, whole_number


def checked_figure(name: str, given: Any, size: int, check: Callable[[str, Any], Any]) -> Any:
    """Check a figure of so many qubits. A dict gets sorted keys, which may be text such as 0-1."""
    if not isinstance(given, Mapping):
        return check(name, given)
    if not given and size == 1:
        raise InputError(f"{name} names no qubit")
    values: dict[Any, Any] = {}
    for written, value in given.items():
        key, checked = _key(name, written, size), check(f"{name} of {written}", value)
        if key in values and (size == 1 or values[key] != checked):
            raise InputError(f"{name} has two values for {key}")
        values[key] = checked
    return dict(sorted(values.items(), key=lambda item: item[0]))


def _key(name: str, written: Any, size: int) -> Any:
    parts = written if isinstance(written, tuple) else [written]
    if isinstance(written, str) and re.fullmatch(r"[\s(\[]*\d+([\s,_-]+\d+)?[\s)\]]*", written):
        parts = list(map(int, re.findall(r"\d+", written)))
    qubits = sorted({whole_number(f"a qubit in {name}", part, 0) for part in parts})
    if len(qubits) != size or len(parts) != size:
        wanted = "one qubit, such as 0" if size == 1 else "a pair of qubits, such as (0, 1)"
        raise InputError(f"each key of {name} is {wanted}, not {written!r}")
    return qubits[0] if size == 1 else tuple(qubits)


def qubits_named(figures: Mapping[str, Any], count: int | None = None) -> int | None:
    """Return the number of qubits that exist, if it is given or some dict says so."""
    dicts = {name: value for name, value in figures.items() if isinstance(value, dict)}
    singles = {name: one for name, one in dicts.items() if isinstance(next(iter(one), ()), int)}
    pairs = {name: one for name, one in dicts.items() if name not in singles}
    if count is None and dicts:
        sizes = [len(one) for one in singles.values()]
        count = min(
            sizes, default=1 + max((b for one in pairs.values() for _, b in one), default=0)
        )
    for name, one in dicts.items():
        named = set(one) if name in singles else {qubit for pair in one for qubit in pair}
        if beyond := sorted(named - set(range(count or 0))):
            raise InputError(
                f"{name} names qubit {beyond[0]}, which does not exist: there are {count}, "
                "numbered from 0, and each dict must name them all"
            )
        if name in singles and len(named) != count:
            raise InputError(
                f"{name} has no value for qubit {min({*range(len(named) + 1)} - named)}"
            )
    if len({tuple(one) for one in pairs.values()}) > 1:
        raise InputError(
            f"{' and '.join(pairs)} must name the same pairs, which are all that exist"
        )
    return count


def figure_at(figure: Any, *qubits: int) -> Any:
    """Return the value for a qubit, or for a pair in either order."""
    if not isinstance(figure, dict):
        return figure
    if (key := qubits[0] if len(qubits) == 1 else tuple(sorted(qubits))) not in figure:
        what = "qubit" if len(qubits) == 1 else "a gate on the pair"
        raise InputError(f"the circuit needs {what} {key}, which these errors do not name")
    return figure[key]


def as_text_keys(figure: Any) -> Any:
    """Return a figure as JSON can hold it."""
    if not isinstance(figure, dict):
        return figure
    return {str(k) if isinstance(k, int) else f"{k[0]}-{k[1]}": v for k, v in figure.items()}
