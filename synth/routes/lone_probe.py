"""The lone-probe route has many waits of one qubit, with a rotation between each two.

The rotations hold its coherence against decay, as in Hecht et al. (Nat. Commun., 2025). Any other
qubit stays in |0⟩ until the end, and then takes a copy of the result against readout errors.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from optimize.channel.dynamics import period_of
from synth.gateset import CNOT
from synth.problem import Problem
from synth.routes.measured import candidate_of, measured_search
from synth.routes.outcome import Outcome
from synth.search.ansatz import Ansatz
from synth.search.archive import Archive
from synth.search.kernel import PAIR
from synth.search.passes.finish import polish
from synth.search.starts.lengthen import in_step, lengthened, seeded
from synth.search.task import Task
from synth.search.walkers import Walker, walker_pool

_SEED_USES, _SEED_EFFORT = 4, 0.2  # random starts find the best of so few gates at once


def run(problem: Problem) -> Outcome:
    problem = replace(problem, lone=True, gate=CNOT)  # each copy takes a whole one
    search, period = measured_search(problem), period_of(problem.channel)
    tasks, effort = partial(search.task, math.inf, spare=0), problem.budget.effort
    first = tasks([1] * in_step(_SEED_USES, problem.uses, period))
    # It is quick, and any other route falls back on it, so no time limit cuts it short.
    with walker_pool(replace(problem.budget, time_limit=None)) as pool:
        trains = [seeded(first, first.skeleton.redrawn, pool, _SEED_EFFORT * effort)]
        trains += lengthened(trains[0], problem.uses, period, tasks, pool, effort)
        train, task = trains[-1], search.task(repeats=trains[-1].repeats)
        layouts = list(_with_copies(task, train.ansatz))

        def job(walker: Walker) -> Ansatz:
            return polish(task, layouts[walker.index], walker)

        rising = Archive(task, pool.run_round(job, len(layouts))).rising()
        return Outcome(
            tuple(candidate_of(search, train._replace(ansatz=one), problem.uses) for one in rising),
            pool.ending,
            pool.interrupted,
        )


def _with_copies(task: Task, ansatz: Ansatz) -> Iterator[Ansatz]:
    """Yield the circuit with no copy, and then with one more each time."""
    yield ansatz
    for new in range(ansatz.width, task.max_qubits):
        sources = [pair for pair in task.pairs(new + 1) if pair[1] == new]
        if not sources or ansatz.cnots >= task.max_cnots:
            return
        yield (ansatz := ansatz.then(Ansatz.of([(PAIR, *sources[0])], new + 1)))
