"""This converts between Choi matrices and Kraus operators.

The order is Qiskit's: input ⊗ output.
"""

import math
from dataclasses import dataclass

import numpy as np

from optimize.channel.kraus import DUST
from optimize.errors import InputError
from optimize.linalg import Array, dagger, norm


def vectorised(kraus: Array) -> Array:
    """Return one column for each operator, indexed by (input, output)."""
    return kraus.transpose(2, 1, 0).reshape(-1, len(kraus))


def _operators(columns: Array, d_in: int) -> Array:
    return columns.reshape(d_in, len(columns) // d_in, columns.shape[1]).transpose(2, 1, 0)


def choi_matrix(kraus: Array) -> Array:
    columns = vectorised(kraus)
    return columns @ dagger(columns)


def choi_derivative(kraus: Array, derivative: Array) -> Array:
    half = vectorised(derivative) @ dagger(vectorised(kraus))
    return half + dagger(half)


def choi_of_superoperator(superoperator: Array) -> Array:
    """Reshuffle a superoperator that acts on stacked columns, as in Qiskit and QuTiP."""
    d_out, d_in = (math.isqrt(size) for size in superoperator.shape)
    tensor = superoperator.reshape(d_out, d_out, d_in, d_in)
    return tensor.transpose(3, 1, 2, 0).reshape(d_in * d_out, -1)


def output_traced(choi: Array, d_in: int) -> Array:
    return np.einsum("iojo->ij", choi.reshape(d_in, -1, d_in, len(choi) // d_in))


def input_first(choi: Array, d_in: int) -> Array:
    """Reorder a matrix on output ⊗ input."""
    return choi.reshape((len(choi) // d_in, d_in) * 2).transpose(1, 0, 3, 2).reshape(choi.shape)


def input_dimension(choi: Array) -> int:
    trace = choi.trace().real
    d_in = round(trace)
    normalised = d_in == 1 and math.isqrt(len(choi)) ** 2 == len(choi) > 1
    if d_in < 1 or len(choi) % d_in or normalised:
        raise InputError(
            f"choi is not trace preserving: its trace is {trace:.4g}, and must equal the input "
            "dimension (multiply a Choi state of trace 1 by that dimension)"
        )
    return d_in


def kraus_of_choi(choi: Array, d_in: int, floor: float = 0.0) -> Array:
    """Return operators for the eigenvalues above the floor and above rounding, largest first."""
    values, vectors = np.linalg.eigh(choi)
    kept = values > max(floor, DUST**2)
    return _operators((vectors[:, kept] * np.sqrt(values[kept]))[:, ::-1], d_in)


@dataclass(frozen=True)
class Eigenbasis:
    """This holds the eigenvectors of a Choi matrix, with the roots of its nonzero eigenvalues.

    They come from the operators, and not from their squares, so weak noise keeps its digits.
    """

    vectors: Array
    roots: Array
    d_in: int

    @classmethod
    def of(cls, kraus: Array) -> "Eigenbasis":
        vectors, roots, _ = np.linalg.svd(vectorised(kraus))
        return cls(vectors, roots[roots > DUST], kraus.shape[2])

    @property
    def values(self) -> Array:
        return np.pad(self.roots**2, (0, len(self.vectors) - len(self.roots)))

    def matrix(self, choi: Array) -> Array:
        return dagger(self.vectors) @ choi @ self.vectors

    def choi(self, kraus: Array) -> Array:
        columns = dagger(self.vectors) @ vectorised(kraus)
        return columns @ dagger(columns)

    def require_inside(self, slope: Array, tolerance: float) -> None:
        """A derivative that moves an eigenvalue of zero makes it negative on one side."""
        rank = len(self.roots)
        if norm(slope[rank:, rank:]) > tolerance * norm(slope):
            raise InputError(
                "derivative does not fit the channel: on one side of the working point it is not "
                "completely positive. At the edge of a rate's range the QFI is infinite, and a "
                f"probability below {DUST**2:.0e} counts as the edge; move inside"
            )

    def tangent(
        self, slope: Array, curvature: Array | None = None, doubt: float = 0.0
    ) -> tuple[Array, Array]:
        """Return Kraus operators E and derivatives E' with C = EE† and C' = E'E† + EE'†.

        The derivatives of C are given in this basis. The second, where known to within `doubt`,
        reveals operators that vanish at the working point.
        """
        rank, values = len(self.roots), self.values
        columns = np.eye(len(values), rank) * self.roots
        slopes = slope[:, :rank] * self.roots / (values[:, None] + values[:rank])
        if curvature is not None:
            leaving = slopes[rank:]
            speeds, waking = np.linalg.eigh(curvature[rank:, rank:] / 2 - leaving @ dagger(leaving))
            kept = speeds > max(doubt, 1e-8 * norm(slopes) ** 2, 1e-8 * speeds.max(initial=0))
            woken = np.pad(waking[:, kept] * np.sqrt(speeds[kept]), ((rank, 0), (0, 0)))
            columns, slopes = np.hstack([columns, 0 * woken]), np.hstack([slopes, woken])
        first, second = (_operators(self.vectors @ part, self.d_in) for part in (columns, slopes))
        return first, second
