"""The exact route dilates the optimal strategy, and decomposes each of its isometries."""

import logging
from collections.abc import Iterator

import numpy as np

from optimize.algorithm import memory_needed, optimum_of
from optimize.channel import Dynamics
from optimize.errors import InputError, TooLargeError
from optimize.families import FAMILIES
from optimize.machine import blas_threads
from synth.candidate import Candidate
from synth.coupling import within_budget
from synth.decompose.isometries import require_compilable
from synth.decompose.teeth import compilable_dilation, exact_route
from synth.front import Front
from synth.pool import Pool
from synth.problem import Problem
from synth.uses.size import require_verifiable

_log = logging.getLogger("qfisynth")
_SMALL_STRATEGY, _CHEAP = 512, 1e8  # rows, and bytes for the SDP, that take about a second


def run(problem: Problem, pool: Pool, front: Front) -> Iterator[Candidate]:
    """Yield the optimal strategy, decomposed isometry by isometry."""
    require_verifiable(problem)
    _require_compilable_teeth(problem.channel, problem.uses, problem.family)
    _log.info("optimal QFI %.8g; decomposing its strategy", problem.optimum.qfi)
    with blas_threads(1):
        route = exact_route(problem.optimum, problem.channel)
    try:
        strategy = within_budget(route.strategy, problem.budget)
    except InputError as error:
        raise InputError(f"the exact route fails: {error}; use the method search") from None
    yield Candidate(strategy, cnots_before_schmidt=route.cnots_before_schmidt)


def _require_compilable_teeth(channel: Dynamics, uses: int, family: str) -> None:
    """Teeth only grow with the uses, so a few cheap uses can refuse many dear ones."""
    dimension, legs = max(channel.d_in, channel.d_out), FAMILIES[family].legs
    if dimension ** len(legs(uses)) <= _SMALL_STRATEGY:
        return
    small = (n for n in range(uses, 0, -1) if dimension ** len(legs(n)) <= _SMALL_STRATEGY)
    fewer = next((n for n in small if memory_needed(channel, n, family) < _CHEAP), None)
    if not fewer:
        return
    try:
        lengths = max(1, fewer - 1), fewer
        earlier, last = (compilable_dilation(optimum_of(channel, n, family))[-1] for n in lengths)
    except TooLargeError as error:
        raise TooLargeError(f"already at {fewer} uses, {error}; use the method search") from None
    try:
        growth = (np.array(last.shape) / earlier.shape) ** min(uses - fewer, 20)
        require_compilable(*(growth * last.shape).astype(int).tolist())
    except TooLargeError as error:
        raise TooLargeError(f"as the teeth grow, {error}; use the method search") from None
