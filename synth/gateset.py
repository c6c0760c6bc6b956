"""These are the two-qubit gates that a search can be handed."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from optimize.errors import one_of
from optimize.linalg import PAULIS, Array, dagger

FULL = math.pi / 2  # the angle at which a rotation entangles as a CNOT does
HADAMARD = np.array([[1, 1], [1, -1]]) / math.sqrt(2)
_I, _X, _S = np.eye(2), PAULIS[1], np.diag([1, -1j])


def _turn(axis: int, angle: float) -> Array:
    return math.cos(angle / 2) * PAULIS[0] - 1j * math.sin(angle / 2) * PAULIS[axis]


def _special(*matrices: Array) -> Array:
    """Give one-qubit gates the determinant 1, as a search holds them."""
    return np.array([matrix / np.emath.sqrt(np.linalg.det(matrix)) for matrix in matrices])


@dataclass(frozen=True, eq=False)
class TwoQubitGate:
    """A two-qubit gate is a CNOT up to one-qubit gates or, if it is free, any part of one.

    Attributes:
        name: What a circuit calls it.
        matrix: Its action at the full angle, with its first qubit as the lower bit.
        axes: For each qubit, the Pauli operator that passes through it: 1 for X, and 3 for Z.
        before, after: The gates on each qubit that make a CNOT of it.
        free: Whether it is exp(-iθ A ⊗ B / 2) for any θ, where A and B are its axes.
    """

    name: str
    matrix: Array
    axes: tuple[int, int]
    before: Array
    after: Array
    free: bool = False

    def __reduce__(self) -> tuple[Any, ...]:
        return gate_named, (self.name,)  # gates are told apart by identity

    @property
    def parameters(self) -> int:
        """Return the number of angles that each such gate brings to a fit."""
        return 4 + self.free

    @cached_property
    def generator(self) -> Array:
        """Return the derivative of a free gate by half of its angle, at the angle 0."""
        return -1j * np.kron(PAULIS[self.axes[1]], PAULIS[self.axes[0]])

    def at(self, angle: float = FULL) -> Array:
        if not self.free:
            return self.matrix
        return math.cos(angle / 2) * np.eye(4) + math.sin(angle / 2) * self.generator

    def reduced(self, angle: float) -> tuple[float, Array, Array]:
        """Return an angle from 0 to π/2, and the gates before and after it that do the same."""
        least = FULL if abs(angle - FULL) < 1e-9 else math.remainder(angle, math.pi)
        mirror = np.array([_turn(2, math.pi * (least < 0)), _I])
        whole = np.array([_turn(axis, angle - least) for axis in self.axes])
        return abs(least), mirror, whole @ dagger(mirror)

    def stand_ins(self, angle: float = FULL) -> Array:
        """List one-qubit gates, indexed (qubit, choice), that may act much as the gate does.

        Which of them is nearest depends on the state that the gate meets.
        """
        if not self.free:
            return self._for_a_cnot
        whole = angle - math.remainder(angle, math.pi)
        angles = [whole, 0, 0, angle, -angle], [whole, angle, -angle, 0, 0]
        return np.array(
            [[_turn(a, x) for x in xs] for a, xs in zip(self.axes, angles, strict=True)]
        )

    @cached_property
    def _for_a_cnot(self) -> Array:
        quarters = (3, (0, 2, 0, 1)), (1, (0, 0, 2, 1))
        turns = np.array([[_turn(axis, k * FULL) for k in counts] for axis, counts in quarters])
        return dagger(self.after)[:, None] @ turns @ dagger(self.before)[:, None]


def _quarter(first: int, second: int) -> Array:
    return (np.eye(4) - 1j * np.kron(PAULIS[second], PAULIS[first])) / math.sqrt(2)


_H, _HSH = HADAMARD, HADAMARD @ _S @ HADAMARD
CNOT = TwoQubitGate("cx", np.eye(4)[[0, 3, 2, 1]], (3, 1), _special(_I, _I), _special(_I, _I))
CZ = TwoQubitGate("cz", np.diag([1.0, 1, 1, -1]), (3, 3), _special(_I, _H), _special(_I, _H))
ECR = TwoQubitGate(
    "ecr", np.kron(_I, _X) @ _quarter(3, 1), (3, 1), _special(_I, _I), _special(_S @ _X, _HSH)
)
RZZ = TwoQubitGate("rzz", _quarter(3, 3), (3, 3), _special(_I, _H), _special(_S, _H @ _S), True)
RXX = TwoQubitGate("rxx", _quarter(1, 1), (1, 1), _special(_H, _I), _special(_S @ _H, _HSH), True)
TWO_QUBIT_GATES = {gate.name: gate for gate in (CNOT, CZ, ECR, RZZ, RXX)}


def gate_named(name: object) -> TwoQubitGate:
    name = "cx" if str(name).lower() == "cnot" else name
    return TWO_QUBIT_GATES[one_of("two-qubit gate", name, TWO_QUBIT_GATES)]
