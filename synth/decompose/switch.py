"""These gates emulate the quantum SWITCH.

Each use is dilated onto an environment register of its own, and the controls permute these
registers. They all start in |0⟩, so permuting them once, after the last use, is the same as
choosing which of them each use meets. They are then thrown away, so a permutation may leave them in
the basis in which it is diagonal.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from optimize.linalg import Array
from optimize.orders import Order, after
from synth.controls import Stages, branches_of, stages_of, swaps_of
from synth.decompose.isometries import compile_isometry, completed
from synth.gates import Gates, GateWriter, inverse, real_turn, relabelled
from synth.gateset import HADAMARD
from synth.strategy import GateStrategy

_Y_TO_Z = HADAMARD @ np.diag([1, -1j])


def _phase(angle: float) -> Array:
    return np.diag([1, np.exp(1j * angle)])


def _stages(strategy: GateStrategy) -> Stages:
    return stages_of(strategy.uses, strategy.orders)


def control_preparation(strategy: GateStrategy) -> Gates:
    """Prepare an equal superposition of the orders."""
    writer, first = GateWriter(), strategy.width
    for count in map(len, _stages(strategy)):
        writer.single(first, real_turn(math.asin((count + 1) ** -0.5)))
        if count > 1:  # the second is set only if the first is not
            writer.single(first + 1, real_turn(math.acos(count**-0.5)))
            writer.reflection(first, first + 1, math.acos(count**-0.5) / 2)
        for done in range(2, count):  # all but one of the choices left pass it on to the next
            writer.reflection(
                first + done - 1, first + done, math.acos((count + 1 - done) ** -0.5) / 2
            )
            writer.cx(first + done, first + done - 1)
        first += count
    return writer.finish()


def controlled_orders(
    strategy: GateStrategy, registers: Sequence[Sequence[int]], *, discarded: bool
) -> Gates:
    """Let the controls permute a register of each use.

    Registers that are not `discarded` still show the permuted bits, up to their order. Those that
    are must be the first to meet the controls.
    """
    writer, stages = GateWriter(), _stages(strategy)
    moves, controls = list(itertools.chain(*stages)), range(strategy.width, strategy.system)
    layers = list(zip(*registers, strict=True))
    if len(moves) == 2 and len(cycle := [k for k, use in enumerate(moves[0]) if k != use]) == 3:
        for layer in layers:
            _write_shifts(writer, controls, [layer[use] for use in cycle], moves[0], discarded)
        return writer.finish()
    even = [len(stage) == 1 for stage in stages for _ in stage]
    for number, (control, move) in enumerate(zip(controls, moves, strict=True)):
        later, swaps = moves[number + 1 :], swaps_of(move)
        untouched = discarded and even[number]
        for place, (a, b) in enumerate(swaps):
            met = itertools.chain(*swaps[place + 1 :], *itertools.chain(*map(swaps_of, later)))
            loose = discarded and (not {a, b} & set(met) or _commutes_with(move, later))
            for layer in layers:
                _write_swap(writer, control, layer[a], layer[b], untouched, loose)
                untouched = False
    return writer.finish()


def _commutes_with(move: Order, later: Sequence[Order]) -> bool:
    """Say whether one and the same gate on each exchanged pair commutes with the later moves."""
    pairs = set(swaps_of(move))
    disjoint = after(move, move) == tuple(range(len(move)))
    return disjoint and all({(one[a], one[b]) for a, b in pairs} == pairs for one in later)


def _write_swap(
    writer: GateWriter, control: int, a: int, b: int, untouched: bool, loose: bool
) -> None:
    """Write a controlled swap as a phase on the singlet, in 7 CNOTs.

    A control that is `untouched` is still |+⟩, which saves one. A `loose` swap stays in the Bell
    basis, and lacks a phase that the control has no part in, which saves two.
    """
    writer.cx(a, b)
    writer.single(a, HADAMARD)
    for step, source in enumerate((b, a, b, a)):
        if step or not untouched:
            writer.cx(source, control)
        writer.single(control, _phase(-math.pi / 4 * (-1) ** step))
    if loose:
        return
    writer.single(a, HADAMARD @ _phase(math.pi / 4))
    writer.single(b, _phase(math.pi / 4))
    writer.cz(a, b)
    writer.single(a, HADAMARD @ _phase(-math.pi / 4) @ HADAMARD)
    writer.single(b, HADAMARD @ _phase(-math.pi / 2) @ HADAMARD)
    writer.cz(a, b)
    writer.single(a, _phase(math.pi / 2))
    writer.single(b, HADAMARD @ _phase(math.pi / 2) @ HADAMARD)


def _write_shifts(
    writer: GateWriter, controls: range, qubits: Sequence[int], move: Order, discarded: bool
) -> None:
    """Shift three qubits one way or the other, in 12 CNOTs.

    A shift keeps their parity, and cycles three values of the two other bits. In the Fourier basis
    of those it is a phase, which `moved` switches on and `way` gives a sign.
    """
    moved, way, parity = qubits
    for pair in (way, moved), (moved, parity), (parity, way):
        writer.cx(*pair)
    writer.reflection(moved, way, 3 * math.pi / 8)
    writer.reflection(way, moved, math.atan(2**0.5) / 2)
    writer.single(way, _Y_TO_Z)
    first, second, _ = (use for place, use in enumerate(move) if place != use)
    angle = -math.pi / 3 if first < second else math.pi / 3
    for source, sign in (way, 1), (moved, -1):
        for control, direction in zip(controls, (1, -1), strict=True):
            writer.cx(source, control)
            writer.single(control, _phase(sign * direction * angle))
    writer.cx(moved, way)
    for control in controls:
        writer.cx(way, control)
    if not discarded:
        writer.single(way, _Y_TO_Z.conj().T)


def fourier_transform(strategy: GateStrategy) -> Gates:
    """Turn the controls of an abelian group to the basis in which they are classical."""
    branches, writer = branches_of(strategy.uses, strategy.orders), GateWriter()
    controls, orders = range(strategy.width, strategy.system), list(branches.values())
    if all(after(order, order) == orders[0] for order in orders):
        for control in controls:
            writer.single(control, HADAMARD)
        return writer.finish()
    # The characters are the eigenvectors that all products with an order share.
    table = np.array([[orders.index(after(a, b)) for b in orders] for a in orders])
    weights = np.exp(1j * np.arange(len(orders)) ** 2)[table.argsort(axis=1)]
    characters = np.zeros((2 ** len(controls), len(orders)), complex)
    characters[list(branches)] = np.linalg.eigh(weights + weights.conj().T)[1]
    return relabelled(inverse(compile_isometry(completed(characters))), controls)
