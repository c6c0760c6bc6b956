"""Seq and Sup. Q is a comb on all uses but the last, with one block for each string of charges.

Sup differs only in that h commutes with permutations of the uses. One order then stands for all.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np
from scipy import sparse

from optimize.channel.symmetry import Frame
from optimize.families.base import Formulation, jet_product
from optimize.families.slot import Slot, fill_unused_sectors, slot_basis, slot_sizes
from optimize.linalg import Array
from optimize.sdp.orbits import pair_orbits
from optimize.sdp.packing import triangle
from optimize.sdp.program import Block, Gauge, Matrix, Program, Term, Variables
from optimize.sdp.schur import invariant_count

_String = tuple[int, ...]


def memory(frame: Frame, uses: int, *, superposed: bool) -> float:
    halved = 2 if frame.real else 1
    sizes = np.array([len(sector.pairs) for sector in frame.sectors], float)
    ranks = np.array([len(sector.kraus) for sector in frame.sectors], float)
    copies = max(map(len, frame.inputs))
    gauge = ranks.max() ** (2 * uses)
    shared = invariant_count(int(ranks @ ranks), uses) if superposed else gauge
    front = (sizes.max() ** (2 * uses - 2) + float(shared)) / halved
    factors = (sizes**4).sum() ** (uses - 1) / halved**2
    jacobians = ((sizes * ranks) ** 2).sum() ** (uses - 1) * (ranks @ ranks) * copies**2
    overhead = 2e4 * float(len(sizes)) ** uses + 500 * float(slot_sizes(frame)[0]) ** (uses - 1)
    return 50 * front**2 + 16 * factors + 80 * jacobians / halved + overhead


def formulate(frame: Frame, uses: int, *, superposed: bool) -> Formulation:
    program, rows = _program([frame] * uses, superposed)
    return Formulation(program, partial(_expand, frame, uses, rows))


def sequence_program(frames: Sequence[Frame]) -> tuple[Program, float]:
    """Seq with another frame in each slot, all of one field, and the scale of its tangent."""
    scale = max(frame.scale for frame in frames)
    weights = [np.array([1, frame.scale / scale]).reshape(2, 1, 1, 1) for frame in frames]
    scaled = [
        replace(frame, jet=frame.jet * own) for frame, own in zip(frames, weights, strict=True)
    ]
    return _program(scaled, False)[0], scale


def _program(frames: Sequence[Frame], superposed: bool) -> tuple[Program, list[Array]]:
    """With the rows that each block has in the dense comb."""
    *earlier, frame = frames
    slots = list(map(slot_basis, earlier))
    space = _dual_combs(slots, frame.real)
    variables = Variables(space.shape[1], frame.field)
    gauges = _gauges(frames, superposed, variables)
    blocks, rows = [], []
    for string, (jet, entries, pairs) in _prefixes(earlier, slots).items():
        used, basis = _packed_basis(space, entries, frame.real)
        for levels in frame.inputs:
            terms = []
            for charge, sector in enumerate(frame.sectors):
                last = frame.jet[:, levels][..., sector.kraus]
                last = last[:, :, last.any(axis=(0, 1, 3))]
                if last.size:
                    full = jet_product(jet[:, :, None], last, _kron)
                    terms.append(Term(full, gauges[*string, charge]))
            blocks.append(
                Block(
                    size=len(entries),
                    copies=len(levels),
                    variables=used,
                    basis=basis,
                    terms=terms,
                    weight=1 / math.prod(float(own.d_in) for own in frames),
                    real=frame.real,
                )
            )
            rows.append(np.add.outer(pairs * frame.d_in, levels).ravel())
    return Program(tuple(blocks), variables.count), rows


def _interleaved(outer: Array) -> Array:
    """Reshape an outer product of two arrays of equal rank into their Kronecker product."""
    rank = outer.ndim // 2
    order = [axis for k in range(rank) for axis in (k, k + rank)]
    return outer.transpose(order).reshape(np.multiply(outer.shape[:rank], outer.shape[rank:]))


def _kron(first: Array, second: Array) -> Array:
    return _interleaved(np.multiply.outer(first, second))


def _prefixes(
    frames: Sequence[Frame], slots: Sequence[Slot]
) -> dict[_String, tuple[Array, Array, Array]]:
    """For each string: its jet, the coordinates of its entries, and its rows in the full space."""
    empty = np.array([[[1.0]], [[0.0]]]), np.zeros((1, 1), int), np.zeros(1, int)
    level: dict[_String, tuple[Array, Array, Array]] = {(): empty}
    for frame, slot in zip(frames, slots, strict=True):
        local = [frame.local(sector) for sector in frame.sectors]
        level = {
            (*string, charge): (
                jet_product(jet, local[charge], _kron),
                _interleaved(np.add.outer(entries * len(slot.centre), slot.entries[charge])),
                np.add.outer(pairs * frame.d_in * frame.d_out, sector.pairs).ravel(),
            )
            for string, (jet, entries, pairs) in level.items()
            for charge, sector in enumerate(frame.sectors)
        }
    return level


def _dual_combs(slots: Sequence[Slot], real: bool) -> Matrix:
    """A basis of the Q with Tr_out Q(k) = Q(k-1) ⊗ 1, so that no equality is left to enforce."""
    basis = sparse.coo_array(np.ones((1, 1)))
    adjoint = mirror = np.zeros(1, int)
    for slot in slots:
        transposed = np.concatenate([entries.T.ravel() for entries in slot.entries])
        centre, free = sparse.coo_array(slot.centre[:, None]), sparse.coo_array(slot.free)
        fresh = sparse.kron(sparse.eye_array(len(mirror)), free, format="coo")
        partners = np.add.outer(mirror * len(slot.adjoint), slot.adjoint).ravel()
        adjoint = np.concatenate([adjoint, len(adjoint) + partners])
        basis = sparse.hstack([sparse.kron(basis, centre, format="coo"), fresh], format="coo")
        mirror = np.add.outer(mirror * len(transposed), transposed).ravel()
    columns, own = basis.tocsc(), np.arange(len(adjoint))
    first, distinct = own[own <= adjoint], own[own < adjoint]
    symmetric = (columns[:, first] + columns[:, adjoint[first]]) / 2
    if real:
        return symmetric.tocsr()
    antisymmetric = (columns[:, distinct] - columns[:, adjoint[distinct]]) / 2
    return sparse.hstack([symmetric, antisymmetric], format="csr")  # packed as Re + Im


def _packed_basis(space: Matrix, entries: Array, real: bool) -> tuple[Array, Matrix]:
    rows, columns, weights = triangle(len(entries))
    part = space[entries[rows, columns] if real else entries.ravel()]
    values = part.data * np.repeat(weights, np.diff(part.indptr)) if real else part.data
    used, places = np.unique(part.indices, return_inverse=True)
    return used, sparse.csr_array((values, places, part.indptr), shape=(part.shape[0], len(used)))


def _gauges(
    frames: Sequence[Frame], superposed: bool, variables: Variables
) -> dict[_String, Gauge]:
    rank, uses = max(frame.jet.shape[3] for frame in frames), len(frames)
    strings = list(itertools.product(*(range(len(frame.sectors)) for frame in frames)))
    words = [
        reduce(
            lambda a, b: np.add.outer(a * rank, b).ravel(),
            [frame.sectors[q].kraus for frame, q in zip(frames, string, strict=True)],
        )
        for string in strings
    ]
    rows = np.concatenate([np.repeat(word, len(word)) for word in words])
    columns = np.concatenate([np.tile(word, len(word)) for word in words])
    labels = pair_orbits(rows, columns, rank, uses) if superposed else np.arange(len(rows))
    runs = np.split(labels, np.cumsum([len(word) ** 2 for word in words])[:-1])
    blocks = [run.reshape(len(word), -1) for run, word in zip(runs, words, strict=True)]
    return dict(zip(strings, variables.gauges(blocks), strict=True))


def _expand(frame: Frame, uses: int, rows: list[Array], multipliers: Sequence[Array]) -> Array:
    size = (frame.d_in * frame.d_out) ** (uses - 1) * frame.d_in
    comb = np.zeros((size, size), multipliers[0].dtype)
    for own, multiplier in zip(rows, multipliers, strict=True):
        comb[np.ix_(own, own)] = multiplier
    return fill_unused_sectors(comb, frame, uses - 1)
