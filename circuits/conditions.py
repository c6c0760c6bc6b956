"""A design remembers what it was made for, and which circuits its job runs."""

from dataclasses import dataclass
from typing import Any

from qiskit.circuit import QuantumCircuit

from synth.noise import Errors
from synth.objectives.base import Objective
from synth.objectives.drift import Drift
from synth.objectives.measured import PLAIN
from synth.objectives.risk import Risk

CIRCUITS = "direct", "mirror", "pulses", "pulses mirrored", "ancillas", "couplings"
MOST_CIRCUITS = 12


@dataclass(frozen=True)
class Cycle:
    """A cycle is the circuits that a job under drift runs, for equal shots each.

    Attributes:
        circuits: Names from `CIRCUITS`. One that is listed twice gets twice the shots.
        echo: Whether each ancilla that holds a state is flipped twice during each wait.
        shifts: For each wait, the rad/s by which the ZZ of those ancillas slows the probe.
    """

    circuits: tuple[str, ...]
    echo: bool
    shifts: tuple[float, ...]


class Aimed:
    """This is the base of whatever may have been given an objective."""

    objective: Objective | None

    @property
    def risk(self) -> Risk | None:
        return (self.objective or PLAIN).risk

    @property
    def drift(self) -> Drift | None:
        return (self.objective or PLAIN).drift


@dataclass(frozen=True, eq=False)
class Conditions(Aimed):
    """The conditions are what a design was made for, beyond its channel.

    Attributes:
        objective: One that was asked for by its option, such as a spread.
        backend: The calibration of the qubits in use, as plain data, so that it can be saved.
        qubits: The device's qubit for each of the circuit's, the probe first.
        process: Its delays are in seconds, once a device has said how long they are.
        emulated: Whether the gates that emulate the uses and the SWITCH have errors too.
    """

    errors: Errors | None = None
    objective: Objective | None = None
    backend: dict[str, Any] | None = None
    qubits: tuple[int, ...] = ()
    process: tuple[QuantumCircuit, ...] | None = None
    cycle: Cycle | None = None
    emulated: bool = False

    @property
    def noisy(self) -> bool:
        return self.errors is not None or self.backend is not None

    @property
    def fitted(self) -> bool:
        """Say whether the aim was anything but the QFI at the working point."""
        return self.noisy or self.objective is not None

    @property
    def options(self) -> dict[str, Any]:
        """Return the keyword that asks for the objective, with its value."""
        return {self.objective.option: self.objective.value} if self.objective else {}

    @property
    def aim(self) -> tuple[Any, ...]:
        """Return what tells two problems apart, which a calibration or the ancillas do not."""
        place = (self.backend["name"], self.qubits[:1]) if self.backend else self.emulated
        return self.errors, self.options, place
