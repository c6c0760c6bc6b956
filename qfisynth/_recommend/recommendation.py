"""A recommendation puts experiments side by side, with the best of them marked."""

from dataclasses import dataclass
from typing import Any

from optimize.channel.dynamics import origins_of
from qfisynth._reports.comparison import comparison, gain_text, leading_rows
from qfisynth._reports.tables import Rows, Tabular
from qfisynth._results.design import Design
from qfisynth._results.frontier import Frontier

_COSTS = "total_cnots", "cnots", "switch_cnots", "readout_cnots"
_TIE = 1e-3  # within this, the simpler experiment wins


@dataclass(frozen=True, repr=False)
class Recommendation(Tabular):
    """A recommendation holds designs, with the Fisher information that survives the errors.

    Attributes:
        fisher: For a fixed number of uses, of that many in all, so a shorter design is repeated.
            Otherwise, of one run.
        kinds: "ideal", "fitted", or the name of a baseline.
        seconds: For as many runs, with gates, readout and reset. None where that is not known.
        by_rate: Whether the best is that with the most information a second.
    """

    backend: str
    frontier: Frontier
    designs: tuple[Design, ...]
    fisher: tuple[float, ...]
    kinds: tuple[str, ...] = ()
    seconds: tuple[float | None, ...] = ()
    by_rate: bool = False
    notes: tuple[str, ...] = ()

    @property
    def _scores(self) -> list[float]:
        times = self.seconds if self.by_rate else [1.0] * len(self.fisher)
        return [value / (time or 1.0) for value, time in zip(self.fisher, times, strict=True)]

    @property
    def _best(self) -> int:
        near = [
            k for k, score in enumerate(self._scores) if score >= max(self._scores) * (1 - _TIE)
        ]
        return min(
            near,
            key=lambda k: (
                self.designs[k].total_cnots,
                self.designs[k].uses,
            ),
        )

    @property
    def best(self) -> Design:
        """Return the one with the fewest CNOTs, of those with the most information."""
        return self.designs[self._best]

    @property
    def sensitivity(self) -> float | None:
        """Return the best design's standard error after one second, in units of φ per √Hz."""
        return self._sensitivity(self._best)

    def _sensitivity(self, index: int) -> float | None:
        seconds, fisher = self.seconds[index], self.fisher[index]
        return (seconds / fisher) ** 0.5 if seconds and fisher else None

    @property
    def entanglement_gain(self) -> float | None:
        """Return the best score with two-qubit gates over the best without, if both exist.

        It is by the second wherever the choice is.
        """
        sides: list[list[float]] = [[], []]
        for design, score in zip(self.designs, self._scores, strict=True):
            sides[design.total_cnots > 0].append(score)
        return max(sides[1]) / max(sides[0]) if all(sides) and max(sides[0]) > 0 else None

    def _entanglement_line(self) -> str:
        gain, unit = self.entanglement_gain, "by the second" if self.by_rate else "for as many uses"
        if gain and gain > 1 + _TIE:
            return f"entanglement pays: {gain_text(gain)} {unit}, over the best without it"
        return f"entanglement does not pay here, {unit}, in any circuit that was found"

    def report(self) -> dict[str, Any]:
        """Return the comparison as plain data."""
        keys = ("method", "uses", *_COSTS, "qubits", "qfi")
        candidates = [
            {
                **{key: getattr(design, key) for key in keys},
                "kind": self.kinds[k],
                "channel": design.channel.name,
                "fisher": self.fisher[k],
                "seconds": self.seconds[k],
                "sensitivity": self._sensitivity(k),
                "best": k == self._best,
            }
            for k, design in enumerate(self.designs)
        ]
        plain = [k for k, kind in enumerate(self.kinds) if kind not in ("ideal", "fitted")]
        ranked = sorted(plain, key=self._scores.__getitem__)
        gain = comparison(
            self._scores[self._best], {self.kinds[k]: self._scores[k] for k in ranked}
        )
        rival = min(filter(None, map(self._sensitivity, plain)), default=None)
        return {
            "format_version": 1,
            "gain_on_best": gain["gain_on_best"],
            "best_baseline": gain["best_baseline"],
            "gain_per_second": rival and self.sensitivity and (rival / self.sensitivity) ** 2,
            "entanglement_gain": self.entanglement_gain,
            "backend": self.backend,
            "candidates": candidates,
            "sensitivity": self.sensitivity,
            "gain": gain["gain"],
            "gain_db": gain["gain_db"],
            "notes": list(self.notes),
        }

    def _rows(self) -> Rows:
        rows: list[list[object]] = [
            [
                "kind",
                "method",
                "uses",
                "CNOTs",
                "teeth",
                "SWITCH",
                "readout",
                "ideal QFI",
                f"on {self.backend}",
            ]
        ]
        rows[0] += ["channel"] * self.by_rate + ["per sqrt(Hz)"] * any(self.seconds) + [""]
        for candidate in self.report()["candidates"]:
            row = [candidate[key] for key in ("kind", "method", "uses", *_COSTS)]
            row += [
                f"{candidate['qfi']:.6g}",
                f"{candidate['fisher']:.6g}",
                *[candidate["channel"]] * self.by_rate,
            ]
            row += [f"{candidate['sensitivity'] or float('inf'):.4g}"] * any(self.seconds)
            rows.append([*row, "best" * candidate["best"]])
        return rows

    def __repr__(self) -> str:
        report, lines = self.report(), [super().__repr__()]
        if (sensitivity := self.sensitivity) is not None:
            hertz = (
                f" rad/s, or {sensitivity / 6.283185307179586:.4g} Hz,"
                if origins_of(self.best.channel)
                else ""
            )
            lines.append(f"sensitivity: {sensitivity:.4g}{hertz} per sqrt(Hz)")
        lines += [f"{label}: {text}" for label, text in leading_rows(report)]
        gains = {"on Ramsey": report["gain"], "per second": report["gain_per_second"]}
        lines += [f"gain {label}: {gain_text(gain)}" for label, gain in gains.items() if gain]
        if self.entanglement_gain or not self.best.total_cnots:
            lines.append(self._entanglement_line())
        return "\n".join([*lines, *(f"note: {note}" for note in self.notes)])
