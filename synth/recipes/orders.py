"""A SWITCH of fewer orders, which takes fewer gates and keeps nearly all of the gain."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from optimize.algorithm import memory_needed
from optimize.orders import Orders, cyclic, group_of
from synth.candidate import Candidate
from synth.front import Front
from synth.objectives.base import CHEAP_BYTES, Ceiling
from synth.pipeline import attempt, solve
from synth.pool import Pool
from synth.problem import Problem
from synth.recipes.table import RECIPES, SEARCHES, Recipe


def run(problem: Problem, pool: Pool, front: Front) -> Sequence[Candidate]:
    """Enter the groups of orders that can keep the tolerance, the cheapest SWITCH first."""
    problem = replace(problem, any_orders=False)
    seq = replace(problem, family="seq")
    top = problem.ceiling.upper

    def enter(lesser: Problem, recipes: Sequence[Recipe]) -> None:
        with pool.at_most(time_share=0.5):
            attempt(partial(_solved, recipes), lesser, pool, front)

    # Seq is the Sup of one order, so Sup must measure no less.
    has_seq = problem.family == "sup"
    if has_seq and (problem.frontier or seq.ceiling.upper >= front.goal):
        enter(seq, RECIPES)
        front.goal = max(front.goal, _most(front))
        has_seq = False

    doubtful = []
    for orders in _groups(problem.uses):
        lesser = seq if problem.family == "sup" and len(orders) == 1 else _with(orders, problem)
        optimum = lesser.ceiling.optimum
        tight = optimum and lesser.tightened(optimum.lower, front.goal)
        if tight and not (lesser is seq and front.reached):
            enter(tight, SEARCHES)
        elif not tight and lesser is not seq:
            doubtful.append(lesser)
    if doubtful and not front.reached:
        # Of those that come about as near, the cheapest is taken, but for a mere reversal.
        best = max(doubtful[1:] or doubtful, key=lambda p: round(p.ceiling.upper / (top or 1), 2))
        if best.ceiling.upper > _most(front):
            enter(best, SEARCHES)
    if has_seq and seq.ceiling.upper > _most(front):
        enter(seq, RECIPES)
    return ()  # `attempt` has entered them


def _solved(
    recipes: Sequence[Recipe], problem: Problem, pool: Pool, front: Front
) -> list[Candidate]:
    if pool.interrupted and front.found:
        return []
    lesser = solve(problem, pool, recipes)
    return lesser.points() if problem.frontier else [lesser.best]


def _most(front: Front) -> float:
    return max((candidate.value for candidate in front.found), default=-1.0)


def _groups(uses: int) -> list[Orders]:
    """List some abelian groups: one order, there and back, the double swaps, and the shifts."""
    generators = [[tuple(range(uses))], [tuple(reversed(range(uses)))]]
    if uses == 4:
        generators.append([(1, 0, 3, 2), (2, 3, 0, 1)])
    return list(dict.fromkeys([*(group_of(one, uses) for one in generators), cyclic(uses)]))


def _with(orders: Orders, problem: Problem) -> Problem:
    """Restrict a problem to a group. If its optimum is slow to find, that of all is its bound."""
    key = problem.channel, problem.uses, problem.family, orders
    if orders and memory_needed(*key) > CHEAP_BYTES["seq"]:
        problem.solved[key] = Ceiling(None, problem.ceiling.upper)
    return replace(problem, orders=orders)
