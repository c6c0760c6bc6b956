"""A dynamic program in one variable gives the best strategy that measures each jump of damping.

Each history of jumps leaves the probe and one ancilla in a pure state a|00⟩ + b|11⟩, whose QFI is
4s². A tooth chooses b, and turns the share d of the derivative onto |10⟩, where a jump spares it.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from optimize.channel import Dynamics
from optimize.channel.dynamics import is_plain
from optimize.channel.symmetry import find_frame
from optimize.linalg import Array, dagger

_POINTS = 121
_WHOLE_TREE, _LONGEST = 14, 2000  # uses that are summed history by history, and solved at all
_MARGIN = 1e-5  # a grid twice as fine moves the value by less than this
_SCANS, _STEP = 12, 1e-3  # uses for which the angles are scanned; the step of a difference
_PATTERN = np.array([[[1, 0], [0, 1]], [[0, 1], [0, 0]]], bool)
_STENCIL = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [-1, -1]])


class Damping(NamedTuple):
    """Between `entering` and `leaving`, the channel turns by `rate` φ about z and decays by p."""

    p: float
    rate: float
    entering: Array
    leaving: Array


@lru_cache(maxsize=16)
def damping_of(channel: Dynamics) -> Damping | None:
    """Return None unless this is amplitude damping in some basis, with φ a turn about its axis."""
    if not is_plain(channel) or channel.entries[0].kraus.shape != (2, 2, 2):
        return None
    frame = find_frame(channel.entries[0], reduce=True)
    if frame.field != "symmetric":
        return None
    entering, leaving, jet = (
        frame.basis_in,
        dagger(frame.basis_out),
        frame.jet.transpose(0, 3, 2, 1),
    )
    jet = jet[:, np.argsort(np.abs(jet[0, :, 0, 1]) + np.abs(jet[0, :, 1, 0]))]
    if abs(jet[0, 1, 1, 0]) > abs(jet[0, 1, 0, 1]):
        entering, leaving, jet = entering[:, ::-1], leaving[::-1], jet[..., ::-1, ::-1]
    stays, slopes = jet[:, 0].diagonal(0, 1, 2)
    if np.abs(jet[:, ~_PATTERN]).max() > 1e-10 or min(abs(stays[1]), abs(jet[0, 1, 0, 1])) < 1e-6:
        return None
    rate = frame.scale * abs(slopes[1] / stays[1] - slopes[0] / stays[0])
    return Damping(
        float(jet[0, 1, 0, 1] ** 2), float(rate), entering, np.sign(stays)[:, None] * leaving
    )


def outcomes_of(p: float, s: Array, beta: Array, delta: Array) -> tuple[Array, Array, Array]:
    """Return the chance of a jump, and s without one and with one, for b = sin β and d = sin δ."""
    a, b, c, d = np.cos(beta), np.sin(beta), np.cos(delta), np.sin(delta)
    q = 1 - p * b**2
    return (
        1 - q,
        np.sqrt((1 - p) * ((s * c + a * b) ** 2 / q + (s * d) ** 2) / q),
        np.abs(s * d / b),
    )


class Policy:
    """A policy has the best angles and their gain, for any s and any number of uses left."""

    def __init__(self, p: float, uses: int, points: int = _POINTS) -> None:
        self._p, top = p, 1 + min(0.6 * uses, 4 * math.sqrt(uses * (1 - p) / p))
        self._grid = top * np.linspace(0, 1, points) ** 2
        self._gains = [CubicSpline(self._grid, 0 * self._grid)]
        self._choices = [choice := np.zeros((points, 2))]
        for left in range(1, uses + 1):
            choice, gain = self._best(left, self._grid, choice, scan=left <= _SCANS)
            self._gains.append(CubicSpline(self._grid, gain))
            self._choices.append(choice)

    def value(self, uses: int) -> float:
        return float(self._gains[uses](0.0))

    def angles(self, left: int, s: Array) -> tuple[Array, Array]:
        nearest = np.searchsorted(self._grid, s).clip(max=len(self._grid) - 1)
        return _angles(self._best(left, s, self._choices[left][nearest], scan=False)[0])

    def _gain(self, left: int, s: Array, choice: Array) -> Array:
        """Return the gain in the QFI by the end.

        Past the grid, the gain is taken to grow no further.
        """
        jump, *after = outcomes_of(self._p, s, *_angles(choice))
        worth = [
            4 * (one**2 - s**2) + self._gains[left - 1](one.clip(max=self._grid[-1]))
            for one in after
        ]
        return (1 - jump) * worth[0] + jump * worth[1]

    def _best(self, left: int, s: Array, choice: Array, *, scan: bool) -> tuple[Array, Array]:
        def best_of(trials: Array) -> tuple[Array, Array]:
            gains = self._gain(left, s, trials)
            return trials[gains.argmax(axis=0), np.arange(len(s))], gains.max(axis=0)

        if scan:
            grid = np.stack(np.meshgrid(np.linspace(-7, 1, 33), np.linspace(0, 1.5, 16)), -1)
            choice = best_of(np.broadcast_to(grid.reshape(-1, 1, 2), (grid.size // 2, len(s), 2)))[
                0
            ]
        for _ in range(20):
            at, east, west, north, south, both, neither = self._gain(
                left, s, choice + _STEP * _STENCIL[:, None]
            )
            xx, yy = east + west - 2 * at, north + south - 2 * at
            xy = (both + neither - 2 * at - xx - yy) / 2
            bends, axes = np.linalg.eigh(np.stack([xx, xy, xy, yy], -1).reshape(-1, 2, 2))
            slopes = np.stack([east - west, north - south], -1)[:, None] / 2 @ axes
            moves = (_STEP * slopes / (np.abs(bends[:, None]) + 1e-13)).clip(-0.5, 0.5)
            step = (moves @ axes.swapaxes(1, 2))[:, 0]
            choice, gain = best_of(choice + np.array([0, 0.05, 0.3, 1])[:, None, None] * step)
            if (gain - at).max() < 1e-7 * (1 - self._p + gain.max()):
                break
        return choice, gain


def _angles(choice: Array) -> tuple[Array, Array]:
    """Return the angles from ln tan β and δ/β, in which the optimum is about as wide for any s."""
    beta = np.arctan(np.exp(choice[..., 0]))
    return beta, np.abs(choice[..., 1]) * beta


def attained(channel: Dynamics, uses: int) -> float | None:
    """Return a QFI that Seq reaches.

    For thousands of uses, it is that of a shorter run, repeated.
    """
    if (damping := damping_of(channel)) is None:
        return None
    policy = Policy(damping.p, length := min(uses, _LONGEST))
    if uses > _WHOLE_TREE:
        whole = uses // length * policy.value(length) + policy.value(uses % length)
        return whole * (1 - _MARGIN) * damping.rate**2
    chances, s = np.ones(1), np.zeros(1)
    for left in range(uses, 0, -1):
        jump, *after = outcomes_of(damping.p, s, *policy.angles(left, s))
        chances, s = np.concatenate([chances * (1 - jump), chances * jump]), np.concatenate(after)
    return float(4 * chances @ s**2 * damping.rate**2)
