"""A two-qubit unitary takes three CNOTs, and a one-to-two isometry two, to machine precision.

Qiskit's decomposer rounds nearby gates to special cases, which a derivative in φ would magnify.
"""

import cmath
from collections.abc import Sequence

import numpy as np

from optimize.linalg import Array, dagger, hermitian_part, nearest_isometry
from synth.gates import GateWriter

_MAGIC = np.array([[1, 1j, 0, 0], [0, 0, 1j, 1], [0, 0, 1j, -1], [1, -1j, 0, 0]]) / np.sqrt(2)
_X, _Z, _S = np.array([[0, 1], [1, 0]]), np.diag([1, -1]), np.diag([1, 1j])
# The eigenvalues of XX, YY and ZZ on the magic basis.
_SIGNS = np.array([[1, -1, 1, -1], [-1, 1, 1, -1], [1, 1, -1, -1]])


def _exponential(angle: float, pauli: Array) -> Array:
    return np.cos(angle) * np.eye(2) + 1j * np.sin(angle) * pauli


def _write_local(writer: GateWriter, unitary: Array, qubits: Sequence[int]) -> bool:
    """Write a product of one-qubit gates, or return False if the unitary is not one."""
    high, sizes, low = np.linalg.svd(unitary.reshape(2, 2, 2, 2).swapaxes(1, 2).reshape(4, 4))
    if sizes[1] > 1e-12:
        return False
    writer.single(qubits[0], nearest_isometry(low[0].reshape(2, 2)))
    writer.single(qubits[1], nearest_isometry(high[:, 0].reshape(2, 2)))
    return True


def _real_eigenbasis(symmetric: Array) -> Array:
    """Diagonalise a symmetric unitary by a rotation, along the direction that best splits it."""
    values = np.linalg.eigvals(symmetric)
    gaps = (values[:, None] - values)[np.triu_indices(4, 1)]
    directions = np.exp(1j * np.pi * np.arange(13) / 13)
    margins = np.abs(np.cos(np.angle(np.outer(directions, gaps)))).min(axis=1)
    vectors = np.linalg.eigh((directions[margins.argmax()] * symmetric).real)[1]
    return vectors * [np.sign(np.linalg.det(vectors)), 1, 1, 1]


def write_two_qubit(writer: GateWriter, unitary: Array, qubits: Sequence[int]) -> None:
    """Write the Cartan decomposition, which has local gates around exp i(aXX + bYY + cZZ)."""
    if _write_local(writer, unitary, qubits):
        return
    magic = dagger(_MAGIC) @ nearest_isometry(unitary) @ _MAGIC
    right = _real_eigenbasis(magic.T @ magic)
    phases = np.angle(np.diag(right.T @ magic.T @ magic @ right)) / 2
    if np.linalg.det(magic @ right * np.exp(-1j * phases)).real < 0:
        phases[0] += np.pi
    left = nearest_isometry((magic @ right * np.exp(-1j * phases)).real)
    a, b, c = _SIGNS @ phases / 4
    control, target = qubits
    _write_local(writer, _MAGIC @ right.T @ dagger(_MAGIC), qubits)
    writer.single(target, dagger(_S))
    writer.cx(control, target)
    writer.single(target, _S)
    writer.single(control, _exponential(-b, _X) @ _S)
    writer.cz(control, target)
    writer.single(control, _exponential(a, _X))
    writer.single(target, _exponential(c, _Z))
    writer.cx(control, target)
    _write_local(writer, _MAGIC @ left @ dagger(_MAGIC), qubits)


def write_one_to_two(
    writer: GateWriter, branches: Sequence[Array], angles: Array, data: int, fresh: int
) -> None:
    """Write |x⟩ → cos(θ_x) U_0|x⟩|0⟩ + sin(θ_x) U_1|x⟩|1⟩ as two controlled reflections."""
    relative = dagger(branches[0]) @ branches[1]
    twist = cmath.exp(1j * cmath.phase(-relative[0, 0] * relative[1, 1].conjugate()))
    first, second = np.array([np.cos(angles), np.sin(angles) * [1, 1 / twist]]).T
    phase = cmath.exp(-1j * cmath.phase(np.vdot(first, second)))
    mirror = unitary_from((first + phase * second) / np.linalg.norm(first + phase * second))
    writer.single(fresh, dagger(mirror) @ unitary_from(first))
    writer.cz(data, fresh)
    traceless = relative * [1, twist]
    overall = cmath.sqrt(-np.linalg.det(traceless))
    axes = np.linalg.eigh(-hermitian_part(traceless / overall))[1]
    writer.single(fresh, np.diag([1, overall]) @ mirror)
    writer.single(data, dagger(axes) * [1, 1 / phase])
    writer.cz(fresh, data)
    writer.single(data, branches[0] @ axes)


def unitary_from(state: Array) -> Array:
    """Return a one-qubit gate that prepares the state from |0⟩."""
    return np.array([[state[0], -np.conj(state[1])], [state[1], np.conj(state[0])]])
