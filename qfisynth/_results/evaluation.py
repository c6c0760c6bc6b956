"""An evaluation is the result of `evaluate`."""

from dataclasses import asdict, dataclass
from typing import Any

from qfisynth._reports.comparison import baseline_rows, comparison, leading_rows, verdict
from qfisynth._reports.tables import Rows, Tabular


@dataclass(frozen=True, repr=False)
class Evaluation(Tabular):
    """An evaluation says what your own circuits are worth.

    Attributes:
        qfi: Without errors. `verified` says whether Aer agrees.
        optimal_qfi: That of the family. None past the reach of the SDP.
        upper_bound: A QFI that no strategy of the family exceeds.
        share: `qfi` over the optimum, or over the bound where there is none.
        fisher: The classical Fisher information under the errors. None without a readout.
        baselines: As in a design's report, under the same errors.
    """

    family: str
    uses: int
    cnots: int
    qubits: int
    qfi: float
    verified: bool
    optimal_qfi: float | None
    upper_bound: float
    share: float
    fisher: float | None
    baselines: dict[str, float | None]
    notes: tuple[str, ...]
    switch_cnots: int = 0
    readout_cnots: int | None = None

    @property
    def total_cnots(self) -> int:
        """Return the CNOTs of the teeth, the SWITCH and any readout."""
        return self.cnots + self.switch_cnots + (self.readout_cnots or 0)

    def report(self) -> dict[str, Any]:
        """Return the same as plain data, with the gains over the baselines."""
        data = {"format_version": 1, "total_cnots": self.total_cnots, **asdict(self)}
        return data | comparison(self._merit, self.baselines)

    @property
    def _merit(self) -> float:
        return self.qfi if self.fisher is None else self.fisher

    def _rows(self) -> Rows:
        report = self.report()
        readout = "no readout" if self.readout_cnots is None else f"readout {self.readout_cnots}"
        top = "optimum" if self.optimal_qfi is not None else "upper bound"
        return [
            *(("warning", sentence) for sentence in verdict(self._merit, report)),
            *leading_rows(report),
            ("circuit", f"{self.family.title()}, {self.uses} use(s), {self.total_cnots} CNOTs"),
            ("of those", f"teeth {self.cnots}, SWITCH {self.switch_cnots}, {readout}"),
            ("QFI", f"{self.qfi:.8g} ({'Aer agrees' if self.verified else 'Aer DISAGREES'})"),
            (
                "share",
                f"{100 * self.share:.4g}% of the {top}, {self.optimal_qfi or self.upper_bound:.8g}",
            ),
            *([] if self.fisher is None else [("Fisher", f"{self.fisher:.8g}")]),
            *baseline_rows(report),
            *(("note", note) for note in self.notes),
        ]
