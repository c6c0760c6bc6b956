"""This cuts a run where the environment tells least.

A bound hands the environment to the strategy between two uses. If it is partly renewed there, half
of that is put on each side of the cut. The strategy then neither learns what one use met, nor sets
what the next will (Kurdziałek, Albarelli and Demkowicz-Dobrzański, arXiv:2410.01881).
"""

from functools import lru_cache

import numpy as np

from optimize.channel import Channel, Dynamics
from optimize.channel.choi import Eigenbasis, choi_derivative, choi_matrix, kraus_of_choi
from optimize.channel.dynamics import steps_of
from optimize.channel.kraus import DUST
from optimize.channel.sequence import joined_entries
from optimize.linalg import Array, dagger, norm

_LARGEST = 256  # rows of a Choi matrix
_LEAST_KEPT = 1e-4  # undoing a renewal multiplies rounding by the inverse of this


@lru_cache(maxsize=8)
def with_split_renewal(channel: Dynamics) -> Dynamics:
    if (state := channel.environment) is None:
        return channel
    shape = len(state), channel.d_in, len(state), channel.d_out
    jets = [
        step.reshape(2, -1, shape[2] * shape[3], shape[0] * shape[1]) for step in steps_of(channel)
    ]
    # An operator that only wakes as φ moves would be lost in the Choi matrix.
    if np.prod(shape) <= _LARGEST and all(norm(kraus) > DUST for jet in jets for kraus in jet[0]):
        jets = _balanced(jets, shape, state)
    return joined_entries([Channel(*jet, environment=state) for jet in jets], None)


def _balanced(jets: list[Array], shape: tuple[int, ...], state: Array) -> list[Array]:
    def renewed(choi: Array, after: bool) -> Array:
        tensor = choi.reshape(*choi.shape[:-2], *shape, *shape)
        if after:
            moved = np.einsum("...eigoEIgO,fF->...eifoEIFO", tensor, state)
        else:
            moved = np.einsum("...gifoGIFO,gG,eE->...eifoEIFO", tensor, state, np.eye(len(state)))
        return moved.reshape(choi.shape)

    def mixed(choi: Array, kept: float, after: bool) -> Array:
        return kept * choi + (1 - kept) * renewed(choi, after)

    cores, shares = [], []
    for jet in jets:
        core, remaining = np.array([choi_matrix(jet[0]), choi_derivative(*jet)]), []
        for after in (True, False):
            remaining.append(max(_LEAST_KEPT, 1 - _share_within(renewed(core[0], after), core[0])))
            core = mixed(core, 1 / remaining[-1], after)
        cores.append(core)
        shares.append(remaining)
    afters, befores = np.array(shares).T
    if (halves := np.sqrt(afters * np.roll(befores, -1))).min() > 1 - 1e-6:
        return jets
    balanced = []
    for core, after, before in zip(cores, halves, np.roll(halves, 1), strict=True):
        choi, slope = mixed(mixed(core, after, True), before, False)
        basis = Eigenbasis.of(kraus_of_choi(choi, shape[0] * shape[1], 1e-12))
        balanced.append(np.array(basis.tangent(basis.matrix(slope))))
    return balanced


def _share_within(part: Array, whole: Array) -> float:
    """Return the greatest λ with whole ⪰ λ part."""
    values, vectors = np.linalg.eigh(whole)
    inside = values > 1e-9
    if norm(dagger(vectors[:, ~inside]) @ part) > 1e-11:
        return 0.0
    whitened = vectors[:, inside] / np.sqrt(values[inside])
    return float(1 / np.linalg.eigvalsh(dagger(whitened) @ part @ whitened)[-1])
