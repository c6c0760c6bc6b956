"""Shorter designs and plain experiments, repeated within one shot."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from optimize.channel.dynamics import is_plain
from synth.candidate import Candidate
from synth.front import Front
from synth.pipeline import attempt, solve
from synth.pool import Pool
from synth.problem import Problem
from synth.recipes.afterwards import read_within
from synth.recipes.completion import with_readout
from synth.recipes.table import SEARCHES
from synth.rivals import best_split, best_total, shorter_optima
from synth.runs import in_one_shot, runs_of
from synth.switch import wired
from synth.tuning import FEW_USES
from synth.uses.size import too_wide


def run(problem: Problem, pool: Pool, front: Front) -> Iterator[Candidate]:
    """Yield the runs that beat the front. Those that cannot share a shot are yielded alone.

    Without errors, a shorter design is searched for only if its optimum promises enough.
    """
    optima = {} if problem.objective.measured else shorter_optima(problem)
    as_good = (1 - problem.budget.tolerance) * best_total(optima, problem.uses)
    optima = {n: qfi for n, qfi in optima.items() if n <= FEW_USES or problem.family == "par"}
    for longest in optima if front.with_baselines else ():
        lengths = best_split({n: optima[n] for n in optima if n <= longest}, problem.uses)
        top = sum(optima[length] for length in lengths)
        tight = problem.whole and problem.tightened(top, front.goal)
        gains = not front.reached and top * (1 - problem.budget.tolerance) > front.best.value
        if longest in lengths and (tight or gains) and not pool.interrupted:
            asked = tight or problem.tightened(top, as_good) or problem
            attempt(partial(_searched, lengths), asked, pool, front)

    rivals: dict[int, Candidate] = {}
    for rival in sorted(front.rivals, key=lambda rival: rival.value):
        if rival.strategy.uses < problem.uses and front.can_run(rival) and _fits(problem, rival):
            rivals[rival.strategy.uses] = rival
    lengths = best_split({n: rival.value for n, rival in rivals.items()}, problem.uses)
    total = sum(rivals[length].value for length in lengths)
    if total >= front.enough(max(total, front.best.value)):
        for length in set(lengths):
            rivals[length] = _completed(problem, rivals[length], pool)
        yield from _joined(problem, [rivals[length] for length in lengths])


def _searched(
    lengths: list[int], problem: Problem, pool: Pool, front: Front
) -> Iterator[Candidate]:
    """Yield a design for each of these lengths, and then all of them in one shot."""
    most = problem.budget.max_cnots
    each = replace(problem, dynamic=False).within(max_cnots=most and most // len(lengths))
    found = {}
    for length in dict.fromkeys(lengths):
        shorter = each.with_uses(length, problem.family)
        found[length] = with_readout(shorter, solve(shorter, pool, SEARCHES).best, pool)
        yield found[length]
    yield from _joined(problem, [found[length] for length in lengths])


def _completed(problem: Problem, rival: Candidate, pool: Pool) -> Candidate:
    if rival.strategy.readout is not None or not problem.whole:
        return rival
    return read_within(problem.with_uses(rival.strategy.uses, problem.family), rival, pool)


def _fits(problem: Problem, run: Candidate) -> bool:
    """Say whether a run can share a shot: it measures only at its end, and needs no placing."""
    strategy = run.strategy
    if strategy.dynamic or strategy.switched or (run.setting and run.setting.qubits):
        return False
    if strategy.family == "par" and too_wide(strategy, problem.channel):
        return False
    return strategy.uses == 1 or (strategy.family == "par") == (problem.family == "par")


def _joined(problem: Problem, runs: Sequence[Candidate]) -> Iterator[Candidate]:
    """Yield the runs in one shot, if it then takes all the uses and can be simulated run by run."""
    channel = problem.channel
    noise = problem.noise
    apart = problem.emulated or (noise and not noise.resets_freely) or not is_plain(channel)
    if apart or problem.aim == "teeth" or sum(run.strategy.uses for run in runs) < problem.uses:
        return
    if not all(_fits(problem, run) for run in runs):
        return
    family = "par" if problem.family == "par" else "seq"
    strategy = in_one_shot([replace(run.strategy, family=family, orders=()) for run in runs])
    if family == "par":
        strategy = wired(strategy, channel, problem.budget)
    elif problem.budget.coupling_map is not None:
        strategy = replace(strategy, layout=strategy.layout or tuple(range(strategy.width)))
    parts = runs_of(strategy, channel)
    simulated = family == "seq" or not any(too_wide(run.strategy, channel) for run in parts)
    if simulated and problem.budget.admits(strategy):
        yield Candidate(strategy, sum(run.value for run in runs), "runs")
