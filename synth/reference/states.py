"""This finds the state that a strategy leaves, with its derivative in φ, and its QFI."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache

import numpy as np

from optimize.channel import Dynamics
from optimize.channel.dynamics import environment_levels, environment_start
from optimize.linalg import Array, dagger, triangular_factor
from optimize.machine import require_memory
from optimize.orders import Orders
from synth.controls import branches_of, control_count
from synth.gates import Gate, Gates, apply_gates, qubits_for
from synth.strategy import GateStrategy, Slot, Step, Switch, unknown_step
from synth.uses.embedding import qubit_steps

RESET = np.array([[[1, 0], [0, 0]], [[0, 1], [0, 0]]])
_RESET_STEP = np.array([RESET, 0 * RESET])[:, :, None, :, None]
_FUSED_QUBITS = 6  # on more, a tooth's matrix costs more than its gates
_EMPTY = 1e-14  # pairs of levels with less weight than this are outside the state's support


def output_state(strategy: GateStrategy, channel: Dynamics) -> Array:
    """Return a purification Ψ and its derivative after the last use.

    They are indexed (2, system, environment). The SWITCH's controls are the system's last qubits.
    """
    uses = qubit_steps(channel)
    rank = uses[0].shape[1]
    if strategy.switched:
        size = 100 * 2**strategy.system * rank**strategy.uses
        require_memory(float(min(size, 10**40)), f"a SWITCH of {strategy.uses} uses")
    state, steps = first_state(channel, 2**strategy.width), strategy.with_readout(None).steps()
    narrow = strategy.width <= _FUSED_QUBITS and strategy.uses > 4
    for step in _with_gates_fused(steps, strategy.width) if narrow else steps:
        if isinstance(step, np.ndarray):
            state = after_tooth(state, step)
        elif isinstance(step, Gate) and step.name == "reset":
            state = after_use(state, _RESET_STEP, step.qubits[0])
        elif isinstance(step, Gate):
            state = apply_gates([step], state)
        elif isinstance(step, Slot):
            for number, probe in step.uses:
                state = after_use(state, uses[number % len(uses)], probe[0])
                state = state if strategy.switched else compressed(state)
        elif not isinstance(step, Switch):
            raise unknown_step(step)
        elif not step.opens:
            return with_switch(last_jet(state, channel), rank, strategy.uses, strategy.orders)
    return last_jet(state, channel)


def first_state(channel: Dynamics, size: int) -> Array:
    """Return the state before any tooth, indexed (environment ⊗ system, 2, all that is lost)."""
    state = np.zeros(
        (environment_levels(channel), size, 2, len(environment_start(channel))), complex
    )
    state[:, 0, 0] = environment_start(channel).T
    return state.reshape(-1, *state.shape[2:])


def last_jet(state: Array, channel: Dynamics) -> Array:
    if environment_levels(channel) > 1:
        split = state.reshape(environment_levels(channel), -1, *state.shape[1:])
        state = compressed(np.moveaxis(split, 0, 2).reshape(split.shape[1], 2, -1))
    return state.swapaxes(0, 1)


def after_tooth(state: Array, isometry: Array) -> Array:
    moved = isometry @ state.reshape(-1, isometry.shape[1], 2 * state.shape[2])
    return moved.reshape(-1, *state.shape[1:])


def _with_gates_fused(steps: Iterable[Step], width: int) -> Iterator[Step | Array]:
    """Yield each run of unitary gates as one matrix."""
    runs = itertools.groupby(steps, lambda step: isinstance(step, Gate) and step.name != "reset")
    for unitary, run in runs:
        yield from [_matrix(tuple(run), width)] if unitary else run


@lru_cache(maxsize=512)  # a long strategy repeats its teeth, and is run at many φ
def _matrix(gates: Gates, width: int) -> Array:
    return apply_gates(gates, np.eye(2**width))


def shedding_qfi(isometries: Sequence[Array], channel: Dynamics) -> float:
    """Return the QFI for teeth whose outputs beyond the next one's input are discarded."""
    state, levels = first_state(channel, isometries[0].shape[1]), environment_levels(channel)
    for isometry, use in zip(isometries, itertools.cycle(qubit_steps(channel)), strict=False):
        kept = np.moveaxis(state.reshape(levels, -1, isometry.shape[1], *state.shape[1:]), 1, 3)
        state = after_tooth(compressed(kept.reshape(levels * isometry.shape[1], 2, -1)), isometry)
        state = after_use(state, use)
    return state_qfi(last_jet(state, channel))


