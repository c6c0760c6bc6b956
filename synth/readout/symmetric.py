"""These readouts serve the symmetric state of Par, at any number of uses.

Undoing the copy leaves in each ancilla whether its probe has jumped. The probes are then read along
one axis or, in a dynamic circuit, each along an axis that the earlier outcomes choose.
"""

import itertools
import math
from collections.abc import Callable
from functools import cache, reduce

import numpy as np
from numpy.linalg import norm
from scipy.optimize import minimize

from optimize.channel import Dynamics
from optimize.channel.symmetry import find_frame
from optimize.linalg import PAULIS, Array, dagger
from optimize.optimum import Populations
from synth.gates import Gate, Gates, apply_gates, branch, relabelled, u3_angles, u3_matrix
from synth.readout.sld import Readout
from synth.reference.dicke import (
    AdaptivePairs,
    after_reading,
    class_chances,
    first_density,
    one_qubit,
    pair_effects,
)
from synth.reference.fisher import Distribution

ADAPTIVE_USES = 8  # each use triples the axes to choose from
_STEP = 1e-5  # radians of all uses together, for a difference


def symmetric_readout(
    populations: Populations, channel: Dynamics, *, dynamic: bool = False
) -> Readout:
    """Read all probes along the best axis or, if `dynamic` and that gains, each along its own."""
    uses = len(populations.shares) - 1
    *undo, turn = mid_fringe(populations, channel)

    def pair(axis: Array) -> Gates:
        return (*undo, Gate("u3", (0,), (float(axis[0]), 0.0, float(axis[1]))))

    def loss(axis: Array) -> float:
        return -pair_fisher(populations, channel, pair(axis))

    grid = itertools.product([0.1, 0.9, 1.5, 2.2], np.arange(6) * np.pi / 6)
    first = min(np.array([turn.angles[::2], *grid]), key=loss)
    options = {"initial_simplex": first + 0.3 * np.eye(3, 2), "xatol": 5e-3, "fatol": np.inf}
    axis = minimize(loss, first, method="Nelder-Mead", options=options).x
    fixed = Readout(_on_all(pair(axis), uses), "symmetric", -loss(axis))
    if not dynamic or uses > ADAPTIVE_USES:
        return fixed
    gates = _adaptive(populations, _nearby(channel, uses)[0], tuple(undo))
    fisher = _fisher(AdaptivePairs(populations, gates).chances, channel, uses)
    return Readout(gates, "symmetric", fisher) if fisher > 1.01 * fixed.fisher else fixed


def mid_fringe(populations: Populations, channel: Dynamics) -> Gates:
    """Return gates on a probe and its ancilla that undo the copy, and read at mid-fringe."""
    entry = channel.entries[0]

    def coherence(gates: Gates, phase: float = 0.0) -> complex:
        turn = Gate("u3", (0,), (math.pi / 2, 0.0, phase))
        return pair_effects(populations, entry.kraus, (*gates, turn))[0, 0, 1]

    leaving = dagger(find_frame(entry, reduce=True).basis_out)
    choices = [
        (Gate("u3", (0,), u3_angles(turn)), Gate("cx", (0, 1))) for turn in (leaving, leaving[::-1])
    ]
    undo = max(choices, key=lambda gates: abs(coherence(gates)))
    # The mean of the outcome is a cosine of the phase, and this is where it crosses zero.
    phase = math.atan2(-coherence(undo).real, coherence(undo, math.pi / 2).real)
    return (*undo, Gate("u3", (0,), (math.pi / 2, 0.0, phase)))


def pair_fisher(populations: Populations, channel: Dynamics, gates: Gates) -> float:
    """Return the Fisher information if each probe and its ancilla are read by the same gates."""

    def chances(kraus: Array) -> Array:
        return class_chances(populations, pair_effects(populations, kraus, gates))

    return _fisher(chances, channel, len(populations.shares) - 1)


def _nearby(channel: Dynamics, uses: int) -> tuple[Array, float]:
    """Return the Kraus operators at the working point, a step below and above, and that step."""
    entry = channel.entries[0]
    step = float(_STEP / (uses * norm(entry.derivative) or 1))
    return entry.kraus + step * np.array([0, -1, 1])[:, None, None, None] * entry.derivative, step


def _fisher(chances: Callable[[Array], Array], channel: Dynamics, uses: int) -> float:
    krauses, step = _nearby(channel, uses)
    below, above = map(chances, krauses[1:])
    return Distribution((below + above) / 2, (above - below) / (2 * step)).fisher()


def _on_all(gates: Gates, uses: int) -> Gates:
    return tuple(gate for probe in range(uses) for gate in relabelled(gates, [probe, uses + probe]))


def _adaptive(populations: Populations, krauses: Array, undo: Gates) -> Gates:
    """Follow Zhou, Zou and Jiang (2020). If the flags leave a pure state, it loses nothing."""
    uses = len(populations.shares) - 1

    # If several operators spare a probe, the largest stands for all of them.
    moved = u3_matrix(*undo[0].angles) @ krauses @ populations.basis
    spared = moved[:, np.abs(moved[0].diagonal(0, 1, 2)).sum(axis=1).argmax()]
    jumped = np.array([pair_effects(populations, kraus, undo)[2:].sum(axis=0) for kraus in krauses])

    @cache
    def state(jumps: int, seen: tuple[int, ...]) -> Array:
        """Return the state of the probes that are left, at the working point and on both sides."""
        if seen:
            row = apply_gates(axis(jumps, seen[:-1]), np.eye(2))[seen[-1]]
            return after_reading(state(jumps, seen[:-1]), np.outer(row.conj(), row))
        densities = reduce(after_reading, [jumped] * jumps, first_density(populations))
        ones = np.arange(uses - jumps + 1)[:, None]
        factors = (spared[:, 0, 0] ** ones[::-1] * spared[:, 1, 1] ** ones).T
        return densities * factors[:, :, None] * factors[:, None].conj()

    @cache
    def axis(jumps: int, seen: tuple[int, ...]) -> Gates:
        """Return the axis along which both outcomes are equally likely, and gain phase as fast."""
        at, below, above = state(jumps, seen)
        slope = above - below
        logical = one_qubit(np.array([at, 1j * (at @ slope - slope @ at)]))
        vectors = np.einsum("pab,sba->sp", PAULIS[1:], logical).real
        x, y, z = np.linalg.svd(
            vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300)
        )[2][2]
        return (Gate("u3", (0,), (-math.atan2(math.hypot(x, y), z), 0.0, -math.atan2(y, x))),)

    def tree(probe: int, values: tuple[int, ...], order: list[int]) -> Gates:
        """Return branches on the bits in `order`, and then on the probes that had no jump."""
        flags = [value for _, value in sorted(zip(order, values, strict=False))]
        if values[:1] == (1,):  # this probe has jumped
            return ()
        earlier = [uses + k for k in range(probe) if len(flags) == uses and not flags[k]]
        if len(values) == len(bits := [*order, *earlier]):
            return relabelled(axis(sum(flags), values[uses:]), [probe])
        return branch(
            bits[len(values)], *(tree(probe, (*values, value), order) for value in (0, 1))
        )

    gates = [*_on_all(undo, uses), *(Gate("measure", (uses + k,), bit=k) for k in range(uses))]
    for probe in range(uses):
        gates += tree(probe, (), [probe, *range(probe), *range(probe + 1, uses)])
        gates += [Gate("measure", (probe,), bit=uses + probe)] * (probe + 1 < uses)
    return tuple(gates)
