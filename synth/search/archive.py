"""The best circuit that a stage of the search has met, for each number of CNOTs and of qubits."""

from collections.abc import Iterable, Iterator

from synth.search.ansatz import Ansatz
from synth.search.task import Task


class Archive:
    def __init__(self, circuits: Iterable[Ansatz] = ()) -> None:
        self._best: dict[tuple[int, int], Ansatz] = {}
        self.keep(circuits)

    def __iter__(self) -> Iterator[Ansatz]:
        return iter(self._best.values())

    def __len__(self) -> int:
        return len(self._best)

    def keep(self, circuits: Iterable[Ansatz]) -> None:
        for ansatz in circuits:
            size = ansatz.cnots, ansatz.width
            if size not in self._best or ansatz.value > self._best[size].value:
                self._best[size] = ansatz

    def best(self, goal: float) -> Ansatz:
        """The smallest circuit that reaches the goal, or else the one that comes nearest."""
        return min(self, key=lambda ansatz: (-min(ansatz.value, goal), ansatz.cnots, ansatz.width))

    def reaches(self, goal: float) -> bool:
        return any(ansatz.value >= goal for ansatz in self)

    def rising(self, task: Task) -> list[Ansatz]:
        """For each number of CNOTs the best circuit, if it is worth more than all smaller ones."""
        rising: list[Ansatz] = []
        for ansatz in sorted(self, key=lambda ansatz: (ansatz.cnots, -task.worth(ansatz))):
            if not rising or task.worth(ansatz) > task.worth(rising[-1]):
                rising.append(ansatz)
        return rising
