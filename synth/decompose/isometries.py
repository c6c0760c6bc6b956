"""This compiles isometries exactly, by cosine-sine decompositions.

Every step is a backward-stable LAPACK routine, so nearly degenerate input is no special case.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import cossin

from optimize.errors import TooLargeError
from optimize.linalg import Array, dagger, nearest_isometry, norm, orthogonal_complement
from synth.decompose.two_qubit import unitary_from, write_one_to_two
from synth.decompose.unitaries import write_multiplexer, write_rotations, write_unitary
from synth.gates import Gates, GateWriter, apply_gates, qubits_for

_MOST_CNOTS = 40_000


def completed(isometry: Array) -> Array:
    """Add columns up to a power of two."""
    rows, columns = isometry.shape
    spare = 2 ** qubits_for(columns) - columns
    require_compilable(rows, columns + spare)
    return np.hstack([isometry, orthogonal_complement(isometry)[:, :spare]]) if spare else isometry


def compile_isometry(matrix: Array) -> Gates:
    """Return gates that act as a 2^n × 2^m matrix on the first m qubits, with the rest in |0⟩."""
    require_compilable(*matrix.shape)
    writer = GateWriter()
    write_isometry(writer, matrix, range(qubits_for(len(matrix))))
    gates = writer.finish()
    ancilla_unitary(gates, matrix, len(matrix))
    return gates


def is_compilable(rows: int, columns: int) -> bool:
    return rows * columns <= _MOST_CNOTS


def require_compilable(rows: int, columns: int) -> None:
    if not is_compilable(rows, columns):
        raise TooLargeError(
            f"an exact circuit from {qubits_for(columns)} to {qubits_for(rows)} qubits would take "
            f"about {rows * columns:,} CNOTs, and the limit is {_MOST_CNOTS:,}"
        )


def ancilla_unitary(gates: Gates, isometry: Array, probe: int) -> Array:
    """Return the W for which the gates make (W ⊗ 1) V. The second factor has `probe` levels.

    This is the check on every compiled circuit: it raises if there is no such W.
    """
    made = apply_gates(gates, np.eye(*isometry.shape)).reshape(len(isometry) // probe, -1)
    wanted = isometry.reshape(made.shape)
    unitary = nearest_isometry(made @ dagger(wanted))
    # W is found from a Gram matrix, which hides directions of amplitude below 1e-8.
    if (error := norm(made - unitary @ wanted)) > (1e-9 if len(made) == 1 else 1e-7):
        raise ArithmeticError(f"a compiled circuit is off by {error:.1e}; please report this")
    return unitary


def thin_cosine_sine(top: Array, bottom: Array) -> tuple[Array, Array, Array, Array]:
    """Return U_0, U_1, θ and R with top = U_0 cos(θ) R and bottom = U_1 sin(θ) R."""
    size = top.shape[1]
    (upper, first), (lower, second) = np.linalg.qr(top), np.linalg.qr(bottom)
    stack = np.vstack([first, second]).astype(complex)
    full = np.hstack([stack, orthogonal_complement(stack)])
    (off, on), angles, (right, _) = cossin(full, size, size, separate=True)
    return upper @ off, lower @ on, angles, right


def write_isometry(writer: GateWriter, isometry: Array, qubits: Sequence[int]) -> None:
    """Write an isometry whose input is on the first of the qubits."""
    qubits, inputs = list(qubits), qubits_for(isometry.shape[1])
    if inputs == len(qubits):
        write_unitary(writer, isometry, qubits)
    elif inputs:
        write_branching(writer, isometry, qubits[:inputs], qubits[inputs:])
    elif len(qubits) == 1:
        writer.single(qubits[0], unitary_from(isometry[:, 0]))
    else:
        half = len(qubits) // 2
        rest = write_schmidt_form(writer, isometry[:, 0], qubits[:half], qubits[half:])
        write_isometry(writer, rest, qubits[half:])


def write_schmidt_form(
    writer: GateWriter, state: Array, first: Sequence[int], second: Sequence[int]
) -> Array:
    """Prepare a state up to an isometry on the second group of qubits, and return that isometry."""
    rest, weights, rows = np.linalg.svd(state.reshape(-1, 2 ** len(first)), full_matrices=False)
    shared = qubits_for(int((weights > 1e-13).sum()))
    if shared:
        write_isometry(writer, weights[: 2**shared, None], first[:shared])
    for control, target in zip(first[:shared], second[:shared], strict=True):
        writer.cx(control, target)
    write_isometry(writer, rows[: 2**shared].T, first)
    return rest[:, : 2**shared]


def write_branching(
    writer: GateWriter, isometry: Array, data: Sequence[int], fresh: Sequence[int]
) -> None:
    """Entangle the fresh qubits one at a time. Rows are indexed with the data least significant."""
    size, branches = isometry.shape[1], [isometry]
    for level, qubit in enumerate(fresh):
        halves = [branch.reshape(-1, 2, size, size).swapaxes(0, 1) for branch in branches]
        splits = [thin_cosine_sine(*half.reshape(2, -1, size)) for half in halves]
        offs, ons, angles, rights = zip(*splits, strict=True)
        write_multiplexer(writer, rights, fresh[:level], data)
        branches = [*offs, *ons]
        if len(data) == len(fresh) == 1:
            write_one_to_two(writer, branches, angles[0], data[0], qubit)
            return
        write_rotations(writer, "y", 2 * np.concatenate(angles), [*data, *fresh[:level]], qubit)
    write_multiplexer(writer, branches, fresh, data)
