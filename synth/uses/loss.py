"""A channel may lose its qubit, which is then in a third level that can only be detected."""

from functools import lru_cache

import numpy as np

from optimize.channel import Dynamics
from optimize.channel.dynamics import environment_start, is_plain, steps_of
from optimize.linalg import Array, norm
from synth.gates import Gate, qubits_for
from synth.strategy import GateStrategy, Measure
from synth.uses.frames import Use


@lru_cache(maxsize=16)
def _parts(channel: Dynamics) -> tuple[Array, Array] | None:
    """Split the Kraus operators into those that keep the qubit, and those that leave it in |0⟩."""
    if not is_plain(channel) or (channel.d_in, channel.d_out) != (2, 3) or np.ndim(channel.phi):
        return None
    jet = steps_of(channel)[0][:, :, 0, :, 0]
    kept, lost = jet[:, :, :2], np.pad(jet[:, :, 2:], ((0, 0), (0, 0), (0, 1), (0, 0)))
    cross, scale = np.einsum("xkoi,ykj->xyoij", kept, lost[:, :, 0].conj()), norm(jet[1]) or 1.0
    if norm(cross[0, 0]) > 1e-9 or norm(cross[0, 1] + cross[1, 0]) > 1e-9 * scale:
        return None  # the third level is coherent with the others, so it is part of the probe

    def fewest(part: Array) -> Array:
        rows = np.hstack([part[0].reshape(-1, 4), part[1].reshape(-1, 4) / scale])
        left, weights, _ = np.linalg.svd(rows, full_matrices=False)
        return np.einsum("kn,xkoi->xnoi", left[:, weights > 1e-12].conj(), part)

    return fewest(kept), fewest(lost)


def loses(channel: Dynamics) -> bool:
    return _parts(channel) is not None


def lossy_use(channel: Dynamics, *, in_bits: bool) -> tuple[Use, Array]:
    """Return the use on one qubit, and 1 for each of its Kraus operators that loses it.

    With `in_bits`, that is the lowest bit of an operator's number, and so it can choose gates.
    """
    kept, lost = _parts(channel) or (np.zeros(0), np.zeros(0))
    counts = kept.shape[1], lost.shape[1]
    flags = np.arange(2 << qubits_for(max(counts))) % 2 if in_bits else np.repeat([0, 1], counts)
    step = np.zeros((2, len(flags), 1, 2, 1, 2), complex)
    for flag, part in enumerate((kept, lost)):
        step[:, :, 0, :, 0][:, np.flatnonzero(flags == flag)[: counts[flag]]] = part
    return Use([step], environment_start(channel), 1.0, np.eye(2), np.eye(2)), flags


def loss_bits(strategy: GateStrategy, channel: Dynamics) -> list[int]:
    """List the bits of an outcome that read a probe's flag."""
    flags, bits = range(1, strategy.probes, 2), []
    for step in strategy.steps() if loses(channel) else ():
        if isinstance(step, Gate) and step.name == "measure" and step.qubits[0] in flags:
            bits.append(step.bit)
        elif isinstance(step, Measure):
            bits += [bit for bit, qubit in enumerate(step.qubits, step.first) if qubit in flags]
    return bits
