"""The trivial rivals of a design, with as many uses in all and under the same errors."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from circuits.building.assembly import Experiment
from circuits.setting import Setting
from optimize.algorithm import memory_needed, optimum_of
from optimize.channel import Dynamics
from optimize.channel.dynamics import period_of
from optimize.errors import InputError
from optimize.machine import blas_threads
from synth.baselines import ghz, ramsey
from synth.gates import Gates
from synth.strategy import GateStrategy
from synth.uses.embedding import probe_qubits

_SIMULATED_QUBITS = 5  # a wider rival is scored by its formula, which for GHZ is its parity's
_QUICK = 1.5e7  # bytes of an SDP that takes well under a second


class Rival(NamedTuple):
    """Attributes:
    fisher: Of one run.
    setting: With the layout that it runs on.
    """

    plan: GateStrategy
    readout: Gates
    fisher: float
    setting: Setting


def scored(
    setting: Setting, plan: GateStrategy, readout: Gates, start: Sequence[int] = ()
) -> Rival:
    experiment = Experiment(plan, setting.channel, readout)
    own = setting.holding(experiment, start)
    return Rival(plan, readout, own.bench(experiment).merit, own)


def plain_rivals(setting: Setting, uses: int) -> dict[str, Rival]:
    """Ramsey with each entry once and, for a qubit, a GHZ state with all uses."""
    channel, size = setting.channel, probe_qubits(setting.channel)
    with blas_threads(1):
        table = setting.table(setting.best_qubits(size + 1))
        count = period_of(channel) if uses % period_of(channel) == 0 else uses
        plain = {"ramsey": ramsey(channel, table, count)}
        if size == 1 and uses > 1:
            plain["ghz"] = ghz(channel, uses, table)
        rivals = {name: Rival(*own, setting) for name, own in plain.items()}
        for name, (plan, readout, _) in plain.items():
            if plan.uses == 1:
                rivals[name] = scored(setting, plan, readout)
            elif plan.width <= _SIMULATED_QUBITS:
                with contextlib.suppress(InputError):  # the device may be too small for it
                    rivals[name] = scored(setting, plan, readout)
    return rivals


def shorter_optima(channel: Dynamics, uses: int, family: str) -> dict[int, float]:
    """Without errors, the best shorter design is the optimum, wherever that is quick to find."""
    fewer = sorted({*range(1, min(uses, 5)), *(uses // parts for parts in (2, 3))} - {0})
    whole = (n for n in fewer if n % period_of(channel) == 0)
    quick = (n for n in whole if n <= 20 and memory_needed(channel, n, family) < _QUICK)
    return {n: optimum_of(channel, n, family).qfi for n in quick}


def repeated(values: Mapping[int, float], uses: int) -> float:
    """The most that separate runs of these lengths give with so many uses in all."""
    best = [0.0]
    for total in range(1, uses + 1):
        best.append(max([best[-1], *(best[total - n] + values[n] for n in values if n <= total)]))
    return best[-1]


def baselines(
    rivals: Mapping[str, Rival], shorter: Mapping[int, float], uses: int, period: int
) -> dict[str, Any]:
    """A shorter design counts only if it takes whole periods, and so the same uses."""
    shorter = {length: value for length, value in shorter.items() if length % period == 0}
    values = {name: own.fisher * uses / own.plan.uses for name, own in rivals.items()}
    best = repeated(shorter, uses) if shorter else None
    return {"ramsey": values.pop("ramsey"), "ghz": None, **values, "shorter": best}


def ideal_baselines(
    channel: Dynamics, uses: int, family: str, at_hand: Mapping[int, float] | None = None
) -> dict[str, Any]:
    shorter = {**(at_hand or {}), **shorter_optima(channel, uses, family)}
    return baselines(plain_rivals(Setting(channel), uses), shorter, uses, period_of(channel))
