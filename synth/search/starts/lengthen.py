"""A long strategy is fitted from scratch at a few uses, and then its teeth are repeated.

Up to some fifty uses each has a tooth of its own. Beyond that, one tooth in the middle serves all
the further uses, so there is no more to fit however many they are. That needs equal uses.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from synth import tuning
from synth.gates import Gate, Gates
from synth.pool import Pool
from synth.search.ansatz import Ansatz
from synth.search.task import Task
from synth.search.walkers import Walker

_log = logging.getLogger("qfisynth")


class Train(NamedTuple):
    """A train is some teeth, and how many uses in a row each serves."""

    ansatz: Ansatz
    repeats: tuple[int, ...]

    @classmethod
    def of(cls, ansatz: Ansatz) -> "Train":
        return cls(ansatz, (1,) * len(ansatz.uses))

    @property
    def uses(self) -> int:
        return sum(self.repeats)


Tasks = Callable[[Sequence[int]], Task]


def _ends(ansatz: Ansatz) -> list[int]:
    """List where each tooth starts, and where the last use ends."""
    return [0, *(ansatz.uses + 1).tolist()]


def with_teeth_repeated(ansatz: Ansatz, first: int, count: int) -> Ansatz:
    """Run so many teeth from `first` on twice, each with a use. The readout counts as one."""
    last = [*ansatz.uses, len(ansatz.ops)][first + count - 1]
    return ansatz.rearranged(np.r_[:last, ansatz.uses[first - 1] : len(ansatz.ops)])


def _fit(task: Task, ansatz: Ansatz, walker: Walker, limit: float) -> Ansatz:
    return walker.fit(task, ansatz, patience=tuning.LONG_PATIENCE, limit=max(20, round(limit)))


def seeded(
    task: Task, draw: Callable[[np.random.Generator], Ansatz], pool: Pool, effort: float
) -> Train:
    """Return the best of some random starts, at a length where they still find the best."""

    def fresh(walker: Walker) -> Ansatz:
        return _fit(task, draw(walker.rng), walker, tuning.SEED_FIT * max(0.25, task.brevity))

    def one_tooth_anew(walker: Walker) -> Ansatz:
        ends = _ends(best)
        tooth = walker.rng.integers(len(ends) - 1)
        trial = best.redrawn(walker.rng, slice(ends[tooth], ends[tooth + 1]))
        return _fit(task, trial, walker, tuning.SEED_FIT)

    end, starts = pool.work + tuning.SEED_WORK * effort, pool.run_round(fresh)
    for number in range(round(tuning.SEED_ROUNDS * effort)):
        best = task.best_of(starts)
        if best.value >= task.goal or pool.stopped() or pool.work > end:
            break
        starts += pool.run_round(one_tooth_anew if number % 2 and best.cnots else fresh)
    return Train.of(_finalists(task, starts, pool, 2 * tuning.STAGE_FIT * effort))


def _finalists(task: Task, trials: list[Ansatz], pool: Pool, limit: float) -> Ansatz:
    ranked = sorted(trials, key=lambda trial: -trial.value)
    if ranked[0].value >= task.goal or pool.stopped():
        return ranked[0]
    return task.best_of(
        pool.run_round(
            lambda w: _fit(task, ranked[w.index], w, limit), min(tuning.FINALISTS, len(ranked))
        )
    )


def _with_more_teeth(train: Train, more: int, tasks: Tasks, pool: Pool, effort: float) -> Train:
    ansatz, repeats = train.ansatz, (1,) * (train.uses + more)
    task = tasks(repeats)

    def job(walker: Walker) -> Ansatz:
        first = walker.rng.integers(1, max(2, train.uses - more))
        return _fit(task, with_teeth_repeated(ansatz, int(first), more), walker, tuning.GLANCE)

    return Train(
        _finalists(task, pool.run_round(job, tuning.PLACES), pool, tuning.STAGE_FIT * effort),
        repeats,
    )


def _raised(train: Train, tooth: int, more: int) -> tuple[int, ...]:
    return tuple(count + more * (index == tooth) for index, count in enumerate(train.repeats))


def _with_first_repeats(train: Train, most: int, tasks: Tasks, pool: Pool, effort: float) -> Train:
    """Choose the tooth that serves all further uses, and repeat it up to so many times more.

    Early teeth do best for a few more uses and late ones for many, so each is tried for a while.
    """
    count, steps = len(train.repeats), sorted({min(most, more) for more in tuning.FIRST_REPEATS})
    parts = np.array_split(range(3 * count // 10, 4 * count // 5), tuning.REPEATED_PLACES)

    def job(walker: Walker) -> Train:
        handing = {
            k: tasks(_raised(train, k, 2)).evaluate(train.ansatz) for k in parts[walker.index]
        }
        ansatz, tooth = train.ansatz, max(handing, key=handing.__getitem__)
        for more in steps:  # a tooth must learn to take its own output
            repeats = _raised(train, tooth, more)
            ansatz = _fit(
                tasks(repeats), ansatz, walker, 1.5 * tuning.STAGE_FIT * effort / len(steps)
            )
        return Train(ansatz, repeats)

    return max(pool.run_round(job, len(parts)), key=lambda longer: longer.ansatz.value)


def _with_more_repeats(train: Train, most: int, tasks: Tasks, pool: Pool, effort: float) -> Train:
    """Double the uses, or add the most that are left. The tooth already takes its own output."""
    repeats = _raised(train, int(np.argmax(train.repeats)), min(most, train.uses))
    limit = tuning.STAGE_FIT * effort
    return Train(pool.run_one(lambda w: _fit(tasks(repeats), train.ansatz, w, limit)), repeats)


def shortened(train: Train, tasks: Tasks) -> Iterator[Train]:
    """Yield the same teeth with ever fewer repeats, and with half of the uses."""
    tooth, least = int(np.argmax(train.repeats)), train.uses - max(train.repeats) + 1
    lengths, uses = {train.uses // 2, (train.uses + 1) // 2}, train.uses
    while uses > least:
        lengths.add(uses := uses * tuning.GROWTH // (tuning.GROWTH + 1))
    for uses in sorted(length for length in lengths if least <= length < train.uses):
        repeats = _raised(train, tooth, uses - train.uses)
        yield Train(replace(train.ansatz, value=tasks(repeats).evaluate(train.ansatz)), repeats)


def _stride(period: int) -> int:
    return period if period <= tuning.LONGEST_PERIOD else 1


def in_step(length: int, uses: int, period: int) -> int:
    """Return the most uses, up to a length, that whole periods of a sequence lengthen to all."""
    return uses if uses <= length else length - (length - uses) % _stride(period)


def lengthened(
    train: Train, uses: int, period: int, tasks: Tasks, pool: Pool, effort: float
) -> Iterator[Train]:
    """Yield each stage on the way to `uses`, for as long as there is time."""
    while train.uses < uses and not pool.stopped():
        stride = _stride(period)
        more = min(stride * max(1, train.uses // (tuning.GROWTH * stride)), uses - train.uses)
        if train.uses < tuning.DISTINCT_TEETH or uses <= 1.2 * tuning.DISTINCT_TEETH or period > 1:
            train = _with_more_teeth(train, more, tasks, pool, effort)
        elif max(train.repeats) == 1:
            train = _with_first_repeats(train, uses - train.uses, tasks, pool, effort)
        else:
            train = _with_more_repeats(train, uses - train.uses, tasks, pool, effort)
        if train.ansatz.cnots or train.ansatz.width > 1:
            _log.info("  fitted %d of %d uses", train.uses, uses)
        yield train


def repeated_teeth(teeth: Sequence[Gates], repeats: Sequence[int]) -> tuple[Gates, ...]:
    return tuple(tooth for tooth, count in zip(teeth, repeats, strict=True) for _ in range(count))


def after_idle_uses(teeth: Sequence[Gates], uses: int, resets: int) -> tuple[Gates, ...]:
    """Waste the first uses if there are too few teeth, and then reset so many qubits."""
    if len(teeth) == uses:
        return tuple(teeth)
    first = (*(Gate("reset", (qubit,)) for qubit in range(resets)), *teeth[0])
    return (*[()] * (uses - len(teeth)), first, *teeth[1:])
