"""The operators that can stand in a slot are covariant Choi matrices of multiples of a channel.

Only the charge sectors in which the channel has an operator are kept. Weight in any other sector
can be moved into these by a local map that leaves the channel alone, so nothing is lost.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from optimize.channel.symmetry import Frame
from optimize.linalg import Array


@dataclass(frozen=True)
class Slot:
    """A slot has a basis, in coordinates that list the matrix entries of each sector in turn.

    Attributes:
        entries: For each sector, the coordinate of each of its entries.
        centre: A positive definite channel.
        free: Columns that span the operators with zero trace over the output.
        adjoint: For each such column, the index of its transpose.
    """

    entries: tuple[Array, ...]
    centre: Array
    free: Array
    adjoint: Array

    def letters(self) -> tuple[Array, Array]:
        """Return the centre, (anti)symmetric rows that span `free`, and which are odd."""
        index = np.arange(len(self.adjoint))
        even = (self.free + self.free[:, self.adjoint])[:, index <= self.adjoint] / 2
        odd = (self.free - self.free[:, self.adjoint])[:, index < self.adjoint] / 2
        letters = np.hstack([self.centre[:, None], even, odd]).T
        return letters, np.arange(len(letters)) > even.shape[1]


def _outputs(frame: Frame) -> Array:
    """Say which (input, output) pairs lie in a kept sector."""
    kept = np.zeros(frame.d_in * frame.d_out, bool)
    kept[np.concatenate([sector.pairs for sector in frame.sectors])] = True
    return kept.reshape(frame.d_in, frame.d_out)


def slot_sizes(frame: Frame) -> tuple[int, int]:
    """Return the number of coordinates, and the dimension of the span of all channels."""
    entries = sum(len(sector.pairs) ** 2 for sector in frame.sectors)
    return entries, entries - sum(len(levels) ** 2 for levels in frame.inputs) + 1


def slot_basis(frame: Frame) -> Slot:
    kept = _outputs(frame)
    pairs = [(a, b) for sector in frame.sectors for a in sector.pairs for b in sector.pairs]
    place = {
        (*divmod(a, frame.d_out), *divmod(b, frame.d_out)): k for k, (a, b) in enumerate(pairs)
    }
    pivot = kept.argmax(axis=1)
    units = [(i, o, j, p) for i, o, j, p in place if o != p or o != pivot[i]]
    free, centre = np.zeros((len(place), len(units))), np.zeros(len(place))
    for column, (i, o, j, p) in enumerate(units):
        free[place[i, o, j, p], column] = 1
        if o == p:
            free[place[i, pivot[i], j, pivot[i]], column] = -1
    for i, o in np.argwhere(kept):
        centre[place[i, o, i, o]] = 1 / kept[i].sum()
    column_of = {unit: column for column, unit in enumerate(units)}
    adjoint = np.array([column_of[j, p, i, o] for i, o, j, p in units], int)
    sizes = [len(sector.pairs) for sector in frame.sectors]
    runs = np.split(np.arange(len(place)), np.cumsum(np.square(sizes))[:-1])
    entries = tuple(run.reshape(size, size) for run, size in zip(runs, sizes, strict=True))
    return Slot(entries, centre, free, adjoint)


def fill_unused_sectors(operator: Array, frames: Sequence[Frame]) -> Array:
    """Extend a strategy to the dropped sectors: it meets them as it would meet the centre."""
    for slot, frame in enumerate(frames):
        if len(moves := _moves(frame)) > 1:
            size, action = len(moves[0]), np.einsum("mab,mcd->acbd", moves, moves)
            shape = (size**slot, size, len(operator) // size ** (slot + 1))
            moved = np.tensordot(action, operator.reshape(shape * 2), ([2, 3], [1, 4]))
            operator = moved.transpose(2, 0, 3, 4, 1, 5).reshape(operator.shape)
    return operator


def _moves(frame: Frame) -> list[Array]:
    kept = _outputs(frame)
    moves = [np.diag(kept.ravel().astype(float))]
    for levels in frame.inputs:
        sources = np.flatnonzero(kept[levels[0]])
        for target in np.flatnonzero(~kept[levels[0]]):
            for source in sources:
                move = np.zeros((kept.size, kept.size))
                move[levels * frame.d_out + target, levels * frame.d_out + source] = 1
                moves.append(move / np.sqrt(len(sources)))
    return moves
