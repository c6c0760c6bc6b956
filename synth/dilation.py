"""A strategy as isometries with the least ancilla (Bisio, D'Ariano, Perinotti and Chiribella)."""

import math

import numpy as np

from optimize.channel import Channel
from optimize.errors import InputError, real_number
from optimize.linalg import Array, dagger, nearest_isometry
from optimize.strategy import Strategy
from synth.output import after_use, state_qfi, with_switch


def dilate(strategy: Strategy, *, cutoff: float = 1e-7) -> tuple[Array, ...]:
    """The isometries V^(k), from ancilla ⊗ output of use k-1 to ancilla ⊗ input of use k.

    Ancilla k has dimension rank P^(k), counting the eigenvalues above `cutoff`. Par and SWI need
    only a state, so they have one isometry. For Sup these are the teeth of each branch.
    """
    if not isinstance(strategy, Strategy):
        raise InputError(f"strategy must be a Strategy, not a {type(strategy).__name__}")
    if strategy.family == "ico":
        raise InputError("no circuit is known for ICO strategies; use Sup")
    cutoff, d_out = real_number("cutoff", cutoff, 0), strategy.d_out
    combs = [strategy.operator]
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


def isometries_qfi(isometries: tuple[Array, ...], strategy: Strategy, channel: Channel) -> float:
    """The QFI that a dilation of the strategy reaches."""
    state: Array = np.array([1.0, 0.0]).reshape(1, 2, 1)
    for use in range(strategy.uses):
        if use < len(isometries):
            state = np.tensordot(isometries[use], state, 1)
        state = after_use(state, channel.kraus, channel.derivative)
        if strategy.family == "par":  # bring the next input to the front
            state = state.reshape(-1, channel.d_out, *state.shape[1:]).swapaxes(0, 1)
            state = state.reshape(-1, *state.shape[2:])
    jet = state.swapaxes(0, 1)
    switched = strategy.family in ("swi", "sup")
    return state_qfi(with_switch(jet, channel.rank, strategy.uses) if switched else jet)
