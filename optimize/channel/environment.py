"""An environment lives from use to use. Operators act on environment ⊗ probe."""

from typing import Any

import numpy as np

from optimize.channel.operators import ROUNDING, as_array, as_hermitian
from optimize.errors import InputError
from optimize.linalg import Array, dagger, norm


def as_state(value: Any) -> tuple[Array | None, tuple[str, ...]]:
    """Make an exact density matrix of a rounded one or of a ket, and say what was repaired."""
    if value is None:
        return None, ()
    given = as_array("environment", value)
    if given.ndim in (1, 2) and given.size == max(given.shape) > 0:
        given = np.outer(given, given.conj())
    matrix = as_hermitian("environment", given)
    values, vectors = np.linalg.eigh(matrix)
    slack = 4 * ROUNDING * len(matrix)
    if abs(values.sum() - 1) > slack:
        raise InputError(
            "environment must be a density matrix of trace 1, or the amplitudes of a state of "
            f"norm 1, and its trace is {values.sum():.4g}"
        )
    if values[0] < -slack:
        raise InputError(f"environment has the negative eigenvalue {values[0]:.2g}")
    state = matrix if values[0] >= 0 else vectors * values.clip(0) @ dagger(vectors)
    state = state / state.trace().real
    state.flags.writeable = False
    moved = norm(state - given)
    note = f"its environment was repaired to an exact state, which moved it by {moved:.2e}"
    return state if len(state) > 1 else None, (note,) * (moved > 1e-9)


def require_factor(shape: tuple[int, ...], levels: int) -> None:
    if any(size % levels for size in shape) or min(shape) == levels > 1:
        raise InputError(
            f"the operators have shape {shape}, and must act on environment ⊗ probe, where the "
            f"environment has {levels} levels and the probe at least 2"
        )


def beside_environment(operators: Array, levels: int) -> Array:
    """Extend operators on the probe by the identity on so many levels of an environment."""
    return operators if levels == 1 else np.kron(np.eye(levels), operators)


def on_whole(name: str, value: Any, size: int, state: Array | None) -> Array:
    """Take a Hermitian operator that was given on the probe alone, or with the environment."""
    matrix = as_hermitian(name, value)
    if state is not None and len(state) * len(matrix) == size:
        return beside_environment(matrix, len(state))
    return as_hermitian(name, matrix, size)


def purification(state: Array) -> Array:
    """Return amplitudes indexed (purifier, environment). A diagonal state keeps its basis."""
    diagonal = not np.any(state - np.diag(state.diagonal()))
    values, vectors = (
        (state.diagonal().real, np.eye(len(state))) if diagonal else np.linalg.eigh(state)
    )
    kept = values > (0 if diagonal else 1e-15)
    return (vectors[:, kept] * np.sqrt(values[kept])).T
