"""The distribution of a measured experiment as a function of φ, from Aer."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from circuits.aer import outcome_probabilities
from circuits.building.assembly import Experiment
from circuits.verification import OFFSETS, difference_step, five_point, speed
from optimize.channel import Channel
from optimize.linalg import Array

Outcomes = Callable[[Sequence[float]], Array]  # one row of probabilities for each φ


def ideal_outcomes(experiment: Experiment) -> Outcomes:
    return partial(_ideal, experiment.for_simulation())


def _ideal(experiment: Experiment, phis: Sequence[float]) -> Array:
    return outcome_probabilities([experiment.circuit(phi) for phi in phis])


def fisher_information(outcomes: Outcomes, channel: Channel, uses: int) -> float:
    """Σ p'²/p at the working point. An outcome that never occurs counts with its limit, 2p''."""
    step = difference_step(channel, uses)
    centre, *nearby = outcomes([channel.phi + k * step for k in (0, *OFFSETS)])
    occurs = centre > 1e-14
    limit = (
        2 * (16 * (nearby[1] + nearby[2]) - nearby[0] - nearby[3] - 30 * centre) / (12 * step**2)
    )
    return float(
        (five_point(nearby, step)[occurs] ** 2 / centre[occurs]).sum() + limit[~occurs].sum()
    )


def reach(channel: Channel, uses: int) -> float:
    """How far from the working point to model: half the shortest period, inside φ's own range."""
    radius = np.pi / (2 * uses * speed(channel))
    for _ in range(60):
        try:
            ends = [channel.kraus_at(channel.phi + k * radius) for k in (-1.2, 1.2)]
            if all(np.isfinite(end).all() for end in ends):
                break
        except (ValueError, ArithmeticError):
            pass
        radius *= 0.8
    return float(radius)
