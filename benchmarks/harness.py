"""Run one measurement in a fresh process, with BLAS pinned and a time limit."""

import multiprocessing
import os
import resource
import statistics
import time
import warnings

PINNED = ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"]
os.environ.update(dict.fromkeys(PINNED, "1"))


def timed(function, *args, **options):
    start = time.perf_counter()
    return function(*args, **options), time.perf_counter() - start


def _child(pipe, function, args):
    warnings.simplefilter("ignore")
    try:
        result = function(*args)
    except Exception as error:
        result = {"failed": type(error).__name__}
    pipe.send({**result, "GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6})


def isolated(function, *args, limit=600, threads=1):
    """The dictionary that the function returns, with the peak memory added."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_child, args=(sender, function, args))
    os.environ.update(dict.fromkeys(PINNED, str(threads)))
    process.start()
    os.environ.update(dict.fromkeys(PINNED, "1"))
    sender.close()
    try:
        return receiver.recv() if receiver.poll(limit) else {"failed": f"over {limit} s"}
    except EOFError:
        return {"failed": "died"}
    finally:
        process.kill()
        process.join()


def spread(values):
    """The median, with the range."""
    return f"{statistics.median(values):.3g} ({min(values):.3g} to {max(values):.3g})"


def row(*cells):
    shown = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("| " + " | ".join(shown) + " |", flush=True)


def header(*titles):
    print()
    row(*titles)
    print("|" + "---|" * len(titles), flush=True)
