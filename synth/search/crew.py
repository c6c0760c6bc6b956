"""Run a fixed team of walkers in rounds, on however many cores there are.

Each walker draws from its own seeded stream, and effort is counted from a cost model, not a clock.
So the result depends on the seed alone, unless a time limit or Ctrl-C ends the search.
"""

import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np

from optimize.threads import blas_threads, core_count
from synth.search.ansatz import Ansatz
from synth.search.task import Task

WALKERS = 8
_SLICE = 0.5  # seconds in the kernel between looks at the clock
_OVERHEAD = 4e-4  # seconds of bookkeeping around one fit


class Walker:
    """One job's random numbers, and its record of effort and results."""

    def __init__(self, index: int, rng: np.random.Generator, stopped: Callable[[], bool]) -> None:
        self.index, self.rng, self.stopped = index, rng, stopped
        self.effort, self.moves = 0.0, 0
        self.found: dict[tuple[int, int], Ansatz] = {}

    def fit(
        self,
        task: Task,
        ansatz: Ansatz,
        *,
        rival: float = 0.0,
        patience: float = 5,
        limit: int = 4000,
    ) -> Ansatz:
        cost = task.cost(ansatz)
        portion = max(50, int(_SLICE / cost))
        self.effort += _OVERHEAD
        while True:
            ansatz, calls = task.climb(ansatz, rival, patience, min(limit, portion))
            self.effort, limit = self.effort + calls * cost, limit - calls
            if calls < portion or limit <= 0 or self.stopped():
                break
        _keep_better(self.found, ansatz)
        return ansatz


def _keep_better(found: dict[tuple[int, int], Ansatz], ansatz: Ansatz) -> None:
    key = ansatz.cnots, ansatz.width
    if key not in found or ansatz.value > found[key].value:
        found[key] = ansatz


class Crew:
    """Attributes:
    found: The best circuit seen for each number of CNOTs and of qubits.
    effort: Modelled seconds of work so far, over all walkers.
    """

    def __init__(self, pool: ThreadPoolExecutor, seed: int, deadline: float) -> None:
        self._pool, self._seed, self._deadline = pool, seed, deadline
        self._interrupt = threading.Event()
        self._rounds = 0
        self.effort, self.moves = 0.0, 0
        self.found: dict[tuple[int, int], Ansatz] = {}

    @property
    def interrupted(self) -> bool:
        return self._interrupt.is_set()

    def interrupt(self) -> None:
        self._interrupt.set()

    def stopped(self) -> bool:
        return self.interrupted or time.monotonic() > self._deadline

    def round(self, job: Callable[[Walker], Ansatz], size: int = WALKERS) -> list[Ansatz]:
        self._rounds += 1
        streams = (np.random.default_rng([self._seed, self._rounds, k]) for k in range(size))
        walkers = [Walker(index, rng, self.stopped) for index, rng in enumerate(streams)]
        futures = [self._pool.submit(job, walker) for walker in walkers]
        try:
            results = [future.result() for future in futures]
        except KeyboardInterrupt:
            self.interrupt()
            results = [future.result() for future in futures]
        for walker in walkers:
            self.effort, self.moves = self.effort + walker.effort, self.moves + walker.moves
            for ansatz in walker.found.values():
                _keep_better(self.found, ansatz)
        return results

    def alone(self, job: Callable[[Walker], Ansatz]) -> Ansatz:
        return self.round(job, 1)[0]

    @contextmanager
    def aside(self) -> Iterator[None]:
        """Keep work on another objective out of `found`."""
        kept = dict(self.found)
        try:
            yield
        finally:
            self.found = kept

    def best(self, goal: float) -> Ansatz:
        """The smallest circuit that reaches the goal, or else the one that comes nearest."""
        return min(self.found.values(), key=lambda a: (-min(a.value, goal), a.cnots, a.width))


@contextmanager
def hired(seed: int, deadline: float = math.inf, workers: int | None = None) -> Iterator[Crew]:
    with blas_threads(1), ThreadPoolExecutor(min(workers or core_count(), WALKERS)) as pool:
        crew = Crew(pool, seed, deadline)
        try:
            yield crew
        finally:
            crew.interrupt()
