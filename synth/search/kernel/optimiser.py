"""BFGS inside the compiled kernel, so that a whole fit runs without the GIL."""

import numpy as np

from optimize.linalg import Array
from synth.search.kernel.cache import compiled
from synth.search.kernel.dispatch import Model, call_simulator, simulator_address

# Optima lie in narrow valleys, where full BFGS needs far fewer steps. Its cost is quadratic, so
# above this many parameters only the last steps are remembered.
_DENSE, _HISTORY = 520, 40
_FIRST_STEP = 0.1  # values and parameters are of order 1, so this step seldom overshoots
_ARMIJO = 1e-4  # the usual share of the promised gain that a step must deliver
_BACKTRACKS = 20  # each at least halves the step, which is then lost in rounding
_CHECK_EVERY = 20  # steps; fewer would take a short plateau for the end
_WORTHWHILE = 0.05  # the share of the remaining gap that a fit must still hope to close


@compiled
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@compiled
def _combine(result: Array, first: Array, factor: float, second: Array) -> None:
    for i in range(len(result)):
        result[i] = first[i] + factor * second[i]


@compiled
def _shift(result: Array, factor: float, other: Array) -> None:
    for i in range(len(result)):
        result[i] += factor * other[i]


@compiled
def _ascent(gradient: Array, steps: Array, changes: Array, products: Array, count: int) -> Array:
    """The two-loop recursion of L-BFGS, over the last pairs in a ring buffer."""
    memory, direction = len(steps), gradient.copy()
    weights = np.empty(memory)
    for age in range(min(count, memory)):
        k = (count - 1 - age) % memory
        weights[k] = _dot(steps[k], direction) / products[k]
        _shift(direction, -weights[k], changes[k])
    k = (count - 1) % memory
    scale = products[k] / _dot(changes[k], changes[k]) if count else _FIRST_STEP
    for i in range(len(direction)):
        direction[i] *= scale
    for age in range(min(count, memory) - 1, -1, -1):
        k = (count - 1 - age) % memory
        _shift(direction, weights[k] - _dot(changes[k], direction) / products[k], steps[k])
    return direction


@compiled
def _product(matrix: Array, vector: Array) -> Array:
    result = np.empty(len(vector))
    for i in range(len(vector)):
        result[i] = _dot(matrix[i], vector)
    return result


@compiled
def _update(inverse: Array, step: Array, change: Array, curvature: float) -> None:
    """The BFGS update of the inverse Hessian."""
    image = _product(inverse, change)
    _shift(image, -0.5 * (1 + _dot(change, image) / curvature), step)
    for i in range(len(step)):
        first, second, row = step[i] / curvature, image[i] / curvature, inverse[i]
        for j in range(len(step)):
            row[j] -= first * image[j] + second * step[j]


def climb(
    x: Array,
    ops: Array,
    width: int,
    model: Model,
    enough: float,
    to_beat: float,
    patience: float,
    limit: int,
) -> tuple[float, int]:
    """Maximise in place by BFGS. Return the value, and the number of evaluations.

    It stops at `enough`, after `limit` evaluations, or when `patience` times the gain of the last
    few steps would neither catch up with `to_beat` nor close a fair share of the gap to `enough`.
    """
    aims = enough, to_beat, patience
    value, calls = _climb(simulator_address(model), x, ops, width, model, *aims, limit)
    return value, calls


@compiled
def _climb(
    simulator: int,
    x: Array,
    ops: Array,
    width: int,
    model: Model,
    enough: float,
    to_beat: float,
    patience: float,
    limit: int,
) -> tuple[float, int]:
    size, memory = len(x), _HISTORY
    steps, changes = np.empty((memory, size)), np.empty((memory, size))
    products = np.empty(memory)
    dense = size <= _DENSE
    inverse = np.zeros((size, size) if dense else (0, 0))
    for i in range(len(inverse)):
        inverse[i, i] = 1.0
    gradient, trial, trial_gradient = np.zeros(size), np.zeros(size), np.zeros(size)
    value = call_simulator(simulator, x, ops, width, model, gradient)
    calls, count, iteration, checkpoint = 1, np.int64(0), 0, value
    while value < enough and calls < limit:
        if dense:
            direction = _product(inverse, gradient)
        else:
            direction = _ascent(gradient, steps, changes, products, count)
        slope, found = _dot(direction, gradient), value
        if not slope > 1e-16 * abs(value):
            break
        # No step can gain more than 1. Thousands of uses make a slope that promises far more.
        length = 1 / max(1.0, slope)
        for _ in range(_BACKTRACKS):
            _combine(trial, x, length, direction)
            found = call_simulator(simulator, trial, ops, width, model, trial_gradient)
            calls += 1
            if found >= value + _ARMIJO * length * slope:
                break
            length *= max(0.1, 0.5 * length * slope / (value + length * slope - found))
        if not found > value:
            break
        curvature = length * (slope - _dot(direction, trial_gradient))
        if curvature > 1e-10 * length * slope:
            k = count % memory
            _combine(steps[k], trial, -1.0, x)
            _combine(changes[k], gradient, -1.0, trial_gradient)
            products[k] = curvature
            count += 1
            if dense:
                _update(inverse, steps[k], changes[k], curvature)
        for i in range(size):
            x[i], gradient[i] = trial[i], trial_gradient[i]
        value = found
        iteration += 1
        if iteration % _CHECK_EVERY == 0:
            if patience * (value - checkpoint) < max(
                to_beat - value, _WORTHWHILE * (enough - value)
            ):
                break
            checkpoint = value
    return value, calls
