"""Score what the routes found on the circuits that would run, and choose among them."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

from circuits.building.assembly import Experiment
from circuits.contenders import Contender, baselines, judged, plain_contenders
from circuits.devices.clock import shot_seconds
from circuits.devices.device import Device
from circuits.devices.feedback import FREE_RESETS
from circuits.devices.quality import durations_of
from circuits.estimation.bench import Bench
from circuits.estimation.budget import job_warning
from circuits.record import Record, record_of
from circuits.setting import Setting
from optimize.channel.dynamics import period_of
from optimize.errors import InputError
from qfisynth._api.rivals import bounds_of, rivals_of
from synth.objectives.measured import PLAIN
from synth.problem import Problem
from synth.routes.outcome import Candidate, Outcome
from synth.routes.table import why_alone
from synth.search import tuning

_CONTENDER = 0.97  # the search's model of a device is this close to the scheduled circuit


@dataclass(frozen=True)
class Judge:
    problem: Problem
    setting: Setting

    @cached_property
    def plain(self) -> dict[str, Contender]:
        return plain_contenders(self.setting, self.problem.uses)

    def scored(self, candidate: Candidate) -> Contender:
        return judged(self.setting, candidate.strategy, candidate.route, candidate.qubits)

    def _if_placed(self, candidate: Candidate) -> Contender | None:
        """Score a candidate, unless its emulated uses do not fit the device or the simulator."""
        with contextlib.suppress(*[InputError] * self.setting.emulated):
            return self.scored(candidate)
        return None

    def is_clear(self, contender: Contender) -> bool:
        """Tell if counts set apart all the values of φ that the objective allows for."""
        if not ((self.setting.objective or PLAIN).reach and contender.merit):
            return True
        return self._bench(contender).curve.covers_spread

    def _bench(self, contender: Contender) -> Bench:
        experiment = Experiment(contender.strategy, self.setting.channel)
        return contender.bench or contender.setting.bench(experiment)

    def enough(self, best: float) -> float:
        return best * (
            1 - max(self.problem.budget.tolerance, tuning.PRICE * (not self.setting.emulated))
        )

    def best(self, outcome: Outcome) -> Contender:
        """Take the fewest CNOTs within the tolerance of the best."""
        contenders, needed = [], 0.0
        share = 0.0 if self.setting.drift else _CONTENDER  # a value hides a bias
        for candidate in reversed(outcome.candidates):
            contender = candidate.value >= needed and self._if_placed(candidate)
            if contender and self.is_clear(contender):
                if self.setting.emulated:  # routing may cost any of them much, but adds nothing
                    needed = max(needed, share * self.enough(contender.merit))
                needed = needed or share * self.enough(candidate.value)
                contenders.append(contender)
        contenders = contenders or [self.scored(outcome.candidates[-1])]
        top = max(contender.merit for contender in contenders)
        contenders += self._trains_above(top)
        least = self.enough(max(contender.merit for contender in contenders))
        return min(
            (contender for contender in contenders if contender.merit >= least),
            key=lambda contender: contender.strategy.own_cnots,
        )

    def _trains_above(self, top: float) -> Iterator[Contender]:
        """Yield the plain trains that beat the search's best, and could stand as the design."""
        setting, problem = self.setting, self.problem
        if problem.family == "seq" and not (setting.risk or setting.drift):
            for one in (self.plain[name] for name in ("repetition", "echo") if name in self.plain):
                placed, better = one.bench or setting.device is None, self.enough(one.merit) > top
                if placed and better and one.strategy.uses == problem.uses and self.is_clear(one):
                    yield one

    def frontier(self, outcome: Outcome) -> list[Record]:
        rising: list[Contender] = []
        for contender in filter(None, map(self._if_placed, outcome.candidates)):
            if not rising or contender.merit > rising[-1].merit * (1 + tuning.PRICE):
                size = contender.strategy.own_cnots
                rising = [*(one for one in rising if one.strategy.own_cnots != size), contender]
        below = sum(contender.merit < self.enough(rising[-1].merit) for contender in rising)
        return self.records(rising[: below + 1], outcome)

    def shorter(self, outcome: Outcome) -> dict[int, Contender]:
        """Return those that take whole periods, and so the same uses when repeated."""
        period = period_of(self.setting.channel)
        whole = (
            candidate for candidate in outcome.fewer_uses if candidate.strategy.uses % period == 0
        )
        return {candidate.strategy.uses: self.scored(candidate) for candidate in whole}

    def records(self, contenders: Sequence[Contender], outcome: Outcome) -> list[Record]:
        if risk := self.setting.risk:
            plain, bounds = (
                rivals_of(self.problem, self.setting, risk, outcome.interrupted),
                bounds_of(self.problem),
            )
            ending = outcome.ending + ", so Ramsey is the only baseline" * outcome.interrupted
            return [
                replace(self._record(contender, ending), baselines=plain, risk_bounds=bounds)
                for contender in contenders
            ]
        others, uses = dict(self.plain), self.problem.uses
        if outcome.candidates and not outcome.candidates[0].strategy.own_cnots and uses > 1:
            others["no_cnots"] = self.scored(outcome.candidates[0])
        shorter = {length: contender.merit for length, contender in self.shorter(outcome).items()}
        compared = baselines(others, shorter, uses, period_of(self.setting.channel))
        return [
            replace(
                self._record(contender, outcome.ending),
                baselines=compared | self._by_the_second(contender),
            )
            for contender in contenders
        ]

    def _record(self, contender: Contender, ending: str) -> Record:
        notes = [*contender.setting.notes(contender.strategy)]
        if ending:
            notes.append(f"{ending}; this is the best circuit so far")
        if not self.is_clear(contender):
            notes.append(
                "no circuit was found that tells all values of the spread apart; use fewer uses"
            )
        notes += contender.bench.omissions if contender.bench else ()
        if contender.strategy.resets and contender.setting.errors is not None:
            notes += [FREE_RESETS] * (FREE_RESETS not in notes)
        notes += self._drift_notes(contender)
        record = record_of(self.problem, contender.strategy, contender.route)
        return replace(
            record,
            notes=tuple(notes),
            conditions=contender.setting.conditions,
            fisher=contender.merit,
            any_orders=contender.strategy.orders != self.problem.orders,
        )

    def _drift_notes(self, contender: Contender) -> list[str]:
        """Emulated uses are slow to model, so their bias is left to the report."""
        setting, problem = contender.setting, self.problem
        if not (setting.device and setting.process and contender.bench):
            return []
        drift, budget = setting.drift, contender.bench.budget
        notes = job_warning(budget, drift) if budget else []
        if drift and problem.budget.time_limit is not None and why_alone(problem):
            notes.append("time_limit has no effect on the lone_probe route, which is quick")
        if drift and problem.uses > 1 and contender.route == "lone_probe" and not problem.lone:
            notes += filter(None, [why_alone(problem)])
        return [*notes, *(contender.bench.doubts if drift else ())]

    def adopted(self, record: Record) -> Record:
        """Score a design that was not fitted, with its readout, under the same conditions."""
        strategy = record.measured
        [scored] = self.records([judged(self.setting, strategy, record.route)], Outcome())
        silent = scored.strategy.silent
        kind = "a dynamic circuit" if strategy.dynamic else f"the method {record.method}"
        kind = "the route loss" if record.route == "loss" else kind
        unfitted = [f"{kind} is not fitted to the conditions, only scored in them"]
        notes = (
            *record.notes,
            *scored.notes,
            *unfitted
            * (self.problem.method != "search" or strategy.dynamic or record.route == "loss"),
        )
        return replace(
            record,
            strategy=replace(record.strategy, silent=silent),
            notes=notes,
            conditions=scored.conditions,
            fisher=scored.fisher,
            baselines=scored.baselines,
        )

    def _by_the_second(self, contender: Contender) -> dict[str, float]:
        """Return what the probe alone gains while one shot of the contender runs on the device."""
        setting = contender.setting
        if setting.device is None or setting.process is None or not (took := _seconds(contender)):
            return {}
        if setting.senses and (setting.objective is None or setting.drift):
            return {"best_wait": setting.best_ramsey().rate * took}
        lone = (one for one in self.plain.values() if one.strategy.family == "seq")
        rates = [one.merit / seconds for one in lone if (seconds := _seconds(one))]
        return {"same_time": max(rates) * took} if rates else {}


def _seconds(contender: Contender) -> float:
    """Return the time of one shot, on the device's own clock."""
    setting, strategy = contender.setting, contender.strategy
    device = cast(Device, setting.device)
    dead = durations_of(
        device, setting.qubits[: strategy.width] or [setting.probe or 0], setting.gate
    )
    return shot_seconds(strategy, setting.waits, dead) + (device.shot_delay or 0.0)
