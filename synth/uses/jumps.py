"""The jumps of a qubit channel whose Kraus operators are each diagonal or off-diagonal."""

from dataclasses import replace

import numpy as np

from synth.uses.frames import Use

_ROUNDING = 1e-12


def jumps_of(use: Use) -> list[int]:
    """1 for each jump and 0 for each other Kraus operator. Empty if a flag would tell nothing."""
    if not use.real:
        return []
    sizes = np.abs(use.steps[0][:, :, 0, :, 0])
    present = (sizes > _ROUNDING * sizes.max(axis=(1, 2, 3), keepdims=True)).any(axis=0)
    even, odd = (np.trace(part, axis1=1, axis2=2) > 0 for part in (present, present[:, ::-1]))
    return odd.astype(int).tolist() if even.any() and odd.any() and not (even & odd).any() else []


def flagged_use(use: Use) -> Use | None:
    """The same use with its jump last, if it has only one more Kraus operator.

    Then each history of jumps leaves a pure state, which one qubit beside the probe can hold. The
    flags only ever control, and need no simulating.
    """
    if len(jumps := jumps_of(use)) != 2:
        return None
    return replace(use, steps=[np.ascontiguousarray(use.steps[0][:, np.argsort(jumps)])])


def use_with_flag(use: Use) -> Use | None:
    """A use of the probe and of qubit 1, which forgets what it held and becomes the flag."""
    if not (jumps := jumps_of(use)):
        return None
    step = np.zeros((2, len(jumps), 2, 2, 2, 2, 2))
    for index, jump in enumerate(jumps):
        for held in 0, 1:
            step[:, index, held, jump, :, held] = use.steps[0][:, index, 0, :, 0]
    return Use([step.reshape(2, -1, 1, 4, 1, 4)], use.start, use.sign, np.eye(4), np.eye(4))
