"""A train is one probe that passes through several uses, with nothing or an echo between them."""

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from optimize.channel import Dynamics
from optimize.channel.dynamics import period_of
from optimize.linalg import PAULIS, Array
from synth.gates import Gate, Gates, u3_angles
from synth.noise import ErrorTable
from synth.uses.embedding import probe_qubits
from synth.uses.pauli import transfer_links

_EVERY_LENGTH, _LONGEST_GAP = 32, 4  # uses
_HOPELESS = 0.1  # of the best information for each use so far


class Train(NamedTuple):
    """A π pulse about `axis` follows use number `first`, and then every `gap` uses, if any."""

    axis: Array
    gap: int = 0
    first: int = 0
    uses: int = 0

    def pulses_after(self, use: int) -> bool:
        return bool(self.gap) and use >= self.first and (use - self.first) % self.gap == 0

    def teeth(self, qubits: int) -> list[Gates]:
        """Return those between the uses."""
        angles = u3_angles(np.tensordot(self.axis, PAULIS[1:], 1))
        pulse = tuple(Gate("u3", (qubit,), angles) for qubit in range(qubits))
        return [pulse * self.pulses_after(use) for use in range(1, self.uses)]

    def transfer(self, errors: Array) -> Array:
        """Return the pulse on qubits with these gate errors, as a matrix on Pauli expectations."""
        turn = np.eye(4)
        turn[1:, 1:] = 2 * np.outer(self.axis, self.axis) - np.eye(3)
        return reduce(np.kron, [turn * [1, *[1 - error] * 3] for error in errors[::-1]])


def train_jets(channel: Dynamics, trains: list[Train], errors: Array, uses: int) -> Iterator[Array]:
    """Yield after each use the transfer matrix and its derivative, indexed (train, 2, out, in)."""
    maps, start, trace = transfer_links(channel)
    size, pulses = maps.shape[-1], np.array([train.transfer(errors) for train in trains])
    steps = maps.swapaxes(3, 4).reshape(len(maps), 2, len(start) * size, -1)
    now = np.zeros((len(trains), 2, len(start) * size, size))
    now[:, 0] = np.kron(start[:, None], np.eye(size))
    for use in range(1, uses + 1):
        step, slope = steps[(use - 1) % len(steps)]
        now, moved = step @ now, slope @ now[:, 0]
        now[:, 1] += moved
        split = now.reshape(len(trains), 2, len(start), size, size)
        yield np.tensordot(split, trace, (2, 0))
        pulsed = np.array([train.pulses_after(use) for train in trains])
        split[pulsed] = pulses[pulsed, None, None] @ split[pulsed]


def best_trains(channel: Dynamics, table: ErrorTable, uses: int) -> dict[str, tuple[Train, Array]]:
    """Return the repetition and the echo that promise most for each use, with their jets.

    A train has at least two uses, and takes whole periods of a sequence unless it takes all uses.
    """
    size, period = probe_qubits(channel), period_of(channel)
    axes = np.eye(3)
    if size == 1:  # an echo keeps a signal only if its axis suits that of the signal
        [jet] = next(train_jets(channel, [Train(axes[0])], table.gate[:1], 1))
        axes = np.vstack([axes, np.linalg.svd(jet[1, 1:, 1:])[2]])
    gaps = {*range(1, _LONGEST_GAP + 1), period, max(1, period // 2), max(1, uses // 2)}
    starts = sorted((gap, first) for gap in gaps for first in {gap, -(-gap // 2)} if first < uses)
    trains = [Train(axes[0]), *(Train(axis, *start) for start in starts for axis in axes)]
    firsts, ladder = np.array([t.first for t in trains]), np.geomspace(1, uses, 100).astype(int)
    best: dict[str, tuple[float, Train, Array]] = {}
    for use, jets in enumerate(train_jets(channel, trains, table.gate[:size], uses), 1):
        length, rest = divmod(use, period)
        checked = length <= _EVERY_LENGTH or length in ladder // period or use == uses
        if use < 2 or (rest and use < uses) or not checked:
            continue
        rates = _promise(jets, 1 - table.readout[0].sum()) / use * (firsts < use)
        for name, k in ("repetition", 0), ("echo", 1 + int(rates[1:].argmax())):
            if name not in best or rates[k] > best[name][0] * (1 + 1e-9):
                best[name] = rates[k], trains[k]._replace(uses=use), jets[k]
        if use > _EVERY_LENGTH and rates.max() < _HOPELESS * max(one[0] for one in best.values()):
            break
    return {name: found[1:] for name, found in best.items()}


def _promise(jets: Array, contrast: float) -> Array:
    """Estimate the information of each: for a qubit, the QFI at the best of a few first states."""
    if jets.shape[-1] > 4:
        return np.linalg.norm(jets[:, 1], 2, axis=(1, 2)) ** 2
    states = np.concatenate([np.linalg.svd(jets[:, k, 1:, 1:])[2] for k in (0, 1)], axis=1)
    states = np.insert(np.concatenate([states, -states], axis=1), 0, 1, axis=2)
    at, slope = contrast * np.einsum("txab,tsb->xtsa", jets[:, :, 1:], states)
    radial = (at * slope).sum(axis=2) ** 2 / (1 - (at**2).sum(axis=2)).clip(1e-9)
    return ((slope**2).sum(axis=2) + radial).max(axis=1)
