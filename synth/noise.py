"""The errors of gates, readout and memory, as users state them and as the models read them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from optimize.channel import Dynamics
from optimize.channel.dynamics import is_plain
from optimize.channel.foreign import as_noise
from optimize.errors import InputError, real_number
from optimize.linalg import PAULIS, Array

UNTOUCHED = np.eye(2, dtype=complex)[None]


def infidelity(kraus: Array) -> float:
    """One minus the process fidelity with the identity."""
    return float(1 - (np.abs(np.trace(kraus, axis1=1, axis2=2) / kraus.shape[1]) ** 2).sum())


@dataclass(frozen=True, eq=False, repr=False)
class Errors:
    """The errors of a platform, alike on every qubit.

    Attributes:
        cnot: After each CNOT, its qubits are replaced by the maximally mixed state with this
            probability, as by Aer's `depolarizing_error`.
        gate: The same after each one-qubit gate.
        readout: The chance of a flipped bit, or the pair (P(1|0), P(0|1)).
        memory: One-qubit noise, in any form that `Channel.from_noise` takes. During each use it
            acts on every qubit that is not in the slot. The uses of Par share one slot.
    """

    cnot: float = 0.0
    gate: float = 0.0
    readout: Any = 0.0
    memory: Any = None

    def __post_init__(self) -> None:
        pair = np.ndim(self.readout) > 0
        if pair and np.shape(self.readout) != (2,):
            raise InputError("readout must be one probability, or the pair (P(1|0), P(0|1))")
        flips = tuple(
            real_number("readout", p, 0, 1) for p in (self.readout if pair else [self.readout])
        )
        if isinstance(self.memory, Dynamics) and not is_plain(self.memory):
            raise InputError("memory must be one channel, with no environment that is kept")
        given = self.memory.entries[0].kraus if isinstance(self.memory, Dynamics) else self.memory
        memory = None if given is None else as_noise("memory", given).kraus
        if memory is not None and memory.shape[1:] != (2, 2):
            raise InputError(f"memory must act on one qubit, and its shape is {memory.shape}")
        object.__setattr__(self, "cnot", real_number("cnot", self.cnot, 0, 1))
        object.__setattr__(self, "gate", real_number("gate", self.gate, 0, 1))
        object.__setattr__(self, "readout", flips if pair else flips[0])
        object.__setattr__(self, "memory", memory)

    def _numbers(self) -> tuple[float, ...]:
        kraus = UNTOUCHED if self.memory is None else self.memory
        action = np.einsum("kab,kcd->abcd", kraus, kraus.conj()).ravel().round(12)
        return self.cnot, self.gate, *flips_of(self), *action.real, *action.imag

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Errors) and self._numbers() == other._numbers()

    def __hash__(self) -> int:
        return hash(self._numbers())

    def __repr__(self) -> str:
        memory = None if self.memory is None else f"<infidelity {memory_infidelity(self):.3g}>"
        return (
            f"Errors(cnot={self.cnot}, gate={self.gate}, readout={self.readout}, memory={memory})"
        )


def flips_of(errors: Errors) -> tuple[float, float]:
    """P(1|0) and P(0|1)."""
    return errors.readout if isinstance(errors.readout, tuple) else (errors.readout,) * 2


def memory_infidelity(errors: Errors) -> float:
    return 0.0 if errors.memory is None else infidelity(errors.memory)


def require_errors(errors: object) -> Errors:
    if not isinstance(errors, Errors):
        raise InputError(f"errors must be a qfisynth.Errors, not a {type(errors).__name__}")
    return errors


@dataclass(frozen=True, eq=False)
class ErrorTable:
    """The same for each qubit and pair.

    Attributes:
        cnot: A symmetric matrix.
        idle: Kraus operators for the time of a use. Where uses differ in length, they take turns.
        pause: Kraus operators for the time of a CNOT between other qubits, if that counts.
        hold: The same for the time of a measurement and a reset in mid-circuit.
    """

    gate: Array
    cnot: Array
    readout: Array
    idle: tuple[tuple[Array, ...], ...]
    pause: tuple[Array, ...] = ()
    hold: tuple[Array, ...] = ()

    @classmethod
    def of(cls, errors: Errors, width: int) -> "ErrorTable":
        return cls(
            np.full(width, errors.gate),
            np.full((width, width), errors.cnot),
            np.tile(flips_of(errors), (width, 1)),
            ((UNTOUCHED if errors.memory is None else errors.memory,) * width,),
        )

    @property
    def width(self) -> int:
        return len(self.gate)

    def among(self, qubits: Sequence[int]) -> "ErrorTable":
        chosen = list(qubits)
        *idle, pause, hold = (
            tuple(noise[q] for q in chosen if noise)
            for noise in (*self.idle, self.pause, self.hold)
        )
        return ErrorTable(
            self.gate[chosen],
            self.cnot[np.ix_(chosen, chosen)],
            self.readout[chosen],
            tuple(idle),
            pause,
            hold,
        )


def with_echoes(table: ErrorTable) -> ErrorTable:
    """Each qubit that waits spends half of that time flipped, at the cost of one more gate."""

    def echoed(kraus: Array, chance: float) -> Array:
        weights = np.sqrt([1 - 0.75 * chance, *[chance / 4] * 3])[:, None, None]
        either = np.concatenate([kraus, kraus[:, ::-1, ::-1]]) / np.sqrt(2)
        return ((weights * PAULIS)[:, None] @ either).reshape(-1, 2, 2)

    idle = tuple(tuple(map(echoed, noises, table.gate)) for noises in table.idle)
    return replace(table, idle=idle)


class Noise(Protocol):
    """What a search needs to know of the hardware. Qubits are named as the hardware names them."""

    @property
    def resets_freely(self) -> bool:
        """Whether a qubit can be reset in mid-circuit, at no cost in time or error."""

    def best_qubits(self, count: int) -> list[int]:
        """The probe's first. There may be fewer than `count`."""

    def table(self, qubits: Sequence[int], together: int = 1) -> ErrorTable:
        """The errors of these qubits, where so many uses run together."""

    def pairs(self, qubits: Sequence[int]) -> tuple[tuple[int, int], ...] | None:
        """The places in `qubits` that a CNOT may join, or None for all."""

    def least_zz(self) -> float:
        """The weakest static ZZ between the probe and a neighbour, in rad/s."""

    def channel_on(self, qubits: Sequence[int], together: int = 1) -> Dynamics:
        """What the probes really pass through, if they are the first of these qubits."""
