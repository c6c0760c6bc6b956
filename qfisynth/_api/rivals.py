"""The baselines of a design under errors or an objective that are no candidates of its front."""

import logging
import math
from dataclasses import replace
from functools import lru_cache
from typing import cast

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from circuits.devices.clock import shot_seconds
from circuits.devices.quality import durations_of
from circuits.setting import Setting
from optimize.channel.dynamics import is_plain, scalar_parts
from optimize.errors import TooLargeError
from optimize.linalg import Array
from optimize.machine import blas_threads
from optimize.risk.weight import weighted_risk
from synth.baselines import ramsey_for_risk
from synth.candidate import Candidate
from synth.front import Front
from synth.objectives.measured import MeasuredFisher
from synth.objectives.risk import Risk
from synth.objectives.weighted import Weighted
from synth.pipeline import searched
from synth.problem import Problem
from synth.trains import Train
from synth.uses.embedding import probe_qubits

_log = logging.getLogger("qfisynth")
_EFFORT = 0.1  # of the design's own, for each parameter alone


def bounds_of(problem: Problem) -> tuple[float, float] | None:
    try:
        found = problem.risk_bounds
    except TooLargeError as error:
        _log.warning("no bound stands beside this design: %s", error)
        return None
    return (found.lower, found.upper) if found.upper < math.inf else None


def baselines_under(front: Front, candidate: Candidate) -> dict[str, float | None]:
    """Return the merit of each baseline, under the same conditions as a design."""
    problem = front.problem
    setting = cast(Setting, problem.noise)
    if risk := setting.risk:
        return _for_a_risk(problem, setting, risk, front.ending == "interrupted")
    if setting.device is None or setting.process is None or not (took := _seconds(candidate)):
        return front.baselines
    # What the probe alone gains while one shot of the design runs on the device.
    if setting.senses and (setting.objective is None or setting.drift):
        return front.baselines | {"best_wait": setting.best_ramsey().rate * took}
    lone = (one for one in front.plain.values() if one.strategy.family == "seq")
    rates = [one.value / seconds for one in lone if (seconds := _seconds(one))]
    return front.baselines | ({"same_time": max(rates) * took} if rates else {})


def _seconds(candidate: Candidate) -> float:
    """Return the time of one shot, on the device's own clock."""
    setting = candidate.setting
    qubits = setting.qubits[: candidate.strategy.width] or [setting.probe or 0]
    dead = durations_of(setting.device, qubits, setting.gate)
    return shot_seconds(candidate.strategy, setting.waits, dead) + (setting.device.shot_delay or 0)


@lru_cache(maxsize=1)  # each point of a frontier asks for the same
def _for_a_risk(
    problem: Problem, setting: Setting, objective: Risk, hurried: bool
) -> dict[str, float | None]:
    """Return their merits under the same errors or, if `hurried`, only that of Ramsey."""
    qubits = setting.best_qubits(probe_qubits(setting.channel))
    trains: dict[str, Train | None] = {"ramsey": None}
    channel, table, axis = setting.channel_on(qubits), setting.table(qubits), np.eye(3)[0]
    if problem.uses > 1 and not hurried:
        trains["repetition"] = Train(axis)
        if not is_plain(channel):  # otherwise an echo has nothing to refocus but the signal
            trains["echo"] = Train(axis, 1, 1)
    with blas_threads(1):
        merits: dict[str, float | None] = {
            name: ramsey_for_risk(objective, channel, table, problem.uses, train)
            for name, train in trains.items()
        }
    if isinstance(objective, Weighted) and len(objective.weight) > 1 and not hurried:
        merits["split"] = _best_split(problem, setting, objective.weight)
    return merits


def _best_split(problem: Problem, setting: Setting, weight: Array) -> float:
    """Each design is made for one parameter, and counts with all that it tells of the others."""
    fishers, effort = [], max(0.01, _EFFORT * problem.budget.effort)
    family = problem.family if problem.family == "par" else "seq"
    for part in scalar_parts(setting.channel):
        _log.info("fitting a design for %s, to compare with", part.name)
        alone = replace(setting, channel=part, objective=None)
        single = replace(
            problem,
            channel=part,
            family=family,
            objective=MeasuredFisher(),
            noise=alone,
            frontier=False,
            solved={},
        )
        limit = problem.budget.time_limit
        front = searched(single.within(effort=effort, time_limit=limit and limit / 10))
        bench = setting.scored(max(front.found, key=lambda one: one.value)).bench
        fishers.append(bench.fisher_information(setting.channel.phi, bench.predicted))

    def risk(x: Array) -> float:
        return weighted_risk(np.tensordot(softmax(x), fishers, 1), weight)

    if risk(even := np.zeros(len(fishers))) == math.inf:
        return 0.0
    return 1 / risk(minimize(lambda x: math.log(risk(x)), even, bounds=[(-6, 6)] * len(even)).x)
