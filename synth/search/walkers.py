"""Run a fixed number of random walkers in rounds, on however many cores there are.

`work` is counted in seconds of a cost model, not by a clock, and `effort` is the user's factor on
every allowance of it. Each walker draws from its own seeded stream. So the result depends on the
seed alone, unless a time limit or Ctrl-C ends the search.
"""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager

import numpy as np

from optimize.machine import blas_threads, core_count
from synth.search.ansatz import Ansatz
from synth.search.task import Task

_log = logging.getLogger("qfisynth")
WALKERS = 8  # fixed, so that the result does not depend on the cores; 2, 4 or 8 share it evenly
_QUIET = 10  # seconds without a word after which a user starts to wonder
_SLICE = 0.5  # seconds in the kernel between looks at the clock
_LEAST_CALLS = 200  # each return from the kernel forgets the curvature that BFGS has learnt
_OVERHEAD = 4e-4  # seconds of bookkeeping around one fit


class Walker:
    """One job's random numbers, and its record of work and results."""

    def __init__(self, index: int, rng: np.random.Generator, stopped: Callable[[], bool]) -> None:
        self.index, self.rng, self.stopped = index, rng, stopped
        self.work, self.moves = 0.0, 0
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
        portion = max(int(min(_LEAST_CALLS, 5 * _SLICE / cost)), int(_SLICE / cost), 20)
        self.work += _OVERHEAD
        while True:
            ansatz, calls = task.climb(ansatz, rival, patience, min(limit, portion))
            self.work, limit = self.work + calls * cost, limit - calls
            if calls < portion or limit <= 0 or self.stopped():
                break
        _keep_better(self.found, ansatz)
        return ansatz


def _keep_better(found: dict[tuple[int, int], Ansatz], ansatz: Ansatz) -> None:
    key = ansatz.cnots, ansatz.width
    if key not in found or ansatz.value > found[key].value:
        found[key] = ansatz


class WalkerPool:
    """Attributes:
    found: The best circuit seen for each number of CNOTs and of qubits.
    work: Modelled seconds so far, over all walkers.
    """

    def __init__(self, threads: ThreadPoolExecutor, seed: int, deadline: float) -> None:
        self._threads, self._seed, self._deadline = threads, seed, deadline
        self._interrupt = threading.Event()
        self._rounds = 0
        self._started = self._spoken = time.monotonic()
        self.work, self.moves = 0.0, 0
        self.found: dict[tuple[int, int], Ansatz] = {}

    @property
    def interrupted(self) -> bool:
        return self._interrupt.is_set()

    def interrupt(self) -> None:
        self._interrupt.set()

    def stopped(self) -> bool:
        return self.interrupted or time.monotonic() > self._deadline

    @property
    def ending(self) -> str:
        """Why the search ended early, if it did."""
        if self.interrupted:
            return "the search was interrupted"
        return "the search reached its time limit" if self.stopped() else ""

    @contextmanager
    def share_of_time(self, share: float) -> Iterator[None]:
        """Leave the rest of the time limit for what follows."""
        deadline, now = self._deadline, time.monotonic()
        self._deadline = now + share * (deadline - now)
        try:
            yield
        finally:
            self._deadline = deadline

    def run_round(self, job: Callable[[Walker], Ansatz], size: int = WALKERS) -> list[Ansatz]:
        self._rounds += 1
        streams = (np.random.default_rng([self._seed, self._rounds, k]) for k in range(size))
        walkers = [Walker(index, rng, self.stopped) for index, rng in enumerate(streams)]
        futures = [self._threads.submit(job, walker) for walker in walkers]
        try:
            self._await(futures)
            results = [future.result() for future in futures]
        except KeyboardInterrupt:
            self.interrupt()
            results = [future.result() for future in futures]
        for walker in walkers:
            self.work, self.moves = self.work + walker.work, self.moves + walker.moves
            self.keep(walker.found.values())
        return results

    def keep(self, circuits: Iterable[Ansatz]) -> None:
        for ansatz in circuits:
            _keep_better(self.found, ansatz)

    def _await(self, futures: list[Future[Ansatz]]) -> None:
        while True:
            running = wait(futures, timeout=_QUIET / 5).not_done
            if time.monotonic() > self._spoken + _QUIET:
                self._spoken = time.monotonic()
                _log.info("  searching for %.0f s", self._spoken - self._started)
            if not running:
                return

    def run_one(self, job: Callable[[Walker], Ansatz]) -> Ansatz:
        return self.run_round(job, 1)[0]

    @contextmanager
    def unrecorded(self) -> Iterator[None]:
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
def walker_pool(
    seed: int, deadline: float = math.inf, workers: int | None = None
) -> Iterator[WalkerPool]:
    with blas_threads(1), ThreadPoolExecutor(min(workers or core_count(), WALKERS)) as threads:
        pool = WalkerPool(threads, seed, deadline)
        try:
            yield pool
        finally:
            pool.interrupt()


@contextmanager
def until_interrupt(pool: WalkerPool, *, keeps: bool = False) -> Iterator[None]:
    """Ctrl-C between two rounds ends the search as it does within one.

    That needs a result to keep: with the pool, or with the caller if it `keeps` one.
    """
    try:
        yield
    except KeyboardInterrupt:
        if not (pool.found or keeps):
            raise
        pool.interrupt()
