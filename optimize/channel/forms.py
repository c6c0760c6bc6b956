"""A channel that carries an unknown parameter φ."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from optimize.channel.choi import choi_matrix, input_dimension, tangent_of_choi
from optimize.channel.curves import Curve, LindbladCurve, SignalCurve
from optimize.channel.differentiate import derivatives
from optimize.channel.foreign import as_choi, as_kraus
from optimize.channel.kraus import minimal_set
from optimize.channel.operators import (
    as_hermitian,
    as_operators,
    exact_derivative,
    exact_kraus,
    remixed_towards,
    stacked,
)
from optimize.errors import InputError, real_number
from optimize.linalg import Array, nearest_isometry

_log = logging.getLogger("qfisynth")


@dataclass(frozen=True, eq=False, repr=False)
class Channel:
    """The map ρ → Σ KρK† and its φ-derivative at a working point. Build one with a `from_` method.

    Attributes:
        kraus: A minimal, exactly trace-preserving set, of shape (rank, d_out, d_in).
        derivative: The φ-derivative of each operator.
        phi: The working point.
        name: What reports call the channel.
        notes: What was repaired on the way in.
    """

    kraus: Array
    derivative: Array
    phi: float = 1.0
    name: str = "channel"
    notes: tuple[str, ...] = ()
    _curve: Curve | None = field(default=None, kw_only=True)

    @classmethod
    def from_kraus(
        cls, kraus: Any, derivative: Any, *, phi: float = 1.0, name: str = "channel"
    ) -> "Channel":
        """Kraus operators and their derivatives, both of shape (rank, d_out, d_in)."""
        given, slopes = as_operators("kraus", kraus), as_operators("derivative", derivative)
        if given.shape != slopes.shape:
            raise InputError(f"derivative has shape {slopes.shape}, but kraus has {given.shape}")
        exact = exact_kraus("kraus", given)
        fitted = exact_derivative(exact, slopes)
        notes = _repair_note(exact - given, (fitted - slopes) / max(1, np.abs(slopes).max()))
        return _built((exact, fitted), real_number("phi", phi), name, notes)

    @classmethod
    def from_choi(
        cls, choi: Any, derivative: Any, *, phi: float = 1.0, name: str = "channel"
    ) -> "Channel":
        """A Choi matrix and its derivative, ordered input ⊗ output as in Qiskit."""
        matrix = as_choi("choi", choi)
        slope = as_choi("derivative", derivative, len(matrix))
        kraus, slopes = tangent_of_choi(matrix, slope, input_dimension(matrix))
        exact = exact_kraus("choi", as_operators("choi", kraus))
        notes = _repair_note(choi_matrix(exact) - matrix)
        return _built((exact, slopes), real_number("phi", phi), name, notes)

    @classmethod
    def from_noise(
        cls,
        noise: Any,
        generator: Any,
        *,
        phi: float = 1.0,
        t: float = 1.0,
        noise_first: bool = False,
        name: str = "channel",
    ) -> "Channel":
        """The signal exp(-iφtG), then the noise; `noise_first` swaps them.

        The noise is Kraus operators, a Qiskit channel, an Aer `QuantumError` or a QuTiP object.
        """
        if not isinstance(noise_first, bool | np.bool_):
            raise InputError(f"noise_first must be true or false, not {noise_first!r}")
        given = as_kraus("noise", noise)
        exact = exact_kraus("noise", given)
        matrix = as_hermitian("generator", generator, given.shape[1 if noise_first else 2])
        least = exact_kraus("noise", minimal_set(exact, np.zeros_like(exact))[0])
        curve = SignalCurve(least, matrix, real_number("t", t, -1e50, 1e50), bool(noise_first))
        phi = real_number("phi", phi, -1e50, 1e50)
        return _built(curve.tangent(phi), phi, name, _repair_note(exact - given), curve)

    @classmethod
    def from_lindblad(
        cls,
        jumps: Any,
        generator: Any,
        *,
        hamiltonian: Any = None,
        phi: float = 1.0,
        t: float = 1.0,
        name: str = "channel",
    ) -> "Channel":
        """Evolution for time t under `hamiltonian` + φG, with rates folded into the jumps."""
        signal = as_hermitian("generator", generator)
        rest = 0 * signal if hamiltonian is None else hamiltonian
        none = isinstance(jumps, list | tuple) and not jumps
        operators = as_operators("jumps", 0 * signal if none else jumps)
        if operators.shape[1:] != signal.shape:
            raise InputError(f"jumps has shape {operators.shape}, but generator {signal.shape}")
        rest = as_hermitian("hamiltonian", rest, len(signal))
        phi, t = real_number("phi", phi, -1e50, 1e50), real_number("t", t, 0, 1e50)
        rates = np.abs(operators).max() ** 2, np.abs(rest).max(), np.abs(phi * signal).max()
        if t * max(*rates, 1e-9 * np.abs(signal).max()) > 1e9:
            raise InputError("t times the largest rate is above 1e9, too much to integrate")
        curve = LindbladCurve(operators, signal, rest, t)
        return _built(curve.tangent(phi), phi, name, (), curve)

    @classmethod
    def from_function(
        cls, function: Callable[[float], Any], *, phi: float = 1.0, name: str = "channel"
    ) -> "Channel":
        """A function from φ to anything that `from_noise` takes as noise.

        Its Choi matrix is differentiated, so the operators may change order, phase or number.
        """
        if not callable(function):
            raise InputError(f"function must be callable, not a {type(function).__name__}")
        phi, curve = real_number("phi", phi), partial(_checked_call, function)
        given = as_kraus("the function's result", function(phi))
        kraus = exact_kraus("the function's result", given)
        slope, curvature = derivatives(lambda at: choi_matrix(curve(at)), phi)
        tangent = tangent_of_choi(choi_matrix(kraus), slope, kraus.shape[2], curvature)
        return _built(tangent, phi, name, _repair_note(kraus - given), curve)

    @property
    def rank(self) -> int:
        return len(self.kraus)

    @property
    def d_in(self) -> int:
        return self.kraus.shape[2]

    @property
    def d_out(self) -> int:
        return self.kraus.shape[1]

    @property
    def first_order(self) -> bool:
        """Whether the channel is known only at its working point."""
        return self._curve is None

    def kraus_at(self, phi: float) -> Array:
        """Kraus operators at another φ, smooth in φ. Extrapolated if `first_order`."""
        shift = real_number("phi", phi) - self.phi
        if isinstance(self._curve, SignalCurve):
            return self._curve(phi)
        linear = self.kraus + shift * self.derivative
        if self._curve is None or shift == 0:
            return nearest_isometry(stacked(linear)).reshape(linear.shape)
        return exact_kraus("the channel", remixed_towards(self._curve(phi), linear))

    def __repr__(self) -> str:
        shape = f"dimension {self.d_in} to {self.d_out}, rank {self.rank}"
        return f"<Channel {self.name}: {shape}, at phi={self.phi:g}>"


def require_channel(channel: object) -> Channel:
    if not isinstance(channel, Channel):
        raise InputError(
            f"channel must be a Channel, not a {type(channel).__name__}; build one with "
            "qfisynth.channels, Channel.from_kraus or load_channel"
        )
    return channel


def _checked_call(function: Callable[[float], Any], phi: float) -> Array:
    name = f"the function's result at {phi:g}"
    return exact_kraus(name, as_kraus(name, function(float(phi))))


def _repair_note(*changes: Array) -> tuple[str, ...]:
    moved = max(np.abs(change).max() for change in changes)
    if moved < 1e-9:
        return ()
    return (f"rounded entries were repaired to an exact channel; they moved by up to {moved:.1e}",)


def _built(
    tangent: tuple[Array, Array],
    phi: float,
    name: str,
    notes: tuple[str, ...],
    curve: Curve | None = None,
) -> Channel:
    kraus, derivative = minimal_set(*tangent)
    kraus = np.array(exact_kraus("kraus", kraus))
    derivative = exact_derivative(kraus, derivative)
    kraus.flags.writeable = derivative.flags.writeable = False
    for note in notes:
        _log.warning("%s: %s", name, note)
    return Channel(kraus, derivative, phi, str(name), notes, _curve=curve)
