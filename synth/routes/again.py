"""Search again from a finished circuit, on all of its wires and with complex gates."""

from dataclasses import replace
from typing import cast

from synth.routes.ideal import as_sound_as, goal_of
from synth.search import tuning
from synth.search.ansatz import Ansatz
from synth.search.archive import Archive
from synth.search.kernel import Purified
from synth.search.models import scored
from synth.search.passes.finish import polish, strip
from synth.search.passes.prune import prune, thin
from synth.search.space import Search
from synth.search.walkers import WalkerPool
from synth.strategy import GateStrategy

_EFFORT = 0.3


def pruned_again(
    search: Search, strategy: GateStrategy, pool: WalkerPool, work: float
) -> GateStrategy:
    """Prune a circuit, and its readout with it. Without `work`, only refit its angles."""
    problem, read = search.problem, strategy.readout is not None
    task = replace(search.task(goal_of(problem, problem.budget.tolerance)), frugal=False)
    if read:
        model = scored(cast(Purified, task.model), max(1e-12, 1e-5 * problem.budget.tolerance))
        task = replace(task, model=model, open_teeth=(*task.open_teeth, problem.uses))
    start = Ansatz.of_strategy(strategy, search.gate, turns_idle=False)
    start = replace(start, value=task.evaluate(start))
    found = Archive(task, [start]).but(goal=min(task.goal, start.value * (1 - 1e-9)))
    with pool.at_most(work):
        if work and start.cnots > tuning.ANNEALED_CNOTS:
            found = thin(found, pool, work / 3)
        if work and found.best.cnots <= 2 * tuning.ANNEALED_CNOTS:
            found = prune(found, pool, work, _EFFORT)
    task, sound = found.task, as_sound_as(search, start)
    best = pool.run_one(lambda w: strip(task, polish(task, found.best, w, sound), w, sound))
    pruned = search.strategy(best, read=read)
    return pruned if pruned.cnots <= strategy.cnots and sound(best) else strategy
