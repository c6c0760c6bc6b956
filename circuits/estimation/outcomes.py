"""The distribution of a measured experiment is a function of φ."""

from collections.abc import Callable, Sequence

import numpy as np

from circuits.building.assembly import Experiment
from circuits.simulation.aer import outcome_probabilities
from circuits.simulation.verification import OFFSETS, difference_step, five_point
from optimize.channel import Dynamics
from optimize.channel.dynamics import operators_at
from optimize.linalg import Array
from synth.reference.fisher import Distribution

Outcomes = Callable[[Sequence[float]], Array]  # one row of probabilities for each φ


def aer_outcomes(experiment: Experiment, phis: Sequence[float]) -> Array:
    return outcome_probabilities([experiment.for_simulation().circuit(phi) for phi in phis])


def distribution_at(outcomes: Outcomes, channel: Dynamics, uses: int) -> Distribution:
    """Return it at the channel's working point, with derivatives by finite differences."""
    step = difference_step(channel, uses)
    centre, *nearby = outcomes([channel.phi + k * step for k in (0, *OFFSETS)])
    bend = 16 * (nearby[1] + nearby[2]) - nearby[0] - nearby[3] - 30 * centre
    return Distribution(centre, five_point(nearby, step), bend / (12 * step**2))


def own_outcomes(
    chances: Callable[[Dynamics], Array], channel: Dynamics, phis: Sequence[float]
) -> Array:
    """Return those of our own simulation, which need not compile each use."""
    return np.array([chances(operators_at(channel, phi)) for phi in phis])
