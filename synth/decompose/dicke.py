"""For a phase-covariant qubit, Par is Σ c_k |Dicke_k⟩ with each probe copied to an ancilla.

The preparation is that of Bärtschi and Eidenbenz (2019), in under 3N² CNOTs.
"""

import math

import numpy as np

from optimize.optimum import Populations
from synth.decompose.unitaries import write_rotations
from synth.gates import GateWriter
from synth.strategy import GateStrategy


def dicke_strategy(populations: Populations) -> GateStrategy:
    shares, writer = np.asarray(populations.shares), GateWriter()
    uses = len(shares) - 1
    # First k ones in a row at the top, with the amplitude c_k.
    for k in range(uses):
        angle = 2 * math.atan2(math.sqrt(shares[k + 1 :].sum()), math.sqrt(shares[k]))
        controls = [uses - k] if k else []
        write_rotations(writer, "y", np.array([0, angle] if k else [angle]), controls, uses - 1 - k)
    # Then the top qubit of those left keeps its 1 with the right chance, or hands it down the row.
    for size in range(uses, 1, -1):
        top = size - 1
        for ones in range(1, size):
            below, controls = top - ones, sorted({top - ones + 1, top})
            angles = np.eye(2 ** len(controls))[-1] * 2 * math.acos(math.sqrt(ones / size))
            writer.cx(below, top)
            writer.cz(controls[-1], below)
            write_rotations(writer, "y", angles, controls, below)
            writer.cx(below, top)
    for probe in range(uses):
        writer.cx(probe, uses + probe)
        writer.single(probe, populations.basis)
    return GateStrategy("par", uses, 1, 2 * uses, (writer.finish(),))
