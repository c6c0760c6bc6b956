"""This objective is the quantum Fisher information at the working point, without errors."""

from dataclasses import dataclass
from typing import ClassVar

from synth.objectives.measured import MeasuredFisher


@dataclass(frozen=True)
class Qfi(MeasuredFisher):
    """The kernel scores the state that the teeth leave. The score here is that of their readout."""

    measured: ClassVar[bool] = False
