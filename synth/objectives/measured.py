"""This objective is the Fisher information of the bits that are read."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from optimize.linalg import Array
from synth.objectives.base import Objective, Scenario
from synth.reference.fisher import Distribution


@dataclass(frozen=True)
class MeasuredFisher(Objective):
    """Over several scenarios it is the harmonic mean, whose inverse is the mean squared error."""

    title: ClassVar[str] = "under the errors"
    floor: ClassVar[float] = 1e-10  # under each probability, or rounding would pass for information

    def settings(self, scenarios: Sequence[Scenario]) -> Sequence[float]:
        total = sum(scenario.weight for scenario in scenarios)
        return [self.floor, *(scenario.weight / total for scenario in scenarios)]

    @staticmethod
    def score(table: Array, settings: Array, pull: Array) -> float:
        scenarios, orders, outcomes = table.shape
        variance = 0.0
        for scenario in range(scenarios):
            fisher = 1e-100
            for outcome in range(outcomes):
                pull[scenario, 0, outcome] = 0.0
                for order in range(1, orders):
                    slope = table[scenario, order, outcome]
                    ratio = slope / (table[scenario, 0, outcome] + settings[0])
                    fisher += ratio * slope
                    pull[scenario, 0, outcome] -= ratio * ratio
                    pull[scenario, order, outcome] = 2 * ratio
            variance += settings[1 + scenario] / fisher
            for order in range(orders):
                for outcome in range(outcomes):
                    pull[scenario, order, outcome] *= settings[1 + scenario] / fisher**2
        flat = pull.ravel()
        for entry in range(len(flat)):
            flat[entry] /= variance**2
        return 1 / variance

    def merit(self, outcomes: Sequence[Distribution], scenarios: Sequence[Scenario]) -> float:
        values = np.array([distribution.fisher() for distribution in outcomes])
        weights = [scenario.weight for scenario in scenarios]
        return float(1 / np.average(1 / values, weights=weights)) if values.min() > 0 else 0.0


PLAIN = MeasuredFisher()  # the objective where none was asked for
