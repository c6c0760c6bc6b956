"""The paper's route dilates the optimal strategy, and decomposes each isometry exactly.

A unitary on the ancilla costs nothing, since the next tooth can undo it and the last one does not
change the QFI. The paper spends this freedom on the Schmidt form of one column. Here it is spent
on all columns at once.
"""

from dataclasses import dataclass

import numpy as np

from optimize.channel import Dynamics
from optimize.linalg import Array, dagger, nearest_isometry, orthogonal_complement
from optimize.optimum import Optimum
from synth.decompose.dilation import dilate, isometries_qfi
from synth.decompose.isometries import (
    ancilla_unitary,
    compile_isometry,
    require_compilable,
    thin_cosine_sine,
    write_branching,
    write_isometry,
    write_schmidt_form,
)
from synth.decompose.unitaries import write_multiplexer, write_rotations, write_unitary
from synth.gates import Gate, Gates, GateWriter, cnot_count, qubits_for
from synth.strategy import GateStrategy
from synth.uses.embedding import probe_qubits

_CUTOFFS = 1e-5, 1e-6, 1e-7, 1e-9, 0.0  # for the comb's eigenvalues; the first that keeps the QFI


@dataclass(frozen=True)
class ExactRoute:
    strategy: GateStrategy
    cnots_before_schmidt: tuple[int, ...]


def exact_route(optimum: Optimum, channel: Dynamics) -> ExactRoute:
    probe = probe_qubits(channel)
    sent = probe * (optimum.uses if optimum.family == "par" else 1)
    isometries = qubit_isometries(optimum, channel)
    require_compilable(*isometries[-1].shape)
    teeth: list[Gates] = []
    before, carried = [], np.ones((1, 1))
    for isometry in isometries:
        if teeth:
            isometry = isometry @ np.kron(dagger(carried), np.eye(2**probe))
        plain = compile_isometry(isometry)
        before.append(cnot_count(plain))
        teeth.append(min(compile_tooth(isometry, sent), plain, key=cnot_count))
        carried = ancilla_unitary(teeth[-1], isometry, 2**sent)
    idle = optimum.uses - 1 if optimum.family == "swi" else 0
    width = qubits_for(len(isometries[-1]))
    teeth, orders = [*teeth, *[()] * idle], optimum.strategy.orders
    strategy = GateStrategy(optimum.family, optimum.uses, probe, width, tuple(teeth), orders=orders)
    return ExactRoute(strategy, (*before, *[0] * idle))


def compilable_dilation(optimum: Optimum, cutoff: float = _CUTOFFS[0]) -> tuple[Array, ...]:
    """Refuse teeth that are too large, before any time goes into them."""
    isometries = dilate(optimum.strategy, cutoff=cutoff)
    require_compilable(*(2 ** qubits_for(size) for size in isometries[-1].shape))
    if optimum.family == "par":
        sent = optimum.strategy.d_in**optimum.uses
        require_compilable(2 ** qubits_for(sent), 2 ** qubits_for(len(isometries[0]) // sent))
    return isometries


def qubit_isometries(optimum: Optimum, channel: Dynamics) -> list[Array]:
    """Return the smallest dilation that keeps the QFI, with every space padded to whole qubits."""
    for cutoff in _CUTOFFS:
        isometries = compilable_dilation(optimum, cutoff)
        if isometries_qfi(isometries, optimum.strategy, channel) >= optimum.lower * (1 - 1e-8):
            break
    size = 2 ** probe_qubits(channel)
    inputs = [channel.d_in] * (optimum.uses if optimum.family == "par" else 1)
    padded, memory, received = [], (1, 1), (1, 1)
    for isometry in isometries:
        rank = len(isometry) // channel.d_in ** len(inputs)
        room = max(2 ** qubits_for(rank), memory[1])
        tensor = np.zeros((room, *[size] * len(inputs), memory[1], received[1]), complex)
        shape = (rank, *inputs, memory[0], received[0])
        tensor[tuple(map(slice, shape))] = isometry.reshape(shape)
        matrix = tensor.reshape(-1, memory[1] * received[1])
        unused = ~matrix.any(axis=0)
        if unused.any():
            matrix[:, unused] = orthogonal_complement(matrix[:, ~unused])[:, : unused.sum()]
        padded.append(nearest_isometry(matrix))
        memory, received = (rank, room), (channel.d_out, size)
    return padded


def compile_tooth(isometry: Array, probe: int) -> Gates:
    """Return gates for an isometry, up to a unitary on all but the first `probe` qubits."""
    width, inputs = qubits_for(len(isometry)), qubits_for(isometry.shape[1])
    writer, probes = GateWriter(), list(range(probe))
    if inputs == 0:
        write_schmidt_form(writer, isometry[:, 0], probes, range(probe, width))
    elif inputs + probe <= width:
        # With the input moved aside, the probe is written first, and all that follows is ancilla.
        data = [*range(inputs, inputs + probe), *range(probe, inputs)]
        for source in probes:
            writer.cx(source, data[source])
            writer.cx(data[source], source)
        fresh = [*probes, *range(inputs + probe, width)]
        if probe == 1 and len(fresh) == 2:
            _write_principal_angles(writer, isometry, data, fresh[1])
        else:
            write_branching(writer, _rows_for(isometry, [*data, *fresh]), data, fresh)
    elif inputs == width:
        order = [*range(probe, width), *probes]
        write_unitary(writer, _rows_for(_rows_for(isometry, order).T, order).T, order)
    else:
        write_isometry(writer, isometry, range(width))
    return _without_ancilla_tail(writer.finish(), probe)


def _rows_for(matrix: Array, qubits: list[int]) -> Array:
    """Reorder the rows so that bit k of the index belongs to qubits[k]."""
    index = np.arange(len(matrix))
    return matrix[sum((index >> k & 1) << qubit for k, qubit in enumerate(qubits))]


def _write_principal_angles(
    writer: GateWriter, isometry: Array, data: list[int], spare: int
) -> None:
    """Each probe value sends the data into a subspace of the ancilla. Only their angles matter."""
    off, on, angles, first = thin_cosine_sine(isometry[0::2], isometry[1::2])
    outside = dagger(orthogonal_complement(off)) @ on
    axes, _, between, second = thin_cosine_sine(dagger(off) @ on, outside)
    write_unitary(writer, first, data)
    write_rotations(writer, "y", 2 * angles, data, 0)
    write_multiplexer(writer, [dagger(axes), second], [0], data)
    write_rotations(writer, "y", np.concatenate([0 * between, 2 * between]), [*data, 0], spare)


def _without_ancilla_tail(gates: Gates, probe: int) -> Gates:
    kept: list[Gate] = []
    live = set(range(probe))
    for gate in reversed(gates):
        if live.intersection(gate.qubits):
            live.update(gate.qubits)
            kept.append(gate)
    return tuple(reversed(kept))
