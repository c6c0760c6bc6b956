"""A readout for any teeth: the first kind that is possible, and keeps enough."""

import contextlib

from optimize.channel import Dynamics
from optimize.errors import TooLargeError
from optimize.optimum import Populations
from synth.budget import Budget
from synth.readout.sld import Readout, edges_for_readout, exact_readout
from synth.readout.symmetric import symmetric_readout
from synth.strategy import GateStrategy
from synth.uses.size import too_wide


def readout_for(
    strategy: GateStrategy,
    channel: Dynamics,
    budget: Budget,
    populations: Populations | None,
    *,
    exact: bool,
) -> Readout:
    if populations and too_wide(strategy, channel):
        return symmetric_readout(populations, channel)
    with contextlib.suppress(TooLargeError):
        if exact:
            return exact_readout(strategy, channel, edges_for_readout(strategy, budget))
    from synth.readout.fixed_teeth import partial_readout, short_readout  # Numba is slow to import

    with contextlib.suppress(TooLargeError):
        return short_readout(strategy, channel, budget)
    if populations:
        return symmetric_readout(populations, channel)
    return partial_readout(strategy, channel, budget)
