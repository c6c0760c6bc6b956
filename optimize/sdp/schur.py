"""Schur-Weyl duality is applied one use at a time, so no N-fold tensor product is ever formed.

An operator on N uses that commutes with their permutations has one block for each partition of N.
With a local space split into charge sectors, a block is labelled by one partition for each sector.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cache

import numpy as np

from optimize.linalg import Array

Partition = tuple[int, ...]
Label = tuple[Partition, ...]


def _grown(shape: Partition, row: int) -> Partition:
    return (*shape, 1) if row == len(shape) else (*shape[:row], shape[row] + 1, *shape[row + 1 :])


def _shrunk(shape: Partition, row: int) -> Partition:
    return tuple(filter(None, (*shape[:row], shape[row] - 1, *shape[row + 1 :])))


@cache
def _generators(dimension: int, shape: Partition) -> Array:
    """Return the matrices E_ij of gl(dimension) in one irreducible representation."""
    if not shape:
        return np.zeros((dimension, dimension, 1, 1))
    parent = _shrunk(shape, len(shape) - 1)
    return _restricted(_generators(dimension, parent), _coupling(dimension, parent, len(shape) - 1))


def _restricted(generators: Array, coupling: Array) -> Array:
    legs = coupling.transpose(1, 0, 2)
    inherited = sum(leg.T @ generators @ leg for leg in legs)
    return inherited + legs.transpose(0, 2, 1)[:, None] @ legs[None]


@cache
def _coupling(dimension: int, parent: Partition, row: int) -> Array:
    """Return the Clebsch-Gordan isometry (parent, local, child) for one more box in `row`."""
    if dimension == 1:
        return np.ones((1, 1, 1))
    last = len(_grown(parent, row)) - 1
    if row < last:
        # The child's basis was fixed through another parent. Swapping two uses carries it over.
        common, other = _shrunk(parent, last), _grown(_shrunk(parent, last), row)
        route = np.tensordot(
            _coupling(dimension, common, row), _coupling(dimension, other, last), 1
        )
        swapped = np.einsum(
            "gyp,gxyc->pxc", _coupling(dimension, common, last), route, optimize=True
        )
        return swapped / np.linalg.norm(swapped[:, :, 0])
    generators = _generators(dimension, parent)
    size = generators.shape[2]
    # The Jucys-Murphy element has the new box's content as its eigenvalue.
    values, vectors = np.linalg.eigh(generators.transpose(2, 1, 3, 0).reshape(size * dimension, -1))
    content = (parent[row] if row < len(parent) else 0) - row
    coupling = vectors[:, np.abs(values - content) < 0.5].reshape(size, dimension, -1)
    generic = np.diag(np.random.default_rng(0).normal(size=dimension))
    weight = np.tensordot(generic, _restricted(generators, coupling), 2)
    return coupling @ np.linalg.eigh(weight)[1]


@cache
def _irrep_size(dimension: int, shape: Partition) -> int:
    rows = [*shape, *[0] * (dimension - len(shape))]
    pairs = [(i, j) for j in range(dimension) for i in range(j)]
    spread = math.prod(rows[i] - rows[j] + j - i for i, j in pairs)
    return spread // math.prod(j - i for i, j in pairs)


def charges_of(shape: Partition, local: Array) -> Array:
    """Return the total charge of each basis vector, given the charge of each local level."""
    return local @ np.rint(np.einsum("iiaa->ia", _generators(len(local), shape)))


def invariant_count(dimension: int, uses: int) -> int:
    """Return the dimension of the symmetric power of a space."""
    return math.comb(uses + dimension - 1, dimension - 1)


class Tower:
    """A tower has the blocks of a local space with sectors of these dimensions, for any uses."""

    def __init__(self, dimensions: Sequence[int]) -> None:
        self.dimensions = tuple(dimensions)
        self.root: Label = ((),) * len(self.dimensions)

    def children(self, label: Label) -> Iterator[tuple[int, int, Label]]:
        """List the sector and row of each box that can be added, with the label that results."""
        for sector, shape in enumerate(label):
            for row in range(min(len(shape) + 1, self.dimensions[sector])):
                if row == 0 or shape[row - 1] > (shape[row] if row < len(shape) else 0):
                    yield sector, row, (*label[:sector], _grown(shape, row), *label[sector + 1 :])

    def first_children(self, label: Label) -> Iterator[tuple[int, int, Label]]:
        """List the children whose last box is the new one. This reaches each label once."""
        for sector, row, child in self.children(label):
            if row == len(child[sector]) - 1 and not any(label[sector + 1 :]):
                yield sector, row, child

    def coupling(self, label: Label, sector: int, row: int) -> Array:
        """Return the isometry (parent, level within the sector, child)."""
        coupling = _coupling(self.dimensions[sector], label[sector], row)
        sizes = list(map(_irrep_size, self.dimensions, label))
        before, after = math.prod(sizes[:sector]), math.prod(sizes[sector + 1 :])
        if before == after == 1:
            return coupling
        full = np.einsum("ab,pxc,de->apdxbce", np.eye(before), coupling, np.eye(after))
        return full.reshape(math.prod(sizes), coupling.shape[1], -1)

    def multiplicities(self, uses: int) -> dict[Label, int]:
        counts = {self.root: 1}
        for _ in range(uses):
            previous, counts = counts, {}
            for label, count in previous.items():
                for _, _, child in self.children(label):
                    counts[child] = counts.get(child, 0) + count
        return counts

    def expand(
        self, blocks: Mapping[Label, Array], levels: Sequence[Array], dimension: int, uses: int
    ) -> Array:
        """Return the dense invariant operator, with each block shared equally among its copies."""
        copies = {self.root: np.ones((1, 1, 1))}  # (full space, copy, block)
        for _ in range(uses):
            grown: dict[Label, list[Array]] = {}
            for label, parent in copies.items():
                for sector, row, child in self.children(label):
                    coupling = self.coupling(label, sector, row)
                    lifted = np.zeros((len(parent), dimension, parent.shape[1], coupling.shape[2]))
                    lifted[:, levels[sector]] = np.tensordot(parent, coupling, 1).swapaxes(1, 2)
                    grown.setdefault(child, []).append(lifted.reshape(-1, *lifted.shape[2:]))
            copies = {label: np.concatenate(parts, axis=1) for label, parts in grown.items()}
        size = dimension**uses
        left = [
            (copies[k] @ block / copies[k].shape[1]).reshape(size, -1)
            for k, block in blocks.items()
        ]
        return np.hstack(left) @ np.hstack([copies[k].reshape(size, -1) for k in blocks]).T
