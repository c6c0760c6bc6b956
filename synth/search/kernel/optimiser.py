"""BFGS runs inside the compiled kernel, so that a whole fit needs no GIL.

A step turns each gate about axes that move with it, so there is no chart to become singular.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from numba import typeof

from optimize.linalg import Array
from synth.search.kernel.cache import compiled, entry
from synth.search.kernel.calls import address_of, call
from synth.search.kernel.matrices import (
    add_outer,
    add_to,
    clear,
    copy,
    inner,
    rescale,
    solve_lower,
    solve_upper,
    symmetric_image,
)

# Optima lie in narrow valleys, where full BFGS needs far fewer steps. Its cost is quadratic, so
# above this many parameters only the last steps are remembered.
DENSE, _HISTORY = 520, 40
_FIRST_STEP = 0.1  # values and parameters are of order 1, so this step seldom overshoots
_ARMIJO = 1e-4  # the usual share of the promised gain that a step must deliver
_BACKTRACKS = 20  # each at least halves the step, which is then lost in rounding
_CHECK_EVERY = 20  # steps; fewer would take a short plateau for the end
_WORTHWHILE = 0.05  # the share of the remaining gap that a fit must still hope to close
NO_FACTOR, NEVER = np.zeros((0, 0)), np.zeros(1)


class Aims(NamedTuple):
    """The aims say when a fit ends.

    Attributes:
        enough, limit: It ends at this value, or after so many evaluations.
        to_beat, patience: It ends when `patience` times the gain of the last few steps would
            neither catch up with `to_beat` nor close a fair share of the gap to `enough`.
        headroom: If it is above 1, `enough` moves up to this factor of the value when it is met.
        grace: So many evaluations are made even if the fit is told to stop.
    """

    enough: float = np.inf
    to_beat: float = 0.0
    patience: float = 5.0
    limit: float = 1.0
    headroom: float = 1.0
    grace: float = 0.0


class Climbed(NamedTuple):
    """This is the end of a fit, with the evaluations that it took and the gradient there."""

    columns: Array
    value: float
    calls: int
    gradient: Array


def climb(
    model: Any,
    ops: Array,
    starts: Sequence[Array],
    width: int,
    free: Array,
    aims: Aims,
    stop: Array = NEVER,
    factor: Array = NO_FACTOR,
    units: Array | None = None,
) -> Climbed:
    """Maximise a circuit's value, from the best of some columns for its operations.

    Args:
        free: The torques that may act, as places among the real numbers of the columns.
        factor: The Cholesky factor of a first guess of the curvature, if there is one.
        units: For each of those torques, the size of a step that it should take.
        stop: Another thread ends the fit by setting its one entry.
    """
    simulator, *prepared = model.prepared(ops, width)
    points, arguments = _arguments(ops, starts, model, *prepared)
    rest = _room(points, starts[0].ndim == 2, free, aims, stop, factor, units)
    value, calls = _climb(address_of(simulator, arguments, model), arguments, *rest)
    return Climbed(points[0].reshape(starts[0].shape), value, calls, rest[4][0])


def compile_climb(ops: Array, start: Array, *prepared: Any) -> None:
    """Compile the optimiser for a model and its room, without the simulator that it will call."""
    points, arguments = _arguments(ops, [start], *prepared)
    rest = _room(points, True, np.zeros(0, np.int64), Aims(), NEVER, NO_FACTOR, None)
    cast(Any, _climb).compile(tuple(map(typeof, (0, arguments, *rest))))


def _arguments(ops: Array, starts: Sequence[Array], *prepared: Any) -> tuple[Array, Any]:
    """Return the points of a fit, and the arguments that its simulator reads."""
    points = np.array([starts[0], *starts]).reshape(len(starts) + 1, len(ops), -1)
    torques = np.zeros(points.view(float).shape[1:])
    return points, (points[1], np.ascontiguousarray(ops), torques, *prepared)


def _room(
    points: Array,
    turns: bool,
    free: Array,
    aims: Aims,
    stop: Array,
    factor: Array,
    units: Array | None,
) -> tuple[Any, ...]:
    """Return the other arguments of `_climb`."""
    size = len(free)
    dense = aims.limit > 1 and size <= DENSE and not len(factor)
    return (
        points.view(float),
        turns,
        free,
        np.ones(size) if units is None else units,
        np.zeros((4 + 2 * (1 if dense else min(_HISTORY, int(aims.limit))), size)),
        np.eye(size) if dense else factor,
        dense,
        np.empty((2, _HISTORY)),
        (*map(float, aims),),
        stop,
    )


@compiled
def _turn(x: Array, trial: Array, turns: bool) -> None:
    """Replace the step in `trial` by where it leads from `x`."""
    for i in range(len(x)):
        if not turns:
            add_to(trial[i], 1.0, x[i])
        elif x.shape[1] == 2:
            u = trial[i, 1]
            k = 1 / np.sqrt(1 + u * u)
            trial[i, 0], trial[i, 1] = k * (x[i, 0] - x[i, 1] * u), k * (x[i, 1] + x[i, 0] * u)
        else:
            a, b, c, d = x[i, 0], x[i, 1], x[i, 2], x[i, 3]
            u, v, w = trial[i, 1], trial[i, 2], trial[i, 3]
            k = 1 / np.sqrt((1 + u * u + v * v + w * w) * (a * a + b * b + c * c + d * d))
            trial[i, 0] = k * (a - b * u - c * v - d * w)
            trial[i, 1] = k * (b + a * u - c * w + d * v)
            trial[i, 2] = k * (c - d * u + a * v + b * w)
            trial[i, 3] = k * (d + c * u + a * w - b * v)


@compiled
def _in_own_frames(x: Array, torques: Array) -> None:
    """Replace the torques after each gate by those before it."""
    for i in range(len(x)):
        a, b, c, d = x[i, 0], x[i, 1], x[i, 2], x[i, 3]
        u, v, w = torques[i, 1], torques[i, 2], torques[i, 3]
        p, q, r = 2 * (c * w - d * v), 2 * (d * u - b * w), 2 * (b * v - c * u)
        torques[i, 1] = u + a * p + c * r - d * q
        torques[i, 2] = v + a * q + d * p - b * r
        torques[i, 3] = w + a * r + b * q - c * p


@entry
def _climb(
    simulator: int,
    arguments: Any,
    points: Array,
    turns: bool,
    free: Array,
    units: Array,
    vectors: Array,
    matrix: Array,
    dense: bool,
    numbers: Array,
    aims: tuple[float, ...],
    stop: Array,
) -> tuple[float, int]:
    """Climb from the first point. The matrix is the inverse Hessian if `dense`, or a factor."""
    enough, to_beat, patience, limit, headroom, grace = aims
    x, trial, torques, across = points[0], points[1], arguments[2], points.shape[2]
    gradient, seen, direction, image = vectors[0], vectors[1], vectors[2], vectors[3]
    memory = len(vectors) // 2 - 2
    calls = count = steps = misses = 0
    value = checkpoint = length = slope = 0.0
    for k in range(2 - (len(points) > 2), len(points)):
        copy(trial, points[k])
        found = call(simulator, arguments)
        if found > value or k == 1:
            value = found
            copy(x, trial)
    copy(trial, x)
    while True:
        found = call(simulator, arguments)
        if turns and across == 4:
            _in_own_frames(trial, torques)
        for k in range(len(free)):
            seen[k] = units[k] * torques.flat[free[k]]
        calls += 1
        if calls > 1 and not found >= value + _ARMIJO * length * slope:
            misses += 1
            length *= max(0.1, 0.5 * length * slope / (value + length * slope - found))
            if misses >= _BACKTRACKS:
                break
        else:
            if calls > 1 and not found > value:
                break
            curvature = length * (slope - inner(direction, seen))
            if curvature > 1e-10 * length * slope:
                step, change = vectors[4 + 2 * (count % memory)], vectors[5 + 2 * (count % memory)]
                clear(step)
                add_to(step, length, direction)
                copy(change, gradient)
                add_to(change, -1.0, seen)
                numbers[0, count % memory] = curvature
                count += 1
                if dense:
                    symmetric_image(image, 1.0, matrix, change)
                    add_to(image, -0.5 * (1 + inner(change, image) / curvature), step)
                    add_outer(matrix, -1 / curvature, step, image)
            copy(x, trial)
            copy(gradient, seen)
            value, misses = found, 0
            if headroom > 1 and value >= enough:
                enough = headroom * max(value, to_beat, 1e-100)
            if value >= enough or calls >= limit or (stop[0] and calls >= grace) or not len(free):
                break
            if steps % _CHECK_EVERY == 0:
                needed = max(to_beat - value, _WORTHWHILE * (enough - value))
                if steps and patience * (value - checkpoint) < needed:
                    break
                checkpoint = value
            steps += 1
            if dense:
                symmetric_image(direction, 1.0, matrix, gradient)
            else:
                copy(direction, gradient)
                _ascend(direction, vectors, matrix, numbers, count)
            slope = inner(direction, gradient)
            if not slope > 1e-16 * abs(value):
                break
            # No step can gain more than 1. Thousands of uses make a slope that promises far more.
            length = 1 / max(1.0, slope)
        clear(trial)
        for k in range(len(free)):
            trial.flat[free[k]] = length * units[k] * direction[k]
        _turn(x, trial, turns)
    return value, calls


@compiled
def _ascend(direction: Array, vectors: Array, factor: Array, numbers: Array, count: int) -> None:
    """Turn a gradient into a step, by the two loops of L-BFGS over a ring of steps and changes."""
    memory = len(vectors) // 2 - 2
    for age in range(min(count, memory)):
        k = (count - 1 - age) % memory
        numbers[1, k] = inner(vectors[4 + 2 * k], direction) / numbers[0, k]
        add_to(direction, -numbers[1, k], vectors[5 + 2 * k])
    if len(factor):
        solve_lower(direction, factor)
        solve_upper(direction, factor)
    else:
        k = (count - 1) % memory
        change = vectors[5 + 2 * k]
        scale = numbers[0, k] / inner(change, change) if count else _FIRST_STEP
        rescale(direction, scale)
    for age in range(min(count, memory) - 1, -1, -1):
        k = (count - 1 - age) % memory
        back = inner(vectors[5 + 2 * k], direction) / numbers[0, k]
        add_to(direction, numbers[1, k] - back, vectors[4 + 2 * k])
