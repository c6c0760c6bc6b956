"""Choose the cycle of circuits whose job has the least whole error."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from circuits.conditions import Cycle
from circuits.drift.cycle import Circuits
from circuits.drift.fit import Drifted, budget_of
from circuits.drift.model import ChipModel
from circuits.drift.timeline import timeline_of
from circuits.estimation.budget import ErrorBudget
from circuits.estimation.model import Tally

_WORTHWHILE = 1.01  # the factor on the squared error that a longer cycle must gain
_PAIRS = 1, 2, 4  # of the mirror pair, beside each calibration circuit


class Plan(NamedTuple):
    cycle: Cycle
    budget: ErrorBudget


def budget_for(circuits: Circuits, model: ChipModel, cycle: Cycle) -> ErrorBudget:
    return _best(circuits, model, cycle, [cycle.circuits]).budget


def planned(circuits: Circuits, model: ChipModel) -> Plan:
    plans = []
    for echo in (False, True)[: 1 + any(circuits.holders)]:
        pair = circuits.cycle(echo)
        budget = budget_for(circuits, model, pair)
        helps = {
            "pulses": ("pulses", "pulses mirrored"),
            "detuning": ("ancillas",) * any(circuits.holders),
            "zz": ("couplings",) * any(pair.shifts),
        }
        # Even the rarest calibration takes a ninth of the shots.
        extras = [
            names
            for kind, names in helps.items()
            if names and budget.kinds[kind] > budget.statistical / 3
        ]
        orders = [
            (*pair.circuits * repeats, *itertools.chain(*chosen))
            for count in range(1, len(extras) + 1)
            for chosen in itertools.combinations(extras, count)
            for repeats in _PAIRS
        ]
        plans += [Plan(pair, budget), *([_best(circuits, model, pair, orders)] if orders else [])]
    return _simplest(plans)


def _best(
    circuits: Circuits, model: ChipModel, cycle: Cycle, orders: Sequence[tuple[str, ...]]
) -> Plan:
    point, matrices = model.nominal(circuits.phi), {}
    for name in set(itertools.chain(*orders)):
        line = timeline_of(circuits.named(name, cycle), model.device)
        job = Tally(circuits.drift.shots * np.eye(1, 2 ** len(line.read)))
        matrices[name] = Drifted(model, [line], point).shape(0 * point, job).precision
    priors = np.diag([1e-100, *[1.0] * len(model.free)])
    precisions = {one: priors + np.mean([matrices[name] for name in one], 0) for one in orders}
    plans = [
        Plan(replace(cycle, circuits=one), budget_of(model, precisions[one])) for one in orders
    ]
    return _simplest(plans)


def _simplest(plans: Sequence[Plan]) -> Plan:
    least = min(plan.budget.whole for plan in plans) * math.sqrt(_WORTHWHILE)
    near = (plan for plan in plans if plan.budget.whole <= least)
    return min(near, key=lambda plan: (len(plan.cycle.circuits), plan.cycle.echo))
