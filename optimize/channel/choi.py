"""Between Choi matrices and Kraus operators. The order is Qiskit's: input ⊗ output."""

import math

import numpy as np

from optimize.channel.operators import ROUNDING
from optimize.errors import InputError
from optimize.linalg import Array, dagger, norm


def vectorised(kraus: Array) -> Array:
    """One column for each operator, indexed by (input, output)."""
    return kraus.transpose(2, 1, 0).reshape(-1, len(kraus))


def _operators(columns: Array, d_in: int) -> Array:
    return columns.reshape(d_in, len(columns) // d_in, columns.shape[1]).transpose(2, 1, 0)


def choi_matrix(kraus: Array) -> Array:
    columns = vectorised(kraus)
    return columns @ dagger(columns)


def choi_of_superoperator(superoperator: Array) -> Array:
    """Reshuffle a superoperator that acts on stacked columns, as in Qiskit and QuTiP."""
    d_out, d_in = (math.isqrt(size) for size in superoperator.shape)
    tensor = superoperator.reshape(d_out, d_out, d_in, d_in)
    return tensor.transpose(3, 1, 2, 0).reshape(d_in * d_out, -1)


def input_dimension(choi: Array) -> int:
    trace = choi.trace().real
    d_in = round(trace)
    normalised = d_in == 1 and math.isqrt(len(choi)) ** 2 == len(choi) > 1
    if d_in < 1 or len(choi) % d_in or abs(trace - d_in) > 0.01 or normalised:
        raise InputError(
            f"choi is not trace preserving: its trace is {trace:.4g}, and must equal the input "
            "dimension (multiply a Choi state of trace 1 by that dimension)"
        )
    return d_in


def _support(choi: Array, d_in: int) -> tuple[Array, Array]:
    """Eigenvalues and vectors, without those that the matrix's own rounding errors explain."""
    values, vectors = np.linalg.eigh(choi)
    if values[0] < -2 * ROUNDING * len(choi):
        raise InputError(f"choi is not completely positive: it has the eigenvalue {values[0]:.2g}")
    marginal = np.einsum("iojo->ij", choi.reshape(d_in, -1, d_in, len(choi) // d_in))
    defect = np.abs(marginal - np.eye(d_in)).max()
    if defect > 4 * ROUNDING * len(choi):
        raise InputError(
            f"choi is not trace preserving: its trace over the output differs from the identity by "
            f"{defect:.2g}. The order must be input ⊗ output, as in Qiskit"
        )
    kept = values > max(1e-13, -3 * values[0], 2 * defect)
    return values[kept][::-1], vectors[:, kept][:, ::-1]


def kraus_of_choi(choi: Array, d_in: int) -> Array:
    values, vectors = _support(choi, d_in)
    return _operators(vectors * np.sqrt(values), d_in)


def tangent_of_choi(
    choi: Array, derivative: Array, d_in: int, curvature: Array | None = None
) -> tuple[Array, Array]:
    """Kraus operators E and derivatives E' with C = EE† and C' = E'E† + EE'†.

    The second derivative, where known, reveals operators that vanish at the working point.
    """
    values, vectors = _support(choi, d_in)
    outside = np.eye(len(choi)) - vectors @ dagger(vectors)
    if norm(outside @ derivative @ outside) > 20 * ROUNDING * norm(derivative) + 1e-9:
        raise InputError(
            "derivative does not fit the channel: on one side of the working point it is not "
            "completely positive. At the edge of a rate's range the QFI is infinite; move inside"
        )
    roots = np.sqrt(values)
    inside = dagger(vectors) @ derivative @ vectors / (values[:, None] + values)
    columns = vectors * roots
    slopes = vectors @ inside * roots + outside @ derivative @ vectors / roots
    if curvature is not None:
        speeds, waking = np.linalg.eigh(
            outside @ (curvature / 2 - slopes @ dagger(slopes)) @ outside
        )
        kept = speeds > 1e-5 * max(norm(curvature), norm(slopes) ** 2)
        slopes = np.hstack([slopes, waking[:, kept] * np.sqrt(speeds[kept])])
        columns = np.pad(columns, ((0, 0), (0, int(kept.sum()))))
    return _operators(columns, d_in), _operators(slopes, d_in)
