"""What a run of uses is: each use's operators, and the environment that links them."""

import logging
from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from optimize.channel.environment import beside_environment, purification
from optimize.errors import InputError
from optimize.linalg import Array

if TYPE_CHECKING:
    from optimize.channel.forms import Channel

_log = logging.getLogger("qfisynth")


class Origin(NamedTuple):
    """The qubit of a device that a channel describes, and how long it waits. φ is in rad/s."""

    backend: str
    qubit: int
    seconds: float


class Dynamics(ABC):
    """A channel, or a sequence of channels. Use k is entry k, starting over when they run out.

    Attributes:
        environment: The density matrix in which an environment that lives from use to use starts,
            or None.
    """

    phi: float
    name: str
    notes: tuple[str, ...]
    environment: Array | None

    @property
    @abstractmethod
    def entries(self) -> tuple["Channel", ...]: ...

    @abstractmethod
    def _at(self, phi: float) -> "Dynamics":
        """The same at another working point."""

    @abstractmethod
    def _still(self, phi: float) -> "Dynamics":
        """The operators at another φ, without a derivative. This is quicker than `_at`."""

    @property
    def d_in(self) -> int:
        return self.entries[0].kraus.shape[2] // self.entries[0]._levels

    @property
    def d_out(self) -> int:
        return self.entries[0].kraus.shape[1] // self.entries[0]._levels

    @property
    def first_order(self) -> bool:
        """Whether the channel is known only at its working point."""
        return any(entry._curve is None for entry in self.entries)

    @property
    def _levels(self) -> int:
        return 1 if self.environment is None else len(self.environment)

    @property
    def _period(self) -> int:
        return len(self.entries)

    @property
    def _plain(self) -> bool:
        """Whether the uses are equal and independent."""
        return self._period == 1 and self.environment is None

    @property
    def _origins(self) -> tuple[Origin, ...]:
        """Empty, unless all entries are waits of one qubit."""
        known = tuple(entry._origin for entry in self.entries if entry._origin)
        return known if len(known) == self._period and len({own[:2] for own in known}) == 1 else ()

    @cached_property
    def _start(self) -> Array:
        """A purification of the environment, indexed (purifier, environment)."""
        return np.ones((1, 1)) if self.environment is None else purification(self.environment)

    @cached_property
    def _steps(self) -> tuple[Array, ...]:
        """Each entry's K and K', indexed (2, operator, environment, out, environment, in)."""
        levels, steps = self._levels, []
        for entry in self.entries:
            jet = np.array([entry.kraus, entry.derivative])
            jet = beside_environment(jet, levels // entry._levels)
            steps.append(jet.reshape(2, -1, levels, self.d_out, levels, self.d_in))
        return tuple(steps)

    def _caveats(self, uses: int) -> tuple[str, ...]:
        """What the model leaves out at this many uses."""
        wear = sum(
            entry._wear * len(range(index, uses, self._period))
            for index, entry in enumerate(self.entries)
        )
        note = (
            f"over {uses} uses the offset's few values no longer match a Gaussian to six digits, "
            "unless the strategy refocuses it; the results are for those values"
        )
        return (note,) * (wear > 1)


def require_channel(channel: object, uses: int = 0) -> Dynamics:
    if not isinstance(channel, Dynamics):
        raise InputError(
            f"channel must be a Channel, not a {type(channel).__name__}; build one with "
            "qfisynth.channels, Channel.from_kraus or load_channel"
        )
    for caveat in channel._caveats(uses):
        _log.warning("%s", caveat)
    return channel
