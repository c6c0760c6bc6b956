"""A sequence has a different channel for each use."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from optimize.channel.dynamics import (
    Dynamics,
    Entry,
    at_phi,
    curve_of,
    operators_at,
    origin_of,
    period_of,
    require_channel,
)
from optimize.errors import InputError
from optimize.linalg import Array, norm

_log = logging.getLogger("qfisynth")
_RESTARTED = "the entries start their environment in different states; the first counts"
_SHOWN = 4  # entries in a name


@dataclass(frozen=True, eq=False, repr=False)
class ChannelSequence(Dynamics):
    """Use k is entry k, starting over when they run out. Build one with `sequence`."""

    _entries: tuple[Entry, ...]
    phi: float
    name: str
    notes: tuple[str, ...]
    environment: Array | None

    @property
    def entries(self) -> tuple[Entry, ...]:
        return self._entries

    def _at(self, phi: float) -> Dynamics:
        if phi == self.phi:
            return self
        return self._with(tuple(at_phi(entry, phi) for entry in self.entries), phi)

    def _still(self, phi: float) -> Dynamics:
        return self._with(tuple(operators_at(entry, phi) for entry in self.entries), phi)

    def _with(self, entries: tuple[Entry, ...], phi: float) -> Dynamics:
        return ChannelSequence(entries, phi, self.name, (), self.environment)

    def __repr__(self) -> str:
        return f"<Sequence of {period_of(self)} channels, {self.name}, at phi={self.phi:.15g}>"


def sequence(channels: Iterable[Dynamics], *, name: str | None = None) -> Dynamics:
    """Give each use a channel of its own, and start over when they run out.

    All carry the same unknown φ. Those with an environment share one, and others leave it alone.
    """
    if not isinstance(channels, Iterable) or not (given := list(channels)):
        raise InputError("a sequence takes a list of one or more channels")
    for number, channel in enumerate(given, start=1):
        if not isinstance(channel, Dynamics):
            raise InputError(f"entry {number} must be a Channel, not a {type(channel).__name__}")
        require_channel(channel)
    entries = _one_period([entry for channel in given for entry in channel.entries])
    if len(entries) == 1 and name is None:
        return entries[0]
    joined = joined_entries(entries, name)
    if _RESTARTED in joined.notes:
        _log.warning("%s", _RESTARTED)
    return joined


def joined_entries(entries: list[Entry], name: str | None) -> ChannelSequence:
    first, states = (
        entries[0],
        [entry.environment for entry in entries if entry.environment is not None],
    )
    for number, entry in enumerate(entries, start=1):
        if (entry.d_in, entry.d_out) != (first.d_in, first.d_out):
            raise InputError(
                f"entry {number} has dimension {entry.d_in} to {entry.d_out}, and entry 1 has "
                f"{first.d_in} to {first.d_out}; all must act on the same probe"
            )
        if entry.phi != first.phi:
            raise InputError(
                f"entry {number} is at phi={entry.phi:.15g}, and entry 1 at {first.phi:.15g}; all "
                "carry the same unknown. For a signal of the other sign, negate t or the generator"
            )
    if len(sizes := sorted(set(map(len, states)))) > 1:
        raise InputError(f"the entries share one environment, but theirs have {sizes} levels")
    notes = [note for entry in entries for note in entry.notes]
    if any(norm(state - states[0]) > 1e-9 for state in states):
        notes.append(_RESTARTED)
    shown = " then ".join(entry.name for entry in entries[:_SHOWN])
    shown += f" and {len(entries) - _SHOWN} more" * (len(entries) > _SHOWN)
    return ChannelSequence(
        tuple(entries),
        first.phi,
        shown if name is None else str(name),
        tuple(dict.fromkeys(notes)),
        states[0] if states else None,
    )


def _one_period(entries: list[Entry]) -> list[Entry]:
    """Keep one period, so that equal entries keep the reductions of equal uses."""
    for period in range(1, len(entries)):
        if len(entries) % period == 0 and all(map(_same, entries, entries[period:])):
            return entries[:period]
    return entries


def _same(first: Entry, second: Entry) -> bool:
    """Say whether two are equal, also away from the working point, as far as can be told."""
    if first is second:
        return True
    labels = [
        (entry.name, entry.phi, origin_of(entry), type(curve_of(entry)))
        for entry in (first, second)
    ]
    parts = [
        [
            entry.kraus,
            entry.derivative,
            entry.environment,
            *getattr(curve_of(entry), "__dict__", {}).values(),
        ]
        for entry in (first, second)
    ]
    known = curve_of(first) is None or bool(getattr(curve_of(first), "__dict__", None))
    return known and labels[0] == labels[1] and all(map(np.array_equal, *parts))
