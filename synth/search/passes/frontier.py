"""This pass finds the best circuit of each size below a good one."""

import logging
from collections.abc import Sequence

from synth import tuning
from synth.pool import Pool
from synth.search.ansatz import Ansatz
from synth.search.archive import Archive
from synth.search.moves import added_up_to, drop
from synth.search.passes.anneal import anneal
from synth.search.walkers import Walker

_log = logging.getLogger("qfisynth")
_EQUAL = 1e-5  # of circuits this close, the one on the fewest qubits is taken


def smaller_circuits(earlier: Archive, pool: Pool) -> list[Ansatz]:
    """List them in rising order. Each is annealed from its neighbours on both sides."""
    task, top = earlier.task, earlier.best

    def job(walker: Walker) -> Ansatz:
        start = below
        if walker.index % 2:
            start = drop(task, above, walker.rng.choice(above.entanglers))
        return walker.fit(task, added_up_to(task.within_width(cnots), start, cnots, walker))

    with pool.recording(earlier) as found:
        for cnots in reversed(range(top.cnots)):
            if pool.stopped():
                break
            if top.cnots > 8:
                _log.info("  best circuit of %d CNOTs", cnots)
            above = task.best_of(ansatz for ansatz in found if ansatz.cnots == cnots + 1)
            below = task.best_of([task.skeleton, *(a for a in found if a.cnots <= cnots)])
            work = task.effort * tuning.allowance(top.cnots) / top.cnots
            anneal(task, pool, pool.run_round(job), task.effort, work)
    sizes = ([ansatz for ansatz in found if ansatz.cnots == cnots] for cnots in range(top.cnots))
    return [_narrowest(circuits) for circuits in sizes if circuits]


def _narrowest(circuits: Sequence[Ansatz]) -> Ansatz:
    enough = max(ansatz.value for ansatz in circuits) - _EQUAL
    return min(circuits, key=lambda ansatz: (ansatz.value < enough, ansatz.width))
