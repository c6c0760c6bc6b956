"""Refuse work that would not fit in memory, before any of it is allocated."""

import os
from pathlib import Path

import psutil

from optimize.errors import InputError, TooLargeError

_SETTING = "QFISYNTH_MEMORY_GB"


def memory_limit() -> float:
    """Bytes that one problem may take: the user's setting, or 80% of the machine or container."""
    if setting := os.environ.get(_SETTING):
        try:
            return float(setting) * 1e9
        except ValueError:
            raise InputError(f"{_SETTING} must be a number, not {setting!r}") from None
    total = psutil.virtual_memory().total
    container = Path("/sys/fs/cgroup/memory.max")
    if container.exists() and (text := container.read_text().strip()).isdigit():
        total = min(total, int(text))
    return 0.8 * total


def require_memory(needed: float, what: str, remedy: str = "") -> None:
    limit = memory_limit()
    if needed > limit:
        size = f"about {needed / 1e9:.3g}" if needed < 1e30 else "more than 1e+21"
        raise TooLargeError(
            f"{what} needs {size} GB of memory, and the limit is {limit / 1e9:.3g} GB. "
            f"{remedy}".strip()
        )
