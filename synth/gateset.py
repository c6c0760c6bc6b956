"""The two-qubit gates that a search can be handed."""

from dataclasses import dataclass

import numpy as np

from optimize.linalg import Array


@dataclass(frozen=True, eq=False)
class TwoQubitGate:
    """This gate applies a Pauli operator to its second qubit if its first is 1.

    Attributes:
        name: What a circuit calls it.
        matrix: Its action, with its first qubit as the lower bit.
        axes: For each qubit, the Pauli operator that commutes with it: 1 for X, and 3 for Z.
    """

    name: str
    matrix: Array
    axes: tuple[int, int]


CNOT = TwoQubitGate("cx", np.eye(4)[[0, 3, 2, 1]], (3, 1))
CZ = TwoQubitGate("cz", np.diag([1.0, 1, 1, -1]), (3, 3))
TWO_QUBIT_GATES = {gate.name: gate for gate in (CNOT, CZ)}
