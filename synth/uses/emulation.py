"""Gates emulate each use and the SWITCH, and their errors make other channels of those."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np

from optimize.channel import Dynamics
from optimize.channel.curves import SignalCurve
from optimize.channel.dynamics import curve_of
from optimize.linalg import Array, dagger
from synth.decompose.isometries import compile_isometry
from synth.gates import Gate, Gates, apply_gates, in_gates, merged, u3_angles
from synth.gateset import TwoQubitGate
from synth.noise import ErrorTable
from synth.strategy import GateStrategy
from synth.switch import switch_gates
from synth.uses.embedding import qubit_steps, stinespring
from synth.uses.pauli import in_pauli_basis, transfer_matrix
from synth.uses.size import fresh_qubits


def signals_of(channel: Dynamics) -> list[SignalCurve]:
    """List each entry's signal, if all are rotations of a qubit beside noise that is fixed."""
    curves = [curve_of(entry) for entry in channel.entries]
    signals = [one for one in curves if isinstance(one, SignalCurve)]
    turns = len(signals) == len(curves) and all(one.generator.shape == (2, 2) for one in signals)
    return signals if turns and (channel.d_in, channel.d_out) == (2, 2) else []


@lru_cache(maxsize=16)
def _compiled(channel: Dynamics, uses: int, gate: TwoQubitGate) -> list[Gates]:
    dilations = stinespring(channel, channel.phi)[:uses]
    return [in_gates(compile_isometry(one), gate) for one in dilations]


def use_gates(channel: Dynamics, phi: Any, uses: int, gate: TwoQubitGate) -> list[Gates]:
    """List the gates of each entry, on the probe, the memory and the fresh qubits.

    Where φ is a rotation, it changes one gate and nothing else. It may then be a symbol.
    """
    if not (signals := signals_of(channel)):
        return [in_gates(compile_isometry(one), gate) for one in stinespring(channel, phi)[:uses]]
    fixed = _compiled(channel, uses, gate)
    if isinstance(phi, Real) and phi == channel.phi:
        return fixed
    turns = [_turned(signal, phi - channel.phi) for signal in signals]
    whole = (
        (*gates, *turn) if signal.noise_first else (*turn, *gates)
        for gates, turn, signal in zip(fixed, turns, signals, strict=False)
    )
    return [merged(gates) if isinstance(phi, Real) else gates for gates in whole]


def _turned(signal: SignalCurve, shift: Any) -> Gates:
    levels, axes = np.linalg.eigh(-signal.generator)
    turn = Gate("u3", (0,), (0.0, 0.0, shift * float(signal.t * (levels[1] - levels[0]))))
    into, back = (merged([Gate("u3", (0,), u3_angles(one))]) for one in (dagger(axes), axes))
    return *into, turn, *back


def typical(table: ErrorTable, width: int) -> ErrorTable:
    """Give so many qubits the errors of a table's probe and of its best pair."""
    partner = min(range(1, table.width), key=lambda qubit: table.cnot[0, qubit], default=0)
    pair = (np.full((width, width), matrix[0, partner]) for matrix in (table.cnot, table.by_angle))
    cnot, by_angle = pair
    waiting = tuple((noises[partner],) * width for noises in table.idle)
    flips = np.tile(table.readout[0], (width, 1))
    return ErrorTable(np.full(width, table.gate[0]), cnot, by_angle, flips, waiting)


def surviving_share(channel: Dynamics, gate: TwoQubitGate, table: ErrorTable) -> float:
    """Return about how much of the probe's state the errors of one emulated use leave."""
    gates = use_gates(channel, channel.phi, 1, gate)[0]
    table = typical(table, 1 + max((max(one.qubits) for one in gates), default=0))
    return float(np.prod([1 - table.chance(one) for one in gates if 0 in one.qubits]))


def _carried(strings: Array, gates: Sequence[Gate], table: ErrorTable, *, back: bool) -> Array:
    """Carry Pauli expectations through noisy gates, or observables back. Qubit k is axis -1 - k."""
    for gate in gates[::-1] if back else gates:
        count, axes = len(gate.qubits), [-1 - qubit for qubit in gate.qubits[::-1]]
        alone = gate._replace(qubits=tuple(range(count)))
        matrix = transfer_matrix(apply_gates([alone], np.eye(2**count))[None])
        matrix[1:] *= 1 - table.chance(gate)
        split = (matrix.T if back else matrix).reshape([4] * 2 * count)
        moved = np.tensordot(strings, split, (axes, list(range(count, 2 * count))))
        strings = np.moveaxis(moved, range(-count, 0), axes)
    return strings


