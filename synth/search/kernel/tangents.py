"""Tangents say how the state after a tooth changes with each of the tooth's parameters."""

import numpy as np

from optimize.linalg import Array
from synth.search.kernel.cache import entry
from synth.search.kernel.matrices import multiply_adjoint
from synth.search.kernel.simulation import GATE, apply_use, forward, mix_four, mix_two, step

through_use = entry(apply_use)
through_gates = entry(forward)


@entry
def tangents(
    columns: Array,
    ops: Array,
    turns: Array,
    generators: Array,
    gates: Array,
    carried: Array,
    out: Array,
) -> None:
    """Write the change of the state by each turn, for a tooth of these operations.

    Args:
        turns: In rising order, 4 × an operation + the number of the generator that acts before it.
        carried: The state after the tooth, the identity, and room for a state, side by side. The
            identity is left as the inverse of the tooth.
    """
    size, k = out.shape[2], len(turns) - 1
    state, inverse, turned = carried[:, :size], carried[:, size:-size], carried[:, -size:]
    for index in range(len(ops) - 1, -1, -1):
        step(columns, ops, index, np.int64(-1), gates, carried[:, :-size])
        while k >= 0 and turns[k] >> 2 == index:
            low, high = 1 << ops[index, 1], 1 << ops[index, 2]
            generator = generators[ops[index, 0], turns[k] & 3]
            if ops[index, 0] == GATE:
                mix_two(state, turned, (low, 0, 1), generator, ops)
            else:
                mix_four(state, turned, (low, high, 1), generator, ops)
            multiply_adjoint(out[k], inverse, turned, 1.0, 0.0)
            k -= 1
