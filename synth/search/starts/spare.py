"""Fit random teeth of a few shapes, with so many gates that nearly every fit converges."""

import itertools
import logging
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from synth.pool import Pool
from synth.search.ansatz import Ansatz, turned
from synth.search.archive import Archive
from synth.search.starts.flags import with_flags
from synth.search.starts.layers import drawn, ladder, layered
from synth.search.task import Task
from synth.search.walkers import Walker

_log = logging.getLogger("qfisynth")
# A tooth has about as many free numbers as entries. The optimum is far from unique, so these
# shares of the entries do as CNOTs. A small tooth gets more, since it brings in new qubits.
_SHARES = (0.15, 0.25)
_MOST_CNOTS = 3000  # past this, one fit takes minutes
_STARTS = 2  # with CNOTs to spare, nearly every start ends at the same value
_NEAR, _NEAR_ROUNDS = 5, 4  # a shape that misses by less than this factor gets so many rounds
_SHAPE_WORK = 1.5  # for a shape with flags, whose fits are quick, and differ in their basins
_LEAST_CALLS = 300  # a fit that may take fewer gets nowhere
_FLAGGED_SHAPES = (2, 5), (3, 8), (3, 14), (4, 14)  # qubits beside the flags, and CNOTs of tooth 2
_EVEN, _GROWING = (3, 4, 5, 6, 7, 9), (10, 15)  # gates in the second tooth of a ladder
_GROWTH = 2.5  # of the CNOTs, from tooth to tooth


def _shapes(task: Task, uses: int) -> Iterator[list[tuple[int, int]]]:
    """Yield the gates and qubits of each tooth, from the cheapest that may do."""
    probe = task.skeleton.width
    for width in range(min(task.max_qubits, probe * (uses + 1)), task.max_qubits + 1):
        widths = [min(2 * probe * k, width) for k in range(1, uses + 1)]
        entries = [2 ** (a + b) for a, b in zip([0, *widths], widths, strict=False)]
        for share in _SHARES:
            counts = [round(share * max(size, (256 * size) ** 0.5)) for size in entries]
            yield list(zip([1 if probe == 1 else counts[0], *counts[1:]], widths, strict=True))


def _draws(task: Task, flags: bool) -> Iterator[Callable[[np.random.Generator], Ansatz]]:
    """Yield ways to draw a start. With jumps among other operators, flags save most gates."""
    uses = len(task.open_teeth)
    for core, factor in _FLAGGED_SHAPES if flags and task.edges is None else ():
        if core + uses <= task.max_qubits:
            cnots = [1, *(round(factor * _GROWTH**tooth) for tooth in range(uses - 1))]
            yield partial(_with_flags, task, cnots, core)
    for shape in _shapes(task, uses):
        if sum(count for count, _ in shape) > min(_MOST_CNOTS, task.max_cnots):
            return
        yield partial(layered, task, shape)


def _with_flags(task: Task, cnots: Sequence[int], core: int, rng: np.random.Generator) -> Ansatz:
    """Draw teeth on `core` qubits, with one more for each use that starts out as its flag."""
    teeth = []
    for number, count in enumerate(cnots):
        bits = range(-number, 0)
        pairs = [(a, b) for b in range(min(core, number + 2)) for a in (*range(b), *bits)]
        teeth.append((pairs, count))
    return with_flags(drawn(replace(task, bits=((),)), core, teeth, rng, turned([0]))).merged()


def _attempt(task: Task, draw: Callable[[np.random.Generator], Ansatz], walker: Walker) -> Ansatz:
    return walker.fit(task, draw(walker.rng), patience=300, limit=8000)


def with_spare_cnots(found: Archive, pool: Pool, *, flags: bool = False) -> Archive:
    """Add a circuit that reaches the goal, if a few widths give one."""
    task = found.task
    with pool.recording(found) as found:
        for number, draw in enumerate(_draws(task, flags)):
            least = task.cost(draw(np.random.default_rng(0))) * _LEAST_CALLS
            if number and least > task.fit_work:
                break
            end = pool.work + _SHAPE_WORK * task.brevity
            for tries in itertools.count(1):
                best = task.best_of(pool.run_round(partial(_attempt, task, draw), _STARTS))
                near = best.value > 1 - _NEAR * (1 - task.goal) and tries < _NEAR_ROUNDS
                again = best.value < task.goal and (near or (flags and pool.work < end))
                if not again or pool.stopped() or task.fit_work == math.inf:
                    break
            _log.info(
                "  %d CNOTs on %d qubits give up %.1e", best.cnots, best.width, 1 - best.value
            )
            if best.value >= task.goal or pool.stopped():
                break
    return found


def in_ladders(found: Archive, pool: Pool) -> Archive:
    """Fit teeth that each bring in one fresh qubit, to make room for the last use's entropy.

    Even teeth join it to the probe and one memory, as in error correction, and the last of them
    needs none. Teeth that grow join it to all earlier qubits.
    """
    task, uses = found.task, len(found.task.open_teeth)

    def job(cnots: int, even: bool, walker: Walker) -> Ansatz:
        if even:
            start = ladder(task, cnots, 1, False, walker.rng)
        else:
            later = ((cnots << fresh - 2, fresh + 1) for fresh in range(2, uses + 1))
            start = layered(task, [(1, 2), *later], walker.rng)
        if start.cnots > task.max_cnots or start.width > task.max_qubits:
            return start
        return walker.fit(task, start, to_beat=task.goal, patience=20, limit=600 if even else 1500)

    with pool.recording(found) as found:
        for cnots in (*_EVEN, *_GROWING):
            if uses < task.max_qubits and not (found.reached or pool.stopped()):
                even = cnots in _EVEN
                pool.run_round(partial(job, cnots, even), 24 if 3 < cnots < 8 else 2 + 4 * even)
    return found
