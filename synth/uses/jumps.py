"""This finds the jumps of a qubit channel whose Kraus operators are diagonal or off-diagonal."""

from dataclasses import replace

import numpy as np

from synth.gates import qubits_for
from synth.uses.frames import Use

_ROUNDING = 1e-12


def jumps_of(use: Use) -> list[int]:
    """List 1 for each jump and 0 for each other Kraus operator, unless a flag would not tell."""
    if not use.real:
        return []
    sizes = np.abs(use.steps[0][:, :, 0, :, 0])
    present = (sizes > _ROUNDING * sizes.max(axis=(1, 2, 3), keepdims=True)).any(axis=0)
    even, odd = (np.trace(part, axis1=1, axis2=2) > 0 for part in (present, present[:, ::-1]))
    return odd.astype(int).tolist() if even.any() and odd.any() and not (even & odd).any() else []


def flagged_use(use: Use) -> Use | None:
    """Return the same use with its jump last, if it has only one more Kraus operator.

    Then each history of jumps leaves a pure state, which one qubit beside the probe can hold. The
    flags only ever control, and need no simulating.
    """
    return with_odd_jumps(use) if len(jumps_of(use)) == 2 else None


def with_odd_jumps(use: Use) -> Use | None:
    """Return the same use with its jumps at odd places, among a power of two of operators."""
    if not (jumps := jumps_of(use)):
        return None
    places = [2 * jumps[:index].count(jump) + jump for index, jump in enumerate(jumps)]
    step = np.zeros((2, 2 ** qubits_for(max(places) + 1), *use.steps[0].shape[2:]))
    step[:, places] = use.steps[0]
    return replace(use, steps=[step])


def use_with_flag(use: Use) -> Use | None:
    """Make a use of the probe and of qubit 1, which forgets what it held and becomes the flag."""
    if not (jumps := jumps_of(use)):
        return None
    step = np.zeros((2, len(jumps), 2, 2, 2, 2, 2))
    for index, jump in enumerate(jumps):
        for held in 0, 1:
            step[:, index, held, jump, :, held] = use.steps[0][:, index, 0, :, 0]
    return Use([step.reshape(2, -1, 1, 4, 1, 4)], use.start, use.sign, np.eye(4), np.eye(4))
