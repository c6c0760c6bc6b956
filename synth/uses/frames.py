"""This puts the uses on qubits, in the frame where they are real if they have one.

There the best teeth are real too, which halves their parameters and quarters the arithmetic.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from optimize.channel import Dynamics
from optimize.channel.dynamics import environment_start, is_plain
from optimize.channel.symmetry import find_frame
from optimize.linalg import Array, dagger
from synth.gates import qubits_for
from synth.uses.embedding import qubit_steps
from synth.uses.links import Hidden, hidden_components


@dataclass(frozen=True, eq=False)
class Use:
    """A use is the channel as a search carries it.

    Attributes:
        steps: As from `qubit_steps`, one for each entry of a sequence.
        start: A purification of the environment, indexed (purifier, environment).
        sign: -1 if the derivatives are i times what stands for them.
        entering, leaving: What a tooth must do to the probe before and after the channel itself.
    """

    steps: list[Array]
    start: Array
    sign: float
    entering: Array
    leaving: Array

    @property
    def dtype(self) -> np.dtype:
        return self.steps[0].dtype

    @property
    def real(self) -> bool:
        return self.dtype == float

    @property
    def framed(self) -> bool:
        """Say whether the teeth must change frame."""
        return any((turn != np.eye(len(turn))).any() for turn in (self.entering, self.leaving))

    def complex(self) -> "Use":
        """Return the same use for complex teeth, with the factor i that a derivative may lack."""
        factors = np.array([1, 1j if self.sign < 0 else 1], complex)
        return replace(self, steps=[(step.T * factors).T for step in self.steps], sign=1.0)

    @property
    def qubits(self) -> int:
        return qubits_for(len(self.entering))

    @cached_property
    def hidden(self) -> Hidden:
        return hidden_components(self.steps, self.start, self.sign)


def plain_use(channel: Dynamics) -> Use:
    steps = qubit_steps(channel)
    return Use(
        steps, environment_start(channel), 1.0, np.eye(steps[0].shape[3]), np.eye(steps[0].shape[3])
    )


def simplest_use(channel: Dynamics) -> Use:
    """Only the frame of equal qubit uses is taken, since its change merges into one-qubit gates."""
    if (channel.d_in, channel.d_out) != (2, 2) or not is_plain(channel):
        return plain_use(channel)
    if not (frame := find_frame(channel.entries[0], reduce=True)).real:
        return plain_use(channel)
    step = (frame.jet.T * [1, frame.scale]).transpose(3, 0, 1, 2)[:, :, None, :, None]
    sign = -1.0 if frame.field == "symmetric" else 1.0
    return Use([step], environment_start(channel), sign, frame.basis_in, dagger(frame.basis_out))


@lru_cache(maxsize=16)
def use_for_memory(channel: Dynamics, qubits: int) -> Use:
    """Real teeth may need one more qubit than complex ones. With very few, that costs a tenth."""
    return simplest_use(channel) if qubits > 3 else plain_use(channel)
