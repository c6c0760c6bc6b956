"""This trades ‖α‖ against ‖β‖ for one use, with α = Σ K'†K' and β = i Σ K†K' in a gauge h.

Every h gives a valid bound, so the norms are recomputed from whatever h is found. Many prices of β
are solved at once by a barrier method, since a general solver's set-up would take longer than that.
"""

from collections.abc import Iterable

import numpy as np

from optimize.channel import Channel
from optimize.channel.dynamics import Entry
from optimize.channel.symmetry import find_frame
from optimize.linalg import Array, dagger, hermitian_part, norm
from optimize.machine import require_memory
from optimize.sdp.packing import pack, unpack

Point = tuple[float, float]
_GAP, _SHRINK = 1e-9, 0.03  # the barrier's last weight relative to the value, and each cut in it
_MOST_STEPS, _HALVINGS = 150, 12
_BATCH_BYTES = 1e8


class TradeOff:
    """A trade-off holds the points found so far, in the channel's own units.

    An environment counts as the probe's.
    """

    def __init__(self, channel: Entry) -> None:
        frame = find_frame(Channel(channel.kraus, channel.derivative), reduce=False)
        kraus, tangent = frame.jet.transpose(0, 2, 3, 1)  # (output, operator, input)
        rank, size = kraus.shape[1:]
        self._bytes = 100.0 * rank**2 * (rank**2 + kraus.size)
        require_memory(self._bytes, "bounding this channel")
        self._scale, self._back = frame.scale, dagger(kraus.reshape(-1, size))
        self._tangent = tangent.reshape(-1, size)
        gauges = unpack(np.eye(rank * rank), rank, real=False)
        moves = (gauges[:, None] @ kraus).reshape(len(gauges), -1, size)
        # Whitened, so that the gauge of a weak operator is as easy to find as any other.
        lengths = np.linalg.norm(moves, axis=(1, 2))
        self._moves = moves[lengths > 1e-12] / lengths[lengths > 1e-12, None, None]
        self._points = self._norms(self._tangent[None])
        self._prices: list[float] = []
        self.without_beta = self._cancel_beta()

    def explore(self, prices: Iterable[float], slack: float = 1e-8) -> None:
        """Find the least ‖α‖ + price ‖β‖ for each, unless it is known to within this share."""
        wanted, solved = np.unique(np.fromiter(prices, float)), np.sort(self._prices)
        if len(solved) and len(wanted):
            # That least value is concave in the price, so a chord bounds it from below.
            floors = np.interp(wanted, solved, self._least(solved), left=0)
            wanted = wanted[self._least(wanted) > floors * (1 + slack)]
        self._prices += wanted.tolist()
        batches = min(len(wanted), 1 + int(len(wanted) * self._bytes / _BATCH_BYTES))
        for batch in np.array_split(wanted, batches) if batches and self._scale else ():
            slopes = _minimised(self._tangent, self._moves, self._back, batch / self._scale)
            self._points = np.vstack([self._points, self._norms(slopes)])

    def _least(self, prices: Array) -> Array:
        return (self._points[:, :1] + self._points[:, 1:] * prices).min(axis=0)

    def edges(self, price: float) -> list[float]:
        """Return the prices on each side at which another point takes over.

        A better one may lie there.
        """
        alpha, beta = (self._points - self.best(price)).T
        distinct = np.abs(beta) > 1e-6 * self._points[:, 1].max()
        ties = -alpha[distinct] / beta[distinct]
        sides = ties[beta[distinct] > 0].max(initial=0), ties[beta[distinct] < 0].min(initial=1e200)
        return [float(side) for side in sides if 0 < side < 1e200]

    def best(self, price: float) -> Point:
        alpha, beta = self._points[(self._points @ [1, price]).argmin()]
        return float(alpha), float(beta)

    def _norms(self, slopes: Array) -> Array:
        sizes = (np.linalg.norm(part, 2, axis=(1, 2)) for part in (slopes, self._back @ slopes))
        return (self._scale * np.column_stack(list(sizes))) ** [2, 1]

    def _cancel_beta(self) -> float | None:
        """Return the least ‖α‖ with β = 0, or None if no gauge cancels β."""
        system = pack(self._back @ self._moves, False).T
        target = -pack(self._back @ self._tangent, False)
        h, _, rank, _ = np.linalg.lstsq(system, target, rcond=1e-9)
        if norm(system @ h - target) > 1e-8:
            return None
        free = np.tensordot(np.linalg.svd(system)[2][rank:], self._moves, 1)
        start = self._tangent + np.tensordot(h, self._moves, 1)
        alpha = float(self._norms(_minimised(start, free, 0 * self._back, np.ones(1)))[0, 0])
        self._points = np.vstack([self._points, [alpha, 0.0]])
        return alpha


