"""Fit long readouts for a fixed state, where growth gate by gate would be too slow."""

from dataclasses import replace
from functools import partial
from typing import cast

from synth.pool import Pool
from synth.search.ansatz import Ansatz
from synth.search.archive import Archive
from synth.search.kernel import Purified
from synth.search.models import scored
from synth.search.starts.layers import ring
from synth.search.walkers import Walker

# These shares of an exact readout's gates are tried in turn. The first gives up about 1e-3.
_SHARES = 0.63, 0.75, 0.9, 1.05
_SMOOTH = 0.02  # a first fit has this background of errors, so that no rare outcome traps it
_HOPEFUL = 0.992  # a fit that cannot reach this ends early


def in_layers(found: Archive, pool: Pool, least: int, parameters: int) -> Archive:
    """Fit ever more gates from random angles, until they have an exact readout's parameters."""
    task, width = replace(found.task, fit_work=4 * found.task.fit_work), found.task.skeleton.width
    smooth = replace(task, model=scored(cast(Purified, task.model), _SMOOTH / 2**width), dual=None)
    sizes = [round(share * parameters / task.gate.parameters) for share in _SHARES]
    sizes[:0] = (least << k for k in range(5) if least << k < 0.6 * sizes[0])

    def job(cnots: int, walker: Walker) -> Ansatz:
        start = task.skeleton.then(Ansatz.of(ring(task, width, cnots, walker.index), width))
        start = walker.fit(smooth, start.redrawn(walker.rng), patience=30, limit=300)
        return walker.fit(task, start, to_beat=_HOPEFUL, patience=50)

    with pool.recording(found) as found:
        for cnots in sizes:
            if cnots < task.max_cnots and not (found.reached or pool.stopped()):
                pool.run_round(partial(job, cnots), 2)
    return found
