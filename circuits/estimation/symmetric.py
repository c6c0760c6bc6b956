"""These are the benches of a symmetric Par state that is too wide for Aer."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from circuits.building.assembly import Experiment
from circuits.estimation.bench import Bench
from circuits.estimation.counts import count_rows, counts_of_rows
from circuits.estimation.model import Tally
from optimize.linalg import Array
from optimize.machine import require_memory
from optimize.optimum import Populations
from synth.objectives.measured import MeasuredFisher
from synth.reference.dicke import AdaptivePairs, class_chances, drawn_pairs, on_pair, pair_effects

_NOT_AER = (
    "the measured circuit is too wide for Aer, so its outcomes and their Fisher information "
    "come from our own model"
)


def symmetric_bench(experiment: Experiment, populations: Populations) -> Bench:
    if not experiment.strategy.dynamic:
        return _ClassBench(experiment, populations)
    pairs, entry = (
        AdaptivePairs(populations, experiment.strategy.readout or ()),
        experiment.channel.entries[0],
    )

    def model(phis: Sequence[float]) -> Array:
        return np.array([pairs.chances(entry.kraus_at(phi)) for phi in phis])

    bench = Bench(experiment, MeasuredFisher(), model, model)
    bench.omissions = (_NOT_AER,)
    return bench


class _ClassBench(Bench):
    """It counts only the jumps, and the ones among the probes that did not jump."""

    omissions = (_NOT_AER,)

    def __init__(self, experiment: Experiment, populations: Populations) -> None:
        super().__init__(experiment, MeasuredFisher(), self._classes, self._classes)
        self._populations = populations
        self._gates = on_pair(self.strategy.readout or (), 0, self.uses)

    def _effects(self, phi: float) -> Array:
        return pair_effects(self._populations, self.channel.entries[0].kraus_at(phi), self._gates)

    def _classes(self, phis: Sequence[float]) -> Array:
        return np.array([class_chances(self._populations, self._effects(phi)) for phi in phis])

    def counts(self, phi: float, shots: int, seed: int) -> Any:
        require_memory(50.0 * shots * self.uses, f"{shots:,} shots of {2 * self.uses} bits")
        pairs = drawn_pairs(
            self._populations, self._effects(phi), shots, np.random.default_rng(seed)
        )
        return counts_of_rows(np.hstack([pairs & 1, pairs >> 1]), np.ones(shots, int))

    def tallied(self, counts: Any, reverse: bool) -> Tally:
        (rows, shots), size = count_rows(counts, 2 * self.uses, reverse), self.uses + 1
        probes, flags = np.split(rows, 2, axis=1)
        classes = size * flags.sum(axis=1) + (probes * (1 - flags)).sum(axis=1)
        return Tally(np.bincount(classes, shots, size**2)[None])
