"""The teeth for damping have the dynamic program's angles, refitted to what a tooth can see.

All histories of one context share the state a|00⟩ + b|11⟩. They differ in its derivative, which is
i times a real vector χ in the three directions beside it. Everything is linear in (1, χ), so its
matrix of second moments is all that is carried.
"""

import math
from collections.abc import Callable, Iterator
from functools import reduce

import numpy as np
from scipy.optimize import minimize

from optimize.bounds.attained import Policy
from optimize.linalg import Array
from synth.feedback.contexts import Level

_FIT_WORK, _MOST_STEPS = 15_000, 400  # uses times steps, which take some seconds; steps
_RARE = 1e-9  # added to a chance, in the scale of the angles that only it meets
_PLANES = (1, 2), (1, 3), (2, 3)
_READ = np.diag([0.0, 4, 4, 0])  # one fixed readout catches two of the three directions
_READOUT_FRAME = np.array([[1, 0, 0, 1], [0, 1, 1, 0], [1, 0, 0, -1], [0, 1, -1, 0]]) / math.sqrt(2)


def _use(p: float, beta: Array) -> Array:
    """Return how a use maps (1, χ), without a jump and with one, times the root of its chance."""
    a, b = np.cos(beta), np.sin(beta)
    root, maps = np.sqrt(1 - p * b**2), np.zeros((2, len(beta), 4, 4), beta.dtype)
    maps[0, :, 0, 0], maps[0, :, 2, 2], maps[0, :, 3, 3] = root, math.sqrt(1 - p), 1
    maps[0, :, 1, 1] = math.sqrt(1 - p) / root
    maps[0, :, 1, 0] = maps[0, :, 1, 1] * a * b
    maps[1, :, 0, 0], maps[1, :, 2, 2] = math.sqrt(p) * b, math.sqrt(p)
    return maps.reshape(-1, 4, 4)


def _turns(angles: Array) -> list[Array]:
    turns = []
    for (i, j), angle in zip(_PLANES, angles.T, strict=True):
        turns.append(turn := np.tile(np.eye(4), (len(angle), 1, 1)))
        turn[:, i, i] = turn[:, j, j] = np.cos(angle)
        turn[:, j, i], turn[:, i, j] = np.sin(angle), -np.sin(angle)
    return turns


def _pooled(level: Level, moments: Array) -> Array:
    pooled = np.zeros((level.targets.max() + 1, 4, 4))
    np.add.at(pooled, level.targets, moments)
    return pooled


def _carried(maps: Array, moments: Array) -> Array:
    return maps @ np.concatenate([moments, moments]) @ maps.swapaxes(1, 2)


