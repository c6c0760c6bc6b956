"""Upper bounds on the QFI for any number of uses, from one use alone.

All are built from α = Σ K'†K' and β = i Σ K†K', with K' taken in a gauge h. Every h gives a valid
bound, so the norms are recomputed from the h that the solver returns.
"""

import math
from collections.abc import Callable
from dataclasses import InitVar, dataclass
from functools import cached_property, partial

import cvxpy as cp
import numpy as np
from scipy.optimize import minimize_scalar

from optimize.chained import chain
from optimize.channel import Channel, require_channel
from optimize.channel.symmetry import Frame, find_frame
from optimize.errors import InputError, whole_number
from optimize.linalg import Array, dagger, hermitian_part, norm
from optimize.machine import require_memory
from optimize.sdp.packing import pack, unpack
from optimize.sdp.solvers.modelled import run


@dataclass(frozen=True)
class Bounds:
    """Upper bounds on the QFI of `uses` uses.

    Attributes:
        parallel: For Par: 4 min [N‖α‖ + N(N-1)‖β‖²].
        sequential: For Seq: 4 min [N‖α‖ + N(N-1)‖β‖(‖β‖ + 2√‖α‖)].
        iterative: For Seq: 4 c_N, where c_{n+1} = min [c_n + ‖α‖ + 2‖β‖√c_n] and c_0 = 0
            (Kurdziałek et al., 2023).
        scaling: "standard" if the QFI grows as N, "heisenberg" if as N².
        coefficient: The limit of the QFI over N, or over N².
    """

    uses: int
    parallel: float
    sequential: float
    iterative: float
    scaling: str
    coefficient: float
    _chain: InitVar[Callable[[], float] | None] = None

    def __post_init__(self, _chain: Callable[[], float] | None) -> None:
        object.__setattr__(self, "_tighter", _chain)

    @cached_property
    def chained(self) -> float:
        """For Seq, and never above `iterative`. It takes seconds, so it is found on first use."""
        return min(self.iterative, (vars(self)["_tighter"] or (lambda: math.inf))())


class _TradeOff:
    """The least ‖α‖ against the least ‖β‖, explored point by point."""

    def __init__(self, frame: Frame) -> None:
        kraus, tangent = frame.jet.transpose(0, 2, 3, 1)  # (output, operator, input)
        rank, size = kraus.shape[1:]
        require_memory(100.0 * (rank * frame.d_out + size) ** 4, "bounding this channel")
        self._isometry, self._tangent = kraus.reshape(-1, size), tangent.reshape(-1, size)
        gauges = unpack(np.eye(rank * rank), rank, real=False)
        self._moves = (gauges[:, None] @ kraus).reshape(len(gauges), -1, size)
        # Whitened, so that the gauge of a weak operator is as easy to find as any other.
        lengths = np.linalg.norm(self._moves, axis=(1, 2))
        self._moves = self._moves[lengths > 1e-12] / lengths[lengths > 1e-12, None, None]
        self.points: list[tuple[float, float]] = []
        self._record(np.zeros(len(self._moves)))
        self._h, self._weights = cp.Variable(len(self._moves)), cp.Parameter(2, nonneg=True)
        alpha, beta = cp.Variable(), cp.Variable()
        slope = self._affine(self._tangent, self._moves)
        back = dagger(self._isometry)
        overlap = self._affine(hermitian_part(back @ self._tangent), back @ self._moves)
        identity = np.eye(2 * size)
        self._alpha = alpha
        self._bounded = cp.bmat([[alpha * identity, slope.T], [slope, np.eye(slope.shape[0])]]) >> 0
        limits = [self._bounded, beta * identity + overlap >> 0, beta * identity - overlap >> 0]
        self._problem = cp.Problem(cp.Minimize(self._weights @ cp.hstack([alpha, beta])), limits)

    def _affine(self, constant: Array, linear: Array) -> cp.Expression:
        constant, linear = (
            np.block([[m.real, -m.imag], [m.imag, m.real]]) for m in (constant, linear)
        )
        flat = linear.reshape(len(linear), -1).T @ self._h
        return constant + cp.reshape(flat, constant.shape, order="C")

    def _record(self, h: Array) -> tuple[float, float]:
        slope = self._tangent + np.tensordot(h, self._moves, 1)
        alpha, beta = (np.linalg.norm(m, 2) for m in (slope, dagger(self._isometry) @ slope))
        self.points.append((float(alpha) ** 2, float(beta)))
        return self.points[-1]

    def best(self, price: float) -> tuple[float, float]:
        """The point with the least ‖α‖ + price ‖β‖."""
        self._weights.value = np.array([1, price]) / math.sqrt(1 + price)
        if run(self._problem, "CLARABEL", 1e-8):
            self._record(self._h.value)
        return min(self.points, key=lambda point: point[0] + price * point[1])

    def least_beta(self) -> float:
        self._weights.value = np.array([0.0, 1.0])
        if run(self._problem, "CLARABEL", 1e-8):
            self._record(self._h.value)
        return min(beta for _, beta in self.points)

    def alpha_without_beta(self) -> float | None:
        """The least ‖α‖ with β = 0, or None if no gauge cancels β."""
        back = dagger(self._isometry)
        system, target = pack(back @ self._moves, False).T, -pack(back @ self._tangent, False)
        inverse = np.linalg.pinv(system, rcond=1e-9)
        h = inverse @ target
        if norm(system @ h - target) > 1e-8:
            return None
        alpha, _ = self._record(h)
        cancelled = [self._bounded, system @ self._h == target]
        if run(cp.Problem(cp.Minimize(self._alpha), cancelled), "CLARABEL", 1e-8):
            h = self._h.value - inverse @ (system @ self._h.value - target)
            alpha = min(alpha, self._record(h)[0])
        self.points.append((alpha, 0.0))
        return alpha


