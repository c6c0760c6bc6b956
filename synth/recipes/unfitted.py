"""A circuit that is found without the errors, and only scored under them."""

from collections.abc import Iterator
from dataclasses import replace

from synth.candidate import Candidate
from synth.front import Front
from synth.pipeline import solve
from synth.pool import Pool
from synth.problem import Problem
from synth.recipes.completion import with_readout
from synth.recipes.table import MEASURED_FLAGS, ONE_RUN, why_static


def run(problem: Problem, pool: Pool, front: Front) -> Iterator[Candidate]:
    """Yield the design for the QFI, with its readout."""
    ideal = problem.ideal()
    dynamic = not why_static(problem)
    if dynamic and not problem.unfitted:
        ideal = replace(ideal, whole=False)
    recipes = [MEASURED_FLAGS] if dynamic else ONE_RUN
    best = with_readout(ideal, solve(ideal, pool, recipes).best, pool)
    kind = f"the method {best.method}" if problem.method != "search" else f"the route {best.route}"
    note = f"{'a dynamic circuit' if dynamic else kind} is not fitted to the conditions, only scored in them"
    exact = problem.method == "search" and not best.strategy.dynamic and not best.notes
    yield best if exact else replace(best, notes=(*best.notes, note))
