"""The best QFI found for each number of CNOTs."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, overload

from optimize.algorithm import optimal_qfi
from optimize.errors import TooLargeError
from qfisynth._design import Design
from qfisynth._tables import Rows, Tabular


class Frontier(Tabular, Sequence[Design]):
    """Designs whose CNOTs and QFI both rise."""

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
        """The optimal QFI of Par, Seq and Sup, where it is within reach."""
        top, optima = self[-1], {}
        for family in ("par", "seq", "sup"):
            try:
                own = top.optimum if family == top.family else None
                optima[family] = (own or optimal_qfi(top.channel, top.uses, family)).qfi
            except TooLargeError:
                continue
        return optima

    def _beats_parallel(self, design: Design) -> bool:
        return design.qfi > self.optima.get("par", float("inf")) * (1 + 1e-6) > 0

    def report(self) -> dict[str, Any]:
        """The frontier as plain data."""
        top = self[-1]
        return {
            "format_version": 1,
            "channel": top.channel.name,
            "family": top.family,
            "uses": top.uses,
            "optima": self.optima,
            "cnots_to_beat_par": next((d.cnots for d in self if self._beats_parallel(d)), None),
            "points": [{"cnots": d.cnots, "qubits": d.qubits, "qfi": d.qfi} for d in self],
        }

    def _rows(self) -> Rows:
        rows: list[Sequence[object]] = [("CNOTs", "qubits", "QFI", "")]
        for design in self:
            marks = ["beats Par"] * self._beats_parallel(design) + ["optimal"] * design.optimal
            rows.append((design.cnots, design.qubits, f"{design.qfi:.8g}", ", ".join(marks)))
        return rows
