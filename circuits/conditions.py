"""What a design was made for, beyond its channel."""

from dataclasses import dataclass
from typing import Any

from qiskit.circuit import QuantumCircuit

from synth.noise import Errors


@dataclass(frozen=True, eq=False)
class Conditions:
    """Attributes:
    spread: φ may lie this far from the working point.
    backend: The calibration of the qubits in use, as plain data, so that it can be saved.
    qubits: The device's qubit for each of the circuit's, the probe first.
    """

    errors: Errors | None = None
    spread: float = 0.0
    backend: dict[str, Any] | None = None
    qubits: tuple[int, ...] = ()
    process: tuple[QuantumCircuit, ...] | None = None

    @property
    def noisy(self) -> bool:
        return self.errors is not None or self.backend is not None

    @property
    def fitted(self) -> bool:
        """Whether the aim was anything but the QFI at the working point."""
        return self.noisy or self.spread > 0

    @property
    def aim(self) -> tuple[Any, ...]:
        """What tells one problem from another. A new calibration or new ancillas do not."""
        return self.errors, self.spread, self.backend and self.backend["name"], self.qubits[:1]
