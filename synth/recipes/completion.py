"""The readout of teeth that were found without one."""

import contextlib
import math
from dataclasses import replace

from optimize.errors import TooLargeError
from synth.candidate import Candidate
from synth.gateset import CNOT
from synth.pool import Pool
from synth.problem import Problem
from synth.readout.sld import Readout, edges_for_readout, exact_readout
from synth.readout.symmetric import symmetric_readout
from synth.uses.size import too_wide


def with_readout(problem: Problem, candidate: Candidate, pool: Pool) -> Candidate:
    """Complete a candidate, unless it has a readout of the kind that was asked for.

    Raises:
        TooLargeError: If the state is too wide for any readout.
    """
    strategy = candidate.strategy
    if strategy.readout is not None and problem.readout != "exact":
        return candidate
    limit = problem.budget.time_limit
    seconds = math.inf if limit is None else limit / 4
    free = problem.gate.free and not problem.dynamic
    problem = replace(problem, gate=problem.gate if free else CNOT)
    teeth = replace(candidate, strategy=strategy.with_readout(None))
    readout = None
    with pool.recipe(problem.budget.seed), pool.within_seconds(seconds):
        readout = _readout(problem, teeth, pool)
    if readout is None:  # Ctrl-C came before its search began, which now ends at once
        readout = _readout(problem, teeth, pool)
    return replace(
        candidate,
        strategy=strategy.with_readout(readout.gates),
        readout_method=readout.method,
        fisher=readout.fisher if readout.method == "symmetric" else None,
    )


def _readout(problem: Problem, candidate: Candidate, pool: Pool) -> Readout:
    """Return the first kind of readout that is possible, and keeps enough."""
    channel = problem.channel
    strategy = candidate.strategy
    populations = candidate.populations
    wide = too_wide(strategy, channel)
    if populations and (wide or problem.dynamic):
        readout = symmetric_readout(populations, channel, dynamic=problem.dynamic)
        if wide or strategy.with_readout(readout.gates).dynamic:
            return readout
    exact = problem.readout == "exact" or (problem.method, problem.readout) == ("exact", None)
    with contextlib.suppress(TooLargeError):
        if exact and problem.method == "exact":
            return exact_readout(strategy, channel, edges_for_readout(strategy, problem.budget))

    from synth.recipes.readout import Reading  # Numba is slow to import

    reading = Reading(problem, strategy, pool)
    for attempt in (reading.exact, reading.fitted)[not exact :]:
        with contextlib.suppress(TooLargeError):
            return attempt()
    return symmetric_readout(populations, channel) if populations else reading.partial()
