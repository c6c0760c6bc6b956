"""The trivial rivals of a design, with as many uses in all and under the same errors."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from circuits.building.assembly import Experiment
from circuits.setting import Setting
from optimize.algorithm import memory_needed, optimal_qfi
from optimize.channel import Channel
from optimize.errors import InputError
from optimize.machine import blas_threads
from synth.baselines import ghz, ramsey
from synth.embedding import probe_qubits
from synth.gates import Gates
from synth.plan import Plan

_GHZ_QUBITS = 5  # a wider state is scored by its parity alone, and is not simulated
_QUICK = 1.5e7  # bytes of an SDP that takes well under a second


class Rival(NamedTuple):
    """Attributes:
    fisher: Of one run.
    setting: With the layout that it runs on.
    """

    plan: Plan
    readout: Gates
    fisher: float
    setting: Setting


def scored(setting: Setting, plan: Plan, readout: Gates, start: Sequence[int] = ()) -> Rival:
    experiment = Experiment(plan, setting.channel, readout)
    own = setting.holding(experiment, start)
    return Rival(plan, readout, own.bench(experiment).merit, own)


def plain_rivals(setting: Setting, uses: int) -> dict[str, Rival]:
    """Ramsey with one use and, for a qubit, a GHZ state with all of them."""
    channel = setting.channel
    qubits = setting.best_qubits(probe_qubits(channel) + 1)
    with blas_threads(1):
        table = setting.table(qubits)
        rivals = {"ramsey": scored(setting, *ramsey(channel, table))}
        if probe_qubits(channel) == 1 and uses > 1:
            plan, readout, parity = ghz(channel, uses, table)
            rivals["ghz"] = Rival(plan, readout, parity, setting)
            with contextlib.suppress(InputError):  # the device may be too small for it
                if uses <= _GHZ_QUBITS:
                    rivals["ghz"] = scored(setting, plan, readout)
    return rivals


def shorter_optima(channel: Channel, uses: int, family: str) -> dict[int, float]:
    """Without errors, the best shorter design is the optimum, wherever that is quick to find."""
    fewer = sorted({*range(1, min(uses, 5)), *(uses // parts for parts in (2, 3))} - {0})
    quick = (n for n in fewer if n <= 20 and memory_needed(channel, n, family) < _QUICK)
    return {n: optimal_qfi(channel, n, family).qfi for n in quick}


def repeated(values: Mapping[int, float], uses: int) -> float:
    """The most that separate runs of these lengths give with so many uses in all."""
    best = [0.0]
    for total in range(1, uses + 1):
        best.append(max([best[-1], *(best[total - n] + values[n] for n in values if n <= total)]))
    return best[-1]


def baselines(
    rivals: Mapping[str, Rival], shorter: Mapping[int, float], uses: int
) -> dict[str, Any]:
    values = {name: own.fisher * uses / own.plan.uses for name, own in rivals.items()}
    best = repeated(shorter, uses) if shorter else None
    return {"ramsey": values.pop("ramsey"), "ghz": None, **values, "shorter": best}


def ideal_baselines(
    channel: Channel, uses: int, family: str, at_hand: Mapping[int, float] | None = None
) -> dict[str, Any]:
    shorter = {**(at_hand or {}), **shorter_optima(channel, uses, family)}
    return baselines(plain_rivals(Setting(channel), uses), shorter, uses)
