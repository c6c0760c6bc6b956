"""These teeth are for any other channel with jumps, whose flags leave a mixed state.

Each history has a real density matrix of the probe and one ancilla, and a derivative that is i
times an antisymmetric one. Each has a rotation of its own, which is a product of two quaternions.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import minimize

from optimize.linalg import Array
from synth.budget import Budget

_STARTS, _STEPS, _FLOOR = 6, 600, 1e-12
_ONE, _X, _J, _Z = np.eye(2), np.eye(2)[::-1], np.array([[0, -1], [1, 0]]), np.diag([1, -1])
_LEFT = [np.kron(*pair) for pair in ((_ONE, _ONE), (_ONE, _J), (_J, _Z), (_J, _X))]
_RIGHT = [np.kron(*pair) for pair in ((_ONE, _ONE), (_J, _ONE), (_Z, _J), (_X, _J))]
_PRODUCTS = np.array([[left @ right for right in _RIGHT] for left in _LEFT]).reshape(16, 16)


def _use_maps(step: Array, jumps: Sequence[int]) -> Array:
    """Return, for each value of the flag, the map on a state and its derivative as 32 numbers."""
    maps = np.zeros((2, 2, 16, 2, 16))
    for kraus, slope, flag in zip(*np.kron(np.eye(2), step[:, :, 0, :, 0]), jumps, strict=True):
        for order in 0, 1:
            maps[flag, order, :, order] += np.kron(kraus, kraus).T
        maps[flag, 0, :, 1] += (np.kron(slope, kraus) - np.kron(kraus, slope)).T
    return maps.reshape(2, 32, 32)


def _rotations(x: Array) -> tuple[Array, Array, Array]:
    sizes = np.linalg.norm(x.reshape(-1, 2, 4), axis=2, keepdims=True)
    units = x.reshape(-1, 2, 4) / sizes
    return (
        ((units[:, 0, :, None] * units[:, 1, None]).reshape(-1, 16) @ _PRODUCTS).reshape(-1, 4, 4),
        units,
        sizes,
    )


def _loss(x: Array, maps: Array, uses: int) -> tuple[float, Array]:
    """Return minus the information of Y on the probe and Z on the ancilla, with its gradient."""
    rotations, units, sizes = _rotations(x)
    states, trail = np.zeros((1, 2, 4, 4)), []
    states[0, 0, 0, 0] = 1
    for number in range(uses + 1):
        turn = rotations[len(states) - 1 : 2 * len(states) - 1, None]
        trail.append((turn, states))
        states = turn @ states @ turn.swapaxes(2, 3)
        if number < uses:
            states = (states.reshape(-1, 32) @ maps).reshape(-1, 2, 4, 4)
    pull, value, by_rotation = np.zeros(states.shape), 0.0, []
    for low in 0, 2:
        ratio = states[:, 1, low, low + 1] / (
            states[:, 0, low, low] + states[:, 0, low + 1, low + 1] + _FLOOR
        )
        value += 4 * float(ratio @ states[:, 1, low, low + 1])
        pull[:, 0, low, low] = pull[:, 0, low + 1, low + 1] = -4 * ratio**2
        pull[:, 1, low, low + 1], pull[:, 1, low + 1, low] = 4 * ratio, -4 * ratio
    for number, (turn, before) in enumerate(trail[::-1]):
        if number:
            pull = (pull.reshape(2, -1, 32) @ maps.swapaxes(1, 2)).sum(axis=0).reshape(before.shape)
        both = pull @ turn @ before.swapaxes(2, 3) + pull.swapaxes(2, 3) @ turn @ before
        by_rotation.append(both.sum(axis=1))
        pull = turn.swapaxes(2, 3) @ pull @ turn
    pairs = (np.concatenate(by_rotation[::-1]).reshape(-1, 16) @ _PRODUCTS.T).reshape(-1, 4, 4)
    by_unit = np.stack(
        [pairs @ units[:, 1, :, None], pairs.swapaxes(1, 2) @ units[:, 0, :, None]], 1
    )[..., 0]
    by_unit -= units * (by_unit * units).sum(axis=2, keepdims=True)
    return -value, -(by_unit / sizes).ravel()


def mixed_teeth(
    step: Array, jumps: Sequence[int], uses: int, budget: Budget, ended: Callable[[], bool]
) -> tuple[Array, list[Array]]:
    """Do as `damping_teeth` does, with every flag in view.

    The newest flag leads a history's number.
    """
    rng = np.random.default_rng(budget.seed)
    fits = []
    maps = _use_maps(
        step * np.reshape([1, 1 / (uses * np.abs(step[1]).max())], (2, 1, 1, 1, 1, 1)), jumps
    )
    # A shorter quaternion turns faster, which suits a history that is rare.
    flags = np.concatenate([[bin(k).count("1") for k in range(2**n)] for n in range(uses + 1)])
    for _ in range(max(1, round(_STARTS * budget.effort))):
        shared = np.repeat(rng.normal(size=(uses + 1, 8)), 2 ** np.arange(uses + 1), axis=0)
        start = (shared * 0.5 ** flags[:, None]).ravel()
        options = {"maxiter": _STEPS, "ftol": 1e-13, "gtol": 1e-10}
        fits.append(minimize(_loss, start, (maps, uses), "L-BFGS-B", True, options=options))
        if ended():
            break
    first, *teeth = np.split(
        _rotations(min(fits, key=lambda fit: fit.fun).x)[0], 2 ** np.arange(1, uses + 1) - 1
    )
    return first[0, :, 0], teeth
