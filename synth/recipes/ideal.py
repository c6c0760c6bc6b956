"""Several routes share this search for a QFI without errors."""

from collections.abc import Callable

from synth.pool import Pool
from synth.problem import Problem
from synth.recipes.table import readable_width
from synth.reference.states import output_state, resolved_share
from synth.search.ansatz import Ansatz
from synth.search.passes.finish import polish, strip
from synth.search.passes.readout import read_briefly, simplified
from synth.search.passes.round_angles import readable_teeth
from synth.search.space import Search
from synth.search.task import Task
from synth.strategy import GateStrategy
from synth.tuning import SPENT_TOLERANCE
from synth.uses.embedding import probe_qubits
from synth.uses.frames import plain_use, simplest_use

_WIDEST = 10  # qubits; past this, one fit takes seconds
_REAL_USES = 3


def ideal_search(problem: Problem, *, cramped: bool = False) -> Search:
    """Prepare a search whose values are shares of the ceiling.

    Real gates reach the optimum, but may do less than complex ones in a `cramped` circuit, whose
    size is given. Two uses are quick in any frame, and SWI has no gates with which to change it.
    """
    dilated = 2 * probe_qubits(problem.channel) * (1 if problem.family == "swi" else problem.uses)
    widest = (
        problem.budget.max_qubits or readable_width(problem) or max(_WIDEST, problem.probes + 1)
    )
    simple = problem.uses >= _REAL_USES and problem.family != "swi" and not cramped
    use = (simplest_use if simple else plain_use)(problem.channel)
    qubits = tuple(problem.best_qubits(min(dilated, widest)))
    return Search(problem, qubits, use, lambda uses: problem.ceiling.upper or 1.0)


def goal_of(problem: Problem, tolerance: float) -> float:
    optimum = problem.ceiling.optimum
    certain = optimum.lower / (optimum.upper or 1) if optimum else 1.0
    return min(1 - SPENT_TOLERANCE * tolerance, certain * (1 - 1e-9))


def as_sound_as(search: Search, ansatz: Ansatz) -> Callable[[Ansatz], bool]:
    """Return a test that a circuit hides no more of its information in rare levels."""

    def share(circuit: Ansatz) -> float:
        return resolved_share(output_state(search.strategy(circuit), search.problem.channel))

    least = min(1 - 1e-9, share(ansatz))
    return lambda trial: share(trial) >= least


def finished(
    search: Search, task: Task, ansatz: Ansatz, pool: Pool, work: float | None = None
) -> GateStrategy:
    """Converge a circuit and tidy it. It gets its readout now, if a very short one exists."""
    if pool.stopped():
        return search.strategy(ansatz)
    sound = as_sound_as(search, ansatz)
    polished = pool.run_one(lambda walker: polish(task, ansatz, walker, sound))
    if read := read_briefly(task, polished, pool):
        bare, teeth = simplified(read, pool)
        return search.strategy(bare, teeth=teeth, read=True)
    bare = pool.run_one(lambda walker: strip(task, polished, walker, sound, work))
    return search.strategy(bare, teeth=() if bare.real else readable_teeth(task, bare, sound))
