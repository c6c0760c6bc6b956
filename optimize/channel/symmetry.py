"""Find a channel's phase covariance and reality, and the frame in which they show.

If rotations of the input and output leave the channel and its derivative unchanged, each Kraus
operator can be given a definite charge, and each use conserves charge on its own. If some frame
makes the Choi matrix real, so are the optimal strategy and its certificate.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from optimize.channel.choi import vectorised
from optimize.channel.dynamics import Entry, environment_levels
from optimize.channel.kraus import horizontal
from optimize.linalg import Array, dagger, hermitian_part, nearest_isometry, norm
from optimize.sdp.packing import pack, unpack

# A symmetry must hold to this amplitude in the Kraus operators. What is left widens the bracket.
_EXACT = 1e-10
_LARGEST = 64  # above this d_in d_out, detection costs more than any solvable problem

Field = Literal["complex", "symmetric", "antisymmetric"]


@dataclass(frozen=True)
class Sector:
    """A sector holds the (input, output) pairs of one charge, flattened, and their operators."""

    pairs: Array
    kraus: Array
    charge: float


@dataclass(frozen=True)
class Frame:
    """A frame is one use of the channel, in its symmetric basis.

    Attributes:
        jet: The operators E and a tangent T of norm 1, indexed (2, input, output, operator).
            Up to a phase, the derivative in the gauge h is `scale` (T + Eh). An environment adds
            two indices, for after the use and before it.
        field: What h is. Unless "complex", everything else is real.
        inputs: The input levels, grouped by charge.
        sectors: The charges that some operator has.
        leak: The amplitude that was discarded to make the symmetry exact.
    """

    jet: Array
    scale: float
    field: Field
    basis_in: Array
    basis_out: Array
    inputs: tuple[Array, ...]
    sectors: tuple[Sector, ...]
    leak: float = 0.0

    @classmethod
    def of(cls, jet: Array, scale: float, field: Field = "complex") -> "Frame":
        """Make a frame with no symmetry."""
        _, d_in, d_out, rank = jet.shape[:4]
        whole = Sector(np.arange(d_in * d_out), np.arange(rank), 0.0)
        return cls(jet, scale, field, np.eye(d_in), np.eye(d_out), (np.arange(d_in),), (whole,))

    @property
    def d_in(self) -> int:
        return self.jet.shape[1]

    @property
    def d_out(self) -> int:
        return self.jet.shape[2]

    @property
    def real(self) -> bool:
        return self.field != "complex"

    @property
    def linked(self) -> Array:
        """Return the jet with the two indices of an environment, of one level if there is none."""
        return self.jet if self.jet.ndim > 4 else self.jet[..., None, None]

    def complex(self) -> "Frame":
        """Return the same without its reality, to stand beside a frame that has none."""
        phases = np.array([1, 1j if self.field == "antisymmetric" else 1])
        return replace(self, jet=(self.jet.T * phases).T.astype(complex), field="complex")

    def local(self, sector: Sector) -> Array:
        """Return the jet within one sector, indexed (2, pair, operator)."""
        return self.jet.reshape(2, self.d_in * self.d_out, -1)[:, sector.pairs][:, :, sector.kraus]


def find_frame(channel: Entry, *, reduce: bool, tied: bool = False) -> Frame:
    """Return the most symmetric frame that is found.

    With `tied`, input and output share one basis.
    """
    slope = horizontal(channel.kraus, channel.derivative)
    scale = norm(slope) if norm(slope) > 1e-13 * norm(channel.derivative) else 0.0
    tangent = 1j * slope / scale if scale else 0 * slope
    d_in, d_out = channel.d_in, channel.d_out
    jet = np.array([vectorised(channel.kraus), vectorised(tangent)])
    if (levels := environment_levels(channel)) > 1:
        jet = jet.reshape(2, levels, d_in, levels, d_out, -1).transpose(0, 2, 4, 5, 3, 1)
    else:
        jet = jet.reshape(2, d_in, d_out, -1)
    frame = Frame.of(jet, scale)
    if not reduce or d_in * d_out > _LARGEST:
        return frame
    frame = covariant(frame, tied) or frame
    if levels > 1:
        return frame
    for candidate in [frame] if tied else _phase_choices(frame):
        if real := _real(candidate, "symmetric") or _real(candidate, "antisymmetric"):
            return real
    return frame


def _rotated(frame: Frame, basis_in: Array, basis_out: Array) -> Frame:
    jet = np.einsum("ia,ob,xiok...->xabk...", basis_in, basis_out.conj(), frame.jet)
    return replace(
        frame, jet=jet, basis_in=frame.basis_in @ basis_in, basis_out=frame.basis_out @ basis_out
    )


def _generic_symmetry(frame: Frame, tied: bool) -> tuple[Array, Array]:
    """Draw a pair (H_in, H_out) that commutes with the Choi matrix and its derivative.

    The indices of an environment are summed with a few generic weights, which stand for all.
    """
    d_in, d_out, jets = frame.d_in, frame.d_out, [frame.jet]
    if (legs := frame.linked[0, 0, 0, 0].size) > 1:
        weights = np.random.default_rng(0).normal(size=(3, legs, 4)).view(complex)
        jets = [frame.jet.reshape(*frame.jet.shape[:4], legs) @ weight for weight in weights]
    kraus, tangent = np.array(jets).reshape(len(jets), 2, d_in * d_out, -1).swapaxes(0, 1)
    fixed = np.vstack([kraus @ dagger(kraus), hermitian_part(-1j * tangent @ dagger(kraus))])
    inputs, outputs = (unpack(np.eye(d * d), d, real=False) for d in (d_in, d_out))
    before, after = -np.kron(inputs.conj(), np.eye(d_out)), np.kron(np.eye(d_in), outputs)
    moves = (before + after if tied else np.concatenate([before, after]))[:, None]
    defects = pack(1j * (moves @ fixed - fixed @ moves), real=False).reshape(len(moves), -1)
    vectors, sizes, _ = np.linalg.svd(defects, full_matrices=False)
    null = vectors[:, sizes < _EXACT]
    chosen = null @ null.T @ np.random.default_rng(0).normal(size=len(moves))
    return np.tensordot(chosen[: d_in**2], inputs, 1), np.tensordot(
        chosen[-(d_out**2) :], outputs, 1
    )


def _levels(values: Array) -> list[Array]:
    order = np.argsort(values)
    groups = np.split(order, np.flatnonzero(np.diff(values[order]) > 1e-8) + 1)
    return [np.sort(group) for group in groups]


def covariant(frame: Frame, tied: bool = False) -> Frame | None:
    """Return the frame in which each operator has a charge. An environment must take up none."""
    h_in, h_out = _generic_symmetry(frame, tied)
    (charge_in, basis_in), (charge_out, basis_out) = np.linalg.eigh(h_in), np.linalg.eigh(h_out)
    charges = (charge_out - charge_in[:, None]).ravel()
    if len(_levels(charges)) == 1:
        return None
    frame = _rotated(frame, basis_in, basis_out)
    jet = np.moveaxis(frame.jet, 3, -1)
    columns = jet.reshape(2, len(charges), -1, jet.shape[-1])
    plain, charged = (
        part.reshape(-1, jet.shape[-1]) for part in (columns, charges[:, None, None] * columns)
    )
    action = np.linalg.lstsq(plain, charged, rcond=None)[0]
    levels, mixing = np.linalg.eigh(hermitian_part(action))
    nearest = charges[np.abs(charges[:, None] - levels).argmin(axis=0)]
    sectors = [
        Sector(pairs, np.flatnonzero(np.isin(nearest, charges[pairs])), charges[pairs[0]])
        for pairs in _levels(charges)
    ]
    return _confined(
        replace(
            frame,
            jet=np.moveaxis(jet @ mixing, -1, 3),
            inputs=tuple(_levels(charge_in)),
            sectors=tuple(sector for sector in sectors if len(sector.kraus)),
        )
    )


def _confined(frame: Frame) -> Frame | None:
    """Zero what lies outside the sectors, unless that is more than rounding."""
    inside = np.zeros((frame.d_in * frame.d_out, frame.jet.shape[3]), bool)
    for sector in frame.sectors:
        inside[np.ix_(sector.pairs, sector.kraus)] = True
    jet = (frame.jet.T * inside.reshape(frame.jet.shape[1:4]).T[..., None]).T
    leak = frame.leak + norm(jet - frame.jet)
    return replace(frame, jet=jet, leak=leak) if leak < _EXACT else None


def _phase_choices(frame: Frame) -> list[Frame]:
    """List the frame, and those that absorb the unitary part of the largest operator."""
    if frame.d_in != frame.d_out:
        return [frame]
    operators = []
    for sector in frame.sectors:
        columns = frame.jet[0].reshape(frame.d_in**2, -1)[:, sector.kraus]
        principal = columns @ dagger(np.linalg.svd(columns)[2][:1])
        operators.append(principal.reshape(frame.d_in, -1).T)
    unitary = nearest_isometry(max(operators, key=lambda k: abs(np.linalg.det(k))))
    identity = np.eye(frame.d_in)
    turned = _rotated(frame, dagger(unitary), identity), _rotated(frame, identity, unitary)
    return [frame, *filter(None, map(_confined, turned))]


def _real(frame: Frame, field: Field) -> Frame | None:
    """Remix the operators of each sector into real ones, if that is possible."""
    phases = np.array([1, 1 if field == "symmetric" else -1j])[:, None, None]
    jet = np.zeros((2, frame.d_in * frame.d_out, frame.jet.shape[3]))
    leak = frame.leak
    for sector in frame.sectors:
        count = len(sector.kraus)
        columns = (phases * frame.local(sector)).reshape(-1, count)
        both = np.hstack([columns.real, columns.imag])
        remixed = both @ np.linalg.svd(both)[2][:count].T
        # A real span is not enough: the operators must be a unitary mixture of the real ones.
        leak += norm(columns - remixed @ nearest_isometry(np.linalg.pinv(remixed) @ columns))
        jet[np.ix_(np.arange(2), sector.pairs, sector.kraus)] = remixed.reshape(2, -1, count)
    if leak >= _EXACT:
        return None
    return replace(frame, jet=jet.reshape(frame.jet.shape), field=field, leak=leak)
