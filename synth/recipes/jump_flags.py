"""The route of jump flags gives each use of Seq or Sup a qubit that says whether it jumped.

The whole circuit is brought onto the coupling map if there is one, and refitted under errors.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace

from synth.candidate import Candidate
from synth.coupling import within_budget
from synth.front import Front
from synth.gates import relabelled
from synth.pool import Pool
from synth.problem import Problem
from synth.recipes.again import pruned_again
from synth.recipes.flagged_teeth import flagged_strategies, prune_work
from synth.recipes.ideal import ideal_search
from synth.recipes.measured import candidates_of, measured_search, with_any_readout
from synth.search.ansatz import Ansatz
from synth.search.archive import Archive
from synth.search.moves import drop
from synth.search.passes.finish import finish_all
from synth.search.passes.prune import shed
from synth.search.walkers import Walker
from synth.strategy import GateStrategy
from synth.tuning import FEW_USES
from synth.uses.size import require_verifiable

_log = logging.getLogger("qfisynth")
_SEED_TOLERANCE = 1e-4  # for a circuit that errors will change anyway


def run(problem: Problem, pool: Pool, front: Front) -> Iterator[Candidate]:
    """Yield the shortest circuit with flags, after any smaller ones for a frontier."""
    if problem.objective.measured:
        yield from _under_errors(problem, pool)
    else:
        yield from map(Candidate, _without_errors(problem, pool))


def _without_errors(problem: Problem, pool: Pool) -> list[GateStrategy]:
    require_verifiable(problem)
    _log.info("optimal QFI %.8g; searching with flags", problem.optimum.qfi)
    budget = problem.budget
    if not problem.ceiling.upper:
        return []
    if budget.coupling_map is None:
        return flagged_strategies(problem, pool)

    width = len(problem.best_qubits(problem.uses + 2))
    with pool.at_most(time_share=0.5):
        free = flagged_strategies(problem.within(coupling_map=None, max_qubits=width), pool)
    strategies = [within_budget(strategy, replace(budget, max_cnots=None)) for strategy in free]
    if strategies and problem.uses <= FEW_USES and not pool.interrupted:
        roomy = problem.within(max_qubits=strategies[-1].width, max_cnots=None)
        search = ideal_search(roomy, cramped=True)
        strategies[-1] = pruned_again(search, strategies[-1], pool, prune_work(problem))
    return strategies


def _under_errors(problem: Problem, pool: Pool) -> Sequence[Candidate]:
    search = measured_search(problem, spare=problem.uses + 1)
    task = search.task()
    tolerance = max(problem.budget.tolerance, _SEED_TOLERANCE)
    ideal = problem.without_errors(search.qubits).briefly(tolerance=tolerance)
    with pool.at_most(time_share=0.5):
        strategies = [one for one in _without_errors(ideal, pool) if ideal.budget.admits(one)]
    if not strategies:
        return []
    strategy = strategies[-1]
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

    found = shed(Archive(task, [pool.run_one(start)]), pool, prune_work(problem))
    return candidates_of(search, finish_all(Archive(task, [task.best_of(found)]), pool))
