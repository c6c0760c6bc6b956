"""Theorem 1 in the one form that every family takes, and every solver reads.

    minimise x[0]  subject to  Q_b(x) ⊗ 1 ⪰ A_b(x) A_b(x)†  for each block b.

Q = λ times a point of the family's dual affine space, with λ = x[0]. A A† is a quarter of the
performance operator Ω(h), so the QFI is 4λ. The multipliers P_b are an optimal strategy.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from optimize.channel.symmetry import Field
from optimize.linalg import Array, dagger
from optimize.sdp.packing import pack, unpack

Matrix = Any  # a NumPy array or a SciPy sparse array


def compact(matrix: Matrix) -> Matrix:
    """Store a matrix in the way that multiplies faster."""
    small = matrix.shape[0] * matrix.shape[1] < 20_000
    return matrix.toarray() if small and sparse.issparse(matrix) else matrix


@dataclass(frozen=True)
class Gauge:
    """One diagonal block of h. Its flattened entries are `basis @ x[variables]`."""

    variables: Array
    basis: Matrix


class Variables:
    """Hands out the variables of h, one for each distinct label of an entry."""

    def __init__(self, first: int, field: Field) -> None:
        self.count = first
        self._field = field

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
    """Columns T + Eh of A. The jet (E, T) is indexed (2, row, spectator, index of h)."""

    jet: Array
    gauge: Gauge

    def shift(self, x: Array) -> Array:
        size = self.jet.shape[3]
        h = (self.gauge.basis @ x[self.gauge.variables]).reshape(size, size)
        return (self.jet[0].reshape(-1, size) @ h).reshape(self.jet.shape[1:])


class Block:
    """One matrix inequality.

    Args:
        size: The number of rows of Q.
        copies: The size of the identity beside Q.
        variables: The variables in Q. The first is x[0], whose matrix is positive definite.
        basis: Packed Q is `basis @ x[variables]`.
        weight: The family's maximally mixed strategy is `weight` times the identity here.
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
    ) -> None:
        self.size, self.copies, self.rows = size, copies, size * copies
        self.variables, self.basis, self.weight, self.real = variables, compact(basis), weight, real
        self.terms = tuple(terms)
        self.dtype = float if real else complex
        shared = [np.zeros(0, int), *(term.gauge.variables for term in terms)]
        self.gauge_variables = np.unique(np.concatenate(shared))
        self._places = [np.searchsorted(self.gauge_variables, own) for own in shared[1:]]
        self._ends = np.cumsum([0, *(term.jet[0, 0].size for term in terms)])
        self.tangent = self._joined([term.jet[1] for term in terms])

    def _joined(self, parts: list[Array]) -> Array:
        flat = [part.reshape(self.rows, -1) for part in parts]
        return np.concatenate(flat, axis=1) if flat else np.zeros((self.rows, 0), self.dtype)

    def bound(self, x: Array) -> Array:
        """Q(x) ⊗ 1."""
        matrix = unpack(self.basis @ x[self.variables], self.size, self.real)
        return matrix if self.copies == 1 else np.kron(matrix, np.eye(self.copies))

    def centre(self) -> Array:
        """The bound at λ = 1 with every other variable zero."""
        return self.bound(np.eye(1, self.variables.max() + 1)[0])

    def marginal(self, matrices: Array) -> Array:
        """The packed trace over the copies."""
        if self.copies > 1:
            shape = (*matrices.shape[:-2], self.size, self.copies, self.size, self.copies)
            matrices = np.einsum("...iaja->...ij", matrices.reshape(shape))
        return pack(matrices, self.real)

    def shift(self, x: Array) -> Array:
        """The part of A(x) that is linear in x."""
        return self._joined([term.shift(x) for term in self.terms])

    def amplitude(self, x: Array) -> Array:
        """A(x)."""
        return self.tangent + self.shift(x)

    def pull_back(self, matrix: Array) -> Array:
        """The gradient of 2 Re Tr(matrix† A) in the gauge variables."""
        gradient = np.zeros(len(self.gauge_variables))
        for index, (term, places) in enumerate(zip(self.terms, self._places, strict=True)):
            size = term.jet.shape[3]
            part = matrix[:, self._ends[index] : self._ends[index + 1]].reshape(-1, size)
            overlap = term.jet[0].reshape(-1, size).T @ part.conj()
            gradient[places] += 2 * (overlap.ravel() @ term.gauge.basis).real
        return gradient

    def jacobian(self, amplitude: Array) -> Array:
        """The derivative of A A† by each gauge variable."""
        rows = self.rows
        half = np.zeros((len(self.gauge_variables), rows, rows), self.dtype)
        for index, (term, places) in enumerate(zip(self.terms, self._places, strict=True)):
            _, _, spectators, size = term.jet.shape
            part = amplitude[:, self._ends[index] : self._ends[index + 1]].reshape(rows, -1, size)
            left = term.jet[0].transpose(2, 0, 1).reshape(-1, spectators)
            right = part.conj().transpose(1, 2, 0).reshape(spectators, -1)
            outer = (left @ right).reshape(size, rows, size, rows).transpose(0, 2, 1, 3)
            flat = term.gauge.basis.T @ outer.reshape(size * size, -1)
            half[places] += flat.reshape(-1, rows, rows)
        return half + dagger(half)

    def curvature(self, strategy: Array) -> Array:
        """The Hessian of Tr(P A A†) in the gauge variables."""
        hessian = np.zeros((len(self.gauge_variables),) * 2)
        for term, places in zip(self.terms, self._places, strict=True):
            kraus, basis, size = term.jet[0], term.gauge.basis, term.jet.shape[3]
            weighted = strategy @ kraus.reshape(self.rows, -1)
            gram = dagger(kraus.reshape(-1, size)) @ weighted.reshape(-1, size)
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


@dataclass(frozen=True)
class Point:
    """What a solver proposes. Neither part is trusted."""

    x: Array
    multipliers: tuple[Array, ...]
