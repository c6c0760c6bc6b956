"""General solvers get a program as real matrix inequalities [[Q ⊗ 1, A], [A†, 1]] ⪰ 0.

Complex blocks are made real here, because CVXPY's multipliers for complex constraints are often
not a valid strategy.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from optimize.linalg import Array
from optimize.sdp.packing import triangle
from optimize.sdp.program import Block, Matrix, Program


@dataclass(frozen=True)
class Inequality:
    """This symmetric matrix has `values * x[variables]` added at (rows, columns), with x[-1] = 1.

    Only the upper triangle is listed.
    """

    size: int
    rows: Array
    columns: Array
    variables: Array
    values: Array

    def affine(self, places: Array, weights: Array | float, height: int, count: int) -> Matrix:
        """Return the entries as a sparse matrix on (x, 1), each in its given place."""
        where = places, self.variables % (count + 1)
        return sparse.csc_array((self.values * weights, where), shape=(height, count + 1))


def conic_memory(program: Program) -> float:
    """Return the bytes for the dense Hessians that a general interior-point solver would form."""
    sizes = [(b.rows + b.tangent.shape[1]) * (1 if b.real else 2) for b in program.blocks]
    return 10.0 * sum(float(size) ** 4 for size in sizes)


def inequality(block: Block) -> Inequality:
    extra = block.tangent.shape[1]
    row, column = np.nonzero(block.tangent)
    diagonal = block.rows + np.arange(extra)
    entries = [
        (row, block.rows + column, np.full(len(row), -1), block.tangent[row, column]),
        (diagonal, diagonal, np.full(extra, -1), np.ones(extra)),
        *_bound_entries(block),
        *_gauge_entries(block),
    ]
    if block.constant is not None:
        row, column = np.nonzero(block.constant)
        entries.append((row, column, np.full(len(row), -1), -block.constant[row, column]))
    rows, columns, variables, values = map(np.concatenate, zip(*entries, strict=True))
    size = block.rows + extra
    if not block.real:
        # Each entry z becomes [[Re z, -Im z], [Im z, Re z]].
        rows = np.concatenate([2 * rows + k for k in (0, 1, 0, 1)])
        columns = np.concatenate([2 * columns + k for k in (0, 1, 1, 0)])
        values = np.concatenate([values.real, values.real, -values.imag, values.imag])
        variables, size = np.tile(variables, 4), 2 * size
    kept = (rows <= columns) & (values != 0)
    return Inequality(size, rows[kept], columns[kept], variables[kept], values[kept])


def multiplier(block: Block, dual: Array) -> Array:
    """Return the strategy's block, from the multiplier of the whole inequality."""
    if not block.real:
        dual = dual[::2, ::2] + dual[1::2, 1::2] + 1j * (dual[1::2, ::2] - dual[::2, 1::2])
    return dual[: block.rows, : block.rows]


def _bound_entries(block: Block) -> list[tuple[Array, ...]]:
    packed, unknowns, values = sparse.find(block.basis)
    if block.real:
        rows, columns, weights = (part[packed] for part in triangle(block.size))
        halves = [(rows, columns, values / weights)]
    else:
        rows, columns = np.divmod(packed, block.size)
        halves = [(rows, columns, (0.5 + 0.5j) * values), (columns, rows, (0.5 - 0.5j) * values)]
    return [
        (i * block.copies + copy, j * block.copies + copy, block.variables[unknowns], value)
        for i, j, value in halves
        for copy in range(block.copies)
    ]


def _gauge_entries(block: Block) -> list[tuple[Array, ...]]:
    entries: list[tuple[Array, ...]] = []
    start = block.rows
    for term in block.terms:
        _, _, spectators, size = term.jet.shape
        basis = term.gauge.basis
        flat, columns = basis.nonzero()
        source, target = np.divmod(flat, size)
        values = term.jet[0][:, :, source] * basis[flat, columns]
        row, spectator, which = np.nonzero(values)
        column = start + spectator * size + target[which]
        variables = term.gauge.variables[columns[which]]
        entries.append((row, column, variables, values[row, spectator, which]))
        start += spectators * size
    return entries
