"""Score what the routes found on the circuits that would run, and choose among them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from circuits.building.assembly import Experiment
from circuits.record import Record, record_of
from circuits.rivals import Rival, baselines, judged, plain_rivals
from circuits.setting import Setting
from optimize.channel.dynamics import period_of
from synth.problem import Problem
from synth.routes.outcome import Candidate, Outcome
from synth.search import tuning

_CONTENDER = 0.97  # the search's model of a device is this close to the scheduled circuit
_FREE_RESETS = "the model takes the resets within the circuit to be free of errors"


@dataclass(frozen=True)
class Judge:
    problem: Problem
    setting: Setting

    @cached_property
    def plain(self) -> dict[str, Rival]:
        return plain_rivals(self.setting, self.problem.uses)

    def scored(self, candidate: Candidate) -> Rival:
        return judged(self.setting, candidate.strategy, candidate.route, candidate.qubits)

    def is_clear(self, rival: Rival) -> bool:
        """Whether counts tell apart all the values of φ that the objective allows for."""
        objective = self.setting.objective
        if not (objective and objective.reach and rival.merit):
            return True
        return rival.setting.bench(
            Experiment(rival.strategy, self.setting.channel)
        ).estimator.covers_spread

    def enough(self, best: float) -> float:
        return best * (1 - max(self.problem.budget.tolerance, tuning.PRICE))

    def best(self, outcome: Outcome) -> Rival:
        """The fewest CNOTs within the tolerance of the best."""
        rivals, needed = [], 0.0
        for candidate in reversed(outcome.candidates):
            if candidate.value >= needed and self.is_clear(rival := self.scored(candidate)):
                needed = needed or _CONTENDER * self.enough(candidate.value)
                rivals.append(rival)
        rivals = rivals or [self.scored(outcome.candidates[-1])]
        least = self.enough(max(rival.merit for rival in rivals))
        return min(
            (rival for rival in rivals if rival.merit >= least),
            key=lambda rival: rival.strategy.total_cnots,
        )

    def frontier(self, outcome: Outcome) -> list[Record]:
        rising: list[Rival] = []
        for rival in map(self.scored, outcome.candidates):
            if not rising or rival.merit > rising[-1].merit * (1 + tuning.PRICE):
                rising.append(rival)
        below = sum(rival.merit < self.enough(rising[-1].merit) for rival in rising)
        return self.records(rising[: below + 1], outcome)

    def shorter(self, outcome: Outcome) -> dict[int, Rival]:
        """Those that take whole periods of a sequence, and so the same uses when repeated."""
        period = period_of(self.setting.channel)
        whole = (
            candidate for candidate in outcome.fewer_uses if candidate.strategy.uses % period == 0
        )
        return {candidate.strategy.uses: self.scored(candidate) for candidate in whole}

    def records(self, rivals: Sequence[Rival], outcome: Outcome) -> list[Record]:
        others, uses = dict(self.plain), self.problem.uses
        if outcome.candidates and not outcome.candidates[0].strategy.total_cnots and uses > 1:
            others["no_cnots"] = self.scored(outcome.candidates[0])
        shorter = {length: rival.merit for length, rival in self.shorter(outcome).items()}
        compared = baselines(others, shorter, uses, period_of(self.setting.channel))
        return [
            replace(self._record(rival, outcome.ending), baselines=compared) for rival in rivals
        ]

    def _record(self, rival: Rival, ending: str) -> Record:
        notes = [*rival.setting.notes(rival.strategy)]
        if ending:
            notes.append(f"{ending}; this is the best circuit so far")
        if not self.is_clear(rival):
            notes.append(
                "no circuit was found that tells all values of the spread apart; use fewer uses"
            )
        if rival.strategy.resets and rival.setting.errors is not None:
            notes.append(_FREE_RESETS)
        record = record_of(self.problem, rival.strategy, rival.route)
        return replace(
            record, notes=tuple(notes), conditions=rival.setting.conditions, fisher=rival.merit
        )

    def adopted(self, record: Record) -> Record:
        """A design that was not fitted, with its readout, scored under the same conditions."""
        strategy = record.measured
        [scored] = self.records([judged(self.setting, strategy, record.route)], Outcome())
        unfitted = (
            f"the method {record.method} is not fitted to the conditions, only scored in them"
        )
        notes = (*record.notes, *scored.notes, *[unfitted] * (self.problem.method != "search"))
        return replace(
            record,
            notes=notes,
            conditions=scored.conditions,
            fisher=scored.fisher,
            baselines=scored.baselines,
        )
