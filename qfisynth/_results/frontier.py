"""The best QFI found for each number of CNOTs."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, overload

from optimize.algorithm import memory_needed, optimum_of
from optimize.errors import InputError
from qfisynth._reports.comparison import TITLES, comparison
from qfisynth._reports.summary import summary
from qfisynth._reports.tables import Rows, Tabular
from qfisynth._results.design import Design, baselines_of, record_in
from synth.objectives.risk import risk_of

_QUICK = {"par": 1e9, "seq": 2e8, "sup": 2e8}  # bytes of an SDP that takes half a minute at most


class Frontier(Tabular, Sequence[Design]):
    """Designs whose CNOTs and QFI both rise or, under errors, their CNOTs and what they measure."""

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
        """The optimal QFI of Par, Seq and Sup, where it is quick to find."""
        top, optima = self[-1], dict[str, float]()
        for family in () if is_risk(self) else ("par", "seq", "sup"):
            try:
                if family == top.family and top.optimum:
                    optima[family] = top.optimum.qfi
                elif memory_needed(top.channel, top.uses, family) < _QUICK[family]:
                    optima[family] = optimum_of(top.channel, top.uses, family).qfi
            except InputError:  # too large, or not defined
                continue
        return optima

    @property
    def baselines(self) -> dict[str, float | None]:
        """As in the designs' reports."""
        return (
            summary(record_in(self[-1]))["baselines"]
            if is_risk(self)
            else dict(baselines_of(self[-1]))
        )

    def _beats_parallel(self, design: Design) -> bool:
        return (
            (record_in(design).fisher or design.qfi)
            > self.optima.get("par", float("inf")) * (1 + 1e-6)
            > 0
        )

    def report(self) -> dict[str, Any]:
        """The frontier as plain data."""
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
                {"cnots": d.cnots, "qubits": d.qubits, "qfi": d.qfi}
                | (
                    {"readout_cnots": d.readout_cnots, "fisher": record_in(d).fisher}
                    if is_fitted(self)
                    else {}
                )
                for d in self
            ],
            **comparison(points_of(self)[-1][1], self.baselines),
        }

    def _rows(self) -> Rows:
        if is_risk(self):
            return _risk_rows(self)
        rows: list[Sequence[object]] = [
            ("CNOTs", "qubits", "Fisher" if is_fitted(self) else "QFI", "on Ramsey", "")
        ]
        for design, (cnots, value) in zip(self, points_of(self), strict=True):
            marks = ["beats Par"] * self._beats_parallel(design) + ["optimal"] * (
                design.optimal and not is_fitted(self)
            )
            gain = comparison(value, self.baselines)["gain_db"]
            shown = "" if gain is None else f"{gain:+.2f} dB"
            rows.append((cnots, design.qubits, f"{value:.8g}", shown, ", ".join(marks)))
        known = ((name, value) for name, value in self.baselines.items() if value is not None)
        return [*rows, *(("", "", f"{value:.8g}", "", TITLES[name]) for name, value in known)]


def is_fitted(frontier: Frontier) -> bool:
    return record_in(frontier[-1]).conditions.fitted


def points_of(frontier: Frontier) -> list[tuple[int, float]]:
    """The CNOTs, and the information that rises with them or the risk that falls."""
    if is_risk(frontier):
        return [(d.cnots + d.readout_cnots, d.risk) for d in frontier]
    if is_fitted(frontier):
        return [(d.cnots + d.readout_cnots, record_in(d).fisher or 0.0) for d in frontier]
    return [(design.cnots, design.qfi) for design in frontier]


def is_risk(frontier: Frontier) -> bool:
    return risk_of(record_in(frontier[-1]).conditions.objective) is not None


def _risk_report(frontier: Frontier) -> dict[str, Any]:
    *lower, top = (summary(record_in(design)) for design in frontier)
    shared = "channel", "family", "uses", "optimal_risk_lower", "optimal_risk_upper", "baselines"
    points = [
        {key: one[key] for key in ("cnots", "readout_cnots", "qubits", "risk")}
        for one in (*lower, top)
    ]
    return {"format_version": 1, **{key: top[key] for key in shared}, "points": points}


def _risk_rows(frontier: Frontier) -> Rows:
    levels = {TITLES[name]: risk for name, risk in frontier.baselines.items()}
    levels["the bound, without errors"] = frontier.report()["optimal_risk_lower"]
    return [
        ("CNOTs", "qubits", "risk", ""),
        *((d.cnots + d.readout_cnots, d.qubits, f"{d.risk:.8g}", "") for d in frontier),
        *(("", "", f"{risk:.8g}", title) for title, risk in levels.items() if risk is not None),
    ]
