"""Compile with Numba, and keep the result in the user's cache, never in the installed package.

Numba notices a change only in a function's own file. So the folder is named after all of them.
"""

import contextlib
import hashlib
import logging
import os
import shutil
import tempfile
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

from numba import config, njit
from numba.core import event
from numba.extending import register_jitable
from platformdirs import user_cache_dir

_log = logging.getLogger("qfisynth")
_KEPT_FOLDERS, _KEPT_DAYS = 2, 30  # of other versions, which may still be installed elsewhere
ALLOCATING: set[Callable[..., Any]] = set()
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
# A helper that is not inlined exists twice, on its own and within its caller, and the two round
# differently. A process that compiles runs the first, and one that loads the cache the second.
_INLINED = {**_OPTIONS, "forceinline": True}


@cache
def _folder() -> str | None:
    """Return the folder, or None if it cannot be written and each process must compile anew."""
    sources = b"".join(file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py")))
    root = config.CACHE_DIR or user_cache_dir("qfisynth", appauthor=False)
    folder = os.path.join(root, f"kernel-{hashlib.sha256(sources).hexdigest()[:16]}")
    if root.startswith("~"):  # there is no home
        return None
    try:
        os.makedirs(folder, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        os.utime(folder)
    except OSError:
        return None
    remove_stale_folders(Path(folder))
    return folder


def is_cold() -> bool:
    """Say whether there is a cache, and nothing in it yet."""
    return (folder := _folder()) is not None and not any(Path(folder).rglob("*.nbi"))


def remove_stale_folders(current: Path) -> None:
    with contextlib.suppress(OSError):  # another process may be at the same work
        others = set(current.parent.glob("kernel-" + "[0-9a-f]" * 16)) - {current}
        used = sorted(((folder.stat().st_mtime, folder) for folder in others), reverse=True)
        for rank, (moment, folder) in enumerate(used):
            if rank >= _KEPT_FOLDERS or moment < time.time() - _KEPT_DAYS * 86400:
                shutil.rmtree(folder, ignore_errors=True)


class _Announcer(event.Listener):
    """Numba sends this event only for what it cannot load from the cache."""

    spoken = False

    def on_start(self, started: Any) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith(__package__)
        if ours and not self.spoken:
            self.spoken = True
            _log.info("  compiling the kernel, which takes some seconds; it is kept")

    def on_end(self, ended: Any) -> None:
        pass


_ANNOUNCER = _Announcer()
event.register("numba:compile", _ANNOUNCER)


def compiled_by(compiler: Callable[..., Any], function: Callable[..., Any]) -> Any:
    folder, usual = _folder(), config.CACHE_DIR
    # Code that was typed at a prompt has no file by which to tell that it changed.
    kept = folder is not None and os.path.exists(function.__code__.co_filename)
    config.CACHE_DIR = folder or usual  # Numba reads it once, as it wraps the function
    try:
        return compiler(cache=kept, **_OPTIONS)(function)
    finally:
        config.CACHE_DIR = usual


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only compiled code calls, and that allocates nothing.

    It counts no references to arrays, which would take longer than a small gate.
    """
    return register_jitable(**_INLINED, _nrt=False)(function)


def allocating(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only compiled code calls, and that may make arrays."""
    ALLOCATING.add(function)
    return register_jitable(**_INLINED)(function)


def entry(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls, and that runs without the GIL."""
    return compiled_by(partial(njit, nogil=True, no_cfunc_wrapper=True), function)
