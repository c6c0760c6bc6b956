"""The lone-probe route has many waits of one qubit, with a rotation between each two.

The rotations hold its coherence against decay, as in Hecht et al. (Nat. Commun., 2025). Any other
qubit stays in |0⟩ until the end, and then takes a copy of the result against readout errors.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from optimize.channel.dynamics import period_of
from synth.candidate import Candidate
from synth.front import Front
from synth.gateset import CNOT
from synth.pool import Pool
from synth.problem import Problem
from synth.recipes.measured import candidate_of, measured_search
from synth.recipes.table import why_alone
from synth.search.ansatz import Ansatz
from synth.search.archive import Archive
from synth.search.kernel import PAIR
from synth.search.passes.finish import polish
from synth.search.starts.lengthen import in_step, lengthened, seeded
from synth.search.task import Task
from synth.tuning import FEW_USES, LESSER_EFFORT


def run(problem: Problem, pool: Pool, front: Front) -> Iterator[Candidate]:
    """Yield the best train of waits, with each number of copies that gains."""
    notes = [why_alone(problem)] if problem.uses > 1 and not problem.lone else []
    if problem.budget.time_limit is not None and why_alone(problem):
        notes.append("time_limit has no effect on the lone_probe route, which is quick")
    problem = replace(problem, lone=True, gate=CNOT)  # each copy takes a whole one
    search = measured_search(problem)
    tasks = partial(search.task, math.inf, spare=0)
    period = period_of(problem.channel)
    effort = problem.budget.effort
    first = tasks([1] * in_step(FEW_USES, problem.uses, period))
    # It is quick, and any other route falls back on it, so no time limit cuts it short.
    with pool.within_seconds():
        train = seeded(first, first.skeleton.redrawn, pool, LESSER_EFFORT * effort)
        train = [train, *lengthened(train, problem.uses, period, tasks, pool, effort)][-1]
        task = search.task(repeats=train.repeats)
        layouts = list(_with_copies(task, train.ansatz))
        fits = pool.run_round(lambda w: polish(task, layouts[w.index], w), len(layouts))
    for ansatz in Archive(task, fits).rising():
        candidate = candidate_of(search, train._replace(ansatz=ansatz), problem.uses)
        yield replace(candidate, notes=tuple(filter(None, notes)))


def _with_copies(task: Task, ansatz: Ansatz) -> Iterator[Ansatz]:
    """Yield the circuit with no copy, and then with one more each time."""
    yield ansatz
    for new in range(ansatz.width, task.max_qubits):
        sources = [pair for pair in task.pairs(new + 1) if pair[1] == new]
        if not sources or ansatz.cnots >= task.max_cnots:
            return
        yield (ansatz := ansatz.then(Ansatz.of([(PAIR, *sources[0])], new + 1)))
