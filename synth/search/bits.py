"""Qubits that are classical stand in a search as bits of the number of a column.

A flag says whether its use jumped. The controls of an abelian SWITCH, in their Fourier basis, say
what a permutation does to the environments. Neither needs a wire, and either can control a gate.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from optimize.linalg import Array
from synth.controls import branches_of
from synth.decompose.switch import controlled_orders, fourier_transform
from synth.gates import Gates, apply_gates, qubits_for
from synth.strategy import GateStrategy

_ROUNDING = 1e-9


class Mixing(NamedTuple):
    """A mixing is what the SWITCH and the `sorting_gates` do to the columns of a state.

    Attributes:
        matrix: From the old columns to the new, whose lowest bits are the flags and the controls.
        bits: How many those are.
    """

    matrix: Array
    bits: int


def sorting_gates(strategy: GateStrategy, flags: range) -> Gates:
    """Return gates after which the flags and the controls of a SWITCH are classical.

    The flags are permuted as the environments were. They then say which use jumped, and no longer
    in which slot, so that they do not tell the orders apart.
    """
    mirror = controlled_orders(strategy, [[flag] for flag in flags], discarded=False)
    return (*(mirror if flags else ()), *fourier_transform(strategy))


def mixing_of(strategy: GateStrategy, rank: int, *, flagged: bool) -> Mixing:
    """Run the sorting gates on each history. A flag is the lowest bit of its Kraus operator."""
    uses, flags = strategy.uses, range(strategy.uses * flagged)
    strategy, branches = replace(strategy, width=len(flags)), branches_of(uses, strategy.orders)
    sorting = apply_gates(sorting_gates(strategy, flags), np.eye(2**strategy.system))
    histories = np.arange(rank**uses).reshape([rank] * uses)
    jumps = np.indices(histories.shape).reshape(uses, -1)[flags] % 2
    shown = 2 ** np.arange(len(flags)) @ jumps
    maps = np.zeros((len(sorting), histories.size, histories.size), complex)
    for controls, order in branches.items():
        met = histories.transpose(order).ravel()
        maps[:, met, histories.ravel()] += sorting[:, shown[met] + (controls << len(flags))]
    grams = maps @ maps.conj().swapaxes(1, 2) / len(branches)
    values, vectors = np.linalg.eigh(grams.real if abs(grams.imag).max() < _ROUNDING else grams)
    kept = int((values > _ROUNDING).sum(axis=1).max())
    roots = (vectors * np.sqrt(values * (values > _ROUNDING))[:, None])[:, :, -kept:]
    return Mixing(roots.transpose(1, 2, 0).reshape(histories.size, -1).copy(), strategy.system)


def flag_bits(rank: int, uses: int) -> list[Sequence[int]]:
    """List the bits that hold a flag before each use, and after the last, newest first."""
    return [range(0, count * qubits_for(rank), qubits_for(rank)) for count in range(uses + 1)]


def marks_of(columns: int, bits: Sequence[int]) -> Array:
    """Return for each column the number that its classical bits spell."""
    numbers = np.arange(columns)
    return sum(((numbers >> bit & 1) << place for place, bit in enumerate(bits)), 0 * numbers)