def _minimised(tangent: Array, moves: Array, back: Array, prices: Array) -> Array:
    """Return K' at the least a + price b, under a ⪰ α and b ⪰ ±β. The variables are (a, b, h)."""
    count, identity = len(prices), np.eye(tangent.shape[1])
    costs = np.zeros((count, 2 + len(moves)))
    costs[:, 0], costs[:, 1] = 1, np.maximum(prices, 1e-9)
    x, turns = np.zeros_like(costs), hermitian_part(back @ moves)
    x[:, 0], x[:, 1] = 2 * norm(tangent) ** 2, 2 * norm(tangent)
    x[:, :2] += (costs * x).sum(axis=1, keepdims=True) / costs[:, :2]

    def slacks(points: Array) -> tuple[Array, Array]:
        slopes = tangent + np.tensordot(points[:, 2:], moves, 1)
        beta, (a, b) = hermitian_part(back @ slopes), points[:, :2].T[..., None, None] * identity
        return slopes, np.stack([a - dagger(slopes) @ slopes, b - beta, b + beta], axis=1)

    def barrier(points: Array) -> Array:
        values = np.linalg.eigvalsh(slacks(points)[1])
        return np.where(values > 0, -np.log(values.clip(1e-300)), np.inf).sum(axis=(1, 2))

    weights, active = (costs * x).sum(axis=1) / (3 * len(identity)), np.arange(count)
    for _ in range(_MOST_STEPS):
        here, pull = x[active], costs[active] / weights[active, None]
        step, gain = _newton_step(*slacks(here), moves, turns, pull)
        step, start = np.nan_to_num(step, posinf=0, neginf=0), barrier(here)
        lengths, failed = np.ones(len(active)), np.ones(len(active), bool)
        for _ in range(_HALVINGS):
            change = lengths[failed, None] * step[failed]
            rise = barrier(here[failed] + change) - start[failed] + (pull[failed] * change).sum(1)
            failed[failed] = ~(rise + (lengths * gain)[failed] / 5 <= 1e-3)
            if not failed.any():
                break
            lengths[failed] /= 3
        x[active[~failed]] += (lengths[:, None] * step)[~failed]
        centred = active[(gain < 1) | failed]
        weights[centred] *= _SHRINK
        if not len(active := np.flatnonzero(weights > _GAP * _SHRINK * (costs * x).sum(axis=1))):
            break
    return slacks(x)[0]


def _newton_step(
    slopes: Array, slacks: Array, moves: Array, turns: Array, pull: Array
) -> tuple[Array, Array]:
    """Return, for each price, the step and the square of Newton's decrement."""
    values, vectors = np.linalg.eigh(slacks)
    roots, (count, rows, size) = vectors / np.sqrt(values.clip(1e-300))[..., None, :], slopes.shape
    changes = np.zeros((count, 3, pull.shape[1], size, size), complex)
    changes[:, 0, 0] = changes[:, 1, 1] = changes[:, 2, 1] = np.eye(size)
    changes[:, 0, 2:] = -2 * hermitian_part(
        np.tensordot(slopes.conj(), moves, (1, 1)).swapaxes(1, 2)
    )
    changes[:, 1, 2:], changes[:, 2, 2:] = -turns, turns
    for _ in range(2):
        changes = dagger((changes.reshape(count, 3, -1, size) @ roots).reshape(changes.shape))
    gradient = pull - np.einsum("ncvii->nv", changes).real
    flat = changes.swapaxes(1, 2).reshape(*pull.shape, -1).copy().view(float)
    hessian = flat @ flat.swapaxes(1, 2)
    bends = (moves.reshape(-1, size) @ roots[:, 0]).view(float)
    bends = bends.reshape(count, len(moves), 2 * rows * size)
    hessian[:, 2:, 2:] += 2 * bends @ bends.swapaxes(1, 2)
    hessian += 1e-15 * hessian * np.eye(pull.shape[1])
    try:
        step = -np.linalg.solve(hessian, gradient[..., None])[..., 0]
    except np.linalg.LinAlgError:
        step = -(np.linalg.pinv(hessian) @ gradient[..., None])[..., 0]
    return step, -(step * gradient).sum(axis=1)
