"""The best Seq strategy with a bounded memory, as isometries and without gates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from optimize.linalg import Array, dagger
from optimize.machine import require_memory
from synth.budget import Budget
from synth.frames import Use
from synth.search.ansatz import Ansatz
from synth.search.kernel import USE, Free
from synth.search.lengthen import SEED_USES, Train, in_step, lengthened, seeded
from synth.search.long import FLOOR
from synth.search.task import Task, chain_objective, leaping
from synth.search.walkers import WALKERS, until_interrupt, walker_pool


@dataclass(frozen=True, eq=False)
class _FreeTeeth(Ansatz):
    """One operation for each tooth. In the place of a gate's column it has the whole isometry."""

    @property
    def parameters(self) -> Array:
        return self.columns.ravel().view(float).copy()

    def with_parameters(self, x: Array, value: float) -> Ansatz:
        factor, triangle = np.linalg.qr(x.view(self.columns.dtype).reshape(self.columns.shape))
        signs = np.sign(np.diagonal(triangle, axis1=1, axis2=2).real)
        return replace(self, columns=factor * signs[:, None], value=value)


def bounded_isometries(
    use: Use, uses: int, qubits: int, ceiling: Callable[[int], float], budget: Budget
) -> tuple[list[Array], str]:
    """A tooth for each use that there was time for, and why the fit ended early if it did.

    Each maps memory ⊗ probe to discarded ⊗ memory ⊗ probe, on `qubits` qubits in all.
    """
    require_memory(
        1000.0 * WALKERS * 4 ** min(qubits, 60) * uses, f"{uses} uses on {qubits} qubits"
    )
    sheds, count = qubits > use.qubits, in_step(SEED_USES, uses, len(use.steps))
    shape = count, 2**qubits, 2 ** (qubits - sheds)
    blank = _FreeTeeth(np.tile([USE, 0, 0], (count, 1)), np.zeros(shape, use.dtype), qubits)

    def tasks(repeats: Sequence[int]) -> Task:
        chain = chain_objective(use, repeats, ceiling(sum(repeats)), sheds, FLOOR)
        return Task(Free(leaping(chain, qubits)), blank, (), 1 - 1e-8, qubits, 0)

    def draw(rng: np.random.Generator) -> Ansatz:
        return blank.with_parameters(rng.normal(size=blank.parameters.size), 0.0)

    with walker_pool(budget.seed, budget.deadline(), budget.workers) as pool:
        stages: list[Train] = [seeded(tasks([1] * count), draw, pool, budget.effort)]
        with until_interrupt(pool, keeps=True):
            for longer in lengthened(stages[0], uses, len(use.steps), tasks, pool, budget.effort):
                stages.append(longer)
        ending = pool.ending
    best = max(stages, key=lambda own: own.ansatz.value * ceiling(own.uses) * (1 + 1e-9 * own.uses))
    entering, leaving = (
        np.kron(np.eye(n // len(m)), m)
        for n, m in zip(shape[1:], (use.entering, use.leaving), strict=True)
    )
    teeth = [entering @ tooth @ leaving for tooth in best.ansatz.columns]
    teeth[0] = teeth[0] @ dagger(leaving)  # no use comes before it
    return [
        own for own, count in zip(teeth, best.repeats, strict=True) for _ in range(count)
    ], ending
