"""The bench of a shot that holds several independent runs.

Its outcomes are far too many to list. But each run is an experiment of its own, so the counts of
equal runs are pooled, and the model is a mixture of the few different ones.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from circuits.building.assembly import Experiment
from circuits.estimation.bench import Bench
from circuits.estimation.counts import count_rows, counts_of_rows
from circuits.estimation.curve import Curve
from circuits.estimation.model import Tally
from circuits.estimation.outcomes import Outcomes
from optimize.linalg import Array
from optimize.machine import require_memory
from synth.runs import Run


class RunsBench(Bench):
    """A bench that is made of one bench for each different run."""

    def __init__(
        self, experiment: Experiment, runs: Sequence[Run], bench_of: Callable[[Experiment], Bench]
    ) -> None:
        self._runs = runs
        self._repeats = Counter(run.strategy for run in runs)
        self._benches = {run: bench_of(replace(experiment, strategy=run)) for run in self._repeats}
        longest = max(self._benches.values(), key=lambda bench: bench.uses)
        super().__init__(
            experiment,
            longest.objective,
            partial(self._joint, "outcomes"),
            partial(self._joint, "predicted"),
            lambda: longest.doubts,
        )
        self._pooled = Bench(
            replace(experiment, strategy=longest.strategy),
            self.objective,
            partial(self._mixture, "outcomes"),
            partial(self._mixture, "predicted"),
        )

    def _mixture(self, source: str, phis: Sequence[float]) -> Array:
        """Return the probabilities of the outcomes of one run that is drawn at random."""
        parts = (
            getattr(self._benches[run], source)(phis) * repeats / len(self._runs)
            for run, repeats in self._repeats.items()
        )
        return np.hstack(list(parts))

    def _joint(self, source: str, phis: Sequence[float]) -> Array:
        """Return the probabilities of the outcomes of a whole shot."""
        bits = self.strategy.bits
        require_memory(50.0 * 2 ** min(bits, 100), f"listing the outcomes of {bits} bits")
        rows = np.arange(2**bits)[:, None] >> np.arange(bits) & 1
        tables = {run: getattr(bench, source)(phis) for run, bench in self._benches.items()}
        return np.prod([tables[run.strategy][:, _read(rows, run)] for run in self._runs], axis=0)

    def fisher_information(self, phi: Any, outcomes: Outcomes | None = None) -> Any:
        return len(self._runs) * self._pooled.fisher_information(phi)

    @cached_property
    def merit(self) -> float:
        return len(self._runs) * self._pooled.merit

    @cached_property
    def curve(self) -> Curve:
        return self._pooled.curve

    def counts(self, phi: float, shots: int, seed: int) -> Any:
        bits = self.strategy.bits
        require_memory(20.0 * shots * bits, f"{shots:,} shots of {bits} bits")
        rng = np.random.default_rng(seed)
        tables = {run: bench.outcomes([phi])[0].clip(0) for run, bench in self._benches.items()}
        rows = np.zeros((shots, bits), np.int8)
        for run in self._runs:
            table = tables[run.strategy]
            drawn = rng.choice(len(table), shots, p=table / table.sum())
            rows[:, run.bits] = drawn[:, None] >> np.arange(len(run.bits)) & 1
        return counts_of_rows(rows, np.ones(shots, int))

    def tallied(self, counts: Any, reverse: bool) -> Tally:
        rows, shots = count_rows(counts, self.strategy.bits, reverse)
        tallies = {run: np.zeros(2**run.bits) for run in self._repeats}
        for run in self._runs:
            tallies[run.strategy] += np.bincount(_read(rows, run), shots, 2 ** len(run.bits))
        return Tally(np.hstack(list(tallies.values()))[None])

    def shots_in(self, tally: Tally) -> int:
        return int(tally.counts.sum()) // len(self._runs)


def _read(rows: Array, run: Run) -> Array:
    """Return the number of a run's own outcome in each row of bits."""
    return rows[:, run.bits] @ 2 ** np.arange(len(run.bits))
