"""The route of jump flags gives each use of Seq or Sup a qubit that says whether it jumped.

The whole circuit is brought onto the coupling map if there is one, and refitted under errors.
"""

import logging
from dataclasses import replace

from synth.coupling import within_budget
from synth.gates import relabelled
from synth.problem import Problem
from synth.routes.again import pruned_again
from synth.routes.flagged_teeth import PRUNE_WORK, flagged_outcome
from synth.routes.ideal import ideal_search, outcome_of
from synth.routes.measured import candidates_of, measured_search, with_any_readout
from synth.routes.outcome import Outcome
from synth.routes.table import CONTESTED_USES
from synth.search.ansatz import Ansatz
from synth.search.archive import Archive
from synth.search.moves import drop
from synth.search.passes.finish import finish_all
from synth.search.passes.prune import shed
from synth.search.walkers import Walker, until_interrupt, walker_pool
from synth.uses.size import require_verifiable

_log = logging.getLogger("qfisynth")
_SEED_EFFORT, _SEED_TOLERANCE = 0.3, 1e-4  # for a circuit that errors will change anyway


def run(problem: Problem) -> Outcome | None:
    if problem.objective.measured:
        return _under_errors(problem)
    require_verifiable(problem)
    _log.info("optimal QFI %.8g; searching with flags", problem.optimum.qfi)
    if not problem.ceiling.upper:
        return None
    return flagged_outcome(problem) if problem.budget.coupling_map is None else _on_a_map(problem)


def _on_a_map(problem: Problem) -> Outcome | None:
    budget, deadline = problem.budget, problem.budget.deadline()
    width = len(problem.best_qubits(problem.uses + 2))
    free = problem.within(
        coupling_map=None, max_qubits=width, time_limit=budget.time_limit and budget.time_limit / 2
    )
    if (outcome := flagged_outcome(free)) is None:
        return None
    roomy = replace(budget, max_cnots=None)
    strategies = [within_budget(candidate.strategy, roomy) for candidate in outcome.candidates]
    search = ideal_search(
        problem.within(max_qubits=strategies[-1].width, max_cnots=None), cramped=True
    )
    with walker_pool(budget, deadline) as pool, pool.at_most(time_share=0.5):
        if problem.uses <= CONTESTED_USES and not outcome.interrupted:
            with until_interrupt(pool):
                work = PRUNE_WORK * (problem.uses - 2) * budget.effort
                strategies[-1] = pruned_again(search, strategies[-1], pool, work)
        if not (admitted := [strategy for strategy in strategies if budget.admits(strategy)]):
            return None
        routed = outcome_of(problem, admitted, pool, outcome.ending or pool.ending)
    return replace(routed, interrupted=routed.interrupted or outcome.interrupted)


def _under_errors(problem: Problem) -> Outcome | None:
    search, budget = measured_search(problem, spare=problem.uses + 1), problem.budget
    task, deadline = search.task(), budget.deadline()
    ideal = problem.without_errors(
        search.qubits,
        effort=max(0.01, _SEED_EFFORT * budget.effort),
        tolerance=max(budget.tolerance, _SEED_TOLERANCE),
        time_limit=budget.time_limit and budget.time_limit / 2,
    )
    if (outcome := run(ideal)) is None:
        return None
    strategy = outcome.candidates[-1].strategy
    work = PRUNE_WORK * (problem.uses - 2) * budget.effort
    if strategy.layout:  # it counts places among the search's qubits
        teeth = tuple(relabelled(tooth, strategy.layout) for tooth in strategy.teeth)
        readout = strategy.readout and relabelled(strategy.readout, strategy.layout)
        strategy = replace(strategy, width=max(strategy.layout) + 1, teeth=teeth, readout=readout)

    def start(walker: Walker) -> Ansatz:
        if strategy.readout is None:
            return with_any_readout(task, strategy, 2 * strategy.width, walker)
        ansatz = Ansatz.of_strategy(strategy, task.gate, turns_idle=True)
        while ansatz.cnots > task.max_cnots:
            ansatz = drop(task, ansatz, ansatz.entanglers[-1])
        return walker.fit(task, ansatz, patience=100)

    with walker_pool(budget, deadline) as pool:
        if outcome.interrupted:
            pool.interrupt()
        found = shed(Archive(task, [pool.run_one(start)]), pool, work)
        best = finish_all(Archive(task, [task.best_of(found)]), pool)
        return Outcome(candidates_of(search, best), pool.ending, pool.interrupted)
