"""Run a fixed number of random walkers in rounds, on however many cores there are.

`work` is counted in seconds of a cost model, not by a clock. Each walker draws from its own seeded
stream. So the result depends on the seed alone, unless a time limit or Ctrl-C ends the search.
"""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import TypeVar

import numpy as np
from numba import config

from optimize.errors import InputError
from optimize.linalg import Array
from optimize.machine import blas_threads, core_count
from synth.budget import INTERRUPTED, Budget
from synth.search import tuning
from synth.search.ansatz import Ansatz
from synth.search.archive import Archive
from synth.search.curvature import curvature, curvature_cost
from synth.search.kernel import Aims, climb
from synth.search.kernel.optimiser import NEVER, NO_FACTOR
from synth.search.task import Task

_log = logging.getLogger("qfisynth")
_Result = TypeVar("_Result")
_QUIET = 10  # seconds without a word after which a user starts to wonder
_GRACE = 0.5  # work that a fit may finish after the search has been told to stop
_GLANCE = 0.1  # seconds between looks at the clock
_LEAST_FIT = 50  # evaluations, however dear
_OVERHEAD = 3e-4  # seconds of bookkeeping around one fit
_UNEVEN = 2  # times its share of the work that is left, which one walker may take


class Walker:
    """A walker has one job's random numbers, and its record of work and results."""

    def __init__(
        self, index: int, rng: np.random.Generator, stop: Array = NEVER, most_work: float = math.inf
    ) -> None:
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


class WalkerPool:
    """A pool has the threads of a search, its clock and its allowance of work.

    Attributes:
        work: Modelled seconds so far, over all walkers.
    """

    def __init__(self, threads: ThreadPoolExecutor, seed: int, deadline: float) -> None:
        self._threads, self._seed, self._deadline = threads, seed, deadline
        self._interrupt = threading.Event()
        self._rounds = 0
        self._started = self._spoken = time.monotonic()
        self.work, self.moves, self._most_work = 0.0, 0, math.inf
        self._records: list[Archive] = []

    @property
    def interrupted(self) -> bool:
        return self._interrupt.is_set()

    def interrupt(self) -> None:
        self._interrupt.set()

    def stopped(self) -> bool:
        return self.work > self._most_work or bool(self.ending)

    @property
    def ending(self) -> str:
        """Return the reason why the search ended early, if it did."""
        if self.interrupted:
            return INTERRUPTED
        return "the search reached its time limit" if time.monotonic() > self._deadline else ""

    @contextmanager
    def at_most(self, work: float = math.inf, time_share: float = 1.0) -> Iterator[None]:
        """Stop every stage of the block after this much more work, or share of the time left."""
        outer, now = (self._most_work, self._deadline), time.monotonic()
        self._most_work = min(self._most_work, self.work + work)
        self._deadline = now + time_share * (self._deadline - now)
        try:
            yield
        finally:
            self._most_work, self._deadline = outer

    @contextmanager
    def recording(self, earlier: Archive) -> Iterator[Archive]:
        """Yield a copy of an archive, which gains all that is fitted to its model in the block.

        Ctrl-C between two rounds ends the block, as it does within one, if there is a result.
        """
        self._records.append(record := Archive(earlier.task, earlier))
        try:
            yield record
        except KeyboardInterrupt:
            if not record:
                raise
            self.interrupt()
        finally:
            self._records.pop()

    def run_round(
        self, job: Callable[[Walker], _Result], size: int = tuning.WALKERS
    ) -> list[_Result]:
        self._rounds += 1
        streams = (np.random.default_rng([self._seed, self._rounds, k]) for k in range(size))
        share = _UNEVEN * (self._most_work - self.work) / max(1, size)
        stop = np.array([float(self.stopped())])
        walkers = [Walker(index, rng, stop, share) for index, rng in enumerate(streams)]
        futures = [self._threads.submit(job, walker) for walker in walkers]
        try:
            self._await(futures, stop)
            results = [future.result() for future in futures]
        except KeyboardInterrupt:
            self.interrupt()
            stop[0] = 1
            results = [future.result() for future in futures]
        for walker in walkers:
            self.work, self.moves = self.work + walker.work, self.moves + walker.moves
            for record in self._records[-1:]:
                record.keep(one for task, one in walker.found if task.model is record.task.model)
        return results

    def _await(self, futures: list[Future[_Result]], stop: Array) -> None:
        while True:
            running = wait(futures, timeout=_GLANCE).not_done
            stop[0] = self.stopped()
            if time.monotonic() > self._spoken + _QUIET:
                self._spoken = time.monotonic()
                _log.info("  searching for %.0f s", self._spoken - self._started)
            if not running:
                return

    def run_one(self, job: Callable[[Walker], Ansatz]) -> Ansatz:
        return self.run_round(job, 1)[0]


@contextmanager
def walker_pool(budget: Budget, deadline: float | None = None) -> Iterator[WalkerPool]:
    """Start the threads. By default, the budget's time limit counts from now."""
    if config.DISABLE_JIT:
        raise InputError(
            'the search is compiled code, so unset NUMBA_DISABLE_JIT, or take method="exact"'
        )
    with (
        blas_threads(1),
        ThreadPoolExecutor(min(budget.workers or core_count(), tuning.WALKERS)) as threads,
    ):
        pool = WalkerPool(threads, budget.seed, budget.deadline() if deadline is None else deadline)
        try:
            yield pool
        finally:
            pool.interrupt()


@contextmanager
def until_interrupt(pool: WalkerPool) -> Iterator[None]:
    """Let Ctrl-C end only the search, for a caller that already holds a result."""
    try:
        yield
    except KeyboardInterrupt:
        pool.interrupt()
