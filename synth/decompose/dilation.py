"""This finds the smallest isometries of a strategy (Bisio, D'Ariano, Perinotti and Chiribella)."""

import math

import numpy as np

from optimize.channel import Dynamics
from optimize.channel.dynamics import environment_levels, steps_of
from optimize.errors import InputError, real_number
from optimize.linalg import Array, dagger, nearest_isometry
from optimize.strategy import Strategy
from synth.reference.states import (
    after_tooth,
    after_use,
    first_state,
    last_jet,
    state_qfi,
    with_switch,
)


def dilate(strategy: Strategy, *, cutoff: float = 1e-7) -> tuple[Array, ...]:
    """Return the isometries, as `qfisynth.dilate` describes them."""
    if not isinstance(strategy, Strategy):
        raise InputError(
            f"strategy must be a Strategy or a Design, not a {type(strategy).__name__}"
        )
    if strategy.family == "ico":
        raise InputError("no circuit is known for ICO strategies; use Sup")
    if (
        strategy.family != "par"
        and strategy.d_out > 1
        and len(strategy.operator) == (strategy.d_in * strategy.d_out) ** strategy.uses
    ):
        raise InputError("for unequal uses, circuits are made for Par and Seq only")
    cutoff, d_out = real_number("cutoff", cutoff, 0), strategy.d_out
    combs = [strategy.operator]
    if strategy.family == "par":  # the first use is the most significant, and gets the first qubits
        legs = list(reversed(range(strategy.uses)))
        split = strategy.operator.reshape([strategy.d_in] * 2 * strategy.uses)
        combs = [split.transpose(*legs, *(len(legs) + k for k in legs)).reshape(combs[0].shape)]
    if strategy.family in ("seq", "sup"):
        for _ in range(strategy.uses - 1):
            shape = (len(combs[0]) // (d_out * strategy.d_in), d_out * strategy.d_in)
            combs.insert(0, np.einsum("aibi->ab", combs[0].reshape(shape * 2)) / d_out)
    isometries, previous = [], np.ones((1, 1))
    for step, comb in enumerate(combs):
        received, sent = (d_out, strategy.d_in) if step else (1, len(comb))
        values, vectors = np.linalg.eigh(comb)
        rank = max(int((values > cutoff).sum()), math.ceil(received * previous.shape[1] / sent))
        root = (vectors * np.sqrt(values.clip(0)))[:, ::-1][:, :rank]
        # The polar factor equals the usual formula with P^(-1/2), and divides by nothing small.
        overlap = (dagger(previous) @ root.reshape(len(previous), -1)).reshape(
            -1, received, sent, rank
        )
        isometries.append(nearest_isometry(overlap.transpose(3, 2, 0, 1).reshape(rank * sent, -1)))
        previous = root
    return tuple(isometries)


def isometries_qfi(isometries: tuple[Array, ...], strategy: Strategy, channel: Dynamics) -> float:
    """Return the QFI that a dilation of the strategy reaches."""
    state, steps = first_state(channel, 1), steps_of(channel)
    for use in range(strategy.uses):
        if use < len(isometries):
            state = after_tooth(state, isometries[use])
        state = after_use(state, steps[use % len(steps)])
        if strategy.family == "par":  # bring the next input to the front
            split = state.reshape(environment_levels(channel), -1, channel.d_out, *state.shape[1:])
            state = split.swapaxes(1, 2).reshape(state.shape)
    jet = last_jet(state, channel)
    if strategy.family in ("swi", "sup"):
        jet = with_switch(jet, steps[0].shape[1], strategy.uses, strategy.orders)
    return state_qfi(jet)
