"""The values of φ that stand for a spread around the working point."""

import math
from collections.abc import Iterable

import numpy as np

from optimize.channel import Dynamics
from optimize.channel.dynamics import at_phi
from optimize.errors import InputError
from optimize.linalg import norm
from synth.uses.pauli import transfer_links

# Where an outcome all but vanishes, the information that the search counts dips over about this
# phase. So no dip hides between two values.
_PHASE_STEP = 0.07
_FEWEST, _MOST = 2, 7  # on each side; a fit costs in proportion


def spread_channels(channel: Dynamics, uses: int, spread: float) -> list[Dynamics]:
    """The channel at evenly spaced values, with the working point in the middle."""
    if not spread:
        return [channel]
    try:
        ends = [at_phi(channel, channel.phi + sign * spread) for sign in (-1, 1)]
    except InputError as error:
        raise InputError(f"the spread leaves the channel's range: {error}") from None
    jets = (jet for own in (channel, *ends) for jet in transfer_links(own).maps)
    rate = max(norm(jet[1]) / norm(jet[0]) for jet in jets)
    side = min(_MOST, max(_FEWEST, math.ceil(2 * rate * uses * spread / _PHASE_STEP)))
    return [at_phi(channel, channel.phi + spread * k / side) for k in range(-side, side + 1)]


def harmonic_mean(values: Iterable[float]) -> float:
    """That of the Fisher information gives the mean squared error."""
    own = np.array(list(values))
    return float(len(own) / (1 / own).sum()) if own.min() > 0 else 0.0
