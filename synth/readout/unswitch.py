"""These gates free three flags from the SWITCH's controls, so a readout needs only the flags.

The environments know which use jumped, and the flags know in which slot. So the controls hold the
orders that lead from the one to the other, and tell the flags apart. Exchanging two slots acts on
the controls alone. Where the flags ask for it, that moves the odd flag out into the first slot,
and then the controls know only the use.
"""

import math

import numpy as np

from optimize.linalg import Array
from synth.gates import Gates, GateWriter, real_turn
from synth.gateset import HADAMARD

USES = 3


def unswitch(leaving: Array, flags: range, controls: range) -> Gates:
    """Return the gates from just after the last use, whose flag is still a copy of the probe."""
    writer = GateWriter()
    writer.single(0, leaving)
    writer.cx(0, flags[2])
    writer.cx(flags[1], flags[0])
    writer.cx(flags[2], flags[1])
    writer.cx(flags[1], controls[0])  # exchanges the first two slots
    _write_fourier(writer, controls)
    # In that basis, exchanging the first and last slots is a reflection of one qubit.
    writer.reflection(controls[2], controls[0], -math.pi / 6)
    writer.single(controls[0], np.diag([1, -1]))
    writer.cz(flags[0], controls[0])
    return writer.finish()


def _write_fourier(writer: GateWriter, controls: range) -> None:
    """Transform over the six orders, but for the sign representation, in which no state has a part.

    The last control then says which representation, the middle one which copy of it.
    """
    index, copy, kind = controls
    writer.cx(copy, index)
    writer.cx(kind, index)  # now the parity of the order
    writer.reflection(kind, copy, math.pi / 8)
    writer.single(copy, HADAMARD)
    even = math.atan(2**-0.5)
    writer.reflection(copy, kind, (even + math.pi / 2) / 2)
    writer.single(kind, real_turn(-even))
    writer.single(index, np.diag([1, 1j]) @ HADAMARD)
    writer.single(copy, np.diag([1, -1j]))
    writer.cx(index, copy)
