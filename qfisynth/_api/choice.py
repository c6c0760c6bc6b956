"""Designs for errors, a device or a spread: fit them, score them, and choose among them."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from circuits.building.assembly import Experiment
from circuits.devices.quality import usable_pairs
from circuits.record import Record, ceiling, record_of
from circuits.rivals import Rival, baselines, plain_rivals, scored
from circuits.setting import Setting
from optimize.channel.dynamics import period_of
from optimize.errors import InputError
from optimize.optimum import Optimum
from synth.budget import Budget
from synth.gates import Gates, cnot_count
from synth.objectives.spread import spread_channels
from synth.routes.priced import SPARE_QUBITS, Candidate, Fits, Problem, search_under_errors
from synth.search.paying import PRICE
from synth.uses.embedding import probe_qubits

_log = logging.getLogger("qfisynth")
_CONTENDER = 0.97  # the search's model of a device is this close to the scheduled circuit


def total_cnots(rival: Rival) -> int:
    return rival.plan.cnots + cnot_count(rival.readout)


@dataclass(frozen=True)
class Fitting:
    setting: Setting
    uses: int
    family: str
    budget: Budget
    solver: str = "auto"
    fixed: tuple[int, ...] = ()  # the qubits, if an earlier search has chosen them

    def __post_init__(self) -> None:
        if self.family not in ("par", "seq"):
            raise InputError(
                "errors, a backend and a spread are fitted for Par and Seq only, since a SWITCH is "
                "emulated; `recommend` ranks its ideal designs under errors"
            )
        if self.setting.device is not None and self.budget.coupling_map is not None:
            raise InputError("a backend brings its own coupling map, so give one or the other")

    @cached_property
    def qubits(self) -> list[int]:
        """Those of the device or the coupling map that the search may use."""
        if self.fixed:
            return list(self.fixed)
        probes = probe_qubits(self.setting.channel) * (self.uses if self.family == "par" else 1)
        count = min(probes + SPARE_QUBITS, self.budget.max_qubits or 10**6)
        if self.budget.coupling_map is not None:
            return self.budget.layout(probes, count)
        return self.setting.best_qubits(count)

    @cached_property
    def problem(self) -> Problem:
        setting = self.setting
        table = setting.table(self.qubits, self.uses if self.family == "par" else 1)
        edges = self.budget.edges_among(self.qubits)
        if setting.device is not None:
            edges = usable_pairs(setting.device, self.qubits)
        channels = spread_channels(setting.channel, self.uses, setting.spread)
        best = None if self.fixed else self.ceiling[0]
        optimum = best.upper if best else None
        return Problem(channels, self.family, table, edges, self.budget, optimum)

    @cached_property
    def fits(self) -> Fits:
        return search_under_errors(self.problem, self.uses)

    @cached_property
    def ceiling(self) -> tuple[Optimum | None, float | None]:
        return ceiling(self.setting.channel, self.uses, self.family, self.solver)

    @cached_property
    def plain(self) -> dict[str, Rival]:
        return plain_rivals(self.setting, self.uses)

    def scored(self, candidate: Candidate) -> Rival:
        layout = tuple(self.qubits[place] for place in candidate.plan.layout)
        plan = replace(candidate.plan, layout=layout if self.budget.coupling_map else ())
        return scored(self.setting, plan, candidate.readout, layout)

    def is_clear(self, rival: Rival) -> bool:
        """Whether counts tell all values of the spread apart."""
        if not self.setting.spread or not rival.fisher:
            return True
        experiment = Experiment(rival.plan, self.setting.channel, rival.readout)
        return rival.setting.bench(experiment).estimator.covers_spread

    def best(self, fits: Fits) -> Rival:
        """The fewest CNOTs within the tolerance of the best, as scored on the real circuit."""
        rivals, needed = [], 0.0
        for candidate in reversed(fits.candidates):
            if candidate.value >= needed and self.is_clear(rival := self.scored(candidate)):
                needed = needed or _CONTENDER * (1 - self.budget.tolerance) * candidate.value
                rivals.append(rival)
        rivals = rivals or [self.scored(fits.candidates[-1])]
        least = max(own.fisher for own in rivals) * (1 - max(self.budget.tolerance, PRICE))
        return min((own for own in rivals if own.fisher >= least), key=total_cnots)

    def shorter(self, fits: Fits) -> dict[int, Rival]:
        """Those that take whole periods of a sequence, and so the same uses when repeated."""
        whole = (
            own for own in fits.shorter if own.plan.uses % period_of(self.setting.channel) == 0
        )
        return {own.plan.uses: self.scored(own) for own in whole}

    def records(self, rivals: Sequence[Rival], fits: Fits) -> list[Record]:
        others = dict(self.plain)
        if fits.candidates and not fits.candidates[0].cnots and self.uses > 1:
            others["no_cnots"] = self.scored(fits.candidates[0])
        shorter = {uses: own.fisher for uses, own in self.shorter(fits).items()}
        compared = baselines(others, shorter, self.uses, period_of(self.setting.channel))
        return [replace(self._record(own, fits.ending), baselines=compared) for own in rivals]

    def _record(self, rival: Rival, ending: str) -> Record:
        notes = [*self.setting.notes]
        if ending:
            notes.append(f"{ending}; this is the best circuit so far")
        if not self.is_clear(rival):
            notes.append(
                "no circuit was found that tells all values of the spread apart; use fewer uses"
            )
        optimum, bound = self.ceiling
        record = record_of(
            rival.plan, rival.readout, self.setting.channel, "search", self.budget, optimum
        )
        return replace(
            record,
            upper_bound=bound,
            notes=tuple(notes),
            conditions=rival.setting.conditions,
            fisher=rival.fisher,
        )

    def design(self) -> Record:
        optimum, bound = self.ceiling
        _log.info(
            "the QFI is at most %.8g; fitting teeth and readout",
            optimum.upper if optimum else bound,
        )
        return self.records([self.best(self.fits)], self.fits)[0]

    def frontier(self, fits: Fits) -> list[Record]:
        rising: list[Rival] = []
        for rival in map(self.scored, fits.candidates):
            if not rising or rival.fisher > rising[-1].fisher * (1 + PRICE):
                rising.append(rival)
        return self.records(rising, fits)

    def adopted(self, record: Record, readout: Gates) -> Record:
        """A design that was not fitted, scored under the same conditions."""
        rival = scored(self.setting, record.plan, readout)
        own = self.records([rival], Fits([], [], ""))[0]
        notes = (*record.notes, *own.notes)
        kept = {name: getattr(own, name) for name in ("conditions", "fisher", "baselines")}
        return replace(
            record,
            notes=notes,
            readout=own.readout and replace(own.readout, method=record.readout_method),
            **kept,
        )
