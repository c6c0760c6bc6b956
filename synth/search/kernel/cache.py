"""Compile with Numba, and keep the result in the user's cache, never in the installed package.

Numba notices a change only in a function's own file. So the folder is named after all of them.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba import config, njit
from platformdirs import user_cache_dir


@cache
def _folder() -> str | None:
    """None if it cannot be written. The kernel is then compiled anew in each process."""
    here = Path(__file__).parent
    files = [*sorted(here.glob("*.py")), here.parents[1] / "pauli.py"]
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
