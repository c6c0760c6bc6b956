"""This is Theorem 1 in the one form that every family takes, and every solver reads.

    minimise x[0]  subject to  Q_b(x) ⊗ 1 ⪰ A_b(x) A_b(x)†  for each block b.

Q = λ times a point of the family's dual affine space, with λ = x[0]. A A† is a quarter of the
performance operator Ω(h), so the QFI is 4λ. The multipliers P_b are an optimal strategy.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from optimize.channel.symmetry import Field
from optimize.linalg import Array, dagger
from optimize.sdp.packing import pack, unpack

Matrix = Any  # a NumPy array or a SciPy sparse array
WIDE_GAUGE = 1500  # variables of h in one block, from which its Hessian is not formed
LARGEST_TENSOR = 2e8  # entries; where all pairs of indices would take more, they are not formed


def compact(matrix: Matrix) -> Matrix:
    """Store a matrix in the way that multiplies faster."""
    if (size := matrix.shape[0] * matrix.shape[1]) < 20_000:
        return matrix.toarray() if sparse.issparse(matrix) else matrix
    thin = not sparse.issparse(matrix) and np.count_nonzero(matrix) < size / 50
    return sparse.csr_array(matrix) if thin else matrix


def newton_memory(bound: float, gauge: float, gauges: float, rows: float, *, free: bool) -> float:
    """Return a solve's bytes, by the variables of Q and h in the largest block, and of all h."""
    if free and gauge > WIDE_GAUGE:
        return 60 * bound**2 + 1e4 * gauges
    return 50 * (bound + gauge) ** 2 + 80 * gauge * rows**2 + 16 * gauges * (bound + gauge)


@dataclass(frozen=True)
class Gauge:
    """A gauge is one diagonal block of h. Its flattened entries are `basis @ x[variables]`.

    It is `free` if it is any matrix of its field, and shares no variable with another block.
    """

    variables: Array
    basis: Matrix
    free: bool = False

    @cached_property
    def counts(self) -> Array:
        """Return the entries in which each variable stands."""
        return np.asarray(abs(self.basis).sum(axis=0))

    def between(self, left: Array, right: Array) -> Array:
        """Return Σ_s L_s h R_s† for each variable's h. Both are indexed (row, s, index of h)."""
        rows, spectators, size = left.shape
        if (rows * size) ** 2 > LARGEST_TENSOR and sparse.issparse(self.transposed):
            return self._one_by_one(left, right)
        outer = left.transpose(2, 0, 1).reshape(-1, spectators) @ dagger(
            right.transpose(2, 0, 1).reshape(-1, spectators)
        )
        outer = outer.reshape(size, rows, size, rows).transpose(0, 2, 1, 3).reshape(size * size, -1)
        return (self.transposed @ outer).reshape(-1, rows, rows)

    def _one_by_one(self, left: Array, right: Array) -> Array:
        rows, size, table = len(left), left.shape[2], self.transposed
        left, right = (np.ascontiguousarray(side.T) for side in (left, right.conj()))
        result = np.empty((table.shape[0], rows, rows), np.result_type(left, right, table.dtype))
        for out, (start, end) in zip(result, itertools.pairwise(table.indptr), strict=True):
            firsts, seconds = np.divmod(table.indices[start:end], size)
            weighted = left[firsts] * table.data[start:end, None, None]
            out[...] = weighted.reshape(-1, rows).T @ right[seconds].reshape(-1, rows)
        return result

    @cached_property
    def hermitian(self) -> bool:
        """Say whether h is any Hermitian matrix. Otherwise h is real and antisymmetric."""
        h = self.basis @ np.ones(self.basis.shape[1])
        return self.basis.dtype == complex or not (h < 0).any()

    @cached_property
    def transposed(self) -> Matrix:
        many = self.basis.shape[0] * self.basis.shape[1] > 2000
        return sparse.csr_array(self.basis.T) if many else self.basis.T


