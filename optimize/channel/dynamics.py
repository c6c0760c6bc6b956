"""A run of uses consists of each use's operators, and the environment that links them.

Users see the attributes of a channel. The rest of the package reads it through the functions here.
"""

import logging
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from optimize.channel.curves import Curve
from optimize.channel.environment import beside_environment, purification
from optimize.errors import InputError
from optimize.linalg import Array

_log = logging.getLogger("qfisynth")


class Origin(NamedTuple):
    """An origin names the qubit of a device that a channel describes, and how long it waits.

    φ is in rad/s.

    Attributes:
        t1, t2, t2_star: The user's own figures, in place of the calibration's.
    """

    backend: str
    qubit: int
    seconds: float
    t1: float | None = None
    t2: float | None = None
    t2_star: float | None = None


class Dynamics(ABC):
    """The dynamics are a channel, or a sequence of channels.

    Use k is entry k, starting over when they run out.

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
    def entries(self) -> tuple["Entry", ...]:
        """Return the channels that take turns. A single channel is its own only entry."""

    @abstractmethod
    def _at(self, phi: float) -> "Dynamics": ...

    @abstractmethod
    def _still(self, phi: float) -> "Dynamics": ...

    @property
    def _parts(self) -> tuple[Any, ...]:
        return (self,)

    @property
    def d_in(self) -> int:
        """Return the dimension of the probe as it enters."""
        return self.entries[0].kraus.shape[2] // environment_levels(self.entries[0])

    @property
    def d_out(self) -> int:
        """Return the dimension of the probe as it leaves."""
        return self.entries[0].kraus.shape[1] // environment_levels(self.entries[0])

    @property
    def first_order(self) -> bool:
        """Say whether the channel is known only at its working point."""
        return any(curve_of(entry) is None for entry in self.entries)

    @cached_property
    def _start(self) -> Array:
        return np.ones((1, 1)) if self.environment is None else purification(self.environment)

    @cached_property
    def _steps(self) -> tuple[Array, ...]:
        levels, steps = environment_levels(self), []
        for entry in self.entries:
            jet = np.array([entry.kraus, *entry.derivative.reshape(-1, *entry.kraus.shape)])
            jet = beside_environment(jet, levels // environment_levels(entry))
            steps.append(jet.reshape(len(jet), -1, levels, self.d_out, levels, self.d_in))
        return tuple(steps)


class Entry(Dynamics):
    """An entry is a single channel, which has more to it than a sequence."""

    kraus: Array
    derivative: Array
    _curve: Curve | None
    _wear: float
    _origin: Origin | None

    @property
    def rank(self) -> int:
        """Return the number of Kraus operators."""
        return len(self.kraus)

    @property
    def entries(self) -> tuple["Entry", ...]:
        return (self,)

    @abstractmethod
    def kraus_at(self, phi: float) -> Array: ...


_Kind = TypeVar("_Kind", bound=Dynamics)


def at_phi(channel: _Kind, phi: float) -> _Kind:
    """Return the same channel at another working point."""
    return cast(_Kind, channel._at(phi))


def operators_at(channel: _Kind, phi: float) -> _Kind:
    """Return the channel at another φ, with a derivative of zero. This is quicker than `at_phi`."""
    return cast(_Kind, channel._still(phi))


def scalar_parts(channel: _Kind) -> tuple[_Kind, ...]:
    """For each parameter, return the channel with all others held at the working point."""
    return channel._parts


def environment_levels(channel: Dynamics) -> int:
    return 1 if channel.environment is None else len(channel.environment)


def environment_start(channel: Dynamics) -> Array:
    """Purify the environment, indexed (purifier, environment)."""
    return channel._start


def steps_of(channel: Dynamics) -> tuple[Array, ...]:
    """List each K and K', indexed (2, operator, environment, out, environment, in).

    Several parameters each have a K' of their own.
    """
    return channel._steps


def period_of(channel: Dynamics) -> int:
    return len(channel.entries)


def is_plain(channel: Dynamics) -> bool:
    """Say whether the uses are equal and independent."""
    return period_of(channel) == 1 and channel.environment is None


def curve_of(entry: Entry) -> Curve | None:
    """Return its Kraus operators as a function of φ, if those are known."""
    return entry._curve


def wear_of(entry: Entry) -> float:
    """Return the share of a discretised environment's accuracy that each use spends."""
    return entry._wear


def origin_of(entry: Entry) -> Origin | None:
    return entry._origin


def origins_of(channel: Dynamics) -> tuple[Origin, ...]:
    """Return the origins if all entries are waits of qubits of one device, and otherwise none."""
    known = tuple(entry._origin for entry in channel.entries if entry._origin)
    backends = {origin.backend for origin in known}
    return known if len(known) == period_of(channel) and len(backends) == 1 else ()


def caveats_of(channel: Dynamics, uses: int) -> tuple[str, ...]:
    """Say what the model leaves out at this many uses."""
    wear = sum(
        entry._wear * len(range(index, uses, period_of(channel)))
        for index, entry in enumerate(channel.entries)
    )
    note = (
        f"over {uses} uses the offset's few values no longer match a Gaussian to six digits, "
        "unless the strategy refocuses it; the results are for those values"
    )
    return (note,) * (wear > 1)


def require_channel(channel: object, uses: int = 0, *, several: bool = False) -> Dynamics:
    if not isinstance(channel, Dynamics):
        raise InputError(
            f"channel must be a Channel, not a {type(channel).__name__}; build one with "
            "qfisynth.channels, Channel.from_kraus or load_channel"
        )
    if np.ndim(channel.phi) and not several:
        raise InputError(
            f"this is for one parameter, and {channel.name} has {np.size(channel.phi)}; "
            "optimal_risk (the command risk), design and frontier take several"
        )
    for caveat in caveats_of(channel, uses):
        _log.warning("%s", caveat)
    return channel
