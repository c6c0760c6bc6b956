"""These are the errors that users see, and checks of scalar arguments."""

import difflib
import math
import numbers
from collections.abc import Iterable


class InputError(ValueError):
    """The input cannot be used. The message names the cause."""


class TooLargeError(InputError):
    """The problem would not fit in memory, or is past a stated limit."""


class NoRoomError(TooLargeError):
    """With more memory, it could be done."""


def whole_number(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if int(value) < least:
        raise InputError(f"{name} must be at least {least}, not {value}")
    return int(value)


def real_number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a real number, not {value!r}")
    if not abs(value) < 1e300:  # type: ignore[operator]
        raise InputError(f"{name} must be finite, not {str(value)[:20]}")
    if not low <= float(value) <= high:
        allowed = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise InputError(f"{name} must be {allowed}, not {value}")
    return float(value)


def flag(name: str, value: object) -> bool:
    if type(value).__name__ not in ("bool", "bool_"):
        raise InputError(f"{name} must be true or false, not {value!r}")
    return bool(value)


def one_of(what: str, value: object, choices: Iterable[str]) -> str:
    """Match a name in any letter case, or suggest the nearest one."""
    known = {choice.lower(): choice for choice in choices}
    word = str(value).strip().lower()
    if word in known:
        return known[word]
    near = difflib.get_close_matches(word, known, n=1)
    hint = f"did you mean {known[near[0]]!r}?" if near else f"use {', '.join(known.values())}"
    raise InputError(f"unknown {what} {str(value)[:60]!r}; {hint}")
