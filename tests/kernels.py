"""What the tests of the kernels share."""

from dataclasses import replace

import numpy as np
from pytest import approx
from scipy.linalg import expm

from synth.search import kernel, walkers
from synth.search.ansatz import matrix_of

GENERATORS = np.array(
    [[[0, 0], [0, 0]], [[1j, 0], [0, -1j]], [[0, -1], [1, 0]], [[0, 1j], [1j, 0]]]
)


def seeded_walker(seed=0):
    return walkers.Walker(0, np.random.default_rng(seed))


def turned_by(ansatz, turns, step):
    """The circuit with a turn before each gate, numbered as the kernel numbers them."""
    angles = np.zeros((len(ansatz.ops), 4))
    angles.flat[2 * turns if ansatz.real else turns] = step
    small = expm(np.tensordot(angles, GENERATORS, 1))[:, :, 0]
    columns = np.array(
        [matrix_of(old) @ new for old, new in zip(ansatz.columns, small, strict=True)]
    )
    return replace(ansatz, columns=columns.real.copy() if ansatz.real else columns)


def checked_value(task, ansatz, rng):
    """The kernel's value, after its gradient has been compared with a finite difference."""
    turns = task.turns(replace(ansatz, stripped=True))
    direction = rng.normal(size=len(turns))
    found = kernel.climb(
        task.model, ansatz.ops, [ansatz.columns], ansatz.width, turns, kernel.Aims()
    )
    above, below = (task.evaluate(turned_by(ansatz, turns, h * direction)) for h in (1e-6, -1e-6))
    assert found.gradient @ direction == approx((above - below) / 2e-6, rel=1e-5)
    return found.value


def with_any_angles(task, ansatz, rng):
    """Draw all one-qubit gates, and the angle of each free two-qubit gate."""
    ansatz = ansatz.redrawn(rng)
    for position in ansatz.entanglers if task.gate.free else ():
        half = rng.uniform(-np.pi, np.pi)
        ansatz.columns[position] = np.cos(half), np.sin(half)
    return ansatz
