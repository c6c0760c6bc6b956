"""Compile with Numba, and keep the result in the user's cache, never in the installed package.

Numba notices a change only in a function's own file. So the folder is named after all of them.
"""

import hashlib
import logging
import math
import os
import tempfile
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba import config, njit
from numba.core import event
from platformdirs import user_cache_dir

_log = logging.getLogger("qfisynth")
_QUIET = 5  # seconds between reminders


@cache
def _folder() -> str | None:
    """None if it cannot be written. The kernel is then compiled anew in each process."""
    here = Path(__file__).parent
    files = [*sorted(here.glob("*.py")), here.parents[1] / "uses" / "pauli.py"]
    sources = b"".join(file.read_bytes() for file in files)
    root = config.CACHE_DIR or user_cache_dir("qfisynth", appauthor=False)
    folder = os.path.join(root, f"kernel-{hashlib.sha256(sources).hexdigest()[:16]}")
    if root.startswith("~"):  # there is no home
        return None
    try:
        os.makedirs(folder, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


class _Announcer(event.Listener):
    """Numba sends this event only for what it cannot load from the cache."""

    spoken = -math.inf

    def on_start(self, started: Any) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith(__package__)
        if ours and time.monotonic() > self.spoken + _QUIET:
            self.spoken = time.monotonic()
            _log.info("  compiling the kernel for this kind of search; it is kept for later runs")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    folder, usual = _folder(), config.CACHE_DIR
    config.CACHE_DIR = folder or usual  # Numba reads it once, as it wraps the function
    try:
        return njit(
            cache=folder is not None,
            nogil=True,
            no_cfunc_wrapper=True,
            fastmath={"reassoc", "contract", "nsz"},
            error_model="numpy",
        )(function)
    finally:
        config.CACHE_DIR = usual
