"""From a problem to the circuits that the user gets, each with its readout."""

import contextlib
import logging
from dataclasses import replace
from typing import NamedTuple

from optimize.errors import TooLargeError
from optimize.machine import blas_threads
from synth.candidate import Candidate
from synth.front import Front
from synth.pipeline import solve
from synth.pool import Pool, open_pool
from synth.problem import Problem
from synth.recipes.completion import with_readout
from synth.recipes.table import has_only_a_bound, why_flag_is_touched
from synth.reference.fisher import distribution_of, misread
from synth.reference.states import after_readout, output_state
from synth.switch import total_cnots
from synth.tuning import FIRST_TIME_SHARE, TIE

_log = logging.getLogger("qfisynth")
PRACTICAL_TOLERANCE = 1e-2  # what a circuit to run may give up, unless the user names a tolerance
_SMALL_ERROR = 1e-3  # of each CNOT and each measurement, as on the best devices
_SURVIVES = 2 / 3  # of the information must outlast those


class Choice(NamedTuple):
    """What was picked from a front.

    Attributes:
        designs: The design or, for a frontier, the best of each size up to it.
        shorter: A circuit that may be better to run. It is a rival that beats the design but
            cannot stand in for it, or else what a search found before a last resort.
    """

    front: Front
    designs: list[Candidate]
    shorter: Candidate | None = None


def choose(problem: Problem, otherwise: Problem | None = None) -> Choice:
    """Solve a problem, and pick from its front.

    Args:
        otherwise: A problem for the whole circuit. It is solved instead unless the design for the
            first reaches the optimum, can be read out, and survives small errors.
    """
    with open_pool(problem.budget) as pool:
        if otherwise is None:
            return picked(solve(problem, pool), pool)
        if problem.budget.tolerance >= PRACTICAL_TOLERANCE or has_only_a_bound(problem):
            return picked(solve(otherwise, pool), pool)
        with pool.at_most(time_share=FIRST_TIME_SHARE):
            teeth = picked(solve(problem, pool), pool)
        if pool.interrupted or _is_practical(teeth):
            return teeth
        _log.info("the optimum cannot be read out well, so teeth and readout are chosen together")
        if why_flag_is_touched(problem):
            return picked(solve(otherwise, pool), pool)
        # The route for a loss has chosen them together already.
        whole = Front(otherwise, with_baselines=True)
        whole.enter(teeth.designs[-1])
        return picked(whole, pool) if whole.found else teeth


def picked(front: Front, pool: Pool) -> Choice:
    """Pick the design or the frontier, and give each circuit its readout."""
    designs = front.points() if front.problem.frontier else [front.best]
    shorter = _winning_rival(front, designs[-1])
    if front.unfinished and front.size(front.unfinished) < front.size(designs[-1]):
        shorter = shorter or front.unfinished
    designs = [_completed(front, design, pool) for design in designs]
    return Choice(front, designs, shorter and _completed(front, shorter, pool))


def _winning_rival(front: Front, design: Candidate) -> Candidate | None:
    """Return the rival that gives most for each use, if that is more than the design gives."""
    problem = front.problem
    if problem.objective.risk or problem.method != "search":
        return None
    if max(filter(None, front.baselines.values()), default=0) <= design.value * (1 + TIE):
        return None

    def rate(candidate: Candidate) -> float:
        return candidate.value / candidate.strategy.uses

    rivals = (rival for rival in front.rivals if front.can_run(rival))
    best = max(rivals, key=rate, default=design)
    return best if rate(best) > rate(design) * (1 + TIE) > 0 else None


def _completed(front: Front, candidate: Candidate, pool: Pool) -> Candidate:
    problem = front.problem
    if problem.objective.measured:
        return candidate
    problem = replace(problem, uses=candidate.strategy.uses)
    with contextlib.suppress(TooLargeError):  # its teeth can still be exported
        candidate = with_readout(problem, candidate, pool)
    return front.valued(candidate)


def _is_practical(choice: Choice) -> bool:
    """Say whether a design's bits hold nearly all of the optimum, and outlast small errors."""
    problem = choice.front.problem
    design = choice.designs[-1]
    strategy = design.strategy
    if strategy.readout is None or design.value < choice.front.goal:
        return False
    fisher = design.measured_fisher(problem.channel)
    if fisher < (1 - PRACTICAL_TOLERANCE) * problem.ceiling.upper:
        return False
    if strategy.dynamic or not problem.ceiling.upper:
        return True
    # A shot in which some CNOT fails is taken to give any outcome with equal probability.
    intact = (1 - _SMALL_ERROR) ** total_cnots(strategy, problem.channel)
    if design.fisher is not None:  # it is too wide to simulate
        return intact**2 >= _SURVIVES
    with blas_threads(1):
        jet = output_state(strategy, problem.channel).swapaxes(0, 1)
        ideal = distribution_of(after_readout(strategy.readout, jet).swapaxes(0, 1))
    flips = [(_SMALL_ERROR, _SMALL_ERROR)] * strategy.system
    probabilities, slopes = (intact * misread(part, flips) for part in ideal[:2])
    kept = slopes**2 / (probabilities + (1 - intact) / len(probabilities) + 1e-300)
    return bool(kept.sum() >= _SURVIVES * fisher)
