"""This finds the cores and memory that a process may use, and refuses work that would not fit."""

import math
import os
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager
from functools import cache
from pathlib import Path

import psutil
import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, which must be loaded to be found)
from threadpoolctl import ThreadpoolController

from optimize.errors import InputError, NoRoomError

MEMORY_SETTING = "QFISYNTH_MEMORY_GB"
_GLANCE = 0.1  # seconds; the system counts idle time in ticks of about a tenth of this
_USABLE = 0.8  # the rest is left to the interpreter, and to the errors of our estimates
_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _control_groups(controller: str) -> Iterator[Path]:
    """This process's cgroup and all above it, in version 1 or 2. A limit on any of them binds."""
    for line in ["0::/", *_text(_MEMBERSHIP).splitlines()]:
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(path.lstrip("/"))
            yield from (_CGROUPS / controllers / folder for folder in (group, *group.parents))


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
    """Return the bytes that one problem may take: the user's setting, or most of what there is."""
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
        size = f"about {needed / 1e9:.3g}" if needed < 1e30 else "too many"
        raise NoRoomError(
            f"{what} needs {size} GB of memory, and the limit is {limit / 1e9:.3g} GB. "
            f"{remedy}".strip()
        )


@cache
def core_count() -> int:
    from loky import cpu_count  # it knows affinity and the outermost quota, but no nested one

    names = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    quotas = (_numbers(*(group / name for name in names)) for group in _control_groups("cpu"))
    return min(
        [cpu_count(), *(math.ceil(quota[0] / quota[1]) for quota in quotas if len(quota) == 2)]
    )


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def blas_threads(count: int) -> AbstractContextManager[object]:
    """Limit BLAS within a block. On small matrices its threads cost more than they give."""
    return _controller().limit(limits=count)


class IdleCores:
    """This gives BLAS a thread for each core that other programs have lately left alone.

    Its threads wait for each other by spinning, so one too many makes a solve many times slower.
    It never gives more than BLAS had when this was made.
    """

    def __init__(self, wanted: bool) -> None:
        self._most = self._count = 1
        if wanted:
            libraries = _controller().select(user_api="blas").info()
            self._most = min(
                core_count(), max([1, *(library["num_threads"] for library in libraries)])
            )
        self._last = self._sample() if self._most > 1 else (0.0, 0.0)

    @staticmethod
    def _sample() -> tuple[float, float]:
        """Return the clock, and the seconds that our cores have spent idle or on us."""
        times = psutil.cpu_times(percpu=True)
        ours = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(len(times))
        idle = sum(core.idle for index, core in enumerate(times) if index in ours)
        return time.monotonic(), idle + time.process_time()

    def threads(self) -> AbstractContextManager[object]:
        if self._most > 1 and time.monotonic() > self._last[0] + _GLANCE:
            (start, before), self._last = self._last, self._sample()
            free = (self._last[1] - before) / (self._last[0] - start)
            self._count = max(1, min(self._most, int(free + 0.25)))
        return blas_threads(self._count)
