"""φ and the drifts together, from the counts of several circuits.

Each drift has a Gaussian prior. The variance of φ is then its entry in the inverse of the Fisher
matrix plus the priors' precision, and splits into a statistical part and one bias for each drift.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from circuits.drift.model import ChipModel
from circuits.drift.timeline import Timeline
from circuits.estimation.budget import ErrorBudget, by_kind
from circuits.estimation.goodness import goodness
from optimize.linalg import Array

_FLOOR = 1e-12  # under each probability
_TITLES = {
    "t1": "t1 of qubit {}",
    "t2": "t2 of qubit {}",
    "rotation": "rotation of qubit {}",
    "detuning": "detuning of qubit {}",
    "up": "P(1|0) of qubit {}",
    "down": "P(0|1) of qubit {}",
    "zz": "zz of qubits {} and {}",
    "share": "share of the detuning felt during a pulse",
}
_ROUNDS, _HALVINGS = 40, 8
_SETTLED = 1e-3  # the gain in log-likelihood that a further step would bring


def fisher_matrix(jet: tuple[Array, Array]) -> Array:
    return jet[1] / (jet[0] + _FLOOR) @ jet[1].T


def covariance_of(fisher: Array) -> Array:
    return np.linalg.inv(fisher + np.diag([1e-100, *[1.0] * (len(fisher) - 1)]))


def budget_of(model: ChipModel, fisher: Array) -> ErrorBudget:
    """From the Fisher matrix of a whole job."""
    row = covariance_of(fisher)[0]
    variance = max(row[0] - row[1:] @ row[1:], 1 / (fisher[0, 0] + 1e-100))
    biases = by_kind((unknown.kind for unknown in model.free), row[1:] * model.unit)
    return ErrorBudget(math.sqrt(variance) * model.unit, biases)


class Fit(NamedTuple):
    """Attributes:
    deviations: What is left of each coordinate's doubt.
    """

    point: Array
    deviations: Array
    budget: ErrorBudget
    p_value: float


def fitted(
    model: ChipModel, lines: Sequence[Timeline], counts: Sequence[Array], start: Array
) -> Fit:
    """The most probable point near the start, by Fisher's scoring."""
    shots, point = [vector.sum() for vector in counts], start
    scale = np.append(model.unit, np.ones(len(model.free)))
    least = np.array([-math.inf, *((u.least - u.nominal) / u.deviation for u in model.free)])

    def height(at: Array, rows: Iterable[Array]) -> float:
        likelihood = sum(n @ np.log(p + _FLOOR) for n, p in zip(counts, rows, strict=True))
        return float(likelihood - at[1:] @ at[1:] / 2)

    for _ in range(_ROUNDS):
        jets = [model.jet(line, point) for line in lines]
        fisher = np.tensordot(shots, [fisher_matrix(jet) for jet in jets], 1)
        pull = sum(slopes @ (n / (p + _FLOOR)) for n, (p, slopes) in zip(counts, jets, strict=True))
        pull = pull - np.append(0.0, point[1:])
        moving = (point > least) | (pull > 0)
        step = np.zeros(len(point))
        step[moving] = covariance_of(fisher[np.ix_(moving, moving)]) @ pull[moving]
        if step @ pull / 2 < _SETTLED:
            point = np.maximum(point + scale * step, least)
            break
        step /= max(1.0, 2 * abs(step[0]))  # a longer step could land on another fringe
        now = height(point, (jet[0] for jet in jets))
        for halving in range(_HALVINGS):
            trial = np.maximum(point + scale * step / 2**halving, least)
            if height(trial, (model.probabilities(line, trial[None])[0] for line in lines)) > now:
                point = trial
                break
        else:
            break
    expected = [total * jet[0] for total, jet in zip(shots, jets, strict=True)]
    p_value = goodness(
        np.concatenate(counts), np.concatenate(expected), len(lines), float(point[1:] @ point[1:])
    )
    deviations = scale * np.sqrt(covariance_of(fisher).diagonal())
    return Fit(point, deviations, budget_of(model, fisher), p_value)


def chip_figures(model: ChipModel, fit: Fit) -> dict[str, float]:
    """The fitted figures that the counts have narrowed to half of their drift or less."""
    values, found = model.figures(fit.point[None]), {}
    for unknown, doubt in zip(model.free, fit.deviations[1:], strict=True):
        (name, *qubits), value = unknown.key, float(values[unknown.key][0])
        if doubt < 0.5 and name in _TITLES:
            time = name in ("t1", "t2")
            found[_TITLES[name].format(*qubits)] = 1 / max(value, 1e-300) if time else value
    return found
