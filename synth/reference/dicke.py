"""This finds the outcomes of a symmetric Par state, where each probe is read with its ancilla.

A probe and its copy are one logical qubit, and n of those that are symmetric have n + 1 levels. An
outcome of a pair, probe + 2 × ancilla, is an effect on its logical qubit.
"""

import itertools
from collections.abc import Iterator, Mapping
from functools import reduce
from typing import Any

import numpy as np
from scipy.special import comb

from optimize.linalg import Array, dagger
from optimize.optimum import Populations
from synth.gates import Gate, Gates, apply_gates


def pair_effects(populations: Populations, kraus: Array, gates: Gates) -> Array:
    """Return the effects of gates on a probe and its ancilla, indexed (outcome, row, column)."""
    return _effects(populations, kraus, apply_gates(gates, np.eye(4)))


def _effects(populations: Populations, kraus: Array, matrices: Array) -> Array:
    arrived = np.einsum("koi,ib,ab->aokb", kraus, populations.basis, np.eye(2)).reshape(4, -1)
    amplitudes = (matrices @ arrived).reshape(*matrices.shape[:-1], -1, 2)
    return dagger(amplitudes) @ amplitudes


def first_density(populations: Populations) -> Array:
    return np.outer(*[np.sqrt(populations.shares)] * 2).astype(complex)


def _parts(count: int) -> Iterator[tuple[int, int, tuple[Any, ...], Array]]:
    """Level k of n qubits is level k of the others beside |0⟩, and level k - 1 beside |1⟩."""
    ones = np.arange(1, count + 1) / count
    roots = np.sqrt([ones[::-1], ones])
    for row, column in itertools.product((0, 1), repeat=2):
        place = ..., slice(row, row + count), slice(column, column + count)
        yield row, column, place, np.outer(roots[row], roots[column])


def after_reading(densities: Array, effects: Array) -> Array:
    """Return what is left of the other qubits, times the chance of the effect."""
    parts = _parts(densities.shape[-1] - 1)
    return reduce(
        np.add,
        (effects[..., b, a, None, None] * weights * densities[at] for a, b, at, weights in parts),
    )


def one_qubit(matrices: Array) -> Array:
    """Trace out all qubits but one."""
    traces = [
        np.trace(weights * matrices[at], 0, -2, -1)
        for _, _, at, weights in _parts(matrices.shape[-1] - 1)
    ]
    return np.stack(traces, -1).reshape(*matrices.shape[:-2], 2, 2)


def class_chances(populations: Populations, effects: Array) -> Array:
    """Return the chances by the ancillas that read 1, and by the other probes that read 1."""
    uses = len(populations.shares) - 1
    states = [first_density(populations)]
    for _ in range(uses):
        states.append(after_reading(states[-1], effects[2] + effects[3]))
    chances, sums = np.zeros((uses + 1,) * 2), np.ones((1, 1, 1), complex)
    for count in range(uses + 1):  # `sums` has the effect of each number of ones on so many qubits
        flags = uses - count
        chances[flags, : count + 1] = (
            comb(uses, flags) * np.einsum("uab,ba->u", sums, states[flags]).real
        )
        earlier, sums = sums, np.zeros((count + 2,) * 3, complex)
        for a, b, at, weights in _parts(count + 1):
            weighted = weights * earlier
            sums[:-1][at] += effects[0, a, b] * weighted
            sums[1:][at] += effects[1, a, b] * weighted
    return chances.ravel()


def on_pair(gates: Gates, probe: int, uses: int, bits: Mapping[int, int] | None = None) -> Gates:
    """List the unitary gates of a readout that meet one pair, for these earlier outcomes."""
    found: list[Gate] = []
    for gate in (gate for gate in gates if gate.qubits[0] % uses == probe):
        if gate.cases:
            found += on_pair(gate.cases[(bits or {})[gate.bit]], probe, uses, bits)
        elif gate.name != "measure":
            found.append(gate._replace(qubits=tuple(qubit // uses for qubit in gate.qubits)))
    return tuple(found)


class AdaptivePairs:
    """This models a readout that measures all ancillas, and then each probe along a chosen axis."""

    def __init__(self, populations: Populations, readout: Gates) -> None:
        self._populations, uses = populations, len(populations.shares) - 1
        self._gates: dict[Gates, int] = {}
        self._choices = []
        for probe in range(uses):
            own = tuple(gate for gate in readout if gate.qubits[0] % uses == probe)
            known = (
                dict(enumerate(bits[::-1]))
                for bits in itertools.product((0, 1), repeat=uses + probe)
            )
            chosen = (on_pair(own, probe, uses, bits) for bits in known)
            self._choices.append(
                np.array([self._gates.setdefault(one, len(self._gates)) for one in chosen])
            )
        self._matrices = np.array([apply_gates(gates, np.eye(4)) for gates in self._gates])

    def chances(self, kraus: Array) -> Array:
        uses = len(self._choices)
        effects = _effects(self._populations, kraus, self._matrices)
        states = first_density(self._populations)
        for probe, choices in enumerate(self._choices):
            flags = np.arange(len(choices)) >> probe & 1
            states = np.concatenate(
                [after_reading(states, effects[choices, 2 * flags + bit]) for bit in (0, 1)]
            )
        return states.real.reshape(4**uses)


def drawn_pairs(
    populations: Populations, effects: Array, shots: int, rng: np.random.Generator
) -> Array:
    """Draw the outcome of each pair in each shot. Shots with equal tallies so far share a state."""
    uses, states = len(populations.shares) - 1, first_density(populations)[None]
    drawn, tallies, which = (
        np.zeros((shots, uses), np.int8),
        np.zeros(shots, int),
        np.zeros(shots, int),
    )
    for pair in range(uses):
        chances = np.einsum("oab,sba->so", effects, one_qubit(states)).real.clip(0)
        drawn[:, pair] = outcomes = (
            chances.cumsum(axis=1)[which, :3] < rng.random((shots, 1))
        ).sum(axis=1)
        tallies += (uses + 1) ** outcomes
        _, firsts, following = np.unique(tallies, return_index=True, return_inverse=True)
        parents, read = which[firsts], outcomes[firsts]
        states, which = (
            after_reading(states[parents], effects[read] / chances[parents, read, None, None]),
            following,
        )
    return drawn
