"""Spread the points of a sweep over an executor."""

import itertools
import os
import threading
import time
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait

import psutil

from qfisynth._sweep.points import Job, Point, blank_row, computed
from qfisynth._sweep.table import Row

_CRASH = "the worker process died, perhaps for lack of memory"
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


def on_executor(
    executor: Executor,
    job: Job,
    points: Iterator[Point],
    window: int,
    lost: list[Point] | None = None,
) -> Iterator[Row]:
    """Rows as they finish. If the executor breaks, the points that it held go into `lost`."""
    running: dict[Future[Row], Point] = {}
    try:
        while True:
            for point in itertools.islice(points, 0 if lost else window - len(running)):
                try:
                    running[executor.submit(computed, job, point)] = point
                except BrokenExecutor:
                    if lost is None:
                        raise
                    lost.append(point)
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                point, error = running.pop(future), future.exception()
                if isinstance(error, BrokenExecutor) and lost is not None:
                    lost.append(point)
                elif type(error).__name__ == "KilledWorker":  # Dask has given up on this point
                    yield blank_row(job, point, _CRASH)
                else:
                    yield future.result()
    finally:
        for future in running:
            future.cancel()


def on_processes(job: Job, points: list[Point], workers: int) -> Iterator[Row]:
    """Local processes. After a crash, each suspect runs alone, so only the guilty one fails."""
    waiting = iter(points)
    while True:
        lost: list[Point] = []
        yield from _on_pool(job, waiting, workers, lost)
        if not lost:
            return
        for point in lost:
            again: list[Point] = []
            yield from _on_pool(job, iter([point]), 1, again)
            if again:
                yield blank_row(job, point, _CRASH)


def _on_pool(job: Job, points: Iterator[Point], workers: int, lost: list[Point]) -> Iterator[Row]:
    # Unlike the standard pool, loky needs no `__main__` guard, and takes lambdas and notebooks.
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(
        workers, initializer=_follow, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    try:
        yield from on_executor(pool, job, points, 2 * workers, lost)
    finally:
        pool.shutdown(wait=True, kill_workers=True)


def _follow(parent: int) -> None:
    """End this worker when the sweep is killed."""

    def watch() -> None:
        while psutil.pid_exists(parent):
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
