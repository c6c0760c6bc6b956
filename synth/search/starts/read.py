"""These starts end in a readout.

Teeth and readout that are both drawn at random mostly stall. So either the teeth are fitted first,
or most qubits are classical, and a first fit has a background that hides rare outcomes.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from synth.gates import Pair
from synth.pool import Pool
from synth.search.ansatz import Ansatz, turned
from synth.search.archive import Archive
from synth.search.curvature import last_state
from synth.search.kernel import Purified
from synth.search.models import blurred
from synth.search.passes.grow import grow, lengthen
from synth.search.starts.layers import has_ladders, joined, ladder, layered_ending, layers
from synth.search.task import Task
from synth.search.walkers import Walker

Corrections = Mapping[int, Sequence[Pair]]  # for a tooth, the gates that would undo the last jumps
_SIZES = 12, 24, 40, 55, 80, 140, 250
_WIDER = 0.8  # of the gap, which one more qubit must leave at most
_CHEAP = 1e-4  # seconds of an evaluation
_RUNGS = *((cnots, 1) for cnots in (3, 4, 5, 6, 7, 8, 10)), (14, 2)  # gates, and memories
_DRAWS, _READ = 16, 4  # ladders of each size, and those that get a readout
_NEAR = 2.5  # times the allowed gap, within which a few more gates may close it
_GROW_WORK, _NEAR_WORK = 1.0, 1.0
_ENDING_WORK, _ENDING_TRIES = 0.25, 4  # for growing a new readout, which may stall


def _smoothly(task: Task, start: Ansatz, background: float, walker: Walker) -> Ansatz:
    model = blurred(cast(Purified, task.model), start.width, background)
    start = walker.fit(replace(task, model=model, dual=None), start, patience=10, limit=200)
    return walker.fit(task, start, to_beat=1 - _NEAR * (1 - task.goal), patience=30)


def _in_layers(
    task: Task, corrections: Corrections, width: int, cnots: int, walker: Walker
) -> Ansatz:
    """Share the gates among the teeth by their pairs. Every other start first undoes the jumps."""
    corrections = corrections if walker.index % 2 else {}
    cnots = min(cnots, task.max_cnots - sum(map(len, corrections.values())))
    shares = [
        len(task.pairs(width, k)) * (k in task.open_teeth) for k in range(task.open_teeth[-1] + 1)
    ]
    counts = np.diff(np.cumsum([0, *shares]) * max(0, cnots) // max(1, sum(shares)))
    start = Ansatz.of(turned(range(width)), width, task.skeleton.real).redrawn(walker.rng)
    for tooth, part in enumerate(np.split(task.skeleton.ops, task.skeleton.uses)):
        undoing = corrections.get(tooth, ()) if cnots >= 0 else ()
        ops = [*joined(undoing), *layers(task, task.pairs(width, tooth), counts[tooth], walker.rng)]
        drawn = slice(len(part) * bool(undoing), None)
        start = start.then(
            Ansatz.of([*part.tolist(), *ops], width, start.real).redrawn(walker.rng, drawn)
        )
    return _smoothly(task, start.merged(), 0.05, walker)


def with_classical_bits(found: Archive, pool: Pool, corrections: Corrections) -> Archive:
    """Fit ever more layers. A further qubit is taken only if it closes more of the gap."""
    task, width = found.task, found.task.skeleton.width
    with pool.recording(found) as found:
        for cnots in sorted({min(cnots, task.max_cnots) for cnots in _SIZES}):
            widths, gaps = range(width, task.max_qubits + 1)[:2], []
            for trial in widths:
                if found.reached or pool.stopped():
                    return found
                cheap = task.cost(task.skeleton.widened(trial)) < _CHEAP
                if trial == width or cheap or cnots <= _SIZES[1]:
                    fits = pool.run_round(
                        partial(_in_layers, task, corrections, trial, cnots), 4 + 4 * cheap
                    )
                    gaps.append(task.ceiling - task.best_of(fits).value)
            width += gaps[-1] < _WIDER * gaps[0]
    return found


def _read(task: Task, teeth: Sequence[Ansatz], most: int, walker: Walker) -> Ansatz:
    """Add a random readout, fit it to the state that the teeth leave, and then fit all."""
    model, start = cast(Purified, task.model), teeth[walker.index % len(teeth)]
    state = last_state(model._replace(mixing=model.mixing[:0]), start)
    joint = task.skeleton.rearranged(
        np.arange(task.skeleton.uses[len(start.uses) - 1] + 1, len(task.skeleton.ops))
    )
    if len(model.mixing):
        state = (state.reshape(-1, len(model.mixing)) @ model.mixing).reshape(len(state), -1)
    cnots = min(task.max_cnots - start.cnots, int(walker.rng.integers(most // 3, most + 1)))
    last = layered_ending(task, start.width, cnots, walker.rng)
    fixed = blurred(model._replace(start=state), start.width, 0.02)
    last = walker.fit(replace(task, model=fixed, dual=None), last, patience=10, limit=100)
    return _smoothly(task, start.then(joint).then(last).merged(), 0.005, walker)


def with_new_ending(found: Archive, pool: Pool) -> Archive:
    """Keep the teeth of the best circuit, grow a short readout for them, and lengthen the whole.

    Thinning seldom leaves the basin of a long readout, even where a few gates would do.
    """
    task, best = found.task, found.best
    teeth, model = best.rearranged(np.arange(best.uses[-1] + 1)), cast(Purified, task.model)
    rest = model._replace(start=last_state(model, teeth))
    fixed = task.on_state(rest, best.width, max_cnots=task.max_cnots - teeth.cnots)

    def job(walker: Walker) -> Ansatz:
        return walker.fit(task, teeth.then(endings[walker.index]).merged(), patience=100)

    with pool.recording(found) as found:
        for _ in range(_ENDING_TRIES):
            if found.best.cnots < best.cnots or pool.stopped():
                break
            endings = grow(Archive(fixed), pool, _ENDING_WORK * task.effort).rising()
            found.keep(lengthen(Archive(task, pool.run_round(job, len(endings))), pool))
    return found


def _teeth(task: Task, pool: Pool) -> Iterator[tuple[list[Ansatz], int]]:
    """Yield ever longer teeth that were fitted to the QFI, and the gates that may read them."""

    def climbed(cnots: int, memory: int, walker: Walker) -> Ansatz:
        start = ladder(task, cnots, memory, bool(walker.index % 2), walker.rng)
        aim = 1 - _NEAR * (1 - task.goal)
        fits = start.cnots <= task.max_cnots and start.width <= task.max_qubits
        return walker.fit(task, start, to_beat=aim, patience=20, limit=600) if fits else grown.best

    grown = grow(Archive(task), pool, _GROW_WORK * task.effort / 2)
    yield grown.rising()[-2:], grown.best.width
    ladders = len(task.open_teeth) > 2 and has_ladders(task)
    for cnots, memory in _RUNGS * ladders:
        fits = pool.run_round(partial(climbed, cnots, memory), _DRAWS // memory)
        yield sorted(fits, key=task.worth)[-_READ:], cnots
    for number in itertools.count(1):
        if not grown.reached:
            grown = grow(grown, pool, _GROW_WORK * task.effort * number, resume=True)
        yield [grown.best], min(grown.best.width, 2 + number) * number


def teeth_first(found: Archive, pool: Pool, teeth: Task) -> Archive:
    """Give readouts to ever longer teeth, and add a few gates wherever that comes near the goal."""
    task = found.task
    with pool.recording(found) as found:
        for starts, most in itertools.islice(_teeth(teeth, pool), len(_RUNGS) + 8):
            if pool.stopped():
                break
            if not (starts := [one for one in starts if one.value > found.best.value]):
                continue
            best = task.best_of(pool.run_round(partial(_read, task, starts, most)))
            if task.goal > best.value > 1 - _NEAR * (1 - task.goal):
                with pool.at_most(_NEAR_WORK * task.effort):
                    found.keep(lengthen(Archive(task, [best]), pool))
            if found.reached:
                break
    return found