class Variables:
    """This hands out the variables of h, one for each distinct label of an entry."""

    def __init__(self, first: int, field: Field) -> None:
        self.count = first
        self._field = field

    def free_gauge(self, size: int) -> Gauge:
        return replace(self.gauges([np.arange(size * size).reshape(size, size)])[0], free=True)

    def gauges(self, labels: Sequence[Array]) -> list[Gauge]:
        """Entries with equal labels are equal, and a negative label is a zero."""
        upper = np.concatenate([block.ravel() for block in labels])
        lower = np.concatenate([block.T.ravel() for block in labels])
        signs = np.sign(upper - lower)
        parts = {
            "complex": np.array([np.ones(len(signs)), 1j * signs]),
            "symmetric": np.ones((1, len(signs))),
            "antisymmetric": signs[None].astype(float),
        }[self._field] * (upper >= 0)
        part, entry = np.nonzero(parts)
        keys, variable = np.unique(2 * np.minimum(upper, lower)[entry] + part, return_inverse=True)
        found, start = [], 0
        for block in labels:
            mine = (entry >= start) & (entry < start + block.size)
            used, column = np.unique(variable[mine], return_inverse=True)
            where, values = (entry[mine] - start, column), parts[part[mine], entry[mine]]
            if block.size <= 128:
                basis = np.zeros((block.size, len(used)), parts.dtype)
                basis[where] = values
            else:
                basis = sparse.csc_array((values, where), shape=(block.size, len(used)))
            found.append(Gauge(self.count + used, basis))
            start += block.size
        self.count += len(keys)
        return found


@dataclass(frozen=True)
class Term:
    """A term is the columns T + Eh of A.

    The jet (E, T) is indexed (2, row, spectator, index of h).
    """

    jet: Array
    gauge: Gauge

    def shift(self, x: Array) -> Array:
        size = self.jet.shape[3]
        h = (self.gauge.basis @ x[self.gauge.variables]).reshape(size, size)
        return (self.jet[0].reshape(-1, size) @ h).reshape(self.jet.shape[1:])

    def gram(self, strategy: Array) -> Array:
        """Return E†PE."""
        size = self.jet.shape[3]
        weighted = strategy @ self.jet[0].reshape(len(strategy), -1)
        return dagger(self.jet[0].reshape(-1, size)) @ weighted.reshape(-1, size)


