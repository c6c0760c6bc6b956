"""The range of φ over which outcomes are modelled is found from the channel's own motion."""

import math
from typing import NamedTuple

import numpy as np

from optimize.channel.choi import choi_matrix
from optimize.channel.curves import SignalCurve
from optimize.channel.dynamics import Dynamics, curve_of, operators_at, period_of
from optimize.channel.operators import stacked
from optimize.errors import InputError
from optimize.linalg import Array, norm

_BEND = 0.2  # radians between successive chords; steps adapt to stay near it
_EDGE = 1e-9  # how closely the end of φ's own range is approached, relative to its distance
_SETTLED = 1e-4  # a channel has reached its limit if doubling the distance adds this little path
_MOST_STEPS = 400  # enough to double from any step to any scale, and then find an edge


class Side(NamedTuple):
    """A side has distances from the working point, which rise to the end of the range.

    Attributes:
        closed: Whether φ's own range ends there. Otherwise the channel goes on, and may repeat.
    """

    knots: tuple[float, ...]
    closed: bool


def extent(channel: Dynamics, uses: int, step: float, spread: float) -> tuple[Side, Side]:
    """Return each side: half the shortest period of N uses, or all that a rate can be."""
    least = 1.5 * spread  # an estimate may fall beyond the spread
    signals = [curve for curve in map(curve_of, channel.entries) if isinstance(curve, SignalCurve)]
    if len(signals) == period_of(channel):
        rates = [np.ptp(np.linalg.eigvalsh(signal.generator)) * abs(signal.t) for signal in signals]
        frequency = np.resize(rates, uses).mean()
    elif channel.first_order:
        rates = [2 * np.linalg.norm(stacked(entry.derivative), 2) for entry in channel.entries]
        frequency = np.resize(rates, uses).mean()
    else:
        sides = [_walk(channel, math.pi / uses, sign * step) for sign in (-1, 1)]
        # A side that turns back at once must still reach the mirror image of the other.
        reach = max((side.knots[-1] for side in sides if not side.closed), default=0.0)
        reach = max(reach, least)
        below, above = (
            _stretched(channel, side, sign * reach)
            for side, sign in zip(sides, (-1, 1), strict=True)
        )
        return below, above
    side = Side((max(least, math.pi / (uses * float(frequency or 1))),), False)
    return side, side


def _chois(channel: Dynamics) -> Array:
    return np.concatenate([choi_matrix(entry.kraus).ravel() for entry in channel.entries])


def _choi(channel: Dynamics, shift: float) -> Array | None:
    try:
        return _chois(operators_at(channel, channel.phi + shift))
    except InputError:
        return None


def _walk(channel: Dynamics, turn: float, step: float) -> Side:
    """Follow the Choi matrix until its path has turned by π, or ends.

    A signal turns it by its own angle. A rate moves it almost in a line, to the end of its range.
    """
    here, heading, length = _chois(channel), None, 0.0
    knots, turns, least, bounded = [0.0], [0.0], abs(step) / 4, False
    for _ in range(_MOST_STEPS):
        if (there := _choi(channel, knots[-1] + step)) is None:
            step, bounded = step / 2, True
            if abs(step) < max(_EDGE * abs(knots[-1]), math.ulp(channel.phi)):
                break
            continue
        moved, bend = norm(there - here), 0.0
        if heading is not None and moved > 1e-11:  # a shorter chord has no direction
            bend = 2 * math.asin(min(1.0, norm((there - here) / moved - heading) / 2))
        if bend > 2 * _BEND and abs(step) > least:
            step /= 2
            continue
        knots.append(knots[-1] + step)
        turns.append(turns[-1] + bend)
        heading = (there - here) / moved if moved > 1e-11 else heading
        here, length = there, length + moved
        if turns[-1] > math.pi + 0.01:  # a fold is π, and rounding must not decide what follows
            end = float(np.interp(turn, turns, np.abs(knots)))
            return Side((*(abs(knot) for knot in knots[1:] if abs(knot) < end), end), False)
        if moved < _SETTLED * length and abs(step) > abs(knots[-1]) / 4:
            break
        step *= 2 if bend < _BEND / 2 and not bounded else 1
    return Side(tuple(map(abs, knots[1:])) or (0.0,), True)


def _stretched(channel: Dynamics, side: Side, shift: float) -> Side:
    if side.closed or abs(shift) <= side.knots[-1] or _choi(channel, shift) is None:
        return side
    return Side((*side.knots, abs(shift)), False)
