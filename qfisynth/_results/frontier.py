"""A frontier holds the best design found for each number of CNOTs."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, overload

from optimize.algorithm import memory_needed, optimum_of
from optimize.errors import InputError
from qfisynth._reports.comparison import TITLES, comparison, decibels
from qfisynth._reports.summary import cnots_of, summary
from qfisynth._reports.tables import Rows, Tabular
from qfisynth._results.design import Design, record_in

_COSTS = "CNOTs", "teeth", "SWITCH", "readout"
_QUICK = {"par": 1e9, "seq": 2e8, "sup": 2e8}  # bytes of an SDP that takes half a minute at most


class Frontier(Tabular, Sequence[Design]):
    """A frontier has designs that rise in CNOTs and in information.

    Those are the teeth's and their QFI or, with a fitted readout, all and what they read.
    """

    def __init__(self, designs: Sequence[Design]) -> None:
        self._designs = tuple(designs)

    def __len__(self) -> int:
        return len(self._designs)

    @overload
    def __getitem__(self, index: int) -> Design: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Design]: ...
    def __getitem__(self, index: int | slice) -> Design | Sequence[Design]:
        return self._designs[index]

    @cached_property
    def optima(self) -> dict[str, float]:
        """Return the optimal QFI of Par, Seq and Sup, where it is quick to find."""
        top, optima = self[-1], dict[str, float]()
        has_own_orders = record_in(top).strategy.orders and not record_in(top).any_orders
        for family in () if is_risk(self) else ("par", "seq", "sup"):
            try:
                if family == top.family and top.optimum and not has_own_orders:
                    optima[family] = top.optimum.qfi
                elif memory_needed(top.channel, top.uses, family) < _QUICK[family]:
                    optima[family] = optimum_of(top.channel, top.uses, family).qfi
            except InputError:  # too large, or not defined
                continue
        return optima

    @property
    def baselines(self) -> dict[str, float | None]:
        """Return the plain rivals, as in the designs' reports."""
        return summary(record_in(self[-1]))["baselines"]

    def _beats_parallel(self, design: Design) -> bool:
        return (
            (record_in(design).fisher or record_in(design).information)
            > self.optima.get("par", float("inf")) * (1 + 1e-6)
            > 0
        )

    def report(self) -> dict[str, Any]:
        """Return the frontier as plain data."""
        top = self[-1]
        if is_risk(self):
            return _risk_report(self)
        return {
            "format_version": 1,
            "channel": top.channel.name,
            "family": top.family,
            "uses": top.uses,
            "optima": self.optima,
            "cnots_to_beat_par": next((d.cnots for d in self if self._beats_parallel(d)), None),
            "points": [
                {**costs_of(d), "qubits": d.qubits, "qfi": d.qfi, "fisher": fisher_of(d)}
                for d in self
            ],
            **comparison(fisher_of(top) or top.qfi, self.baselines),
        }

    def _rows(self) -> Rows:
        if is_risk(self):
            return _risk_rows(self)
        rows: list[Sequence[object]] = [(*_COSTS, "qubits", "QFI", "measured", "on best", "")]
        for design in self:
            marks = ["beats Par"] * self._beats_parallel(design)
            marks += ["optimal"] * (design.optimal and not is_fitted(self))
            fisher = fisher_of(design)
            gain = fisher and decibels(comparison(fisher, self.baselines)["gain_on_best"])
            values = f"{design.qfi:.8g}", "" if fisher is None else f"{fisher:.8g}"
            shown = f"{gain:+.2f} dB" if fisher and gain is not None else ""
            rows.append((*_cells(design), design.qubits, *values, shown, ", ".join(marks)))
        known = ((name, value) for name, value in self.baselines.items() if value is not None)
        return [*rows, *((*[""] * 6, f"{value:.8g}", "", TITLES[name]) for name, value in known)]


def costs_of(design: Design) -> dict[str, Any]:
    return cnots_of(record_in(design))


def _cells(design: Design) -> list[object]:
    return ["" if count is None else count for count in costs_of(design).values()]


def fisher_of(design: Design) -> float | None:
    """Return the Fisher information of the bits, under the errors if it was fitted to any."""
    record = record_in(design)
    return record.readout.fisher if record.readout and record.fisher is None else record.fisher


def is_whole(frontier: Frontier) -> bool:
    """Say whether it is the total of the CNOTs that rises."""
    return is_fitted(frontier) or record_in(frontier[-1]).whole


def is_fitted(frontier: Frontier) -> bool:
    return record_in(frontier[-1]).conditions.fitted


def points_of(frontier: Frontier) -> list[tuple[int, float]]:
    """List the CNOTs, with the information that rises or the risk that falls."""
    if is_risk(frontier):
        return [(d.total_cnots, d.risk) for d in frontier]
    if is_whole(frontier):
        return [(d.total_cnots, fisher_of(d) or 0.0) for d in frontier]
    return [(design.cnots, design.qfi) for design in frontier]


def is_risk(frontier: Frontier) -> bool:
    return record_in(frontier[-1]).conditions.risk is not None


def _risk_report(frontier: Frontier) -> dict[str, Any]:
    *lower, top = (summary(record_in(design)) for design in frontier)
    shared = "channel", "family", "uses", "optimal_risk_lower", "optimal_risk_upper", "baselines"
    points = [
        {key: one[key] for key in (*costs_of(frontier[0]), "qubits", "risk")}
        for one in (*lower, top)
    ]
    return {
        "format_version": 1,
        **{key: top[key] for key in ("gain_on_best", *shared)},
        "points": points,
    }


def _risk_rows(frontier: Frontier) -> Rows:
    levels = {TITLES[name]: risk for name, risk in frontier.baselines.items()}
    levels["the bound, without errors"] = frontier.report()["optimal_risk_lower"]
    return [
        (*_COSTS, "qubits", "risk", ""),
        *((*_cells(d), d.qubits, f"{d.risk:.8g}", "") for d in frontier),
        *((*[""] * 5, f"{risk:.8g}", title) for title, risk in levels.items() if risk is not None),
    ]
