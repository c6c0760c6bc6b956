"""Spend the angles that the Fisher information leaves free on multiples of π/4."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from optimize.linalg import Array
from synth.gates import Gate, Gates, u3_angles
from synth.search.ansatz import Ansatz, matrix_of
from synth.search.kernel import GATE, PAIR, USE, Aims, climb
from synth.search.task import Task

_MOST_GATES = 24  # each angle costs a fit, and nobody reads a longer circuit angle by angle
_WORK = 0.3  # after which the other angles stay as they are
_STEP = math.pi / 4
_NEGLIGIBLE, _PATIENCE, _LIMIT = 2e-9, 5, 150  # what all the rounding may cost, and for each fit


def readable_teeth(task: Task, ansatz: Ansatz, sound: Callable[[Ansatz], bool]) -> list[Gates]:
    """List the teeth of a complex circuit, which has no two gates in a row on one wire."""
    if len(ansatz.gates) > _MOST_GATES or task.gate.free:
        return ansatz.teeth(task.gate)
    # Each gate becomes its three rotations, by λ about z, by θ about y, and by φ about z.
    euler = np.array([u3_angles(matrix_of(column)) for column in ansatz.columns[ansatz.gates]])
    split = ansatz.rearranged(np.arange(len(ansatz.ops)).repeat(1 + 2 * (ansatz.ops[:, 0] == GATE)))
    angles, about_y = euler[:, [2, 0, 1]].ravel(), np.arange(euler.size) % 3 == 1

    def circuit(angles: Array) -> Ansatz:
        columns, cos, sin = split.columns.copy(), np.cos(angles / 2), np.sin(angles / 2)
        columns[split.gates] = np.transpose([cos - 1j * sin * ~about_y, sin * about_y])
        return replace(split, columns=columns)

    free, floor = np.ones(len(angles), bool), task.evaluate(ansatz) - _NEGLIGIBLE
    untried, aims = free.copy(), Aims(floor + _NEGLIGIBLE / 2, floor, _PATIENCE, _LIMIT)
    left = _WORK / task.cost(split)
    while untried.any() and left > 0:
        misses = np.abs((angles / _STEP + 0.5) % 1 - 0.5)
        # Phases come first, since they are mostly gauge, and the nearest of them before the rest.
        index = int(np.where(untried, misses + about_y * (misses > 1e-3), 9).argmin())
        untried[index] = free[index] = False
        turns = (4 * split.gates + 1 + about_y)[free]
        for step in (4 * _STEP, 2 * _STEP, _STEP)[2 * (misses[index] < 1e-3) :]:
            trial = angles.copy()
            trial[index] = step * round(angles[index] / step)
            found = climb(task.model, split.ops, [circuit(trial).columns], split.width, turns, aims)
            left -= found.calls
            a, b = found.columns[split.gates].T
            trial[free] = 2 * np.arctan2(b.real - a.imag, a.real)[free]
            if found.value >= floor and sound(circuit(trial)):
                angles = trial
                break
        else:
            free[index] = True
    teeth, rows = [list[Gate]()], iter(angles.reshape(-1, 3).tolist())
    for kind, first, second in ansatz.ops.tolist():
        if kind == GATE:
            lam, theta, phi = (math.remainder(angle, math.tau) + 0.0 for angle in next(rows))
            if theta or math.remainder(phi + lam, math.tau):
                teeth[-1].append(Gate("u3", (first,), (theta, phi, lam)))
        elif kind == USE:
            teeth.append([])
        elif kind == PAIR:
            teeth[-1].append(Gate(task.gate.name, (first, second)))
        else:
            teeth[-1].append(Gate("reset", (first,)))
    return [tuple(tooth) for tooth in teeth]
