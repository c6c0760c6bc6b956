"""A strategy that measures on the way is followed through each history of its outcomes.

Histories that leave the same state, and that no later branch tells apart, are pooled. Their
derivatives may differ, but every information is a sum of squares of those. So a few rows that have
the same sums stand for any number of histories, and a long strategy stays cheap.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple, cast

import numpy as np

from optimize.channel import Dynamics
from optimize.channel.dynamics import environment_levels
from optimize.linalg import PAULIS, Array, dagger
from optimize.machine import require_memory
from synth.gates import Gate, Gates, apply_gates
from synth.noise import ErrorTable
from synth.reference.fisher import Distribution, misread
from synth.reference.states import RESET
from synth.strategy import GateStrategy, Measure, Slot, Step, unknown_step
from synth.uses.embedding import qubit_steps

_NEVER, _SAME = 1e-15, 1e-9  # a chance that is rounding, and a difference of states that is
_SLIGHT = 1e-14  # a difference of states, times the chance of one, that changes no information
_EMPTY = 1e-12  # the weight of a level that is outside a state
_UNKNOWN = -1
_PROJECTORS = np.eye(2)[:, :, None] * np.eye(2)[:, None]


class _ForgottenError(Exception):
    """A branch needs a bit that was let go."""


class _Histories(NamedTuple):
    """These are the pools of histories at one point of a circuit.

    Attributes:
        jets: For each pool its state, of trace 1, and then the rows of its derivative.
        roots: Each row stands for a history that has the square of this for its chance.
    """

    bits: Array
    jets: Array
    roots: Array

    def among(self, chosen: Array) -> "_Histories":
        return _Histories(*(part[chosen] for part in self))


@dataclass(frozen=True, eq=False)
class _Walk:
    strategy: GateStrategy
    channel: Dynamics
    table: ErrorTable | None
    pools: bool

    @property
    def _size(self) -> int:
        return environment_levels(self.channel) << self.strategy.width

    def _on(self, matrices: Array, first: int) -> Array:
        """Extend matrices on the qubits from `first` on to all qubits."""
        above = np.eye(self._size // (matrices.shape[-1] << first))
        return np.kron(np.kron(above, matrices), np.eye(2**first))

    def _noisy(self, jets: Array, kraus: Array, qubit: int) -> Array:
        return reduce(np.add, (one @ jets @ dagger(one) for one in self._on(kraus, qubit)))

    def _decayed(self, jets: Array, noises: Sequence[Array], qubits: Iterable[int]) -> Array:
        for qubit in qubits if noises else ():
            jets = self._noisy(jets, noises[qubit], qubit)
        return jets

    def _gates(self, jets: Array, gates: Gates) -> Array:
        if self.table is None:
            matrix = apply_gates(gates, np.eye(self._size))
            return matrix @ jets @ dagger(matrix)
        for gate in gates:
            matrix = apply_gates([gate], np.eye(self._size))
            mixed = jets = matrix @ jets @ dagger(matrix)
            if chance := self.table.chance(gate):
                for qubit in gate.qubits:
                    mixed = self._noisy(mixed, PAULIS / 2, qubit)
                jets = (1 - chance) * jets + chance * mixed
            others = set(range(self.strategy.width)) - set(gate.qubits)
            jets = self._decayed(jets, self.table.pause, others if gate.entangles else ())
        return jets

    def _run(self, bits: Array, jets: Array, gates: Iterable[Gate], read: Array) -> Array:
        """Run anything but a measurement, and mark in `read` the bits that a branch reads."""
        for kind, run in itertools.groupby(gates, lambda gate: gate.entangles or gate.name == "u3"):
            if kind:
                jets = self._gates(jets, tuple(run))
            for gate in () if kind else run:
                if gate.name == "reset":
                    jets = self._noisy(jets, RESET, gate.qubits[0])
                    continue
                if gate.name != "branch":
                    raise unknown_step(gate)
                if (bits[:, gate.bit] == _UNKNOWN).any():
                    raise _ForgottenError
                jets, read[:, gate.bit] = jets.copy(), True
                for value, case in enumerate(gate.cases):
                    if (chosen := bits[:, gate.bit] == value).any():
                        marks = read[chosen]
                        jets[chosen], read[chosen] = (
                            self._run(bits[chosen], jets[chosen], case, marks),
                            marks,
                        )
        return jets

    def _measured(self, now: _Histories, gate: Gate) -> _Histories:
        qubit, parts = gate.qubits[0], []
        up, down = self.table.readout[qubit] if self.table else (0.0, 0.0)
        require_memory(200.0 * now.jets.size, "following every history of the measurements")
        for value, chances in enumerate([(1 - up, down), (up, 1 - down)]):
            jets = self._noisy(now.jets, np.sqrt(chances)[:, None, None] * _PROJECTORS, qubit)
            share = np.trace(jets[:, 0], axis1=1, axis2=2).real.clip(1e-300)
            jets /= np.sqrt(share)[:, None, None, None]
            jets[:, 0] /= np.sqrt(share)[:, None, None]
            bits = now.bits.copy()
            bits[:, gate.bit] = value
            parts.append(
                _Histories(bits, jets, now.roots * np.sqrt(share)[:, None]).among(share > _NEVER)
            )
        bits, jets, roots = map(np.concatenate, zip(*parts, strict=True))
        others = set(range(self.strategy.width)) - {qubit}
        return _Histories(
            bits, self._decayed(jets, self.table.hold if self.table else (), others), roots
        )

    @cached_property
    def _uses(self) -> list[Array]:
        return qubit_steps(self.channel)

    def _slot(self, now: _Histories, slot: Slot) -> _Histories:
        jets, width = now.jets, self.strategy.width
        for number, probe in slot.uses:
            step = self._uses[number % len(self._uses)]
            sides = np.eye(2 ** (width - probe.stop)), np.eye(2**probe.start)
            whole = np.einsum("xkfoei,ab,cd->xkfaocebid", step, *sides).reshape(
                2, -1, self._size, self._size
            )
            half = reduce(
                np.add,
                (slope @ jets[:, :1] @ dagger(kraus) for kraus, slope in zip(*whole, strict=True)),
            )
            jets = reduce(np.add, (kraus @ jets @ dagger(kraus) for kraus in whole[0]))
            jets[:, 1:] += now.roots[..., None, None] * (half + dagger(half))
        idle = self.table.idle[slot.uses[0][0] % len(self.table.idle)] if self.table else ()
        return now._replace(jets=self._decayed(jets, idle, slot.idle))

    def end(self) -> _Histories:
        """Return the pools before any last measurement, and without the environment."""
        bare, size = self.strategy.with_readout(None), 2**self.strategy.width
        now = _after_teeth(bare, self.channel, self.pools) if self.table is None else self.teeth()
        bits = np.pad(now.bits, ((0, 0), (0, self.strategy.early_bits - bare.early_bits)))
        readout = itertools.islice(self.strategy.steps(), sum(1 for _ in bare.steps()), None)
        now, levels = self._through(now._replace(bits=bits), readout), self._size // size
        split = now.jets.reshape(*now.jets.shape[:2], levels, size, levels, size)
        return now._replace(jets=np.einsum("hrexey->hrxy", split))

    def teeth(self) -> _Histories:
        bare, size = self.strategy.with_readout(None), 2**self.strategy.width
        require_memory(1e3 * self._size**2, f"a dynamic circuit on {bare.width} qubits")
        jets = np.zeros((1, 2, self._size, self._size), complex)
        environment = self.channel.environment
        jets[0, 0, ::size, ::size] = 1 if environment is None else environment
        blank = _Histories(np.zeros((1, bare.early_bits), np.int8), jets, np.ones((1, 1)))
        return self._through(blank, bare.steps())

    def _through(self, now: _Histories, steps: Iterable[Step]) -> _Histories:
        for plain, run in itertools.groupby(
            steps, lambda step: isinstance(step, Gate) and step.name != "measure"
        ):
            if plain:
                read = np.zeros(now.bits.shape, bool)
                now = now._replace(
                    jets=self._run(now.bits, now.jets, cast(Iterable[Gate], run), read)
                )
                now = _pooled(now, read) if self.pools and read.any() else now
            for step in () if plain else run:
                if isinstance(step, Gate):
                    now = self._measured(now, step)
                elif isinstance(step, Slot):
                    now = self._slot(now, step)
                elif not isinstance(step, Measure):
                    raise unknown_step(step)
        return now


@lru_cache(maxsize=1)  # the QFI and the Fisher information share this walk
def _after_teeth(strategy: GateStrategy, channel: Dynamics, pools: bool) -> _Histories:
    return _Walk(strategy, channel, None, pools).teeth()


def _pooled(now: _Histories, read: Array) -> _Histories:
    """It lets go of each bit that is older than all that were just read."""
    older = np.arange(read.shape[1]) < read.argmax(axis=1)[:, None]
    bits, groups = (
        np.where(older, _UNKNOWN, now.bits).astype(np.int8),
        defaultdict[bytes, list[list[int]]](list),
    )
    # No derivative lies wholly outside its state. Rounding there would grow from use to use.
    levels, vectors = np.linalg.eigh(now.jets[:, :1])
    outside = vectors * (levels < _EMPTY)[..., None, :] @ dagger(vectors)
    slopes = now.jets[:, 1:] - outside @ now.jets[:, 1:] @ outside
    # A rare history has more rounding in it, and matters less.
    chances, states = (now.roots**2).sum(axis=1), now.jets[:, 0]
    for index in np.argsort(-chances).tolist():
        alike, allowed = groups[bits[index].tobytes()], _SAME + _SLIGHT / (chances[index] + 1e-300)
        same = (one for one in alike if np.abs(states[one[0]] - states[index]).max() < allowed)
        if group := next(same, None):
            group.append(index)
        else:
            alike.append([index])
    members = [group for alike in groups.values() for group in alike]
    rows = np.concatenate(
        [
            now.roots[..., None],
            slopes.view(float).reshape(*now.roots.shape, -1),
        ],
        2,
    )
    stacked = np.zeros((len(members), max(map(len, members)), *rows.shape[1:]))
    for pool, group in zip(stacked, members, strict=True):
        pool[: len(group)] = rows[group]
    stacked = stacked.reshape(len(members), -1, rows.shape[2])
    weights, mixes = np.linalg.eigh(stacked @ stacked.swapaxes(1, 2))
    rank = int((weights > 1e-14 * weights[:, -1:]).sum(axis=1).max())
    rows, firsts = mixes[..., -rank:].swapaxes(1, 2) @ stacked, [group[0] for group in members]
    slopes = (
        np.ascontiguousarray(rows[..., 1:])
        .view(complex)
        .reshape(len(rows), rank, *now.jets.shape[2:])
    )
    # With one member's state in place of the mean, its rounding would grow from use to use.
    means = np.array([np.average(states[group], 0, chances[group] + 1e-300) for group in members])
    return _Histories(bits[firsts], np.concatenate([means[:, None], slopes], 1), rows[..., 0])


def _pooled_end(strategy: GateStrategy, channel: Dynamics) -> _Histories:
    try:
        return _Walk(strategy, channel, None, pools=True).end()
    except _ForgottenError:
        return _Walk(strategy, channel, None, pools=False).end()


def history_qfi(strategy: GateStrategy, channel: Dynamics) -> float:
    """Return that of the state after the last use, together with the outcomes so far."""
    jets = _pooled_end(strategy.with_readout(None), channel).jets
    levels, vectors = np.linalg.eigh(jets[:, :1])
    sums = levels[..., None] + levels[..., None, :]
    slopes = np.abs(dagger(vectors) @ jets[:, 1:] @ vectors) ** 2
    return float(2 * (slopes / np.where(sums > _EMPTY, sums, np.inf)).sum())


def history_fisher(strategy: GateStrategy, channel: Dynamics) -> float:
    """Return that of all bits that are read, without errors."""
    table = _pooled_end(strategy, channel).jets.diagonal(0, 2, 3).real
    return Distribution(table[:, :1], table[:, 1:]).fisher()


def history_distribution(
    strategy: GateStrategy, channel: Dynamics, table: ErrorTable | None
) -> Distribution:
    require_memory(
        100.0 * 2 ** min(strategy.bits, 100), f"listing the outcomes of {strategy.bits} bits"
    )
    table, unread = table and table.among(range(strategy.width)), strategy.unread
    bits, jets, roots = _Walk(strategy, channel, table, pools=False).end()
    levels = np.arange(2**strategy.width)[:, None]
    last = (levels >> np.array(unread, int) & 1) @ 2 ** np.arange(
        strategy.early_bits, strategy.bits
    )
    outcomes = (bits @ 2 ** np.arange(bits.shape[1]))[:, None] + last
    scaled = jets.diagonal(0, 2, 3).real * np.stack([roots**2, roots], 1)
    jet = [np.bincount(outcomes.ravel(), scaled[:, k].ravel(), 2**strategy.bits) for k in (0, 1)]
    flips = [(0.0, 0.0)] * strategy.early_bits + (table.readout[unread].tolist() if table else [])
    return Distribution(*misread(np.array(jet), flips))