class _Fit:
    """This fits β for each context before a use, and the rotation of χ for each case after it."""

    def __init__(self, p: float, levels: list[Level]) -> None:
        self._p, self._levels, uses = p, levels, len(levels)
        policy, moments = Policy(p, uses), np.diag([1.0, 0, 0, 0])[None]
        beta, self._rotations, starts, scales = policy.angles(uses, np.zeros(1))[0], [], [], []
        for left, level in zip(range(uses - 1, -1, -1), levels, strict=True):
            after = _carried(_use(p, beta), moments)
            starts += [beta, np.zeros(3 * len(after))]
            scales += [self._scale(moments), np.repeat(self._scale(after), 3)]
            pooled = _pooled(level, after)
            s = np.sqrt(
                np.trace(pooled[:, 1:, 1:], axis1=1, axis2=2).clip(0) / pooled[:, 0, 0].clip(1e-30)
            )
            beta, delta = policy.angles(left, s) if left else (s, 0 * s)
            self._rotations.append(rotation := _aimed(after, delta[level.targets]))
            moments = _pooled(level, rotation @ after @ rotation.swapaxes(1, 2))
        self._cuts = np.cumsum([len(start) for start in starts])[:-1]
        self._start, self._scales = np.concatenate(starts), np.concatenate(scales)
        self._unit = policy.value(uses)

    @staticmethod
    def _scale(moments: Array) -> Array:
        return 1 / np.sqrt(
            np.trace(moments, axis1=1, axis2=2) / np.trace(moments.sum(axis=0)) + _RARE
        )

    def angles(self, x: Array) -> Iterator[tuple[Array, list[Array], Array]]:
        parts = np.split(self._start + self._scales * x, self._cuts)
        for beta, turns, rotation in zip(parts[::2], parts[1::2], self._rotations, strict=True):
            yield beta, _turns(turns.reshape(-1, 3)), rotation

    def loss(self, x: Array) -> tuple[float, Array]:
        moments, trail = np.diag([1.0, 0, 0, 0])[None], []
        for level, (beta, turns, rotation) in zip(self._levels, self.angles(x), strict=True):
            use = _use(self._p, beta + 1e-30j)  # its imaginary part is its derivative
            whole = reduce(np.matmul, [*turns, rotation])
            trail.append((level, moments, use, turns, whole))
            moments = _pooled(level, _carried(whole @ use.real, moments))
        worth, gradient = np.tile(_READ, (len(moments), 1, 1)), []
        value = float((worth * moments).sum())
        for level, before, use, turns, whole in trail[::-1]:
            maps, later = whole @ use.real, worth[level.targets]
            pull = 2 * later @ maps @ np.concatenate([before, before])
            torque, by_angle = pull @ maps.swapaxes(1, 2), []
            for (i, j), turn in zip(_PLANES, turns, strict=True):
                by_angle.append(torque[:, j, i] - torque[:, i, j])
                torque = turn.swapaxes(1, 2) @ torque @ turn
            by_beta = (pull * (whole @ use.imag)).sum(axis=(1, 2)).reshape(2, -1).sum(axis=0) * 1e30
            gradient += [np.transpose(by_angle).ravel(), by_beta]
            worth = (maps.swapaxes(1, 2) @ later @ maps).reshape(2, -1, 4, 4).sum(axis=0)
        return -value / self._unit, -np.concatenate(gradient[::-1]) * self._scales / self._unit

    def best(self, effort: float, ended: Callable[[], bool]) -> Array:
        def watch(x: Array) -> None:
            if ended():
                raise StopIteration

        steps = max(3, round(effort * min(_MOST_STEPS, _FIT_WORK / len(self._levels))))
        options = {"maxiter": steps, "maxfun": 2 * steps + 20, "ftol": 1e-14, "gtol": 1e-10}
        return minimize(
            self.loss, 0 * self._start, jac=True, method="L-BFGS-B", callback=watch, options=options
        ).x


def _aimed(moments: Array, delta: Array) -> Array:
    """Return rotations that put χ's main direction at the angle δ, and the next in that plane."""
    axes = np.linalg.eigh(moments[:, 1:, 1:])[1][:, :, ::-1].swapaxes(1, 2).copy()
    axes[:, 0] *= np.where((axes[:, 0] * moments[:, 0, 1:]).sum(axis=1) < 0, -1, 1)[:, None]
    axes[:, 2] *= np.linalg.det(axes)[:, None]
    rotations = np.tile(np.eye(4), (len(axes), 1, 1))
    rotations[:, 1:, 1:] = axes
    return _turns(np.outer(delta, [1, 0, 0]))[0] @ rotations


def _frames(a: Array, b: Array) -> Array:
    """Return the state and the three directions as columns, with the probe as the lower bit."""
    frames, size = np.zeros((len(a), 4, 4)), np.hypot(a, b)
    frames[:, 0, 0] = frames[:, 3, 1] = a / size
    frames[:, 3, 0], frames[:, 0, 1] = b / size, -b / size
    frames[:, 1, 2] = frames[:, 2, 3] = 1
    return frames


def _proper(frame: Array) -> Array:
    return frame * [1, 1, 1, np.linalg.det(frame)]


def damping_teeth(
    p: float, levels: list[Level], effort: float, ended: Callable[[], bool]
) -> tuple[Array, list[Array]]:
    """Return the first state, and after each use a rotation of the two qubits for each case."""
    fit = _Fit(p, levels)
    angles = list(fit.angles(fit.best(effort, ended)))
    frames = [_frames(np.cos(beta), np.sin(beta)) for beta, _, _ in angles]
    jumped, teeth = _proper(np.eye(4)[:, [2, 1, 0, 3]]), []
    for number, (level, (beta, turns, rotation)) in enumerate(zip(levels, angles, strict=True), 1):
        spared = _frames(np.cos(beta), math.sqrt(1 - p) * np.sin(beta))
        after = np.concatenate([spared, np.broadcast_to(jumped, spared.shape)])
        wanted = frames[number][level.targets] if number < len(levels) else _proper(_READOUT_FRAME)
        teeth.append(reduce(np.matmul, [wanted, *turns, rotation, after.swapaxes(1, 2)]))
    return frames[0][0, :, 0], teeth