class Block:
    """A block is one matrix inequality.

    Args:
        size: The number of rows of Q.
        copies: The size of the identity beside Q.
        variables: The variables in Q. The first is x[0], whose matrix is positive definite.
        basis: Packed Q is `basis @ x[variables]`.
        weight: The family's maximally mixed strategy is `weight` times the identity here.
        constant: A Hermitian matrix that is added to A A†.
    """

    def __init__(
        self,
        *,
        size: int,
        copies: int,
        variables: Array,
        basis: Matrix,
        terms: Sequence[Term],
        weight: float,
        real: bool,
        constant: Array | None = None,
    ) -> None:
        self.size, self.copies, self.rows = size, copies, size * copies
        self.variables, self.basis, self.weight, self.real = variables, compact(basis), weight, real
        self.terms, self.constant = tuple(terms), constant
        self.dtype = float if real else complex
        shared = [np.zeros(0, int), *(term.gauge.variables for term in terms)]
        self.gauge_variables = np.unique(np.concatenate(shared))
        self._places = [np.searchsorted(self.gauge_variables, indices) for indices in shared[1:]]
        self._ends = np.cumsum([0, *(term.jet[0, 0].size for term in terms)])
        self.tangent = self._joined([term.jet[1] for term in terms])

    def _joined(self, parts: list[Array]) -> Array:
        flat = [part.reshape(self.rows, -1) for part in parts]
        if len(flat) == 1:
            return flat[0]
        return np.concatenate(flat, axis=1) if flat else np.zeros((self.rows, 0), self.dtype)

    def bound(self, x: Array) -> Array:
        """Return Q(x) ⊗ 1."""
        matrix = unpack(self.basis @ x[self.variables], self.size, self.real)
        if self.copies == 1:
            return matrix
        return (matrix[:, None, :, None] * np.eye(self.copies)[:, None]).reshape(self.rows, -1)

    def centre(self) -> Array:
        """Return the bound at λ = 1 with every other variable zero."""
        return self.bound(np.eye(1, self.variables.max() + 1)[0])

    def marginal(self, matrices: Array) -> Array:
        """Return the packed trace over the copies."""
        if self.copies > 1:
            shape = (*matrices.shape[:-2], self.size, self.copies, self.size, self.copies)
            matrices = np.einsum("...iaja->...ij", matrices.reshape(shape))
        return pack(matrices, self.real)

    def shift(self, x: Array) -> Array:
        """Return the part of A(x) that is linear in x."""
        return self._joined([term.shift(x) for term in self.terms])

    def amplitude(self, x: Array) -> Array:
        """Return A(x)."""
        return self.tangent + self.shift(x)

    def needed(self, amplitude: Array) -> Array:
        """Return what the bound must exceed."""
        square = amplitude @ dagger(amplitude)
        return square if self.constant is None else square + self.constant

    def pull_back(self, matrix: Array) -> Array:
        """Return the gradient of 2 Re Tr(matrix† A) in the gauge variables."""
        gradient = np.zeros(len(self.gauge_variables))
        for (term, part), places in zip(self.columns(matrix), self._places, strict=True):
            size = term.jet.shape[3]
            overlap = term.jet[0].reshape(-1, size).T @ part.reshape(-1, size).conj()
            gradient[places] += 2 * (overlap.ravel() @ term.gauge.basis).real
        return gradient

    def columns(self, amplitude: Array) -> Iterator[tuple[Term, Array]]:
        """List each term with its part of A, indexed (row, spectator, index of h)."""
        for index, term in enumerate(self.terms):
            part = amplitude[:, self._ends[index] : self._ends[index + 1]]
            yield term, part.reshape(term.jet.shape[1:])

    def jacobian(self, amplitude: Array) -> Array:
        """Return the derivative of A A† by each gauge variable."""
        rows = self.rows
        half = np.zeros((len(self.gauge_variables), rows, rows), self.dtype)
        for (term, part), places in zip(self.columns(amplitude), self._places, strict=True):
            half[places] += term.gauge.between(term.jet[0], part)
        return half + dagger(half)

    def curvature(self, strategy: Array) -> Array:
        """Return the Hessian of Tr(P A A†) in the gauge variables."""
        hessian = np.zeros((len(self.gauge_variables),) * 2)
        for term, places in zip(self.terms, self._places, strict=True):
            gram, basis, size = term.gram(strategy), term.gauge.basis, term.jet.shape[3]
            if sparse.issparse(basis):
                spread = sparse.kron(gram, sparse.eye_array(size), format="csc")
                local = (basis.conj().T @ spread @ basis).toarray()
            else:
                local = dagger(basis) @ (gram @ basis.reshape(size, -1)).reshape(basis.shape)
            hessian[places[:, None], places] += 2 * local.real
        return hessian


@dataclass(frozen=True)
class Program:
    """Blocks that share variables are neighbours. Those of Q come before those of h."""

    blocks: tuple[Block, ...]
    variables: int

    @property
    def wide_gauge(self) -> bool:
        free = all(term.gauge.free for block in self.blocks for term in block.terms)
        return free and max(len(block.gauge_variables) for block in self.blocks) > WIDE_GAUGE


@dataclass(frozen=True)
class Point:
    """A point is what a solver proposes.

    No part is trusted: `gap` only says when checking it may pay.
    """

    x: Array
    multipliers: tuple[Array, ...]
    gap: float = 0.0
