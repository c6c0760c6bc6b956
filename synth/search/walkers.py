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
from dataclasses import replace

import numpy as np

from optimize.machine import blas_threads, core_count
from synth.budget import INTERRUPTED
from synth.search import tuning
from synth.search.ansatz import Ansatz
from synth.search.archive import Archive
from synth.search.models import cost
from synth.search.task import Task

_log = logging.getLogger("qfisynth")
_QUIET = 10  # seconds without a word after which a user starts to wonder
_SLICE = 0.5  # seconds in the kernel between looks at the clock
_LEAST_CALLS = 200  # each return from the kernel forgets the curvature that BFGS has learnt
_LEAST_FIT = 50  # evaluations, however dear
_OVERHEAD = 4e-4  # seconds of bookkeeping around one fit
_UNEVEN = 2  # times its share of the work that is left, which one walker may take


class Walker:
    """One job's random numbers, and its record of work and results."""

    def __init__(
        self,
        index: int,
        rng: np.random.Generator,
        stopped: Callable[[], bool],
        most_work: float = math.inf,
    ) -> None:
        self.index, self.rng, self._stopped, self._most = index, rng, stopped, most_work
        self.work, self.moves, self.found = 0.0, 0, Archive()

    def stopped(self) -> bool:
        return self.work > self._most or self._stopped()

    def fit(
        self,
        task: Task,
        ansatz: Ansatz,
        *,
        to_beat: float = 0.0,
        patience: float = 5,
        limit: float = 4000,
    ) -> Ansatz:
        """Converge the angles. It gives up once `to_beat` is out of reach of its `patience`."""
        each = cost(task.model, ansatz)
        limit = min(limit, max(_LEAST_FIT, task.fit_work / each))
        if task.goal < math.inf:
            return self._climb(task, ansatz, each, to_beat, patience, limit)[0]
        aim = tuning.HEADROOM * max(to_beat, task.evaluate(ansatz), 1e-100)
        while True:  # no value is known to be the most, so the aim moves up whenever it is reached
            ansatz, limit = self._climb(
                replace(task, goal=aim), ansatz, each, to_beat, patience, limit
            )
            if ansatz.value < aim or limit <= 0 or self.stopped():
                return ansatz
            aim = (tuning.HEADROOM if to_beat else tuning.FREE_HEADROOM) * ansatz.value

    def _climb(
        self, task: Task, ansatz: Ansatz, each: float, to_beat: float, patience: float, limit: float
    ) -> tuple[Ansatz, float]:
        """The result, and what is left of the limit on evaluations, which cost `each`."""
        portion = max(int(min(_LEAST_CALLS, 5 * _SLICE / each)), int(_SLICE / each), 20)
        self.work += _OVERHEAD
        while True:
            ansatz, calls = task.climb(ansatz, to_beat, patience, round(min(limit, portion)))
            self.work, limit = self.work + calls * each, limit - calls
            if calls < portion or limit <= 0 or self.stopped():
                break
        self.found.keep([ansatz])
        return ansatz, limit


class WalkerPool:
    """Attributes:
    work: Modelled seconds so far, over all walkers.
    """

    def __init__(self, threads: ThreadPoolExecutor, seed: int, deadline: float) -> None:
        self._threads, self._seed, self._deadline = threads, seed, deadline
        self._interrupt = threading.Event()
        self._rounds = 0
        self._started = self._spoken = time.monotonic()
        self.work, self.moves, self._most_work = 0.0, 0, math.inf
        self._record = Archive()

    @property
    def interrupted(self) -> bool:
        return self._interrupt.is_set()

    def interrupt(self) -> None:
        self._interrupt.set()

    def stopped(self) -> bool:
        return self.work > self._most_work or bool(self.ending)

    @property
    def ending(self) -> str:
        """Why the search ended early, if it did."""
        if self.interrupted:
            return INTERRUPTED
        return "the search reached its time limit" if time.monotonic() > self._deadline else ""

    @contextmanager
    def share_of_time(self, share: float) -> Iterator[None]:
        """Leave the rest of the time limit for what follows."""
        deadline, now = self._deadline, time.monotonic()
        self._deadline = now + share * (deadline - now)
        try:
            yield
        finally:
            self._deadline = deadline

    @contextmanager
    def at_most(self, work: float) -> Iterator[None]:
        """Within the block, every stage stops after the round in which this much more is spent."""
        outer, self._most_work = self._most_work, min(self._most_work, self.work + work)
        try:
            yield
        finally:
            self._most_work = outer

    @contextmanager
    def recording(self, earlier: Iterable[Ansatz] = ()) -> Iterator[Archive]:
        """A stage's own archive: these circuits, and all that are fitted within the block.

        Ctrl-C between two rounds ends the stage, as it does within one, if there is a result.
        """
        outer, self._record = self._record, Archive(earlier)
        try:
            yield self._record
        except KeyboardInterrupt:
            if not self._record:
                raise
            self.interrupt()
        finally:
            self._record = outer

    def run_round(
        self, job: Callable[[Walker], Ansatz], size: int = tuning.WALKERS
    ) -> list[Ansatz]:
        self._rounds += 1
        streams = (np.random.default_rng([self._seed, self._rounds, k]) for k in range(size))
        share = _UNEVEN * (self._most_work - self.work) / max(1, size)
        walkers = [Walker(index, rng, self.stopped, share) for index, rng in enumerate(streams)]
        futures = [self._threads.submit(job, walker) for walker in walkers]
        try:
            self._await(futures)
            results = [future.result() for future in futures]
        except KeyboardInterrupt:
            self.interrupt()
            results = [future.result() for future in futures]
        for walker in walkers:
            self.work, self.moves = self.work + walker.work, self.moves + walker.moves
            self._record.keep(walker.found)
        return results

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
def walker_pool(
    seed: int, deadline: float = math.inf, workers: int | None = None
) -> Iterator[WalkerPool]:
    with (
        blas_threads(1),
        ThreadPoolExecutor(min(workers or core_count(), tuning.WALKERS)) as threads,
    ):
        pool = WalkerPool(threads, seed, deadline)
        try:
            yield pool
        finally:
            pool.interrupt()


@contextmanager
def until_interrupt(pool: WalkerPool) -> Iterator[None]:
    """For a caller that already holds a result, Ctrl-C only ends the search."""
    try:
        yield
    except KeyboardInterrupt:
        pool.interrupt()