def bounds(channel: Channel, uses: int) -> Bounds:
    """Upper bounds for Par and Seq, and the asymptotic scaling. The cost hardly depends on N."""
    n = whole_number("uses", uses, 1)
    if n > 10**12:
        raise InputError("uses must be at most 10^12")
    frame = find_frame(require_channel(channel), reduce=False)
    if frame.scale == 0:
        return Bounds(n, 0.0, 0.0, 0.0, "standard", 0.0)
    curve, scale = _TradeOff(frame), 4 * frame.scale**2
    standard = curve.alpha_without_beta()
    coefficient = curve.least_beta() ** 2 if standard is None else standard
    iterative = _iterative(curve, n)
    parallel, sequential = (_closed_form(curve, n, cross) for cross in (0, 2))
    scaling = "heisenberg" if standard is None else "standard"
    return Bounds(
        n,
        scale * parallel,
        scale * sequential,
        scale * iterative,
        scaling,
        scale * coefficient,
        partial(_chained, channel, n),
    )


def _chained(channel: Channel, uses: int) -> float:
    done, qfi = chain(channel, uses)
    if done == uses:
        return qfi
    frame = find_frame(channel, reduce=False)
    curve, scale = _TradeOff(frame), 4 * frame.scale**2
    curve.alpha_without_beta()
    return scale * _iterative(curve, uses, done, qfi / scale)


def ceilings(channel: Channel) -> Callable[[int], float]:
    """A quick bound on Seq for any number of uses. It is tight where the noise can be corrected."""
    frame = find_frame(channel, reduce=False)
    if frame.scale == 0:
        return lambda uses: 1.0
    curve = _TradeOff(frame)
    curve.alpha_without_beta()
    points = {curve.best(price) for price in 10.0 ** np.arange(-2, 4, 0.5)} | {curve.best(0.0)}
    totals = [0.0]

    def ceiling(uses: int) -> float:
        while len(totals) <= uses:
            totals.append(totals[-1] + min(a + 2 * b * totals[-1] ** 0.5 for a, b in points))
        return 4 * frame.scale**2 * totals[uses]

    return ceiling


def _closed_form(curve: _TradeOff, n: int, cross: int) -> float:
    def value(point: tuple[float, float]) -> float:
        alpha, beta = point
        return n * alpha + n * (n - 1) * beta * (beta + cross * math.sqrt(alpha))

    def at(exponent: float) -> float:
        return value(curve.best(10.0**exponent))

    grid = np.arange(-3, math.log10(n) + 2, 0.5)
    centre = min(grid, key=at)
    minimize_scalar(at, bounds=(centre - 0.5, centre + 0.5), options={"xatol": 1e-5})
    return min(map(value, curve.points))


def _iterative(curve: _TradeOff, uses: int, done: int = 0, total: float = 0.0) -> float:
    priced = -1.0
    while done < uses:
        if done < 100 or total > 1.05 * priced:
            (alpha, beta), priced = curve.best(2 * math.sqrt(total)), total
        # Far out, take many steps at once, each charged as much as the last of them.
        steps = min(uses - done, max(1, done // 20_000))
        drift = steps * beta
        root = drift + math.sqrt(drift**2 + total + steps * alpha) if steps > 1 else total**0.5
        total, done = total + steps * (alpha + 2 * beta * root), done + steps
    return total
