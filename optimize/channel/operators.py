"""Turn what a user passes into checked arrays, and repair what rounding did to them."""

import math
from typing import Any

import numpy as np

from optimize.errors import InputError
from optimize.linalg import Array, dagger, hermitian_part, nearest_isometry, norm

MAX_DIMENSION = 32
MAX_OPERATORS = 4096
ROUNDING = 5e-5  # the most that an entry moves when rounded to four digits
PROJECT_HINT = (
    ". If it was measured or fitted, project=True (--project on the command line) moves it to the "
    "nearest channel"
)


def _plain(value: Any, depth: int = 0) -> Any:
    """Unwrap QuTiP objects, which NumPy does not convert by itself."""
    if hasattr(value, "full"):
        return value.full()
    if isinstance(value, list | tuple) and depth < 1:
        return [_plain(item, depth + 1) for item in value]
    return value


def as_array(name: str, value: Any) -> Array:
    try:
        array = np.array(_plain(value), dtype=complex)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold numbers, in matrices of one shape") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity")
    if array.size and np.abs(array).max() > 1e100:
        raise InputError(f"{name} holds an entry above 1e100")
    return array


def as_operators(name: str, value: Any) -> Array:
    """Return a stack (rank, d_out, d_in). A single matrix is a stack of one."""
    array = as_array(name, value)
    stack = array[None] if array.ndim == 2 else array
    if stack.ndim != 3 or stack.size == 0:
        raise InputError(f"{name} must have shape (rank, d_out, d_in), not {array.shape}")
    if max(stack.shape[1:]) > MAX_DIMENSION or len(stack) > MAX_OPERATORS:
        raise InputError(
            f"{name} has shape {array.shape}; the limits are dimension {MAX_DIMENSION} "
            f"and {MAX_OPERATORS} operators"
        )
    return stack


def as_hermitian(
    name: str, value: Any, size: int | None = None, most: int = MAX_DIMENSION
) -> Array:
    matrix = as_array(name, value)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise InputError(f"{name} must be a square matrix, not of shape {matrix.shape}")
    if size is not None and len(matrix) != size:
        raise InputError(f"{name} must have shape {(size, size)}, not {matrix.shape}")
    if len(matrix) > most:
        raise InputError(f"{name} has {len(matrix)} rows, and the limit is {most}")
    if np.abs(matrix - dagger(matrix)).max() > 10 * ROUNDING * np.abs(matrix).max():
        raise InputError(f"{name} is not Hermitian")
    return hermitian_part(matrix)


def stacked(kraus: Array) -> Array:
    """Return the Stinespring isometry, from the input to environment ⊗ output."""
    return kraus.reshape(-1, kraus.shape[2])


def _slack(kraus: Array) -> float:
    return 4 * ROUNDING * math.sqrt(min(len(stacked(kraus)), 64))


def exact_kraus(name: str, kraus: Array, remedy: str = "") -> Array:
    """Return the nearest trace-preserving set, if rounding explains the distance to it."""
    isometry = stacked(kraus)
    defect = np.abs(dagger(isometry) @ isometry - np.eye(kraus.shape[2])).max()
    if defect > _slack(kraus):
        raise InputError(
            f"{name} is not trace preserving: the sum of K†K differs from the identity "
            f"by {defect:.2g}{remedy}"
        )
    return kraus if defect < 1e-15 else trace_preserving(kraus)


def trace_preserving(kraus: Array) -> Array:
    # V (V†V)^(-1/2) keeps zero entries and tiny operators accurate, which an SVD of V does not.
    values, vectors = np.linalg.eigh(dagger(stacked(kraus)) @ stacked(kraus))
    return kraus @ ((vectors / np.sqrt(values)) @ dagger(vectors))


def _drift(kraus: Array, derivative: Array) -> Array:
    return hermitian_part(dagger(stacked(kraus)) @ stacked(derivative))


def without_drift(kraus: Array, derivative: Array) -> Array:
    """Return the nearest derivative that keeps the trace."""
    return derivative - kraus @ _drift(kraus, derivative)


def require_no_drift(kraus: Array, derivative: Array) -> None:
    drift, size = _drift(kraus, derivative), norm(derivative)
    # A small derivative typed to four decimals is off by a larger share of itself.
    allowed = max(_slack(kraus) * size, min(_slack(kraus), 0.01 * size))
    if np.abs(drift).max() > allowed:
        raise InputError(
            "derivative does not fit the channel: it changes the trace at a rate of "
            f"{2 * np.abs(drift).max():.2g}, and the sum of K†K' + K'†K must be zero"
        )


def remixed_towards(kraus: Array, guide: Array) -> Array:
    """Return the same channel's Kraus set that lies nearest to `guide`, operator by operator."""
    count = max(len(kraus), len(guide))
    ours, other = (
        np.pad(stack.reshape(len(stack), -1), ((0, count - len(stack)), (0, 0)))
        for stack in (kraus, guide)
    )
    mixed = nearest_isometry(other @ dagger(ours)) @ ours
    _, sizes, extra = np.linalg.svd(mixed[len(guide) :], full_matrices=False)
    kept = np.concatenate([mixed[: len(guide)], (sizes[:, None] * extra)[sizes > 1e-6]])
    return kept.reshape(-1, *kraus.shape[1:])
