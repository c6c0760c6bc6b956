"""The cores and memory that this process may use, and refusing work that would not fit."""

import math
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from pathlib import Path

import psutil
import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, which must be loaded to be found)
from threadpoolctl import ThreadpoolController

from optimize.errors import InputError, NoRoomError

MEMORY_SETTING = "QFISYNTH_MEMORY_GB"
_USABLE = 0.8  # the rest is left to the interpreter, and to the errors of our estimates
_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _control_groups(controller: str) -> Iterator[Path]:
    """This process's cgroup and all above it, in version 1 or 2. A limit on any of them binds."""
    for line in ["0::/", *_text(_MEMBERSHIP).splitlines()]:
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            yield from (_CGROUPS / controllers / folder for folder in (own, *own.parents))


def _text(file: Path) -> str:
    try:
        return file.read_text(errors="replace").strip()
    except OSError:
        return ""


def _numbers(*files: Path) -> list[int]:
    """A cgroup writes "max" or -1 where it sets no limit."""
    return [int(word) for file in files for word in _text(file).split() if word.isdigit()]


@cache
def _installed_memory() -> int:
    names = ("memory.max", "memory.limit_in_bytes")
    files = [group / name for group in _control_groups("memory") for name in names]
    return min([psutil.virtual_memory().total, *_numbers(*files)])


def memory_limit() -> float:
    """Bytes that one problem may take: the user's setting, or most of the machine or container."""
    if not (setting := os.environ.get(MEMORY_SETTING)):
        return _USABLE * _installed_memory()
    try:
        if float(setting) > 0:
            return float(setting) * 1e9
    except ValueError:
        pass
    raise InputError(f"{MEMORY_SETTING} must be a positive number, not {setting!r}")


def require_memory(needed: float, what: str, remedy: str = "") -> None:
    limit = memory_limit()
    if needed > limit:
        size = f"about {needed / 1e9:.3g}" if needed < 1e30 else "more than 1e+21"
        raise NoRoomError(
            f"{what} needs {size} GB of memory, and the limit is {limit / 1e9:.3g} GB. "
            f"{remedy}".strip()
        )


@cache
def core_count() -> int:
    from loky import cpu_count  # it knows affinity and the outermost quota, but no nested one

    names = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    quotas = (_numbers(*(group / name for name in names)) for group in _control_groups("cpu"))
    return min([cpu_count(), *(math.ceil(own[0] / own[1]) for own in quotas if len(own) == 2)])


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def blas_threads(count: int | None) -> AbstractContextManager[object]:
    """Limit BLAS within a block. On small matrices its threads cost more than they give.

    None allows a thread for each core that we may use, and never more than BLAS has now.
    """
    if count is None:
        count = core_count()
        if all(library["num_threads"] <= count for library in _controller().info()):
            return nullcontext()
    return _controller().limit(limits=count)
