"""A walker fits the angles of circuits, with random numbers and a record of work of its own."""

import math
from collections.abc import Sequence

import numpy as np
from numba import config

from optimize.errors import InputError
from optimize.linalg import Array
from synth import tuning
from synth.search.ansatz import Ansatz
from synth.search.curvature import curvature, curvature_cost
from synth.search.kernel import Aims, climb
from synth.search.kernel.optimiser import NEVER, NO_FACTOR
from synth.search.task import Task

_GRACE = 0.5  # work that a fit may finish after the search has been told to stop
_LEAST_FIT = 50  # evaluations, however dear
_OVERHEAD = 3e-4  # seconds of bookkeeping around one fit


class Walker:
    """A walker has one job's random numbers, and its record of work and results."""

    def __init__(
        self, index: int, rng: np.random.Generator, stop: Array = NEVER, most_work: float = math.inf
    ) -> None:
        if config.DISABLE_JIT:
            raise InputError(
                'the search is compiled code, so unset NUMBA_DISABLE_JIT, or take method="exact"'
            )
        self.index, self.rng, self._stop, self._most = index, rng, stop, most_work
        self.work, self.moves, self.found = 0.0, 0, list[tuple[Task, Ansatz]]()

    def stopped(self) -> bool:
        return self.work > self._most or bool(self._stop[0])

    def fit(
        self,
        task: Task,
        ansatz: Ansatz,
        *,
        to_beat: float = 0.0,
        patience: float = 5,
        limit: float = 4000,
        starts: Sequence[Array] = (),
    ) -> Ansatz:
        """Converge the angles, from the best of some other `starts` for them if any are given.

        It gives up once `to_beat` is out of reach of its `patience`.
        """
        each, turns = task.cost(ansatz), task.turns(ansatz)
        allowed = min(task.fit_work, max(_GRACE, self._most - self.work))
        limit = min(limit, max(_LEAST_FIT, allowed / each))
        aims = Aims(task.goal, to_beat, patience, limit, 1.0, _GRACE / each)
        if task.goal == math.inf:  # no value is known to be the most, so the aim keeps moving up
            headroom = tuning.HEADROOM if to_beat else tuning.FREE_HEADROOM
            aims = aims._replace(enough=-math.inf, headroom=headroom)
        if steers(task, ansatz) and aims.limit > tuning.UNSTEERED:
            ansatz = self._steered(task, ansatz, turns, aims, each)
        else:
            ansatz = self._climbed(task, ansatz, turns, aims, each, starts=starts)
        self.found.append((task, ansatz))
        return ansatz

    def _climbed(
        self,
        task: Task,
        ansatz: Ansatz,
        turns: Array,
        aims: Aims,
        each: float,
        factor: Array = NO_FACTOR,
        starts: Sequence[Array] = (),
    ) -> Ansatz:
        circuit = ansatz.ops, starts or [ansatz.columns], ansatz.width
        units = task.units(ansatz, turns)
        found = climb(task.model, *circuit, turns, aims, self._stop, factor, units)
        self.work += _OVERHEAD + each * found.calls
        return Ansatz(ansatz.ops, found.columns, ansatz.width, found.value, ansatz.stripped)

    def _steered(self, task: Task, ansatz: Ansatz, turns: Array, aims: Aims, each: float) -> Ansatz:
        """Fit by Levenberg and Marquardt. Each of their steps starts a short run of BFGS."""
        start, steps = self.work, aims._replace(limit=tuning.STEERED_RUN)
        ansatz = self._climbed(task, ansatz, turns, steps, each)
        gaps, allowed = [task.ceiling - ansatz.value], max(task.ceiling - aims.to_beat, 1e-300)
        while ansatz.value < task.goal and self.work - start < aims.limit * each:
            gap, hessian = max(gaps[-1], 0), self.curvature(task, ansatz, turns)
            hessian.flat[:: len(turns) + 1] += tuning.DAMPING * gap + 1e-13 * hessian.max() + 1e-15
            try:
                factor = np.linalg.cholesky(hessian)
            except np.linalg.LinAlgError:  # rounding, near a state that changes its rank
                return self._climbed(task, ansatz, turns, aims, each)
            ansatz = self._climbed(task, ansatz, turns, steps, each, factor)
            gaps.append(task.ceiling - ansatz.value)
            # The gap falls by about a constant factor in each run, so patience counts on that.
            closed = math.log(max(1, gaps[-3:][0] / max(gaps[-1], 1e-300)))
            needed = tuning.IMPATIENCE * math.log(max(1.05, gap / allowed * bool(aims.to_beat)))
            if aims.patience * closed < needed or (self._stop[0] and self.work - start > _GRACE):
                break
        return ansatz

    def curvature(self, task: Task, ansatz: Ansatz, turns: Array) -> Array:
        self.work += curvature_cost(task, ansatz, len(turns))
        return curvature(task, ansatz, turns)


def steers(task: Task, ansatz: Ansatz) -> bool:
    """Say whether the curvature of the gap is known, and worth its cost."""
    large = ansatz.cnots >= tuning.STEERED_CNOTS << ansatz.real
    return task.dual is not None and large and ansatz.width <= tuning.STEERED_QUBITS
