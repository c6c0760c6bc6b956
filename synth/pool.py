"""The threads of a search, its clock, and its allowance of work.

Work is counted in seconds of a cost model, and each walker draws from a seeded stream of its own.
So a result depends on the seed alone, unless a time limit or Ctrl-C ends the search.
"""

import logging
import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from optimize.linalg import Array
from optimize.machine import blas_threads, core_count
from optimize.sdp.watch import Watch
from synth.budget import Budget
from synth.tuning import WALKERS

if TYPE_CHECKING:
    from synth.search.archive import Archive
    from synth.search.walkers import Walker

_log = logging.getLogger("qfisynth")
_Result = TypeVar("_Result")
_QUIET_SECONDS = 10  # without a word, after which a user starts to wonder
_POLL_SECONDS = 0.1
_UNEVEN = 2  # times its share of the work that is left, which one walker may take


class Pool:
    """All that the recipes of one design share while they search.

    Attributes:
        work: Modelled seconds so far, over all walkers.
        timed_out: Whether a time limit has cut some stage short.
    """

    def __init__(self, threads: ThreadPoolExecutor, budget: Budget, stack: ExitStack) -> None:
        self._threads = threads
        self._started = self._spoken = time.monotonic()
        self._deadline = budget.deadline()
        self._most_work = math.inf
        self._stream = [budget.seed, 0]
        self._watch = Watch()
        self._searching = stack
        self._archives: list[Archive] = []
        self.work = 0.0
        self.moves = 0
        self.timed_out = False

    @property
    def interrupted(self) -> bool:
        """Say whether Ctrl-C has been pressed."""
        return self._watch.interrupted

    @property
    def ending(self) -> str:
        """Return "interrupted" or "time_limit" if that has cut the search short, or else ""."""
        return "interrupted" if self.interrupted else "time_limit" * self.timed_out

    def ended(self) -> bool:
        """Say whether the time is up, or Ctrl-C has been pressed."""
        late = time.monotonic() > self._deadline
        self.timed_out |= late
        return late or self.interrupted

    def stopped(self) -> bool:
        """Say whether the present stage must end, for want of work or of time."""
        return self.work > self._most_work or self.ended()

    @contextmanager
    def at_most(self, work: float = math.inf, time_share: float = 1.0) -> Iterator[None]:
        """Stop every stage of the block after this much more work, or share of the time left."""
        outer = self._most_work
        self._most_work = min(outer, self.work + work)
        try:
            with self.within_seconds(time_share * (self._deadline - time.monotonic())):
                yield
        finally:
            self._most_work = outer

    @contextmanager
    def within_seconds(self, seconds: float = math.inf) -> Iterator[None]:
        """Give the block a time limit of its own, or none."""
        outer = self._deadline
        self._deadline = time.monotonic() + seconds
        try:
            yield
        finally:
            self._deadline = outer

    @contextmanager
    def recipe(self, seed: int) -> Iterator[None]:
        """Run one recipe, whose random numbers do not depend on what ran before it.

        Once its walkers have started, Ctrl-C stops them, and the recipe finishes with what it has.
        Before that, or if pressed again, it ends the block at once. Either way `interrupted` is
        set.
        """
        outer = self._stream, self._searching
        self._stream = [seed, 0]
        try:
            with ExitStack() as self._searching:
                yield
        except KeyboardInterrupt:
            self._watch.interrupted = True
        finally:
            self._stream, self._searching = outer

    @contextmanager
    def recording(self, earlier: "Archive") -> Iterator["Archive"]:
        """Yield a copy of an archive, which gains all that is fitted to its model in the block."""
        self._archives.append(earlier.but())
        try:
            yield self._archives[-1]
        finally:
            self._archives.pop()

    def run_round(self, job: Callable[["Walker"], _Result], size: int = WALKERS) -> list[_Result]:
        """Run a job once for each of `size` walkers, and return the results in their order."""
        from synth.search.walkers import Walker  # Numba is slow to import

        if not (self._stream[1] or self.interrupted):
            self._searching.enter_context(self._watch.listening())
        self._stream[1] += 1
        share = _UNEVEN * (self._most_work - self.work) / max(1, size)
        stop = np.array([float(self.stopped())])
        streams = (np.random.default_rng([*self._stream, index]) for index in range(size))
        walkers = [Walker(index, rng, stop, share) for index, rng in enumerate(streams)]
        futures = [self._threads.submit(job, walker) for walker in walkers]
        try:
            self._await(futures, stop)
        finally:
            stop[0] = 1
        for walker in walkers:
            self.work += walker.work
            self.moves += walker.moves
            for archive in self._archives[-1:]:
                archive.keep(one for task, one in walker.found if task.model is archive.task.model)
        return [future.result() for future in futures]

    def run_one(self, job: Callable[["Walker"], _Result]) -> _Result:
        """Run a job with a single walker."""
        return self.run_round(job, 1)[0]

    def _await(self, futures: list[Future[_Result]], stop: Array) -> None:
        while wait(futures, timeout=_POLL_SECONDS).not_done:
            stop[0] = self.stopped()
            if time.monotonic() > self._spoken + _QUIET_SECONDS:
                self._spoken = time.monotonic()
                _log.info("  searching for %.0f s", self._spoken - self._started)


@contextmanager
def open_pool(budget: Budget) -> Iterator[Pool]:
    """Start the threads and the clock of a budget.

    BLAS gets one thread. With more, its rounding and so the circuit would depend on the load.
    """
    workers = min(budget.workers or core_count(), WALKERS)
    with blas_threads(1), ThreadPoolExecutor(workers) as threads, ExitStack() as stack:
        yield Pool(threads, budget, stack)
