"""A strategy as gates."""

from dataclasses import dataclass

from synth.gates import Gates, cnot_count


@dataclass(frozen=True)
class GateStrategy:
    """The teeth of a strategy, all on `width` qubits.

    Tooth k runs before use k. Par has one tooth, and a probe of its own for each use. SWI has
    gates in its first tooth only. Under a coupling map, `layout` names each qubit's place in it.
    """

    family: str
    uses: int
    probe: int
    width: int
    teeth: tuple[Gates, ...]
    layout: tuple[int, ...] = ()

    @property
    def cnots(self) -> int:
        return sum(map(cnot_count, self.teeth))

    @property
    def probes(self) -> int:
        """How many of the qubits pass through a use."""
        return self.probe * (self.uses if self.family == "par" else 1)

    @property
    def switched(self) -> bool:
        return self.family in ("swi", "sup") and self.uses > 1

    @property
    def resets(self) -> bool:
        return any(gate.name == "reset" for tooth in self.teeth for gate in tooth)

    @property
    def controls(self) -> int:
        """The SWITCH has one control qubit for each pair of uses."""
        return self.uses * (self.uses - 1) // 2 if self.switched else 0

    def schedule(self) -> list[tuple[Gates, range]]:
        """For each use, the gates that come before it and the qubits that it acts on."""
        if self.family != "par":
            return [(tooth, range(self.probe)) for tooth in self.teeth]
        return [
            (() if use else self.teeth[0], range(use * self.probe, (use + 1) * self.probe))
            for use in range(self.uses)
        ]


def switch_pairs(uses: int) -> list[tuple[int, int]]:
    """The two uses that each control qubit exchanges, in order: a Fisher-Yates shuffle.

    Of the controls that share a second use, at most one is set, and all choices are equally likely.
    """
    return [(first, second) for second in range(1, uses) for first in range(second)]
