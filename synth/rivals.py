"""What a design must beat: the plain experiments, and shorter designs that are repeated."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace

from optimize.channel.dynamics import period_of
from optimize.errors import InputError
from optimize.machine import blas_threads
from optimize.orders import ALL
from synth.baselines import ghz, ramsey, trains
from synth.candidate import Candidate, information
from synth.noise import Errors, ErrorTable
from synth.objectives.measured import MeasuredFisher
from synth.problem import Problem
from synth.strategy import handed_on
from synth.uses.embedding import probe_qubits

_SIMULATED_QUBITS = 5  # a wider experiment is valued by its formula, which for GHZ is its parity's
_QUICK_BYTES = 1.5e7  # of a semidefinite program that takes well under a second
_CONTAINED = {"seq": ("seq", "par"), "sup": ("sup", "seq", "par")}  # families, the strongest first


def plain_candidates(problem: Problem) -> dict[str, Candidate]:
    """Return Ramsey with each entry once, the best trains and, for a qubit, a GHZ state."""
    noise = problem.noise if problem.objective.measured else None
    channel = problem.channel
    size = probe_qubits(channel)
    table = ErrorTable.of(Errors(), size + 1)
    if noise:
        qubits = noise.best_qubits(size + 1)
        table = noise.table(qubits)
        channel = noise.channel_on(qubits)
    # A probe that cannot be read hands its result to a neighbour that can.
    moves = size == 1 and table.silent == (0,) and table.width > 1
    if moves:
        table = replace(table, readout=table.readout[::-1])

    uses = problem.uses
    period = period_of(channel)
    by_formula = isinstance(problem.objective, MeasuredFisher)
    # On a chip that drifts no two qubits share φ, and a GHZ state needs each to be read.
    shared = size == 1 and not (problem.objective.drift or table.silent)
    with blas_threads(1):
        found = {"ramsey": ramsey(channel, table, uses if uses % period else period)}
        if uses > 1 and shared and (by_formula or uses <= _SIMULATED_QUBITS):
            found["ghz"] = ghz(channel, uses, table)
        found |= trains(channel, table, uses) if uses > 1 else {}

    candidates = {}
    least = found["ramsey"][1] / found["ramsey"][0].uses * (1 + 1e-6)
    for name, (strategy, value) in found.items():
        strategy = handed_on(strategy) if moves else strategy
        candidate = Candidate(strategy, value * by_formula, name, setting=noise)
        promising = strategy.family == "par" or strategy.uses == 1 or value > least * strategy.uses
        if strategy.uses == 1 or (promising and strategy.width <= _SIMULATED_QUBITS):
            with contextlib.suppress(*[InputError] * (strategy.uses > 1)):  # it may not fit
                candidate = noise.scored(candidate) if noise else _simulated(candidate, problem)
        # The formula of a train knows neither an objective nor errors on emulated uses.
        if promising or not (problem.objective.option or problem.emulated):
            candidates[name] = candidate

    count = candidates["ramsey"].strategy.uses
    if noise and count > 1 and not (noise.resets_freely and by_formula):
        entries = [_ramsey_for_use(problem, use) for use in range(min(count, period))]
        apart = sum(entries[use % period] for use in range(count))
        candidates["ramsey"] = replace(candidates["ramsey"], apart=apart)
    return candidates


def _simulated(candidate: Candidate, problem: Problem) -> Candidate:
    """Count all the bits of a GHZ state, and not only their parity."""
    strategy = candidate.strategy
    if strategy.own_cnots and candidate.value:
        return replace(candidate, value=information(strategy, problem.channel))
    return candidate


def _ramsey_for_use(problem: Problem, use: int) -> float:
    noise = problem.noise and problem.noise.for_use(use)
    alone = replace(problem, channel=problem.channel.entries[use], uses=1, noise=noise)
    return plain_candidates(alone)["ramsey"].value


def shorter_optima(problem: Problem) -> dict[int, float]:
    """Return the optimal QFI of some smaller numbers of uses, wherever that is quick to find.

    Where the program of the family is slow, a family that it contains stands in.
    """
    from optimize.algorithm import memory_needed  # a saved design needs no solver

    channel = problem.channel
    lengths = {*range(1, min(problem.uses, 5)), problem.uses // 2, problem.uses // 3}
    optima = {}
    for uses in sorted(n for n in lengths if 0 < n <= 20 and n % period_of(channel) == 0):
        for family in _CONTAINED.get(problem.family, [problem.family]):
            if memory_needed(channel, uses, family) < _QUICK_BYTES:
                optima[uses] = replace(problem, uses=uses, family=family, orders=ALL).optimum.qfi
                break
    return optima


def best_split(values: Mapping[int, float], uses: int) -> list[int]:
    """Return the lengths of the separate runs that give most with up to so many uses in all.

    Args:
        values: What one run of each length gives.
    """
    totals = [0.0]
    lasts = [0]  # the length of the last run, or 0 where a use is left idle
    for total in range(1, uses + 1):
        options = [(totals[total - n] + values[n], n) for n in values if n <= total]
        best, last = max([(totals[-1], 0), *options])
        totals.append(best)
        lasts.append(last)
    lengths = []
    while uses:
        lengths.append(lasts[uses])
        uses -= lasts[uses] or 1
    return [length for length in lengths if length]


def best_total(values: Mapping[int, float], uses: int) -> float:
    """Return what the runs of the best split give together."""
    return sum(values[length] for length in best_split(values, uses))
