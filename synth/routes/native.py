"""The last step of a search without errors brings its circuits into the gate asked for.

Flags and real gates, which make most circuits short, are found with CNOTs. A gate of any angle can
do all that those do, so its own search starts from there, and never ends with more gates.
"""

import logging
from dataclasses import replace

from synth.gateset import CNOT
from synth.problem import Problem
from synth.routes.outcome import Candidate, Outcome, ideal_candidate, whole_candidate
from synth.routes.table import why_fixed_angles

_log = logging.getLogger("qfisynth")
_WORK_EACH, _LEAST_WORK, _MOST_WORK = 0.5, 2.0, 60.0  # for each gate, and in all


def in_own_gates(problem: Problem, outcome: Outcome, deadline: float) -> Outcome:
    *lower, top = outcome.candidates
    if problem.gate.free and not outcome.interrupted:
        top = _with_angles(problem, top, deadline, prunes=True)
        lower = [_with_angles(problem, one, deadline, prunes=False) for one in lower]
    rising: list[Candidate] = []
    for one in lower:
        smaller = _size(problem, one) < _size(problem, top) and one.value < top.value
        rising += [one] * (smaller and (not rising or one.value > rising[-1].value))

    def written(one: Candidate) -> Candidate:
        return replace(one, strategy=one.strategy.written_in(problem.gate))

    candidates = map(written, (*(rising if problem.gate.free else lower), top))
    unfinished = outcome.unfinished and written(outcome.unfinished)
    return replace(outcome, candidates=tuple(candidates), unfinished=unfinished)


def _size(problem: Problem, candidate: Candidate) -> int:
    return candidate.strategy.own_cnots if problem.whole else candidate.strategy.cnots


def _with_angles(problem: Problem, old: Candidate, deadline: float, *, prunes: bool) -> Candidate:
    strategy = old.strategy
    if strategy.gate is not CNOT or not strategy.own_cnots or why_fixed_angles(problem, strategy):
        return old
    from synth.routes.again import pruned_again  # Numba is slow to import
    from synth.routes.ideal import ideal_search
    from synth.search.walkers import until_interrupt, walker_pool

    _log.info("fitting the angles of %d gates", strategy.own_cnots)
    lesser = replace(problem, orders=strategy.orders).within(max_cnots=None)
    search = replace(
        ideal_search(lesser, cramped=True),
        qubits=strategy.layout or tuple(range(strategy.width)),
        unit=lambda uses: problem.ceiling.upper,
        gate=problem.gate,
    )
    if not strategy.switched:
        search = replace(search, problem=replace(lesser, orders=problem.orders))
    work = min(_MOST_WORK, max(_LEAST_WORK, _WORK_EACH * strategy.own_cnots))
    with walker_pool(problem.budget, deadline) as pool, until_interrupt(pool):
        strategy = pruned_again(search, strategy, pool, prunes * work * problem.budget.effort)
    if strategy is old.strategy or (prunes and strategy.own_cnots == old.strategy.own_cnots):
        return old  # its angles are plainer
    strategy = replace(strategy, orders=old.strategy.orders)
    new = (whole_candidate if problem.whole else ideal_candidate)(problem, strategy)
    return replace(new, route=old.route)
