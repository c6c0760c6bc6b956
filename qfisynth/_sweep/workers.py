"""Spread the points of a sweep over an executor."""

import itertools
import os
import threading
import time
from collections.abc import Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    wait,
)

import psutil

from optimize.errors import InputError
from optimize.machine import MEMORY_SETTING, memory_limit
from qfisynth._sweep.points import Job, Point, blank_row, computed
from qfisynth._sweep.table import CRASHED, LOST, NO_ROOM, Row

_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


def on_executor(
    executor: Executor,
    job: Job,
    points: Iterator[Point],
    window: int,
    lost: list[Point] | None = None,
) -> Iterator[Row]:
    """Yield rows as they finish. If the executor breaks, the points that it held go into `lost`."""
    running: dict[Future[Row], Point] = {}
    try:
        while True:
            for point in itertools.islice(points, 0 if lost else window - len(running)):
                try:
                    running[executor.submit(computed, job, point)] = point
                except Exception as error:  # each executor has its own for being closed
                    if lost is None:
                        raise InputError(
                            f"the executor takes no more jobs ({error}); with out=, the sweep "
                            "resumes where it stopped"
                        ) from error
                    if not isinstance(error, BrokenExecutor):
                        raise
                    lost.append(point)
            if not running:
                return
            # A future that is cancelled before it starts wakes no waiter, so look now and then.
            wait(running, timeout=1, return_when=FIRST_COMPLETED)
            for future in [job for job in running if job.done()]:
                point = running.pop(future)
                failure = CancelledError() if future.cancelled() else future.exception()
                if failure is None:
                    yield future.result()
                elif isinstance(failure, BrokenExecutor) and lost is not None:
                    lost.append(point)
                elif isinstance(failure, KeyboardInterrupt):
                    raise failure
                else:  # `computed` catches whatever the point itself raises
                    yield blank_row(job, point, f"{LOST} ({type(failure).__name__} {failure})")
    finally:
        for future in running:
            future.cancel()


def on_processes(job: Job, points: list[Point], workers: int) -> Iterator[Row]:
    """Run the points on local processes, which share the memory.

    After a crash each suspect runs alone, so only the guilty one fails. So does each point that
    needs more than its share.
    """
    waiting, numbered = iter(points), {point.number: point for point in points}
    large: list[Point] = []
    while True:
        lost: list[Point] = []
        for row in _on_pool(job, waiting, workers, lost):
            if row["error"].startswith(NO_ROOM):
                large.append(numbered[row["point"]])
            else:
                yield row
        if not lost:
            break
        for point in lost:
            yield from _one_at_a_time(job, [point])
    yield from _one_at_a_time(job, large)


def _one_at_a_time(job: Job, points: list[Point]) -> Iterator[Row]:
    waiting = iter(points)
    while points:
        lost: list[Point] = []
        yield from _on_pool(job, waiting, 1, lost)
        yield from (blank_row(job, point, CRASHED) for point in lost)
        points = lost


def _on_pool(job: Job, points: Iterator[Point], workers: int, lost: list[Point]) -> Iterator[Row]:
    # Unlike the standard pool, loky needs no `__main__` guard, and takes lambdas and notebooks.
    from loky import ProcessPoolExecutor

    share = {MEMORY_SETTING: repr(memory_limit() / workers / 1e9)}
    pool = ProcessPoolExecutor(
        workers, initializer=_follow, initargs=(os.getpid(),), env=_ONE_THREAD | share
    )
    try:
        yield from on_executor(pool, job, points, 2 * workers - 1, lost)
    finally:
        pool.shutdown(wait=True, kill_workers=True)


def _follow(parent: int) -> None:
    """End this worker when the sweep is killed."""

    def watch() -> None:
        while psutil.pid_exists(parent):
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