def after_use(state: Array, step: Array, first_qubit: int = 0) -> Array:
    """Apply a step of `qubit_steps` to the system's qubits from the given one on."""
    _, rank, levels, _, _, size = step.shape
    split = state.reshape(levels, -1, size, 2**first_qubit, 2, state.shape[2])
    moved = np.tensordot(step[0], split, ((3, 4), (0, 2)))
    moved[..., 1, :] += np.tensordot(step[1], split[..., 0, :], ((3, 4), (0, 2)))
    return moved.transpose(1, 3, 2, 4, 5, 6, 0).reshape(-1, 2, state.shape[2] * rank)


def compressed(state: Array) -> Array:
    """Shrink the environment to what Ψ and its derivative span."""
    if state.shape[2] <= 2 * len(state):
        return state
    factor = triangular_factor(state.reshape(2 * len(state), -1).T)
    return factor.T.reshape(len(state), 2, -1)


def with_switch(jet: Array, rank: int, uses: int, orders: Orders) -> Array:
    """Superpose the orders. Each permutes which environment met which use."""
    branches = branches_of(uses, orders)
    strings = jet.reshape(2, jet.shape[1], *[rank] * uses)
    total = np.zeros((2, 2 ** control_count(uses, orders), *jet.shape[1:]), complex)
    for bits, order in branches.items():
        total[:, bits] = strings.transpose(0, 1, *(2 + use for use in order)).reshape(jet.shape)
    return total.reshape(2, -1, jet.shape[2]) / math.sqrt(len(branches))


def after_readout(gates: Gates, states: Array) -> Array:
    """Apply a readout to the first axis of an array, and number its rows by their outcomes.

    A measurement on the way is deferred, so its qubit must then be left alone.
    """
    rows, early = np.arange(len(states)), [g.qubits[0] for g in gates if g.name == "measure"]

    def run(part: Iterable[Gate], states: Array) -> Array:
        for plain, group in itertools.groupby(
            part, lambda gate: gate.name not in ("measure", "branch")
        ):
            states = apply_gates(group, states) if plain else states.astype(complex)
            for gate in () if plain else group:
                for value, case in enumerate(gate.cases):
                    chosen = rows >> early[gate.bit] & 1 == value
                    states[chosen] = run(case, states)[chosen]
        return states

    order = [*early, *sorted(set(range(qubits_for(len(rows)))) - set(early))]
    return run(gates, states)[sum((rows >> bit & 1) << qubit for bit, qubit in enumerate(order))]


def state_qfi(jet: Array) -> float:
    """Return 4 min_h ‖Ψ' - iΨh‖², which is continuous in φ where the state's rank changes."""
    return 4 * float(np.linalg.norm(level_slope(jet))) ** 2


def level_slope(jet: Array) -> Array:
    """Return Ψ' - iΨh, at the h that makes it shortest."""
    rows = jet.shape[1]
    if jet.shape[1] < jet.shape[2]:
        jet = np.pad(jet, ((0, 0), (0, jet.shape[2] - jet.shape[1]), (0, 0)))
    left, sizes, right = np.linalg.svd(jet[0], full_matrices=False)
    slope = jet[1] @ dagger(right)
    overlap = sizes[:, None] * (dagger(left) @ slope)
    weights = sizes[:, None] ** 2 + sizes**2
    gauge = (dagger(overlap) - overlap) / np.where(weights > _EMPTY, weights, np.inf)
    return (slope + left * sizes @ gauge)[:rows] @ right


def resolved_share(jet: Array) -> float:
    """Return the share of the QFI in levels likelier than 1e-8, where rounding cannot hide it."""
    left, sizes, right = np.linalg.svd(jet[0], full_matrices=False)
    left, right = left[:, sizes > 1e-4], right[sizes > 1e-4]
    outside = jet[1] - left @ (dagger(left) @ jet[1])
    hidden = 4 * np.linalg.norm(outside - outside @ dagger(right) @ right) ** 2
    return float(1 - hidden / max(state_qfi(jet), 1e-300))
