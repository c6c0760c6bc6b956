"""This reads numbers as people write them."""

import cmath
import re
from typing import Any

from optimize.errors import InputError
from qfisynth._files.text import plain

_REAL = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_COMPLEX = re.compile(rf"[-+]?{_REAL}|(?:[-+]?{_REAL}(?=[-+]))?[-+]?(?:{_REAL})?j", re.ASCII)
_PREFIXES = {"": 1.0, "m": 1e-3, **dict.fromkeys("uµμ", 1e-6), "n": 1e-9, "p": 1e-12}


def parse_complex(name: str, text: str) -> complex:
    word = plain(text).strip().strip("'\"").strip().lower()
    if word.startswith("(") and word.endswith(")"):
        word = word[1:-1].strip()
    if len(word) <= 200:
        word = re.sub(r"\s*([-+])\s*", r"\1", word).replace("+-", "-")
        word = re.sub(r"\s*\*?\s*(?:im|i|j)$", "j", word)
        word = re.sub(rf"(^|[-+])[ij]\s*\*?\s*({_REAL})$", r"\1\2j", word)
        if _COMPLEX.fullmatch(word) and cmath.isfinite(value := complex(word)):
            return value
    if re.search("nan|inf", word) or _COMPLEX.fullmatch(word[:200]):
        raise InputError(f"{name} holds NaN or infinity")
    hint = (
        "write decimals with a point" if re.search(r"\d,\d", word) else "formulas are not evaluated"
    )
    raise InputError(f"{name} holds {text[:40]!r}, which is not a number; {hint}")


def parse_real(name: str, text: str) -> float:
    value = parse_complex(name, text)
    if value.imag:
        raise InputError(f"{name} must be a real number, not {text!r}")
    return value.real


def parse_flag(name: str, value: Any) -> bool:
    word = str(value).strip().lower().removesuffix(".0")
    if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise InputError(f"{name} must be true or false, not {str(value)[:40]!r}")
    return word in ("true", "yes", "on", "1")


def time_of(text: str) -> tuple[float, str] | None:
    """Read a length such as 50us, as a number and the unit "s", "dt", "t1" or "t2"; else None."""
    match = re.fullmatch(r"\s*([\d.]+(?:e[-+]?\d+)?)\s*([mnpuµμ]?s|dt|t1|t2)\s*", text.lower())
    if match is None:
        return None
    prefix = _PREFIXES.get(match[2].removesuffix("s"))
    return parse_real("a time", match[1]) * (prefix or 1), "s" if prefix else match[2]
