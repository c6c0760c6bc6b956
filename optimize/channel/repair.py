"""Move a matrix that was rounded, fitted or measured to the nearest channel, and say how far."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import root

from optimize.channel.choi import choi_matrix, kraus_of_choi, output_traced
from optimize.channel.operators import PROJECT_HINT, ROUNDING, exact_kraus, trace_preserving
from optimize.errors import InputError
from optimize.linalg import Array, dagger, norm

EXACT = 1e-9  # a smaller defect is the rounding of whatever computed the matrix
_SINGLE_PRECISION = 1e-7


class Repaired(NamedTuple):
    """This holds exact Kraus operators, and how far their Choi matrix is from what was given."""

    kraus: Array
    distance: float
    doubts: tuple[str, ...] = ()

    @property
    def notes(self) -> tuple[str, ...]:
        if self.distance < EXACT:
            return self.doubts
        return (
            f"it was repaired to an exact channel, which moved it by {self.distance:.2e} "
            "(in the Frobenius norm of the Choi matrix)",
            *self.doubts,
        )


def _defects(choi: Array, d_in: int) -> tuple[float, float]:
    """Say how far the matrix is from positive, and from trace preserving."""
    leak = np.abs(output_traced(choi, d_in) - np.eye(d_in)).max()
    return max(0.0, -np.linalg.eigvalsh(choi)[0]), float(leak)


def defect(choi: Array, d_in: int) -> float:
    """Return the worse of both defects, in units of what rounding to four digits can explain."""
    negative, leak = _defects(choi, d_in)
    return max(negative / 2, leak / 4) / (ROUNDING * len(choi))


def repaired_kraus(name: str, kraus: Array, project: bool) -> Repaired:
    if project:
        return repaired_choi(name, choi_matrix(kraus), kraus.shape[2], True, typed=False)
    exact = exact_kraus(name, kraus, PROJECT_HINT)
    return Repaired(exact, norm(choi_matrix(exact) - choi_matrix(kraus)))


def repaired_choi(name: str, choi: Array, d_in: int, project: bool, *, typed: bool) -> Repaired:
    """Without `project`, only a defect that rounding can explain is repaired.

    With `typed`, operators too weak to show in the digits given are left out.
    """
    negative, leak = _defects(choi, d_in)
    if not project and defect(choi, d_in) > 1:
        cause = (
            f"completely positive: its Choi matrix has the eigenvalue {-negative:.2g}"
            if negative / 2 > leak / 4
            else f"trace preserving: its trace over the output is off by {leak:.2g}"
        )
        raise InputError(f"{name} is not {cause}{PROJECT_HINT}")
    if max(negative, leak) < EXACT / 10:
        kraus = trace_preserving(kraus_of_choi(choi, d_in, max(3 * negative, 2 * leak)))
    elif typed and (fewest := _fewest_operators(choi, d_in)) is not None:
        kraus = fewest
    else:
        kraus = trace_preserving(kraus_of_choi(_nearest_channel(choi, d_in), d_in))
    return Repaired(kraus, norm(choi_matrix(kraus) - choi))


def _nearest_channel(choi: Array, d_in: int) -> Array:
    """Project in the Frobenius norm: take the positive part of C + Y ⊗ 1 that keeps the trace."""
    outputs = np.eye(len(choi) // d_in)

    def positive_part(shift: Array) -> Array:
        moved = choi + np.kron(shift.view(complex).reshape(d_in, d_in), outputs / len(outputs))
        values, vectors = np.linalg.eigh(moved)
        return vectors * values.clip(0) @ dagger(vectors)

    def leak(shift: Array) -> Array:
        marginal = output_traced(positive_part(shift), d_in).astype(complex)
        return (marginal - np.eye(d_in)).ravel().view(float)

    options = {"ftol": 0.0, "fatol": 2e-15 * len(choi), "maxfev": 2000}
    shift = root(leak, np.zeros(2 * d_in**2), method="df-sane", options=options).x
    if norm(leak(shift)) > EXACT:
        raise InputError("the matrix is too far from any channel for the nearest to be found")
    return positive_part(shift)


def _resolution(choi: Array) -> float:
    """Return half of the last digit in which the entries were written or stored."""
    entries = np.array([choi.real, choi.imag])
    for digits in range(4, 10):
        if np.abs(entries.round(digits) - entries).max() < 1e-14:
            return 0.5 * 10.0**-digits
    # Making a matrix Hermitian averages two entries, which adds a bit.
    single = np.abs(np.modf(np.frexp(entries[np.abs(entries) > 1e-3])[0] * 2**26)[0]).max(initial=0)
    return 0.0 if single else _SINGLE_PRECISION


def _fewest_operators(choi: Array, d_in: int) -> Array | None:
    """Find the channel of least rank that matches each entry to its last digit, if there is one."""
    resolution, kraus = _resolution(choi), kraus_of_choi(choi, d_in)
    strong = int((np.linalg.norm(kraus, axis=(1, 2)) ** 2 > 2 * resolution * len(choi)).sum())
    if not resolution or defect(choi, d_in) > 1:
        return None
    for rank in range(strong, len(kraus) + 1):
        candidate = trace_preserving(kraus[:rank])
        change = choi_matrix(candidate) - choi
        if np.abs([change.real, change.imag]).max() <= 1.5 * resolution:
            return candidate
    return None
