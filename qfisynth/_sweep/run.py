"""Run a sweep."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from typing import Any

from optimize.channel import Dynamics
from optimize.errors import InputError, one_of, whole_number
from optimize.families import FAMILIES
from optimize.machine import core_count
from qfisynth._api.options import LIMITS, checked_options
from qfisynth._files.text import PathLike, as_path
from qfisynth._sweep.journal import journal
from qfisynth._sweep.points import Job, Point, blank_row, computed, laid_out
from qfisynth._sweep.table import Row, Table
from qfisynth._sweep.workers import on_executor, on_processes

_log = logging.getLogger("qfisynth")


def sweep(
    channel: PathLike | Sequence[Any] | Dynamics | Callable[..., Dynamics],
    settings: Mapping[str, Any] | None = None,
    *,
    uses: int | Iterable[int] = 2,
    families: str | Iterable[str] = tuple(FAMILIES),
    cnots: bool | Mapping[str, Any] = False,
    out: PathLike | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Table:
    """Find the optimal QFI at every combination of settings, uses and families.

    Args:
        channel: A built-in as the command line names it, a file, a `Channel`, or a function from
            the settings to a `Channel`. A list of names and files is a sequence.
        settings: The values of each setting. An ensemble is "random" with {"seed": range(n)}.
        cnots: Also compile a design at each point. A mapping gives options for `design`, of
            which `measured` is False by default.
        out: A CSV file that rows go to as they finish. The same sweep resumes from it.
        workers: Local processes; by default, one for each core.
        executor: Any `concurrent.futures.Executor`, such as Dask's `client.get_executor()`.
    """
    job, points = laid_out(
        channel, {} if settings is None else settings, uses, families, _options(cnots)
    )
    if "orders" in (job.cnots or {}) and not {"swi", "sup"} & {point.family for point in points}:
        _log.warning("orders has no effect, since none of these families has a SWITCH")
    if executor is not None and workers is not None:
        _log.warning("workers has no effect, since the executor has its own")
    workers = core_count() if workers is None else whole_number("workers", workers, 1)
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must be an Executor, not a {type(executor).__name__}")
    kept: dict[int, Row] = {}
    memory = nullcontext((kept, lambda row: kept.update({row["point"]: row})))
    store = (
        memory
        if out is None
        else journal(as_path(out), blank_row(job, points[0]), len(points), job.unscaled_fingerprint)
    )
    with store as (done, add):
        if done:
            _log.info("resuming with %d of %d points done", len(done), len(points))
        spoken = time.monotonic()
        for row in _rows(job, [p for p in points if p.number not in done], workers, executor):
            add(row)
            if time.monotonic() > spoken + 2:
                _log.info("%d of %d points", len(done), len(points))
                spoken = time.monotonic()
    if failed := [row["error"] for row in done.values() if row["error"]]:
        _log.warning("%d of %d points failed; the first: %s", len(failed), len(done), failed[0])
    return Table(done.values())


def _options(cnots: bool | Mapping[str, Any]) -> dict[str, Any] | None:
    if not isinstance(cnots, Mapping):
        return {} if cnots else None
    options = {
        one_of("option", key, [*LIMITS, "method", "measured", "orders", "gates"]): value
        for key, value in cnots.items()
    }
    own = {name: options.get(name) for name in ("method", "measured")}
    checked_options({name: options[name] for name in options.keys() - {*own, "orders"}}, **own)
    return options


def _rows(job: Job, points: list[Point], workers: int, executor: Executor | None) -> Iterator[Row]:
    if executor is not None:
        return on_executor(executor, job, iter(points), 2000)
    if min(workers, len(points)) <= 1:
        return (computed(job, point) for point in points)
    return on_processes(job, points, min(workers, len(points)))
