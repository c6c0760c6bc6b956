"""This holds the errors of gates, readout and memory, for users and for the models."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from optimize.channel import Dynamics
from optimize.channel.dynamics import is_plain
from optimize.channel.foreign import as_noise
from optimize.errors import InputError, real_number
from optimize.linalg import PAULIS, Array
from synth.gates import Gate
from synth.gateset import FULL
from synth.uneven import checked_figure, figure_at, qubits_named

UNTOUCHED = np.eye(2, dtype=complex)[None]
UNREAD = 0.0, 1.0  # the flips of a qubit that cannot be read, which always gives 0


def infidelity(kraus: Array) -> float:
    """Return one minus the process fidelity with the identity."""
    return float(1 - (np.abs(np.trace(kraus, axis1=1, axis2=2) / kraus.shape[1]) ** 2).sum())


@dataclass(frozen=True, eq=False, repr=False)
class Errors:
    """These are the errors of a platform.

    Each is one value for all, or a dict by qubit or by pair that names all that exist. The probe is
    qubit 0.

    Attributes:
        cnot: After each two-qubit gate, its qubits are replaced by the maximally mixed state with
            this probability, as by Aer's `depolarizing_error`.
        gate: The same after each one-qubit gate.
        readout: The chance of a flipped bit, or the pair (P(1|0), P(0|1)). In a dict, None marks a
            qubit that cannot be read.
        memory: One-qubit noise, in any form that `Channel.from_noise` takes. During each use it
            acts on every qubit that is not in the slot. The uses of Par share one slot.
        by_angle: The share of `cnot` that is proportional to the angle θ of an RZZ or an RXX. Its
            error is cnot × (1 − by_angle + by_angle × θ/(π/2)).
    """

    cnot: Any = 0.0
    gate: Any = 0.0
    readout: Any = 0.0
    memory: Any = None
    by_angle: Any = 0.0

    def __post_init__(self) -> None:
        for name, (size, check) in _FIGURES.items():
            object.__setattr__(self, name, checked_figure(name, getattr(self, name), size, check))
        if all(figure_at(self.readout, q) is None for q in range(qubit_count(self) or 1)):
            raise InputError("no qubit can be read: readout is None for all of them")

    def _numbers(self) -> tuple[Any, ...]:
        def action(kraus: Array | None) -> tuple[complex, ...]:
            kraus = UNTOUCHED if kraus is None else kraus
            return tuple(np.einsum("kab,kcd->abcd", kraus, kraus.conj()).ravel().round(12))

        plain = _each(flips_of, self.readout), _each(action, self.memory)
        figures = self.cnot, self.gate, self.by_angle, *plain
        return tuple(tuple(one.items()) if isinstance(one, dict) else one for one in figures)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Errors) and self._numbers() == other._numbers()

    def __hash__(self) -> int:
        return hash(self._numbers())

    def __repr__(self) -> str:
        def shown(kraus: Array | None) -> str | None:
            return None if kraus is None else f"<infidelity {infidelity(kraus):.3g}>"

        angle = f", by_angle={self.by_angle}" * bool(self.by_angle)
        gates = f"cnot={self.cnot}, gate={self.gate}"
        return f"Errors({gates}, readout={self.readout}, memory={_each(shown, self.memory)}{angle})"


def _chance(name: str, value: Any) -> float:
    return real_number(name, value, 0, 1)


def _flips(name: str, value: Any) -> float | tuple[float, ...] | None:
    if value is None or not np.ndim(value):
        return None if value is None else _chance(name, value)
    if np.shape(value) != (2,):
        raise InputError(f"{name} must be one probability, or the pair (P(1|0), P(0|1))")
    return tuple(_chance(name, chance) for chance in value)


def _decay(name: str, value: Any) -> Array | None:
    if isinstance(value, Dynamics) and not is_plain(value):
        raise InputError(f"{name} must be one channel, with no environment that is kept")
    given = value.entries[0].kraus if isinstance(value, Dynamics) else value
    kraus = None if given is None else as_noise(name, given).kraus
    if kraus is not None and kraus.shape[1:] != (2, 2):
        raise InputError(f"{name} must act on one qubit, and its shape is {kraus.shape}")
    return kraus


_FIGURES: dict[str, tuple[int, Callable[[str, Any], Any]]] = {
    "cnot": (2, _chance),
    "gate": (1, _chance),
    "readout": (1, _flips),
    "memory": (1, _decay),
    "by_angle": (2, _chance),
}


def _each(function: Callable[[Any], Any], figure: Any) -> Any:
    if isinstance(figure, dict):
        return {key: function(value) for key, value in figure.items()}
    return function(figure)


def flips_of(readout: Any) -> tuple[float, float]:
    """Return P(1|0) and P(0|1) from the readout of one qubit."""
    return readout if isinstance(readout, tuple) else UNREAD if readout is None else (readout,) * 2


def memory_infidelity(errors: Errors) -> Any:
    return _each(lambda kraus: 0.0 if kraus is None else infidelity(kraus), errors.memory)


def qubit_count(errors: Errors) -> int | None:
    """Return the number of qubits that exist, unless all qubits are alike."""
    return qubits_named(vars(errors))


def is_joined(errors: Errors, first: int, second: int) -> bool:
    pairs = next((one for one in (errors.cnot, errors.by_angle) if isinstance(one, dict)), None)
    return pairs is None or (min(first, second), max(first, second)) in pairs


def errors_on(errors: Errors, qubits: Sequence[int]) -> Errors:
    """Return the errors of these qubits, numbered by their place in the list."""
    if (count := qubit_count(errors)) is None:
        return errors
    if max(qubits) >= count:
        raise InputError(f"the circuit has {len(qubits)} qubits, and the errors name only {count}")
    places = itertools.combinations(range(len(qubits)), 2)
    keys: dict[int, dict[Any, list[int]]] = {
        1: {place: [qubit] for place, qubit in enumerate(qubits)},
        2: {k: [qubits[k[0]], qubits[k[1]]] for k in places},
    }
    keys[2] = {key: pair for key, pair in keys[2].items() if is_joined(errors, *pair)}
    figures = {
        name: {key: figure_at(getattr(errors, name), *at) for key, at in keys[size].items()}
        for name, (size, _) in _FIGURES.items()
    }
    return Errors(**figures | {"readout": _each(flips_of, figures["readout"])})


def best_qubits_under(errors: Errors, count: int, start: Sequence[int] = ()) -> list[int]:
    """List the probe, and then the best neighbour of the qubits so far, again and again."""
    if (size := qubit_count(errors)) is None:
        return list(range(count))
    chosen = list(start or [0])
    while len(chosen) < count:
        options = [
            (4 * figure_at(errors.cnot, a, b) + sum(flips_of(figure_at(errors.readout, b))), b)
            for a in chosen
            for b in range(size)
            if b not in chosen and is_joined(errors, a, b)
        ]
        if not options:
            break
        chosen.append(min(options)[1])
    return chosen


def require_errors(errors: object) -> Errors:
    if not isinstance(errors, Errors):
        raise InputError(f"errors must be a qfisynth.Errors, not a {type(errors).__name__}")
    return errors


@dataclass(frozen=True, eq=False)
class ErrorTable:
    """A table holds the errors of each qubit and pair of one circuit.

    Attributes:
        cnot, by_angle: Symmetric matrices. A pair that has no gate has the error 1.
        idle: Kraus operators for the time of a use. Where uses differ in length, they take turns.
        pause: Kraus operators for the time of a CNOT between other qubits, if that counts.
        hold: The same for the time of a measurement and a reset in mid-circuit.
    """

    gate: Array
    cnot: Array
    by_angle: Array
    readout: Array
    idle: tuple[tuple[Array, ...], ...]
    pause: tuple[Array, ...] = ()
    hold: tuple[Array, ...] = ()

    @classmethod
    def of(cls, errors: Errors, width: int) -> "ErrorTable":
        errors, qubits = errors_on(errors, range(width)), range(width)
        cnot, by_angle = np.ones((width, width)), np.zeros((width, width))
        for table, figure in (cnot, errors.cnot), (by_angle, errors.by_angle):
            for (a, b), value in figure.items() if isinstance(figure, dict) else ():
                table[a, b] = table[b, a] = value
            table[:] = table if isinstance(figure, dict) else figure
        decays = (figure_at(errors.memory, qubit) for qubit in qubits)
        return cls(
            np.array([figure_at(errors.gate, qubit) for qubit in qubits]),
            cnot,
            by_angle,
            np.array([flips_of(figure_at(errors.readout, qubit)) for qubit in qubits]),
            (tuple(UNTOUCHED if kraus is None else kraus for kraus in decays),),
        )

    def chance(self, gate: Gate) -> float:
        """Return the probability with which a gate depolarises its qubits."""
        if not gate.entangles:
            return float(self.gate[gate.qubits])
        saved = self.by_angle[gate.qubits] * (1 - gate.angles[0] / FULL) if gate.angles else 0
        return float(self.cnot[gate.qubits] * (1 - saved))

    @property
    def silent(self) -> tuple[int, ...]:
        """Return the qubits that cannot be read."""
        return tuple(np.flatnonzero((self.readout == UNREAD).all(axis=1)).tolist())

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
            self.by_angle[np.ix_(chosen, chosen)],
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


def weakened(errors: Errors, share: float) -> Errors:
    """Return a share of errors that are alike on all qubits. The memory decays with that chance."""
    memory = errors.memory
    if memory is not None:
        memory = np.concatenate([share**0.5 * memory, (1 - share) ** 0.5 * UNTOUCHED])
    flips = tuple(share * flip for flip in flips_of(errors.readout))
    return Errors(share * errors.cnot, share * errors.gate, flips, memory, errors.by_angle)
