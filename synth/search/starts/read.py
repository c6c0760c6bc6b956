"""Starts that end in a readout.

Teeth and readout that are both drawn at random mostly stall. So either the teeth are fitted first,
or most qubits are classical, and each first fit has a background of errors that hides rare outcomes.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from synth.search.ansatz import Ansatz, Op, turned
from synth.search.archive import Archive
from synth.search.curvature import last_state
from synth.search.kernel import Purified
from synth.search.models import blurred
from synth.search.passes.grow import grow, lengthen
from synth.search.starts.layers import ladder, layered_ending, layers
from synth.search.task import Task
from synth.search.walkers import Walker, WalkerPool

_EACH = 0.5, 1, 2, 3, 5, 8  # gates for each pair that a tooth may join
_RUNGS = (3, 1), (4, 1), (5, 1), (6, 1), (7, 1), (9, 1), (12, 2), (18, 2)  # gates, and memory qubits
_DRAWS, _READ = 16, 4  # ladders of each size, and those that get a readout
_NEAR = 2.5  # times the allowed gap, within which a few more gates may close it
_GROW_WORK, _NEAR_WORK = 1.0, 1.0


def _smoothly(task: Task, start: Ansatz, background: float, walker: Walker) -> Ansatz:
    model = blurred(cast(Purified, task.model), start.width, background)
    start = walker.fit(replace(task, model=model, dual=None), start, patience=10, limit=200)
    return walker.fit(task, start, to_beat=1 - _NEAR * (1 - task.goal), patience=30)


def _in_layers(task: Task, width: int, each: float, walker: Walker) -> Ansatz:
    ops: list[Op] = []
    for tooth, part in enumerate(np.split(task.skeleton.ops, task.skeleton.uses)):
        pairs = task.pairs(width, tooth) if tooth in task.open_teeth else []
        ops += [*part.tolist(), *turned(range(task.skeleton.width, width * (not tooth)))]
        room = task.max_cnots / max(1, sum(len(task.pairs(width, k)) for k in task.open_teeth))
        ops += layers(task, pairs, int(min(each, room) * len(pairs)), walker.rng)
    start = Ansatz.of(ops, width, task.skeleton.real).redrawn(walker.rng)
    return _smoothly(task, start, 0.05, walker)


def with_classical_bits(found: Archive, pool: WalkerPool) -> Archive:
    """Fit ever more layers, on the fewest qubits that keep gaining."""
    task, width = found.task, found.task.skeleton.width
    with pool.recording(found) as found:
        for each in _EACH:
            widths = range(width, min(task.max_qubits, width + 1 + (width < 3)) + 1)
            values = []
            for trial in widths[: 2 + (each == _EACH[0])]:
                if found.reached or pool.stopped():
                    return found
                cheap = task.cost(task.skeleton.widened(trial)) < 1e-4
                fits = pool.run_round(partial(_in_layers, task, trial, each), 2 + 6 * cheap)
                values.append(task.best_of(fits).value)
            gaps = task.ceiling - np.array(values)
            width = widths[int(np.argmax(gaps <= 1.5 * gaps.min()))]
    return found


def _read(task: Task, teeth: Sequence[Ansatz], most: int, walker: Walker) -> Ansatz:
    """Add a random readout, fit it to the state that the teeth leave, and then fit all."""
    model, start = cast(Purified, task.model), teeth[walker.index % len(teeth)]
    state = last_state(model._replace(mixing=model.mixing[:0]), start)
    joint = task.skeleton.rearranged(np.arange(task.skeleton.uses[len(start.uses) - 1] + 1, len(task.skeleton.ops)))
    if len(model.mixing):
        state = (state.reshape(-1, len(model.mixing)) @ model.mixing).reshape(len(state), -1)
    cnots = min(task.max_cnots - start.cnots, int(walker.rng.integers(most // 3, most + 1)))
    last = layered_ending(task, start.width, task.open_teeth[-1], cnots, walker.rng)
    fixed = blurred(model._replace(start=state), start.width, 0.02)
    last = walker.fit(replace(task, model=fixed, dual=None), last, patience=10, limit=100)
    return _smoothly(task, start.then(joint).then(last).merged(), 0.005, walker)


def _teeth(task: Task, pool: WalkerPool) -> Iterator[tuple[list[Ansatz], int]]:
    """Yield ever longer teeth that were fitted to the QFI, and the gates that may read them."""

    def climbed(cnots: int, memory: int, walker: Walker) -> Ansatz:
        start = ladder(task, cnots, memory, bool(walker.index % 2), walker.rng)
        aim = 1 - _NEAR * (1 - task.goal)
        fits = start.cnots <= task.max_cnots and start.width <= task.max_qubits
        return walker.fit(task, start, to_beat=aim, patience=20, limit=600) if fits else grown.best

    grown = grow(Archive(task), pool, _GROW_WORK * task.effort / 2)
    yield grown.rising()[-2:], grown.best.width
    ladders = len(task.open_teeth) > 2 and task.skeleton.width == 1 and task.edges is None
    for cnots, memory in _RUNGS * ladders:
        fits = pool.run_round(partial(climbed, cnots, memory), _DRAWS // memory)
        yield sorted(fits, key=task.worth)[-_READ:], cnots
    for number in itertools.count(1):
        if not grown.reached:
            grown = grow(grown, pool, _GROW_WORK * task.effort * number, resume=True)
        yield [grown.best], min(grown.best.width, 2 + number) * number


def teeth_first(found: Archive, pool: WalkerPool, teeth: Callable[[], Task]) -> Archive:
    """Give readouts to ever longer teeth, and add a few gates wherever that comes near the goal."""
    task = found.task
    with pool.recording(found) as found:
        for starts, most in itertools.islice(_teeth(teeth(), pool), len(_RUNGS) + 8):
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
