"""A circuit that is found without the errors, and only scored under them."""

from collections.abc import Iterator
from dataclasses import replace

from synth.candidate import Candidate
from synth.front import Front
from synth.pipeline import solve
from synth.pool import Pool
from synth.problem import Problem
from synth.recipes.completion import with_readout
from synth.recipes.table import MEASURED_FLAGS, ONE_RUN, why_flag_is_touched, why_static


def run(problem: Problem, pool: Pool, front: Front) -> Iterator[Candidate]:
    """Yield the design for the QFI, with its readout."""
    ideal = problem.ideal()
    dynamic = not why_static(problem)
    teeth = solve(ideal, pool, [MEASURED_FLAGS] if dynamic else ONE_RUN).best
    best = with_readout(ideal, teeth, pool)
    if dynamic:
        kind = "a dynamic circuit"
    elif problem.method != "search":
        kind = f"the method {problem.method}"
    elif not why_flag_is_touched(problem):
        kind = "the route loss"
    else:  # every error is zero
        yield best
        return
    note = f"{kind} is not fitted to the conditions, only scored in them"
    yield replace(best, notes=(*best.notes, note))
