"""What the tests of the kernels share."""

import numpy as np
from pytest import approx

from synth.search import kernel, walkers


def seeded_walker(seed=0):
    return walkers.Walker(0, np.random.default_rng(seed), lambda: False)


def checked_value(model, ansatz, rng, x=None):
    """The kernel's value, after its gradient has been compared with a finite difference."""
    x = ansatz.parameters if x is None else x
    direction, gradient = rng.normal(size=len(x)), np.zeros(len(x))
    above, below, value = (
        kernel.evaluate(x + step * direction, ansatz.ops, ansatz.width, model, gradient)
        for step in (1e-6, -1e-6, 0)
    )
    assert gradient @ direction == approx((above - below) / 2e-6, rel=1e-5)
    return value
