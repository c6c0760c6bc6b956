"""The state that a plan leaves, with its derivative in φ, and its QFI."""

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from optimize.channel import Channel
from optimize.linalg import Array, dagger, triangular_factor
from optimize.machine import require_memory
from synth.embedding import qubit_tangent
from synth.gates import Gate, Gates, apply_gates
from synth.plan import Plan, switch_pairs

RESET = np.array([[[1, 0], [0, 0]], [[0, 1], [0, 0]]])
_FUSED_QUBITS = 6  # on more, a tooth's matrix costs more than its gates
_EMPTY = 1e-14  # pairs of levels with less weight than this are outside the state's support


def output_state(plan: Plan, channel: Channel) -> Array:
    """A purification Ψ and its derivative, indexed (2, system, environment).

    The system includes the SWITCH's controls, as its last qubits.
    """
    kraus, slopes = qubit_tangent(channel)
    if plan.switched:
        size = 100 * 2 ** (plan.width + plan.controls) * len(kraus) ** plan.uses
        require_memory(float(min(size, 10**40)), f"a SWITCH of {plan.uses} uses")
    state = np.zeros((2**plan.width, 2, 1), complex)
    state[0, 0] = 1
    narrow = plan.width <= _FUSED_QUBITS and plan.uses > 4
    for gates, qubits in plan.schedule():
        for step in _fused(gates, plan.width) if narrow else gates:
            if isinstance(step, np.ndarray):
                state = np.tensordot(step, state, 1)
            elif step.name == "reset":
                state = after_use(state, RESET, 0 * RESET, step.qubits[0])
            else:
                state = apply_gates([step], state)
        state = after_use(state, kraus, slopes, qubits[0])
        if not plan.switched:
            state = _compressed(state)
    jet = state.swapaxes(0, 1)
    return with_switch(jet, len(kraus), plan.uses) if plan.switched else jet


@lru_cache(maxsize=256)
def _fused(gates: Gates, width: int) -> list[Gate | Array]:
    """Each run between resets as one matrix. A long plan repeats teeth, and is run at many φ."""
    steps: list[Gate | Array] = []
    for reset, run in itertools.groupby(gates, lambda gate: gate.name == "reset"):
        own = list(run)
        steps += own if reset else [apply_gates(own, np.eye(2**width))]
    return steps


def shedding_qfi(isometries: Sequence[Array], channel: Channel) -> float:
    """For teeth whose outputs beyond the next one's input are discarded."""
    state = np.zeros((isometries[0].shape[1], 2, 1), complex)
    state[0, 0] = 1
    for isometry in isometries:
        kept = state.reshape(-1, isometry.shape[1], *state.shape[1:]).transpose(1, 2, 0, 3)
        state = np.tensordot(isometry, _compressed(kept.reshape(len(kept), 2, -1)), 1)
        state = after_use(state, *qubit_tangent(channel))
    return state_qfi(state.swapaxes(0, 1))


def after_use(state: Array, kraus: Array, slopes: Array, first_qubit: int = 0) -> Array:
    """Apply a channel to a state indexed (system, 2, environment)."""
    split = state.reshape(-1, kraus.shape[2], 2**first_qubit, 2, state.shape[2])
    moved = np.einsum("koi,ailxe->aolxek", kraus, split)
    moved[:, :, :, 1] += np.einsum("koi,aile->aolek", slopes, split[:, :, :, 0])
    return moved.reshape(-1, 2, state.shape[2] * len(kraus))


def _compressed(state: Array) -> Array:
    """Shrink the environment to what Ψ and its derivative span."""
    if state.shape[2] <= 2 * len(state):
        return state
    factor = triangular_factor(state.reshape(2 * len(state), -1).T)
    return factor.T.reshape(len(state), 2, -1)


def with_switch(jet: Array, rank: int, uses: int) -> Array:
    """Superpose the orders. Each permutes which environment met which use."""
    pairs = switch_pairs(uses)
    strings = jet.reshape(2, jet.shape[1], *[rank] * uses)
    total = np.zeros((2, 2 ** len(pairs), *jet.shape[1:]), complex)
    for choices in itertools.product(*(range(second + 1) for second in range(1, uses))):
        chosen = [(first, second) for second, first in enumerate(choices, 1) if first < second]
        branch = strings
        for first, second in chosen:
            branch = branch.swapaxes(2 + first, 2 + second)
        total[:, sum(1 << pairs.index(pair) for pair in chosen)] = branch.reshape(jet.shape)
    return total.reshape(2, -1, jet.shape[2]) / math.sqrt(math.factorial(uses))


def state_qfi(jet: Array) -> float:
    """4 min_h ‖Ψ' - iΨh‖², which is continuous in φ where the state's rank changes."""
    if jet.shape[1] < jet.shape[2]:
        jet = np.pad(jet, ((0, 0), (0, jet.shape[2] - jet.shape[1]), (0, 0)))
    left, sizes, right = np.linalg.svd(jet[0], full_matrices=False)
    slope = jet[1] @ dagger(right)
    overlap = sizes[:, None] * (dagger(left) @ slope)
    weights = sizes[:, None] ** 2 + sizes**2
    gauge = (dagger(overlap) - overlap) / np.where(weights > _EMPTY, weights, np.inf)
    return 4 * float(np.linalg.norm(slope + left * sizes @ gauge)) ** 2


def resolved_share(jet: Array) -> float:
    """The share of the QFI in levels likelier than 1e-8, where rounding cannot hide it."""
    left, sizes, right = np.linalg.svd(jet[0], full_matrices=False)
    left, right = left[:, sizes > 1e-4], right[sizes > 1e-4]
    outside = jet[1] - left @ (dagger(left) @ jet[1])
    hidden = 4 * np.linalg.norm(outside - outside @ dagger(right) @ right) ** 2
    return float(1 - hidden / max(state_qfi(jet), 1e-300))
