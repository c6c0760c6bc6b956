"""This result is a strategy with a bounded memory, as isometries."""

from dataclasses import dataclass

from optimize.linalg import Array
from qfisynth._reports.tables import Rows, Tabular


@dataclass(frozen=True, eq=False, repr=False)
class BoundedStrategy(Tabular):
    """This is a Seq strategy on a few qubits, as isometries.

    Attributes:
        qfi: What the isometries reach, and so a lower bound on the Seq optimum.
        upper_bound: The chained bound, which holds for any memory.
        isometries: One before each use, from memory ⊗ probe to spare ⊗ memory ⊗ probe. All start in
            |0⟩. The spare qubit is discarded before the next, and measured after the last.
    """

    uses: int
    qubits: int
    qfi: float
    upper_bound: float
    isometries: tuple[Array, ...]
    notes: tuple[str, ...]

    def _rows(self) -> Rows:
        return [
            ("strategy", f"Seq, {self.uses} uses on {self.qubits} qubits, as isometries"),
            ("QFI", f"{self.qfi:.8g} ({self.qfi / self.uses:.5g} a use)"),
            ("upper bound", f"{self.upper_bound:.8g}"),
            *(("note", note) for note in self.notes),
        ]
