"""A design must beat these plain experiments, with as many uses and the same errors."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from circuits.building.assembly import Experiment
from circuits.estimation.bench import Bench
from circuits.setting import Setting
from optimize.algorithm import memory_needed, optimum_of
from optimize.channel import Dynamics
from optimize.channel.dynamics import period_of
from optimize.errors import InputError
from optimize.machine import blas_threads
from synth.baselines import ghz, ramsey, trains
from synth.gates import Gate
from synth.objectives.measured import MeasuredFisher
from synth.strategy import GateStrategy
from synth.uses.embedding import probe_qubits

_SIMULATED_QUBITS = 5  # a wider contender is scored by its formula, which for GHZ is its parity's
_QUICK = 1.5e7  # bytes of an SDP that takes well under a second


class Contender(NamedTuple):
    """A contender is a strategy with its readout, scored on the circuit that would run.

    Attributes:
        merit: The value of the objective, for one run.
        setting: With the layout that it runs on.
        apart: For Ramsey, the merit if each use has a run of its own on the probe's qubit.
    """

    strategy: GateStrategy
    merit: float
    setting: Setting
    route: str
    apart: float = 0.0
    bench: Bench | None = None


def judged(
    setting: Setting, strategy: GateStrategy, route: str, start: Sequence[int] = ()
) -> Contender:
    """Score a strategy on the circuit that would run, in the best of the layouts that are tried."""
    if not (runnable := setting.runnable(strategy, start)).bits and strategy.width == 1:
        runnable = setting.runnable(_handed_on(strategy), start)
    strategy = runnable
    experiment, found = Experiment(strategy, setting.channel), []
    for placed in setting.layouts(experiment, start):
        bench = placed.bench(experiment)
        cycled = replace(placed, cycle=bench.cycle)
        found.append(Contender(strategy, bench.merit, cycled, route, bench=bench))
    return max(found, key=lambda contender: contender.merit)


def plain_contenders(setting: Setting, uses: int) -> dict[str, Contender]:
    """Return Ramsey with each entry once, the best trains and, for a qubit, a GHZ state."""
    size, period = probe_qubits(setting.channel), period_of(setting.channel)
    with blas_threads(1):
        qubits = setting.best_qubits(size + 1)
        table, channel = setting.table(qubits), setting.channel_on(qubits)
        # A probe that cannot be read hands its result to a neighbour that can.
        moves = size == 1 and table.silent == (0,) and len(qubits) > 1
        table = replace(table, readout=table.readout[::-1]) if moves else table
        plain = {"ramsey": ramsey(channel, table, period if uses % period == 0 else uses)}
        formulas_hold = setting.objective is None or isinstance(setting.objective, MeasuredFisher)
        # On a chip that drifts no two qubits share φ, and a GHZ state needs each to be read.
        shared = not (setting.drift or table.silent)
        if size == 1 and uses > 1 and shared and (formulas_hold or uses <= _SIMULATED_QUBITS):
            plain["ghz"] = ghz(channel, uses, table)
        contenders = {}
        for name, (strategy, value) in plain.items():
            strategy = _handed_on(strategy) if moves else strategy
            written = strategy.written_in(setting.gate)
            contenders[name] = Contender(written, value * formulas_hold, setting, name)
            if strategy.uses == 1:
                contenders[name] = judged(setting, strategy, name)
            elif strategy.width <= _SIMULATED_QUBITS:
                with contextlib.suppress(InputError):  # the device may be too small for it
                    contenders[name] = judged(setting, strategy, name)
        least = plain["ramsey"][1] / plain["ramsey"][0].uses * (1 + 1e-6)
        for name, (strategy, value) in trains(channel, table, uses).items() if uses > 1 else ():
            # The formula is exact under plain errors. Otherwise only a promising train is run.
            strategy = _handed_on(strategy) if moves else strategy
            promising = value > least * strategy.uses
            if setting.objective is None and (setting.device or not setting.emulated):
                contenders[name] = Contender(setting.runnable(strategy), value, setting, name)
            if promising and (setting.device or setting.objective or setting.emulated):
                with contextlib.suppress(InputError):  # its emulated uses may not fit
                    contenders[name] = judged(setting, strategy, name)
        if (count := plain["ramsey"][0].uses) > 1 and (setting.device or not formulas_hold):
            each = [
                plain_contenders(_one_entry(setting, use), 1)["ramsey"].merit
                for use in range(min(count, period))
            ]
            contenders["ramsey"] = contenders["ramsey"]._replace(
                apart=float(np.resize(each, count).sum())
            )
    return contenders


def _handed_on(strategy: GateStrategy) -> GateStrategy:
    readout = *(strategy.readout or ()), Gate("cx", (0, 1))
    return replace(strategy, width=2, readout=readout) if strategy.width == 1 else strategy


def _one_entry(setting: Setting, use: int) -> Setting:
    process = setting.process and (setting.process[use % len(setting.process)],)
    return replace(setting, channel=setting.channel.entries[use], process=process)


def shorter_optima(channel: Dynamics, uses: int, family: str) -> dict[int, float]:
    """Without errors, the best shorter design is the optimum, wherever that is quick to find."""
    fewer = sorted({*range(1, min(uses, 5)), *(uses // parts for parts in (2, 3))} - {0})
    whole = (n for n in fewer if n % period_of(channel) == 0)
    quick = (n for n in whole if n <= 20 and memory_needed(channel, n, family) < _QUICK)
    return {n: optimum_of(channel, n, family).qfi for n in quick}


def repeated(values: Mapping[int, float], uses: int) -> float:
    """Return the most that separate runs of these lengths give with so many uses in all."""
    best = [0.0]
    for total in range(1, uses + 1):
        best.append(max([best[-1], *(best[total - n] + values[n] for n in values if n <= total)]))
    return best[-1]


def baselines(
    contenders: Mapping[str, Contender], shorter: Mapping[int, float], uses: int, period: int
) -> dict[str, Any]:
    """Return the rivals by name.

    A shorter design counts only if it takes whole periods, and so the same uses.
    """
    shorter = {length: value for length, value in shorter.items() if length % period == 0}
    values = {
        name: (contender.apart or contender.merit) * uses / contender.strategy.uses
        for name, contender in contenders.items()
    }
    best = repeated(shorter, uses) if shorter else None
    return {"ramsey": values.pop("ramsey"), "ghz": None, **values, "shorter": best}


def ideal_baselines(
    channel: Dynamics, uses: int, family: str, at_hand: Mapping[int, float] | None = None
) -> dict[str, Any]:
    shorter = {**(at_hand or {}), **shorter_optima(channel, uses, family)}
    return baselines(plain_contenders(Setting(channel), uses), shorter, uses, period_of(channel))
