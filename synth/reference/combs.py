"""The gates of a strategy make an operator that meets the uses, as an optimum's does."""

import numpy as np

from optimize.channel import Dynamics
from optimize.errors import InputError
from optimize.linalg import Array, dagger
from optimize.machine import require_memory
from optimize.strategy import Strategy
from synth.gates import Gates, apply_gates
from synth.reference.states import RESET
from synth.strategy import GateStrategy

_LEAK = 1e-6


def _after(tooth: Gates, states: Array) -> Array:
    """Apply a tooth to amplitudes indexed (system, legs, lost). A reset adds to what is lost."""
    for gate in tooth:
        if gate.name != "reset":
            states = apply_gates([gate], states)
            continue
        split = states.reshape(-1, 2, 2 ** gate.qubits[0], *states.shape[1:])
        states = np.einsum("kab,hblxy->halxyk", RESET, split).reshape(*states.shape[:2], -1)
    return states


def operator_of(strategy: GateStrategy, channel: Dynamics) -> Strategy:
    """Link the teeth, and trace out all that they keep after the last input."""
    if strategy.dynamic:
        raise InputError(
            "a comb is made for teeth that measure nothing, and this design is dynamic"
        )
    size, d_in, d_out, uses = 2**strategy.probe, channel.d_in, channel.d_out, strategy.uses
    legs = float(d_in * d_out) ** min(uses, 100)
    require_memory(64 * legs * (legs + 2.0**strategy.width), f"the comb of {uses} uses")
    states = _after(strategy.teeth[0], np.eye(2**strategy.width, 1)[..., None])
    for tooth in strategy.teeth[1:] if strategy.family != "swi" else ():
        sent = states.reshape(-1, size, *states.shape[1:])[:, :d_in]
        linked = np.einsum("aixy,po->apxioy", sent, np.eye(size, d_out))
        states = _after(tooth, linked.reshape(len(states), -1, states.shape[2]))
    inputs = strategy.probes // strategy.probe
    last = states.reshape(-1, *[size] * inputs, *states.shape[1:])[:, *[slice(d_in)] * inputs]
    ordered = last.transpose(inputs + 1, *range(inputs, 0, -1), 0, inputs + 2)
    root = ordered.reshape(states.shape[1] * d_in**inputs, -1)
    outputs = d_out ** (len(strategy.teeth) - 1) if strategy.family != "swi" else 1
    if np.linalg.norm(root) ** 2 < outputs * (1 - _LEAK):
        raise InputError(
            "these teeth also fill levels of the probe's qubits that the channel lacks"
        )
    return Strategy(strategy.family, uses, d_in, d_out, root @ dagger(root), strategy.orders)
