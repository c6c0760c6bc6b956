"""Compile a part of the kernel in a second process, which leaves it in the cache for this one.

Numba compiles on one core. A first search starts with the simulator, so the helper takes the rest.
"""

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from optimize.machine import core_count
from synth.gateset import CNOT
from synth.search.ansatz import Ansatz, turned
from synth.search.kernel.cache import is_cold
from synth.search.kernel.optimiser import compile_climb
from synth.search.models import fixed_state_model, scored


@contextlib.contextmanager
def helped_compiling() -> Iterator[None]:
    """Run the helper during the block, if the cache is empty and there is a core for it."""
    helper = None
    if is_cold() and core_count() > 1:
        paths = [str(Path(__file__).parents[2]), *filter(None, [os.environ.get("PYTHONPATH")])]
        with contextlib.suppress(OSError):  # this process then compiles it all
            helper = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
    try:
        yield
    finally:
        if helper:
            helper.kill()
            helper.wait()


def _compile() -> None:
    """Compile the optimiser, and then what scores a readout."""
    model, ansatz = fixed_state_model(CNOT, np.ones((2, 2, 1), complex)), Ansatz.of(turned([0]), 1)
    compile_climb(ansatz.ops, ansatz.columns, model, 0, model.room(ansatz.ops, 1)[1])
    scored(model, 1.0).prepared(ansatz.ops, 1)


if __name__ == "__main__":
    _compile()
