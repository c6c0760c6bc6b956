"""The one loop: each recipe that serves a problem brings its candidates to one front."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pkgutil import resolve_name

from optimize.errors import InputError
from synth.budget import Budget
from synth.candidate import Candidate
from synth.front import Front
from synth.gateset import CNOT
from synth.pool import Pool, open_pool
from synth.problem import Problem
from synth.recipes.table import ONE_RUN, RECIPES, Recipe, gap_cnots, recipes_for
from synth.switch import switch_cnots
from synth.tuning import FIRST_TIME_SHARE

_log = logging.getLogger("qfisynth")
Run = Callable[[Problem, Pool, Front], Iterable[Candidate]]


def solve(problem: Problem, pool: Pool, recipes: Sequence[Recipe] = RECIPES) -> Front:
    """Run the recipes that serve a problem, each unless the front so far makes it needless.

    The plain experiments compete too, unless the problem is a step that takes only some recipes.

    Raises:
        InputError: The first reason why a recipe refused, if none has brought a candidate.
        KeyboardInterrupt: If Ctrl-C came before any candidate.
    """
    front = Front(problem, with_baselines=recipes is RECIPES)
    serving = recipes_for(problem, recipes)
    for number, recipe in enumerate(serving, start=1):
        if pool.interrupted and front.found:
            break
        if not recipe.is_needed(front):
            continue
        if recipe.last_resort and front.found:
            front.unfinished = front.unfinished or front.best
        shared = any(not (later.follows or later.last_resort) for later in serving[number:])
        share = FIRST_TIME_SHARE if shared or (problem.gate.free and not recipe.follows) else 1.0
        with pool.within_seconds(math.inf) if recipe.last_resort else pool.at_most(math.inf, share):
            attempt(partial(_labelled, recipe), problem, pool, front, follows=recipe.follows)
        front.ending = pool.ending
    if front.found:
        for refusal in front.refusals:
            _log.info("  one way was left out: %s", refusal)
        return front
    if pool.interrupted:
        raise KeyboardInterrupt
    raise next(iter(front.refusals), InputError("no circuit keeps to the budget"))


def searched(problem: Problem) -> Front:
    """Solve a problem for circuits of a single run, on a pool of its own."""
    with open_pool(problem.budget) as pool:
        return solve(problem, pool, ONE_RUN)


def attempt(run: Run, problem: Problem, pool: Pool, front: Front, *, follows: bool = False) -> None:
    """Enter all that one recipe yields. Unless it `follows`, it must beat what is there."""
    if problem.aim == "whole":
        problem = replace(problem, gate=CNOT)  # flags and real gates need it; angles come last
    asked = problem if follows or not front.found else _what_is_left(problem, front)
    if asked is None:
        return
    with pool.recipe(problem.budget.seed):
        try:
            for candidate in run(asked, pool, front):
                front.enter(candidate)
        except InputError as error:
            front.refusals.append(error)


def _labelled(recipe: Recipe, problem: Problem, pool: Pool, front: Front) -> Iterator[Candidate]:
    """Run a recipe, and name it in each candidate that it made itself."""
    run: Run = resolve_name(f"synth.{recipe.module}:run")  # Numba is slow to import
    unused = [
        f"{option} has no effect on the teeth of the {recipe.name} route"
        for option in recipe.ignores(problem)
        if getattr(problem.budget, option) != getattr(Budget(), option)
    ]
    for candidate in run(problem, pool, front):
        if not candidate.route:
            notes = (*candidate.notes, *unused)
            candidate = replace(candidate, route=recipe.name, method=recipe.method, notes=notes)
        yield candidate


def _what_is_left(problem: Problem, front: Front) -> Problem | None:
    """Ask only for shorter circuits once the goal is reached. Return None if there can be none."""
    most = problem.budget.most_cnots
    if front.reached:
        most = front.size(front.choice(front.found)) - 1
    if problem.aim == "whole" and front.reached:
        possible = most >= switch_cnots(problem.blank, problem.channel)
        return problem.briefly(max_cnots=most) if possible else None
    if problem.aim == "teeth" and problem.frontier:
        return problem.within(max_cnots=max(0, min(most, gap_cnots(problem))))
    on_a_map = problem.budget.coupling_map is not None
    return problem.within(max_cnots=max(0, most)) if on_a_map and front.reached else problem
