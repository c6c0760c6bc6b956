"""This objective is the Fisher information over a spread of φ around the working point."""

import math
from dataclasses import dataclass
from typing import ClassVar

from optimize.channel import Dynamics
from optimize.channel.dynamics import at_phi
from optimize.errors import InputError, real_number
from optimize.linalg import norm
from synth.objectives.base import Scenario
from synth.objectives.measured import MeasuredFisher
from synth.uses.pauli import transfer_links

# Where an outcome all but vanishes, the information that the search counts dips over about this
# phase. So no dip hides between two values.
_PHASE_STEP = 0.07
_FEWEST, _MOST = 2, 7  # values on each side; a fit costs in proportion


@dataclass(frozen=True)
class Spread(MeasuredFisher):
    width: float

    option: ClassVar[str] = "spread"
    title: ClassVar[str] = "harmonic mean over the spread"
    least_cnot_error: ClassVar[float] = 1e-3
    floor: ClassVar[float] = 1e-3  # it starves outcomes that 10,000 shots would hardly see

    def __post_init__(self) -> None:
        object.__setattr__(self, "width", real_number("spread", self.width, 0))

    @property
    def value(self) -> float:
        return self.width

    @property
    def reach(self) -> float:
        return self.width

    def scenarios(self, channel: Dynamics, uses: int) -> list[Scenario]:
        try:
            ends = [at_phi(channel, channel.phi + sign * self.width) for sign in (-1, 1)]
        except InputError as error:
            raise InputError(f"the spread leaves the channel's range: {error}") from None
        jets = (jet for point in (channel, *ends) for jet in transfer_links(point).maps)
        rate = max(norm(jet[1]) / norm(jet[0]) for jet in jets)
        side = min(_MOST, max(_FEWEST, math.ceil(2 * rate * uses * self.width / _PHASE_STEP)))
        shifts = (self.width * step / side for step in range(-side, side + 1))
        return [Scenario(at_phi(channel, channel.phi + shift)) for shift in shifts]
