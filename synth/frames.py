"""One use on qubits, in the frame where it is real if it has one.

There the best teeth are real too, which halves their parameters and quarters the arithmetic.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from optimize.channel import Channel
from optimize.channel.symmetry import find_frame
from optimize.linalg import Array, dagger
from synth.embedding import qubit_tangent
from synth.gates import qubits_for


@dataclass(frozen=True, eq=False)
class Use:
    """Attributes:
    sign: -1 if the derivatives are i times `slopes`.
    entering, leaving: What a tooth must do to the probe before and after the channel itself.
    """

    kraus: Array
    slopes: Array
    sign: float
    entering: Array
    leaving: Array

    @property
    def real(self) -> bool:
        return self.kraus.dtype == float

    @property
    def qubits(self) -> int:
        return qubits_for(self.kraus.shape[1])


def plain_use(channel: Channel) -> Use:
    kraus, slopes = qubit_tangent(channel)
    return Use(kraus, slopes, 1.0, np.eye(kraus.shape[1]), np.eye(kraus.shape[1]))


def simplest_use(channel: Channel) -> Use:
    """Only a qubit's frame is taken, since only its change merges into one-qubit gates."""
    if (channel.d_in, channel.d_out) != (2, 2) or not (
        frame := find_frame(channel, reduce=True)
    ).real:
        return plain_use(channel)
    kraus, slopes = np.ascontiguousarray(frame.jet.transpose(0, 3, 2, 1))
    sign = -1.0 if frame.field == "symmetric" else 1.0
    return Use(kraus, frame.scale * slopes, sign, frame.basis_in, dagger(frame.basis_out))


@lru_cache(maxsize=16)
def use_for_memory(channel: Channel, qubits: int) -> Use:
    """Real teeth may need one more qubit than complex ones. With very few, that costs a tenth."""
    return simplest_use(channel) if qubits > 3 else plain_use(channel)
