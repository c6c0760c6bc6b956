"""Fit the angles of a two-qubit gate that can have any, starting from a circuit of CNOTs.

Flags and real gates, which make most circuits short, are found with CNOTs. A gate of any angle can
do all that those do, so its own search starts from there, and never ends with more gates.
"""

import logging
from collections.abc import Iterator
from dataclasses import replace

from synth.candidate import Candidate
from synth.front import Front
from synth.gateset import CNOT
from synth.pool import Pool
from synth.problem import Problem
from synth.recipes.again import pruned_again
from synth.recipes.ideal import ideal_search
from synth.recipes.table import why_fixed_angles

_log = logging.getLogger("qfisynth")
_WORK_EACH = 0.5  # gate
_MOST_WORK = 60.0


def run(problem: Problem, pool: Pool, front: Front) -> Iterator[Candidate]:
    """Yield the design with fewer gates, and each lower point of a frontier with more value."""
    problem = front.problem
    points = (front.points() if problem.frontier else [front.best]) if front.found else []
    for old in reversed(points):
        strategy = old.strategy
        if (
            strategy.gate is not CNOT
            or not strategy.own_cnots
            or why_fixed_angles(problem, strategy)
        ):
            continue
        _log.info("fitting the angles of %d gates", strategy.own_cnots)
        lesser = replace(problem, orders=strategy.orders)
        search = replace(
            ideal_search(lesser.within(max_cnots=None), cramped=True),
            qubits=strategy.layout or tuple(range(strategy.width)),
            unit=lambda uses: problem.ceiling.upper,
            gate=problem.gate,
        )
        work = min(_MOST_WORK, _WORK_EACH * max(4, strategy.own_cnots)) * problem.budget.effort
        prunes = old is points[-1]
        fitted = pruned_again(search, strategy, pool, work if prunes else 0.0)
        if not prunes or fitted.own_cnots < strategy.own_cnots:  # otherwise the old are plainer
            yield Candidate(fitted, route=old.route, notes=old.notes)
