"""This reads lists and ranges as they are typed in flags."""

import math
import os
import re
from argparse import ArgumentTypeError
from typing import Any

from optimize.errors import InputError
from qfisynth._api.named_channel import setting_value
from qfisynth._files.machine import load
from qfisynth._files.numbers import parse_real, time_of

_MOST = 1_000_000
_UNITS = {"": 1.0, "%": 0.01, "hz": math.tau, "khz": 1e3 * math.tau, "mhz": 1e6 * math.tau}


def whole_numbers(name: str, text: str) -> list[int]:
    values = setting_values(name, text)
    if any(value % 1 for value in values):
        raise InputError(f"{name} must be whole numbers, not {text!r}")
    return [int(value) for value in values]


def setting_values(name: str, text: str) -> list[Any]:
    """Parse `0.1,0.5`, or `0..9` for whole numbers, or `0:1:101` for evenly spaced ones."""
    if whole := re.fullmatch(r"\s*(-?\d{1,18})\s*\.\.\s*(-?\d{1,18})\s*", text):
        return list(range(int(whole[1]), int(whole[2]) + 1)[: _MOST + 1])
    if ":" not in text:
        return [setting_value(name, item) for item in text.split(",")]
    parts = [parse_real(name, part) for part in text.split(":")]
    if len(parts) != 3 or parts[2] % 1 or not 2 <= parts[2] <= _MOST:
        raise InputError(f"a range is first:last:count with a count of 2 or more, not {text!r}")
    first, last, count = parts
    spaced = (first + (last - first) * k / (count - 1) for k in range(int(count)))
    return [setting_value(name, f"{value:.14g}") for value in spaced]


def varied_settings(items: list[str]) -> dict[str, list[Any]]:
    settings = {}
    for item in items:
        name, equals, text = item.partition("=")
        if not equals or (name := name.strip().lower()) in settings:
            raise InputError(f"--vary takes each name once, as in p=0:1:11, not {item!r}")
        settings[name] = setting_values(name, text)
    return settings


def coupling_pairs(text: str) -> list[tuple[int, int]]:
    """On the command line a pair works in both directions."""
    pairs = []
    for item in text.split(","):
        if not (match := re.fullmatch(r"\s*(\d{1,6})\s*-\s*(\d{1,6})\s*", item)):
            raise InputError(f"--coupling-map takes pairs such as 0-1,1-2, not {item!r}")
        pairs += [(int(match[1]), int(match[2])), (int(match[2]), int(match[1]))]
    return pairs


def backend_typed(text: str) -> Any:
    """Read a machine's file, or leave a name as it is."""
    if not (os.path.isfile(text) or re.search(r"[./\\]", text)):
        return text
    try:
        return load(text)
    except InputError as error:  # any other kind loses its message
        raise ArgumentTypeError(str(error)) from None


def orders_typed(text: str) -> Any:
    """Read a name, or permutations such as `1,0,2/0,2,1`. Up to ten uses need no commas."""
    if not re.search(r"\d", text):
        return text.strip()
    parts = filter(str.strip, re.split(r"[/;]|[)\]]\s*,?", text))
    words = [re.findall(r"[^\s,()\[\]]+", part) for part in parts]
    listed = (one[0] if len(one) == 1 else one for one in words if one)
    return [[int(word) if word.isdecimal() else word for word in one] for one in listed]


def named_times(text: str) -> dict[str, float]:
    """Parse `readout=300ns,reset=2e-6` into seconds."""
    times = {}
    for item in text.split(","):
        name, equals, value = item.partition("=")
        number, unit = time_of(value) or (parse_real(name, value) if equals else 0.0, "s")
        if not equals or unit != "s":
            raise InputError(f"--durations takes times such as readout=300ns, not {item!r}")
        times[name] = number
    return times


def seconds_in(name: str, text: str) -> float:
    number, unit = time_of(text) or (parse_real(name, text), "s")
    if unit != "s":
        raise InputError(f"{name} takes a time such as 150us, not {text!r}")
    return number


def drift_sizes(text: str) -> dict[str, float]:
    """Parse `t2=30%,detuning=5kHz`. A detuning without a unit is in rad/s."""
    sizes = {}
    for item in filter(str.strip, text.split(",")):
        if not (match := re.fullmatch(r"\s*(\w+)\s*=(.+?)(%|[km]?hz)?\s*", item.lower())):
            raise InputError(f"--drift takes sizes such as t2=0.3,detuning=5kHz, not {item!r}")
        name, number, unit = match.groups("")
        if name in sizes or (unit and unit.endswith("hz") != (name == "detuning")):
            raise InputError(
                f"--drift takes each kind once, and hertz for the detuning alone: {item!r}"
            )
        sizes[name] = parse_real(name, number) * _UNITS[unit]
    return sizes


def true_value(text: str) -> float | list[float]:
    """Return one number, or several with commas."""
    values = [float(item) for item in text.split(",")]
    return values if len(values) > 1 else values[0]


def weight_matrix(text: str) -> list[Any]:
    rows = [
        [parse_real("--weight", item) for item in row.split(",")] for row in re.split("[/;]", text)
    ]
    return rows if len(rows) > 1 else rows[0]


def prior_named(text: str) -> dict[str, Any]:
    """Parse `norm:1,0.5`, `norm:loc=1,scale=0.5`, or `values:0.9=1,1.1=3` with their weights."""
    name, _, rest = text.partition(":")
    items = [item.rpartition("=")[::2] for item in rest.split(",") if item.strip()]
    keys, numbers = (
        [key.strip().lower() for key, _ in items],
        [parse_real("--prior", value) for _, value in items],
    )
    if name.strip().lower() == "values":
        pairs = [
            (parse_real("--prior", key), number) if key else (number, 1.0)
            for key, number in zip(keys, numbers, strict=True)
        ]
        return {"values": [value for value, _ in pairs], "weights": [weight for _, weight in pairs]}
    named = {key: number for key, number in zip(keys, numbers, strict=True) if key}
    if len(named) < sum(map(bool, keys)):
        raise InputError(f"--prior takes each setting once, not as in {text!r}")
    name = {"normal": "norm"}.get(name.strip().lower(), name)
    return {
        "name": name,
        "args": [number for key, number in zip(keys, numbers, strict=True) if not key],
        "kwds": named,
    }
