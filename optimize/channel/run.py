"""A run holds N uses as one process, each use in its symmetric frame.

Equal uses are the special case.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from optimize.channel.dynamics import Dynamics, environment_levels, environment_start
from optimize.channel.symmetry import Field, Frame, find_frame
from optimize.linalg import Array
from optimize.orders import ALL, Orders


@dataclass(frozen=True, eq=False)
class Run:
    """A run is the uses that one strategy meets.

    Attributes:
        frames: One period, all of one field, with their tangents in units of one `scale`.
        start: A purification of the environment, indexed (purifier, environment).
        orders: Those that a SWITCH may superpose.
    """

    frames: tuple[Frame, ...]
    uses: int
    start: Array
    orders: Orders = ALL

    @classmethod
    def of(cls, channel: Dynamics, uses: int, *, reduce: bool = True, tied: bool = False) -> "Run":
        frames = [find_frame(entry, reduce=reduce, tied=tied) for entry in channel.entries[:uses]]
        if (levels := environment_levels(channel)) > 1:
            frames = [
                frame if frame.jet.ndim > 4 else replace(frame, jet=frame.linked * np.eye(levels))
                for frame in map(Frame.complex, frames)
            ]
        return cls.joining(frames, uses, environment_start(channel))

    @classmethod
    def joining(cls, frames: Sequence[Frame], uses: int, start: Array) -> "Run":
        if len({frame.field for frame in frames}) > 1:
            frames = [frame.complex() for frame in frames]
        scale = max(frame.scale for frame in frames)
        scaled = (
            replace(frame, jet=(frame.jet.T * [1, frame.scale / (scale or 1)]).T, scale=scale)
            for frame in frames
        )
        return cls(tuple(scaled), uses, start)

    @property
    def slots(self) -> list[Frame]:
        """Return the frame of each use."""
        return [self.frames[use % len(self.frames)] for use in range(self.uses)]

    @property
    def remembers(self) -> bool:
        return any(frame.jet.ndim > 4 for frame in self.frames)

    @property
    def plain(self) -> bool:
        return len(self.frames) == 1 and not self.remembers

    @property
    def scale(self) -> float:
        return self.frames[0].scale

    @property
    def field(self) -> Field:
        return self.frames[0].field

    @property
    def real(self) -> bool:
        return self.frames[0].real

    @property
    def margin(self) -> float:
        """Return the share of the QFI that rounding, symmetry and dropped ranks may hide."""
        leak = max(frame.leak for frame in self.frames) + 1e-12 * self.remembers
        return 1e-12 + 10 * self.uses * leak
