"""Gates that emulate the quantum SWITCH.

Each use is dilated onto an environment register of its own, and the control permutes these
registers. They all start in |0⟩, so permuting them once, after the last use, is the same as
choosing which of them each use meets.
"""

import math

import numpy as np

from synth.gates import HADAMARD, Gates, GateWriter, u3_matrix
from synth.strategy import switch_pairs

_T = np.diag([1, np.exp(0.25j * np.pi)])


def control_preparation(uses: int, controls: range) -> Gates:
    """An equal superposition of all orders, in the encoding of `switch_pairs`."""
    writer = GateWriter()
    for qubit, (first, second) in zip(controls, switch_pairs(uses), strict=True):
        # Of the choices that are left, all but one pass the excitation on to this qubit.
        angle = 2 * math.acos(1 / math.sqrt(second + 1 - first))
        if first == 0:
            writer.single(qubit, u3_matrix(angle, 0, 0))
        else:
            writer.single(qubit, u3_matrix(-angle / 2, 0, 0))
            writer.cz(qubit - 1, qubit)
            writer.single(qubit, u3_matrix(angle / 2, 0, 0))
            writer.cx(qubit, qubit - 1)
    return writer.finish()


def controlled_shuffle(controls: range, environments: list[range]) -> Gates:
    writer = GateWriter()
    for control, (first, second) in zip(controls, switch_pairs(len(environments)), strict=True):
        for a, b in zip(environments[first], environments[second], strict=True):
            writer.cx(b, a)
            _write_toffoli(writer, control, a, b)
            writer.cx(b, a)
    return writer.finish()


def _write_toffoli(writer: GateWriter, a: int, b: int, target: int) -> None:
    writer.single(target, HADAMARD)
    for control, phase in zip((b, a, b, a), (_T.conj(), _T) * 2, strict=True):
        writer.cx(control, target)
        writer.single(target, phase)
    writer.single(target, HADAMARD)
    writer.single(b, _T)
    writer.cx(a, b)
    writer.single(a, _T)
    writer.single(b, _T.conj())
    writer.cx(a, b)
