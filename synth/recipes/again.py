"""Search again from a finished circuit, on all of its wires and with complex gates."""

from dataclasses import replace
from typing import cast

from synth import tuning
from synth.pool import Pool
from synth.recipes.ideal import as_sound_as, goal_of
from synth.search.ansatz import Ansatz
from synth.search.archive import Archive
from synth.search.kernel import Purified
from synth.search.models import scored
from synth.search.passes.finish import finish
from synth.search.passes.prune import shorten
from synth.search.space import Search
from synth.strategy import GateStrategy


def pruned_again(search: Search, strategy: GateStrategy, pool: Pool, work: float) -> GateStrategy:
    """Prune a circuit, and its readout with it. Without `work`, only refit its angles."""
    problem, read = search.problem, strategy.readout is not None
    task = replace(search.task(goal_of(problem, problem.budget.tolerance)), frugal=False)
    if read:
        model = scored(cast(Purified, task.model), tuning.floor_for(problem.budget.tolerance))
        task = replace(task, model=model, open_teeth=(*task.open_teeth, problem.uses))
    start = Ansatz.of_strategy(strategy, search.gate, turns_idle=False)
    start = replace(start, value=task.evaluate(start))
    found = Archive(task, [start]).but(goal=min(task.goal, start.value * (1 - 1e-9)))
    with pool.at_most(work):
        found = shorten(found, pool, work) if work else found
    sound = as_sound_as(search, start)
    best = finish(found.task, found.best, pool, sound)
    pruned = search.strategy(best, read=read)
    return pruned if pruned.cnots <= strategy.cnots and sound(best) else strategy
