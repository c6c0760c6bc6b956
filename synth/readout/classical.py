"""Find the qubits of a final state that are classical, and the gates that lay them bare.

A qubit is classical if measuring it disturbs neither the state nor its QFI. An ancilla that copied
some probes becomes so once they are copied to it again: it then says whether they jumped.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from optimize.linalg import PAULIS, Array, dagger
from optimize.orders import commute
from synth.decompose.switch import fourier_transform
from synth.gates import Gates, GateWriter, apply_gates, qubits_for
from synth.reference.states import state_qfi
from synth.strategy import GateStrategy
from synth.uses.frames import Use
from synth.uses.jumps import jumps_of

_STILL = 0.97  # the share of its purity that a state must keep
_MOST_COPIED = 4  # probes, of which an ancilla may hold the parity


class Blocks(NamedTuple):
    """After some gates, a state is a mixture of one block for each value of its classical qubits.

    Attributes:
        copied: For each classical qubit, the probes that were copied to it.
        jets: Indexed (value, order, row of the other qubits, column).
    """

    gates: Gates
    copied: dict[int, tuple[int, ...]]
    jets: Array


def _split(state: Array, classical: Sequence[int]) -> Array:
    """Split a state that is indexed (row, order, column). The first qubit is the lowest bit."""
    width = qubits_for(len(state))
    axes = [width - 1 - qubit for qubit in reversed(classical)]
    moved = np.moveaxis(state.reshape(*[2] * width, *state.shape[1:]), axes, range(len(axes)))
    return moved.reshape(2 ** len(axes), -1, *state.shape[1:]).swapaxes(1, 2)


def _bared(state: Array, qubit: int, sources: Sequence[int]) -> Gates | None:
    """Return gates after which Z on a qubit commutes with the state, if there are such."""
    rows = np.arange(len(state))
    signs = (-1.0) ** sum((rows >> source & 1 for source in sources), 0 * rows)
    psi = state[:, 0]
    pairs = (signs[:, None] * psi).reshape(-1, 2, psi.shape[1] << qubit)
    images = np.array([dagger(psi) @ (pauli @ pairs).reshape(psi.shape) for pauli in PAULIS[1:]])
    flat = images.reshape(3, -1)
    values, axes = np.linalg.eigh((flat @ dagger(flat)).real)
    if values[-1] < _STILL * np.linalg.norm(dagger(psi) @ psi) ** 2:
        return None
    writer = GateWriter()
    writer.single(qubit, dagger(np.linalg.eigh(np.tensordot(axes[:, -1], PAULIS[1:], 1))[1]))
    for source in sources:
        writer.cx(source, qubit)
    return writer.finish()


def _subsets(probes: int) -> Iterator[tuple[int, ...]]:
    sizes = range(probes + 1 if probes <= _MOST_COPIED else 2)
    return itertools.chain(*(itertools.combinations(range(probes), size) for size in sizes))


def classical_blocks(jet: Array, strategy: GateStrategy, use: Use, loss: float) -> Blocks:
    """Find the classical ancillas and controls, at a loss of at most this share of the QFI."""
    writer, probes = GateWriter(), strategy.probes * bool(jumps_of(use))
    for probe in range(probes):
        writer.single(probe, use.leaving)
    gates, copied = writer.finish(), dict[int, tuple[int, ...]]()
    if strategy.switched and commute(strategy.orders, strategy.uses):
        gates += fourier_transform(strategy)
        copied = dict.fromkeys(range(strategy.width, strategy.system), ())
    state, least = apply_gates(gates, jet.swapaxes(0, 1)), (1 - loss) * state_qfi(jet)
    for sources, qubit in itertools.product(
        _subsets(probes), range(strategy.probes, strategy.width)
    ):
        if qubit in copied or (more := _bared(state, qubit, sources)) is None:
            continue
        trial = apply_gates(more, state)
        if sum(map(_qfi, _split(trial, [*copied, qubit]))) >= least:
            gates, state, copied[qubit] = gates + more, trial, sources
    return Blocks(gates, copied, _narrowed(_split(state, list(copied))))


def _qfi(block: Array) -> float:
    return state_qfi(_narrowed(block[None])[0])


def _narrowed(jets: Array) -> Array:
    """Keep only the columns that the widest block needs."""
    # The derivative has units, so it is scaled to the state before ranks are counted.
    units = np.array([1, np.linalg.norm(jets[:, 1]) / (np.linalg.norm(jets[:, 0]) or 1) or 1])
    flat = (jets / units[:, None, None]).reshape(len(jets), -1, jets.shape[3])
    left, sizes, _ = np.linalg.svd(flat, full_matrices=False)
    rank = max(1, int((sizes > 1e-7 * sizes.max()).sum(axis=1).max()))
    return (left * sizes[:, None])[..., :rank].reshape(*jets.shape[:3], rank) * units[:, None, None]
