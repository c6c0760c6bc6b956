"""Spend the angles that the Fisher information leaves free on multiples of π/4."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from optimize.linalg import Array
from synth.gates import Gate, Gates, u3_angles
from synth.search.ansatz import Ansatz, matrix_of
from synth.search.kernel import GATE, PAIR, RESET, Aims, climb
from synth.search.task import Task

_MOST_GATES = 24  # each angle costs a fit, and nobody reads a longer circuit angle by angle
_STEP = math.pi / 4
_NEGLIGIBLE = 2e-9  # what all the rounding together may cost


def _with_angles(ansatz: Ansatz, angles: Array, value: float = 0.0) -> Ansatz:
    theta, phi, lam = angles.reshape(-1, 3).T / 2
    columns, phases = ansatz.columns.copy(), np.exp(1j * np.array([-phi - lam, phi - lam]))
    columns[ansatz.gates] = (phases * [np.cos(theta), np.sin(theta)]).T
    return replace(ansatz, columns=columns, value=value)


def _refitted(
    task: Task, ansatz: Ansatz, angles: Array, free: Array, floor: float
) -> tuple[Array, float]:
    turns = task.turns(replace(ansatz, stripped=True))

    def loss(varied: Array) -> tuple[float, Array]:
        angles[free] = varied
        columns = _with_angles(ansatz, angles).columns
        found = climb(task.model, ansatz.ops, [columns], ansatz.width, turns, Aims())
        (z, y, x), (theta, _, lam) = found.gradient.reshape(-1, 3).T, angles.reshape(-1, 3).T
        across = x * np.cos(lam) + y * np.sin(lam)
        slopes = [y * np.cos(lam) - x * np.sin(lam), across * np.sin(theta) - z * np.cos(theta), -z]
        return -found.value, -np.transpose(slopes).ravel()[free] / 2

    def enough(intermediate_result: object) -> None:
        if -getattr(intermediate_result, "fun", 0) >= floor + _NEGLIGIBLE / 2:
            raise StopIteration

    angles, options = angles.copy(), {"maxiter": 80, "ftol": 1e-13, "gtol": 1e-9, "maxcor": 30}
    if (value := -loss(angles[free])[0]) < floor and free.any():
        found = minimize(
            loss, angles[free], jac=True, method="L-BFGS-B", options=options, callback=enough
        )
        angles[free], value = found.x, -found.fun
    return angles, value


def readable_teeth(task: Task, ansatz: Ansatz, sound: Callable[[Ansatz], bool]) -> list[Gates]:
    """List the teeth of a complex circuit, which has no two gates in a row on one wire."""
    if len(ansatz.gates) > _MOST_GATES:
        return ansatz.teeth(task.gate)
    columns = ansatz.columns[ansatz.ops[:, 0] == GATE]
    angles = np.array([u3_angles(matrix_of(column)) for column in columns]).ravel()
    free, floor = np.ones(len(angles), bool), task.evaluate(ansatz) - _NEGLIGIBLE
    untried = free.copy()
    while untried.any():
        misses = np.abs((angles / _STEP + 0.5) % 1 - 0.5)
        # Phases come first, since they are mostly gauge, and the nearest of them before the rest.
        index = int(
            np.where(
                untried, misses + (np.arange(len(angles)) % 3 == 0) * (misses > 1e-3), 9
            ).argmin()
        )
        untried[index] = free[index] = False
        for step in 4 * _STEP, 2 * _STEP, _STEP:
            trial = angles.copy()
            trial[index] = step * round(angles[index] / step)
            if step > _STEP and misses[index] < 1e-3:
                continue
            trial, value = _refitted(task, ansatz, trial, free, floor)
            if value >= floor and sound(_with_angles(ansatz, trial, value)):
                angles = trial
                break
        else:
            free[index] = True
    return _teeth(ansatz, angles.reshape(-1, 3), task.gate.name)


def _teeth(ansatz: Ansatz, angles: Array, name: str) -> list[Gates]:
    teeth: list[list[Gate]] = [[]]
    rows = iter(angles.tolist())
    for kind, first, second in ansatz.ops.tolist():
        if kind == GATE:
            theta, phi, lam = (math.remainder(angle, math.tau) + 0.0 for angle in next(rows))
            if theta or math.remainder(phi + lam, math.tau):
                teeth[-1].append(Gate("u3", (first,), (theta, phi, lam)))
        elif kind in (PAIR, RESET):
            teeth[-1].append(
                Gate(name, (first, second)) if kind == PAIR else Gate("reset", (first,))
            )
        else:
            teeth.append([])
    return [tuple(tooth) for tooth in teeth]
