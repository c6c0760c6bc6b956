"""This is the quantum Shannon decomposition (Shende, Bullock, Markov), with its multiplexers.

In a list of qubits, the first is the least significant.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import cossin, hadamard, schur

from optimize.linalg import Array, dagger
from synth.decompose.two_qubit import write_two_qubit
from synth.gates import GateWriter, u3_matrix


def write_rotations(
    writer: GateWriter, axis: str, angles: Array, controls: Sequence[int], target: int
) -> int | None:
    """Rotate the target about "y" or "z" by an angle that the controls select.

    A y rotation leaves out its first gate, a CZ, and returns that gate's control. The caller
    absorbs it, or ignores it when the target starts in |0⟩.
    """
    table = angles.reshape((2,) * len(controls))
    needed = []
    for position, control in enumerate(controls):
        along = len(controls) - 1 - position
        if np.abs(np.diff(table, axis=along)).max() > 1e-13:
            needed.append(control)
        else:
            table = table.take([0], axis=along)
    spectrum = hadamard(table.size) @ table.ravel() / table.size
    for step in reversed(range(table.size)):
        if needed and (axis == "z" or step < table.size - 1):
            changed = min(((step + 1) & -(step + 1)).bit_length(), len(needed)) - 1
            (writer.cx if axis == "z" else writer.cz)(needed[changed], target)
        angle = spectrum[step ^ (step >> 1)]
        writer.single(target, u3_matrix(0, 0, angle) if axis == "z" else u3_matrix(angle, 0, 0))
    return needed[-1] if needed and axis == "y" else None


def write_multiplexer(
    writer: GateWriter, unitaries: Sequence[Array], controls: Sequence[int], data: Sequence[int]
) -> None:
    """Apply to the data the unitary that the controls select."""
    if not controls:
        write_unitary(writer, unitaries[0], data)
        return
    half = len(unitaries) // 2
    befores, afters, angles = [], [], []
    for off, on in zip(unitaries[:half], unitaries[half:], strict=True):
        diagonal, after = schur(off @ dagger(on), output="complex")
        phases = np.angle(diagonal.diagonal())
        befores.append(np.exp(0.5j * phases)[:, None] * dagger(after) @ on)
        afters.append(after)
        angles.append(-phases)
    write_multiplexer(writer, befores, controls[:-1], data)
    write_rotations(writer, "z", np.concatenate(angles), [*data, *controls[:-1]], controls[-1])
    write_multiplexer(writer, afters, controls[:-1], data)


def write_unitary(writer: GateWriter, unitary: Array, qubits: Sequence[int]) -> None:
    if len(qubits) == 1:
        writer.single(qubits[0], unitary)
    elif len(qubits) == 2:
        write_two_qubit(writer, unitary, qubits)
    else:
        half, data, top = len(unitary) // 2, qubits[:-1], qubits[-1]
        afters, angles, (off, on) = cossin(unitary.astype(complex), half, half, separate=True)
        if (control := write_rotations(GateWriter(), "y", 2 * angles, data, top)) is not None:
            on = (1 - 2 * (np.arange(half) >> data.index(control) & 1))[:, None] * on
        write_multiplexer(writer, [off, on], [top], data)
        write_rotations(writer, "y", 2 * angles, data, top)
        write_multiplexer(writer, afters, [top], data)
