"""A channel that carries an unknown parameter φ."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from optimize.channel.choi import Eigenbasis, choi_derivative, choi_matrix, input_dimension
from optimize.channel.curves import Curve, LindbladCurve, SignalCurve
from optimize.channel.differentiate import tangent_of_curve
from optimize.channel.dynamics import Entry, Origin, environment_levels
from optimize.channel.environment import as_state, on_whole, require_factor
from optimize.channel.foreign import as_choi, as_noise, in_our_order
from optimize.channel.kraus import minimal_set
from optimize.channel.operators import (
    ROUNDING,
    as_hermitian,
    as_operators,
    exact_kraus,
    remixed_towards,
    require_no_drift,
    stacked,
    without_drift,
)
from optimize.channel.repair import EXACT, Repaired, repaired_choi
from optimize.errors import InputError, flag, real_number
from optimize.linalg import Array, nearest_isometry, norm

_log = logging.getLogger("qfisynth")


@dataclass(frozen=True, eq=False, repr=False)
class Channel(Entry):
    """The map ρ → Σ KρK† and its φ-derivative at a working point. Build one with a `from_` method.

    Attributes:
        kraus: A minimal, exactly trace-preserving set, of shape (rank, d_out, d_in).
        derivative: The φ-derivative of each operator.
        phi: The working point.
        name: What reports call the channel.
        notes: What was repaired on the way in.
        environment: None, or the state in which an environment starts that lives from use to use.
            The operators then act on environment ⊗ probe, and `d_in` and `d_out` are the probe's.
    """

    kraus: Array
    derivative: Array
    phi: float = 1.0
    name: str = "channel"
    notes: tuple[str, ...] = ()
    environment: Array | None = field(default=None, kw_only=True)
    _curve: Curve | None = field(default=None, kw_only=True)
    _wear: float = field(default=0.0, kw_only=True)
    _origin: Origin | None = field(default=None, kw_only=True)

    @classmethod
    def from_kraus(
        cls,
        kraus: Any,
        derivative: Any,
        *,
        phi: float = 1.0,
        name: str = "channel",
        environment: Any = None,
    ) -> "Channel":
        """Kraus operators and their derivatives, both of shape (rank, d_out, d_in)."""
        given, slopes = as_operators("kraus", kraus), as_operators("derivative", derivative)
        if given.shape != slopes.shape:
            raise InputError(f"derivative has shape {slopes.shape}, but kraus has {given.shape}")
        kraus = exact_kraus("kraus", given)
        exact = Repaired(kraus, norm(choi_matrix(kraus) - choi_matrix(given)))
        require_no_drift(exact.kraus, slopes)
        tangent = exact.kraus, without_drift(exact.kraus, slopes)
        notes = *exact.notes, *_derivative_note(tangent, choi_derivative(given, slopes))
        return _built(tangent, real_number("phi", phi), name, notes, None, environment)

    @classmethod
    def from_choi(
        cls,
        choi: Any,
        derivative: Any,
        *,
        phi: float = 1.0,
        name: str = "channel",
        order: str | None = None,
        project: bool = False,
        environment: Any = None,
    ) -> "Channel":
        """A Choi matrix and its derivative.

        Args:
            order: "input-output" as in Qiskit and QuTiP, the default, or "output-input" as in Cirq.
            project: Move a measured matrix to the nearest channel, however far that is.
        """
        matrix = as_choi("choi", choi)
        if order is None and hasattr(choi, "data") and not isinstance(choi, np.ndarray):
            order = "input-output"  # an object of Qiskit or QuTiP
        given = [matrix, as_choi("derivative", derivative, len(matrix))]
        (matrix, wanted), doubts = in_our_order(given, order)
        project = flag("project", project)
        exact = repaired_choi("choi", matrix, input_dimension(matrix), project, typed=True)
        basis = Eigenbasis.of(as_operators("choi", exact.kraus))
        slope = basis.matrix(wanted)
        # Errors of the derivative would be divided by any eigenvalue that errors alone have made.
        weak = np.ix_(*[basis.values < exact.distance] * 2)
        if exact.notes and (project or norm(slope[weak]) <= 20 * ROUNDING * norm(slope)):
            slope[weak] = 0
        basis.require_inside(slope, np.inf if project else 20 * ROUNDING)
        kraus, slopes = basis.tangent(slope)
        if not project:
            require_no_drift(kraus, slopes)
        tangent = kraus, without_drift(kraus, slopes)
        notes = *exact.notes, *_derivative_note(tangent, wanted), *doubts
        return _built(tangent, real_number("phi", phi), name, notes, None, environment)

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
        project: bool = False,
        environment: Any = None,
    ) -> "Channel":
        """The signal exp(-iφtG), then the noise; `noise_first` swaps them.

        The noise is Kraus operators, a Qiskit channel, an Aer `QuantumError` or a QuTiP object.
        `project` moves measured noise to the nearest channel, however far that is. With an
        `environment`, the generator may be given on the probe alone.
        """
        first = flag("noise_first", noise_first)
        exact = as_noise("noise", noise, flag("project", project))
        size = exact.kraus.shape[1 if first else 2]
        matrix = on_whole("generator", generator, size, as_state(environment)[0])
        least = exact_kraus("noise", minimal_set(exact.kraus, np.zeros_like(exact.kraus))[0])
        curve = SignalCurve(least, matrix, real_number("t", t, -1e50, 1e50), first)
        phi = real_number("phi", phi, -1e50, 1e50)
        return _built(curve.tangent(phi), phi, name, exact.notes, curve, environment)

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
        environment: Any = None,
    ) -> "Channel":
        """Evolution for time t under `hamiltonian` + φG, with rates folded into the jumps.

        With an `environment`, the generator may be given on the probe alone.
        """
        signal, none = (
            as_hermitian("generator", generator),
            isinstance(jumps, list | tuple) and not jumps,
        )
        if environment is not None and not (none and hamiltonian is None):
            whole = as_operators(*(("hamiltonian", hamiltonian) if none else ("jumps", jumps)))
            signal = on_whole("generator", signal, whole.shape[2], as_state(environment)[0])
        rest = 0 * signal if hamiltonian is None else hamiltonian
        operators = as_operators("jumps", 0 * signal if none else jumps)
        if operators.shape[1:] != signal.shape:
            raise InputError(f"jumps has shape {operators.shape}, but generator {signal.shape}")
        rest = as_hermitian("hamiltonian", rest, len(signal))
        phi, t = real_number("phi", phi, -1e50, 1e50), real_number("t", t, 0, 1e50)
        rates = np.abs(operators).max() ** 2, np.abs(rest).max(), np.abs(phi * signal).max()
        if t * max(*rates, 1e-9 * np.abs(signal).max()) > 1e9:
            raise InputError("t times the largest rate is above 1e9, too much to integrate")
        curve = LindbladCurve(operators, signal, rest, t)
        return _built(curve.tangent(phi), phi, name, (), curve, environment)

    @classmethod
    def from_function(
        cls,
        function: Callable[[float], Any],
        *,
        phi: float = 1.0,
        name: str = "channel",
        project: bool = False,
        environment: Any = None,
    ) -> "Channel":
        """A function from φ to anything that `from_noise` takes as noise.

        Its Choi matrix is differentiated, so the operators may change order, phase or number.
        Wherever it raises an error, φ is taken to be out of range.
        """
        if not callable(function):
            raise InputError(f"function must be callable, not a {type(function).__name__}")
        phi, project = real_number("phi", phi), flag("project", project)
        exact = as_noise("the function's result", function(phi), project, typed=False)
        curve = partial(_checked_call, function, project, exact.kraus.shape[1:])
        tangent = tangent_of_curve(curve, phi, exact.kraus)
        return _built(tangent, phi, name, exact.notes, curve, environment)

    def kraus_at(self, phi: float) -> Array:
        """Kraus operators at another φ, smooth in φ. Extrapolated if `first_order`."""
        shift = real_number("phi", phi) - self.phi
        if isinstance(self._curve, SignalCurve):
            return self._curve.turned(self.kraus, shift)  # far from zero, this keeps more digits
        linear = self.kraus + shift * self.derivative
        if self._curve is None or shift == 0:
            return nearest_isometry(stacked(linear)).reshape(linear.shape)
        return exact_kraus("the channel", remixed_towards(self._curve(phi), linear))

    def _at(self, phi: float) -> "Channel":
        if phi == self.phi:
            return self
        kraus = self.kraus_at(phi)
        if isinstance(self._curve, SignalCurve):
            tangent = kraus, self._curve.slope(kraus)
        elif isinstance(self._curve, LindbladCurve):
            tangent = self._curve.tangent(phi)
        else:
            tangent = tangent_of_curve(self.kraus_at, phi, kraus)
        return replace(
            _built(tangent, phi, self.name, (), self._curve), environment=self.environment
        )

    def _still(self, phi: float) -> "Channel":
        kraus = self.kraus_at(phi)
        return Channel(kraus, 0 * kraus, phi, environment=self.environment)

    def __repr__(self) -> str:
        shape = f"dimension {self.d_in} to {self.d_out}, rank {self.rank}"
        shape += f", an environment of {environment_levels(self)} levels" * (
            environment_levels(self) > 1
        )
        return f"<Channel {self.name}: {shape}, at phi={self.phi:.15g}>"


def _checked_call(
    function: Callable[[float], Any], project: bool, shape: tuple[int, ...], phi: float
) -> Array:
    try:
        with np.errstate(all="ignore"):
            kraus = as_noise("its result", function(float(phi)), project, typed=False).kraus
    except Exception as error:  # each library has its own for an argument that is out of range
        cause = str(error).strip("'") or type(error).__name__
        raise InputError(f"the channel is not defined at {phi:.12g}: {cause}") from error
    if kraus.shape[1:] != shape:
        raise InputError(f"the channel has other dimensions at {phi:.12g}")
    return kraus


def _derivative_note(tangent: tuple[Array, Array], given: Array) -> tuple[str, ...]:
    moved = norm(choi_derivative(*tangent) - given)
    if moved <= EXACT * norm(tangent[1]):
        return ()
    share = moved / max(norm(given), moved)
    return (
        f"its derivative was repaired to fit the channel, which moved it by {share:.1e} of itself",
    )


def _built(
    tangent: tuple[Array, Array],
    phi: float,
    name: str,
    notes: tuple[str, ...],
    curve: Curve | None = None,
    environment: Any = None,
) -> Channel:
    state, repairs = as_state(environment)
    require_factor(tangent[0].shape[1:], 1 if state is None else len(state))
    notes += repairs
    kraus, derivative = minimal_set(*tangent)
    kraus = np.array(exact_kraus("kraus", kraus))
    derivative = without_drift(kraus, derivative)
    kraus.flags.writeable = derivative.flags.writeable = False
    for note in notes:
        _log.warning("%s: %s", name, note)
    return Channel(kraus, derivative, phi, str(name), notes, environment=state, _curve=curve)
