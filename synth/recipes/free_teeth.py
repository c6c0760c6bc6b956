"""This finds the best Seq strategy with a bounded memory, as isometries and without gates."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from optimize.linalg import Array, dagger
from optimize.machine import require_memory
from synth import tuning
from synth.budget import Budget
from synth.gateset import CNOT
from synth.pool import Pool, open_pool
from synth.search.ansatz import Ansatz
from synth.search.kernel import USE, Free
from synth.search.models import chain_model, leaping
from synth.search.space import CHAIN_FLOOR
from synth.search.starts.flags import lifted
from synth.search.starts.lengthen import Tasks, Train, in_step, lengthened, seeded
from synth.search.task import Task, build_task
from synth.search.walkers import Walker
from synth.uses.frames import Use
from synth.uses.jumps import use_with_flag

_LAST_FIT = 500  # evaluations
_RESTARTS = 4  # further fits of the best teeth
_Ceiling = Callable[[int], float]


def bounded_isometries(
    use: Use, uses: int, qubits: int, ceiling: _Ceiling, budget: Budget
) -> tuple[list[Array], str]:
    """Return a tooth for each use that there was time for, and why the fit ended early if it did.

    Each maps memory ⊗ probe to discarded ⊗ memory ⊗ probe, on `qubits` qubits in all.
    """
    require_memory(
        1000.0 * tuning.WALKERS * 4 ** min(qubits, 60) * uses, f"{uses} uses on {qubits} qubits"
    )
    whole = partial(_task, budget, use, qubits, qubits > use.qubits, ceiling)
    found = []
    with open_pool(budget) as pool, pool.recipe(budget.seed):
        found.append(_fitted(whole, uses, len(use.steps), ceiling, pool, budget.effort))
        # With a flag, half of each tooth is empty. Long strategies then often climb higher.
        if uses > tuning.SEED_USES and not pool.stopped() and (flagged := use_with_flag(use)):
            tasks = partial(_task, budget, flagged, qubits - 1, False, ceiling)
            half, counts = _fitted(tasks, uses, 1, ceiling, pool, budget.effort)
            # Only the whole task knows that the last spare qubit is measured.
            task = whole(counts)
            start = replace(half, columns=lifted(_isometries(half.columns)), width=qubits)
            fit = pool.run_one(lambda w: w.fit(task, start, patience=1e5, limit=_LAST_FIT))
            found.append(Train(fit, counts))
    if not found:
        raise KeyboardInterrupt
    best, repeats = _best(found, ceiling)
    entering, leaving = (
        np.kron(np.eye(n // len(m)), m)
        for n, m in zip(best.columns.shape[1:], (use.entering, use.leaving), strict=True)
    )
    teeth = [entering @ tooth @ leaving for tooth in _isometries(best.columns)]
    teeth[0] = teeth[0] @ dagger(leaving)  # no use comes before it
    return [
        tooth for tooth, count in zip(teeth, repeats, strict=True) for _ in range(count)
    ], pool.ending


def _fitted(
    tasks: Tasks, uses: int, period: int, ceiling: _Ceiling, pool: Pool, effort: float
) -> Train:
    first = tasks([1] * in_step(tuning.SEED_USES, uses, period))
    seed = seeded(first, partial(_drawn, first.skeleton), pool, effort)
    best = _best([seed, *lengthened(seed, uses, period, tasks, pool, effort)], ceiling)
    converged = pool.run_one(partial(_converged, tasks(best.repeats), best.ansatz, effort))
    return _best([best, Train(converged, best.repeats)], ceiling)


def _converged(task: Task, ansatz: Ansatz, effort: float, walker: Walker) -> Ansatz:
    """Fit on, each time from exact isometries. Free matrices drift from those, and stall a fit."""
    for _ in range(_RESTARTS):
        if not walker.stopped():
            start = replace(ansatz, columns=_isometries(ansatz.columns))
            ansatz = walker.fit(task, start, patience=1e5, limit=2 * _LAST_FIT * min(1, effort))
    return ansatz


def _best(trains: list[Train], ceiling: _Ceiling) -> Train:
    return max(
        trains, key=lambda train: train.ansatz.value * ceiling(train.uses) * (1 + 1e-9 * train.uses)
    )


def _task(
    budget: Budget, use: Use, qubits: int, sheds: bool, ceiling: _Ceiling, repeats: Sequence[int]
) -> Task:
    """Make a task in which each tooth is one operation, with a whole matrix for its column."""
    shape = len(repeats), 2**qubits, 2 ** (qubits - sheds)
    blank = Ansatz(np.tile([USE, 0, 0], (len(repeats), 1)), np.zeros(shape, use.dtype), qubits)
    chain = chain_model(CNOT, use, repeats, ceiling(sum(repeats)), sheds, CHAIN_FLOOR)
    model = Free(leaping(chain, qubits))
    # A seed is fitted in full at any effort, since a brief fit of free teeth can keep a tenth.
    return build_task(budget, model, blank, 1 - 1e-8, qubits, effort=1.0)


def _drawn(blank: Ansatz, rng: np.random.Generator) -> Ansatz:
    numbers = rng.normal(size=blank.columns.view(float).shape)
    return replace(blank, columns=_isometries(numbers.view(blank.columns.dtype)))


def _isometries(matrices: Array) -> Array:
    """Return the teeth that free matrices stand for."""
    factor, triangle = np.linalg.qr(matrices)
    return factor * np.sign(np.diagonal(triangle, axis1=1, axis2=2).real)[:, None]