def _noisy_use(channel: Dynamics, gate: TwoQubitGate, table: ErrorTable) -> Array:
    """Return the transfer matrix and its derivative, indexed (2, environment, output, input)."""
    size, step = fresh_qubits(channel), qubit_steps(channel)[0]
    jet = np.pad(step, [(0, 0), (0, 2**size - step.shape[1]), *[(0, 0)] * 4]).reshape(2, -1, 2)
    gates = in_gates(compile_isometry(jet[0]), gate)
    # What the signal adds comes before the gates, as an operator on the probe and the environment.
    first, slope = dagger(apply_gates(gates, np.eye(2 << size))) @ jet
    wide = [np.pad(one, ((0, 0), (0, len(one) - 2))) for one in (first, slope)]
    terms = [np.einsum("oi,pj->opij", a, b.conj()) for a, b in itertools.product(wide, wide)]
    maps = in_pauli_basis(np.array([terms[0], terms[1] + terms[2]]))
    inputs = maps[:, :, :4].swapaxes(1, 2) * 2**size
    carried = _carried(inputs.reshape(2, 4, *[4] * (1 + size)), gates, table, back=False)
    return carried.reshape(2, 4, -1, 4).transpose(0, 2, 3, 1)


def _noisy_switch(strategy: GateStrategy, size: int, table: ErrorTable) -> Array:
    """Return the controls' Pauli expectations, as a map from those of each use's environment."""
    strategy, uses = replace(strategy, width=0, wiring=()), strategy.uses
    (opening, closing), count = switch_gates(strategy, size), strategy.controls
    state = np.prod(np.meshgrid(*[[1.0, 0, 0, 1]] * count), axis=0)
    state = _carried(state, opening, table, back=False)
    read = np.eye(4**count, 4 ** (count + uses * size)).reshape(-1, *[4] * (count + uses * size))
    read, decay = _carried(read, closing, table, back=True), transfer_matrix(table.idle[0][0])
    waits = [uses] * count + [uses - 1 - use for use in range(uses) for _ in range(size)]
    for qubit, slots in enumerate(waits):
        waited = np.tensordot(read, np.linalg.matrix_power(decay, slots), (-1 - qubit, 0))
        read = np.moveaxis(waited, -1, -1 - qubit)
    return read.reshape(4**count, *[4**size] * uses, -1) @ state.ravel()


def switched_links(strategy: GateStrategy, channel: Dynamics, table: ErrorTable) -> list[Array]:
    """Split the noisy uses and SWITCH into a link for each use, and then one for each control.

    A link is indexed (output, new column, input, old column). The last one's new columns are the
    state and its derivative.
    """
    size, uses, count = fresh_qubits(channel), strategy.uses, strategy.controls
    table = typical(table, count + uses * size + 1)
    use, whole = _noisy_use(channel, strategy.gate, table), _noisy_switch(strategy, size, table)
    whole = np.array([whole, 0 * whole])  # indexed (order, controls, last environment, ..., first)
    for done in range(uses):
        value, slope = (np.tensordot(whole, part, (1 + uses - done, 0)) for part in use)
        whole = np.array([value[0], value[1] + slope[0]])
    rest = np.moveaxis(
        whole.reshape(2, *[4] * count, -1), range(count + 1), range(-1, -count - 2, -1)
    )
    links, bond = [], 1
    for step in range(uses + count):
        flat = rest.reshape(bond * (16 if step < uses else 4), -1)
        basis = flat
        if step + 1 < uses + count:
            left, weights, _ = np.linalg.svd(flat, full_matrices=False)
            basis = left[:, weights > 1e-11 * weights[0]]
            rest = basis.T @ flat
        link = basis.reshape(bond, 4, -1, basis.shape[1]).transpose(1, 3, 2, 0)
        links.append(np.pad(link, ((0, 0), (0, 0), (0, 4 - link.shape[2]), (0, 0))))
        bond = basis.shape[1]
    return links
