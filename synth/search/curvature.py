"""This finds the curvature of the gap to the optimum, which the dual writes as a sum of squares.

The gap is Σ_k ‖S_k R_k‖² + 4 min ‖Ψ' + Ψg - LΨ/2‖², as in `optimize.slack`. L is Hermitian for the
QFI, and real and diagonal for the Fisher information of the bits. The Jacobian J of those terms
gives the curvature 2 JᵀJ of Gauss and Newton. It only steers: values come from the kernel.
"""

from collections.abc import Callable
from typing import cast

import numpy as np

from optimize.linalg import PAULIS, Array, dagger
from optimize.slack import Slack, slack_of
from synth import tuning
from synth.search.ansatz import Ansatz
from synth.search.kernel import GATE, PAIR, Purified
from synth.search.kernel.simulation import gate_room
from synth.search.kernel.tangents import tangents, through_gates, through_use
from synth.search.task import Task

_TURNS = 1j * np.array([PAULIS[3], -PAULIS[2], PAULIS[1]]).reshape(3, 4)


def after_use(model: Purified, number: int, qubit: int, states: Array) -> Array:
    """Carry states, indexed (state, row, column), through one use."""
    turn, flat = number % len(model.links), states.reshape(-1, states.shape[2])
    new, old = model.shapes[turn]
    wide = np.zeros((len(flat), flat.shape[1] // old * new), flat.dtype)
    through_use(flat, wide, model.links[turn], model.shapes[turn], qubit, False)
    return wide.reshape(*states.shape[:2], -1)


def last_state(model: Purified, ansatz: Ansatz) -> Array:
    """Return what a circuit leaves, laid out as a model's `start` is."""
    state = np.eye(2**ansatz.width, len(model.start)) @ model.start
    gates, index = gate_room(model.gate, state.dtype), -1
    for number in range(len(ansatz.uses) + 1):
        if number:
            state = after_use(model, number - 1, ansatz.ops[index, 1], state[None])[0]
        index = through_gates(ansatz.columns, ansatz.ops, index + 1, gates, state)
    return state


def as_complex(model: Purified) -> Purified:
    """Return the same run, with the factor i that a real derivative may stand for."""
    links = model.links.astype(complex)
    links[:, 1:] *= 1j if model.sign < 0 else 1
    start, mixing = model.start.astype(complex), model.mixing.astype(complex)
    return model._replace(start=start, links=links, sign=1.0, mixing=mixing)


def has_dual(model: Purified, uses: int, teeth: int) -> bool:
    """Say whether the model has one derivative, and a dual that is quick to solve."""
    widths = model.widths(uses)
    small = max(widths[-1] / 2, widths[teeth - 1]) <= tuning.DUAL_COLUMNS
    return model.links.shape[1] == 2 and small


def dual_for(model: Purified, skeleton: Ansatz, teeth: int, probes: int) -> Slack:
    """Solve the dual for so many teeth. One use follows each, and the rest follow the last."""
    model, qubits = as_complex(model), skeleton.ops[skeleton.uses, 1].tolist()
    widths, links = model.widths(len(qubits)), []
    for tooth in range(teeth):
        uses = range(tooth, tooth + 1 if tooth + 1 < teeth else len(qubits))
        rows, columns = 2 ** max(probes, qubits[uses[-1]] + 1), widths[tooth]
        states = np.eye(columns << probes, rows * columns, dtype=complex).reshape(-1, rows, columns)
        for use in uses:
            states = after_use(model, use, qubits[use], states)
        links.append(states.reshape(2**probes, columns, rows, -1))
    return slack_of(model.start, links, model.orbits)


def curvature_cost(task: Task, ansatz: Ansatz, turns: int) -> float:
    """Return roughly the seconds that the curvature and its factor take."""
    model, rows = cast(Purified, task.model), 2**ansatz.width
    size = rows * model.widths(len(ansatz.uses))[-1]
    return 3e-4 + 1e-9 * turns * (size * (25 + 0.4 * rows) + turns * (0.04 * size + 0.02 * turns))


def curvature(task: Task, ansatz: Ansatz, turns: Array) -> Array:
    """Return the curvature by some turns, which are numbered as for `tangents`.

    Turn 0 of a fixed two-qubit gate takes it towards the identity, which it reaches at 1. Turn 2 of
    a free one is half of its angle.
    """
    model = cast(Purified, task.model)
    dual = cast(Callable[[], Slack], task.dual)()
    gate = task.gate
    columns, ops, rows = ansatz.columns.astype(complex), ansatz.ops, 2**ansatz.width
    if ansatz.real:
        model, turns = as_complex(model), 2 * turns
    generators = np.zeros((2, 4, 16), complex)
    generators[GATE, 1:, :4], generators[PAIR, 2] = _TURNS, gate.generator.ravel()
    generators[PAIR, 0] = 0.5j * np.pi * (np.eye(4) - gate.matrix).ravel()
    gates = model.gate.copy()
    states, first = (np.eye(rows, len(model.start)) @ model.start)[None], 0
    total = np.zeros((len(turns),) * 2)

    def add(jacobian: Array, sign: float = 1.0) -> None:
        flat = jacobian.reshape(len(jacobian), -1).view(float)
        total[: len(flat), : len(flat)] += sign * (flat @ flat.T)

    for number, end in enumerate([*ansatz.uses.tolist(), len(ops)]):
        if end > first:
            count, size = np.searchsorted(turns, 4 * end), states.shape[2]
            part, later = slice(first, end), np.empty((1 + count, rows, size), complex)
            later[0] = states[0]
            through_gates(columns[part], ops[part], 0, gates, later[0])
            carried = np.hstack([later[0], np.eye(rows), later[0]])
            own = turns[len(states) - 1 : count] - 4 * first
            tangents(
                columns[part], ops[part], own, generators, gates, carried, later[len(states) :]
            )
            np.matmul(dagger(carried[:, size:-size]), states[1:], out=later[1 : len(states)])
            states = later
        if number < len(dual.roots):
            root = dual.roots[number]
            add((states[1:].reshape(-1, len(root)) @ root).reshape(len(states) - 1, -1))
        if end < len(ops):
            states, first = after_use(model, number, ops[end, 1], states), end + 1
    if len(model.target):
        moves = states.reshape(len(states), len(model.target), -1)
        values, vectors = np.linalg.eigh(moves[0] @ dagger(moves[0]))
        add(moves[1:])
        add(_skew(moves[1:] @ dagger(moves[0]), values, vectors, 1e-14) / 2, -1)
        return 2 * total
    size = states.shape[2] // 2
    psi, slope = states[0, :, :size], states[0, :, size:] + states[0, :, :size] @ dual.gauge
    if model.score:
        chances = (psi.conj() * psi).real.sum(axis=1) + max(model.floor, 1e-14)
        rates = (psi.conj() * slope).real.sum(axis=1) / chances
        moved = states[1:, :, :size]
        jacobian = 2 * (states[1:, :, size:] + moved @ dual.gauge - rates[:, None] * moved)
        add(jacobian)
        along = np.einsum("prc,rc->pr", jacobian.view(float), psi.copy().view(float))
        add(along / chances**0.5, -1)
    else:
        add(_quantum_jacobian(model, psi, slope, states[1:], dual.gauge))
    return total * (2 * task.ceiling / dual.optimum)


def no_teeth(gauge: Array | None = None) -> Callable[[], Slack]:
    """Return the dual for a fixed state, which has only a gauge."""
    return lambda: Slack([], np.zeros((0, 0)) if gauge is None else gauge)


def _quantum_jacobian(
    model: Purified, psi: Array, slope: Array, moves: Array, gauge: Array
) -> Array:
    """Return the part of each change that no L makes up for: one that is Ψ times a gauge."""
    size = psi.shape[1]

    def averaged(matrices: Array) -> Array:
        if not len(model.orbits):
            return matrices
        members = np.eye(model.orbits.max() + 1)[model.orbits]
        means = matrices.reshape(-1, size * size) @ (members / members.sum(axis=0))
        return np.take(means, model.orbits, axis=1).reshape(matrices.shape)

    values, vectors = np.linalg.eigh(averaged(dagger(psi) @ psi))
    weights = np.abs(values[:, None] + values) + max(model.floor, 1e-12)
    cross = dagger(vectors) @ averaged(dagger(psi) @ slope) @ vectors
    level = slope + psi @ vectors @ ((dagger(cross) - cross) / weights) @ dagger(vectors)
    # Only the anti-Hermitian part counts, so the gauge may be moved to the left by an adjoint.
    half = np.hstack([dagger(level), dagger(psi)]) * np.repeat([-1, 1], len(psi))
    split = moves.reshape(len(moves), len(psi), 2, size)
    gauged = (split[:, :, 0].reshape(-1, size) @ gauge).reshape(len(moves), -1, size)
    shifted = split[:, :, 1] + gauged
    change = averaged(half @ np.concatenate([split[:, :, 0], shifted], axis=1))
    return _skew(change, values, vectors, max(model.floor, 1e-12))


def _skew(matrices: Array, values: Array, vectors: Array, floor: float) -> Array:
    """Return the anti-Hermitian parts in an eigenbasis, over the roots of pairs of eigenvalues."""
    turned = dagger(vectors) @ (matrices.reshape(-1, len(values)) @ vectors).reshape(matrices.shape)
    packed = turned.real + turned.imag + (turned.imag - turned.real).swapaxes(1, 2)
    return packed * np.sqrt(2 / (np.abs(values[:, None] + values) + floor))
