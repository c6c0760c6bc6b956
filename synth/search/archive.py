"""An archive keeps the best circuit that was met, for each number of gates and of qubits."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from synth.front import rising
from synth.search.ansatz import Ansatz
from synth.search.task import Task


class Archive:
    """An archive holds circuits and the task that values them."""

    def __init__(self, task: Task, circuits: Iterable[Ansatz] = ()) -> None:
        self.task, self._best = task, dict[tuple[int, int], Ansatz]()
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

    def but(self, **changes: Any) -> "Archive":
        """Return the same circuits for another goal, or under other limits."""
        return Archive(replace(self.task, **changes), self)

    @property
    def best(self) -> Ansatz:
        """Return the smallest circuit that reaches the goal, or else the one that comes nearest."""
        return min(self, key=lambda one: (-min(one.value, self.task.goal), one.cnots, one.width))

    @property
    def reached(self) -> bool:
        return any(ansatz.value >= self.task.goal for ansatz in self)

    def rising(self) -> list[Ansatz]:
        """List the best circuit of each size, if it is worth more than all smaller ones."""
        return rising(self, lambda ansatz: ansatz.cnots, self.task.worth)
