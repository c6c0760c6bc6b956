"""A channel carries an unknown parameter φ."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from optimize.channel.choi import Eigenbasis, choi_derivative, choi_matrix, input_dimension
from optimize.channel.curves import Curve, DrivenCurve, FieldCurve, LindbladCurve, SignalCurve
from optimize.channel.differentiate import tangent_of_curve
from optimize.channel.dynamics import Dynamics, Entry, Origin, curve_of, environment_levels
from optimize.channel.environment import as_state, on_whole, require_factor
from optimize.channel.foreign import as_choi, as_noise, in_our_order
from optimize.channel.kraus import DUST, minimal_set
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
from optimize.channel.parameters import along_one, as_generators, as_point, depth_of, is_vector
from optimize.channel.repair import EXACT, Repaired, repaired_choi
from optimize.errors import InputError, flag, real_number
from optimize.linalg import Array, nearest_isometry, norm

_log = logging.getLogger("qfisynth")


@dataclass(frozen=True, eq=False, repr=False)
class Channel(Entry):
    """A channel is the map ρ → Σ KρK† with its φ-derivative at a working point.

    Build one with a `from_` method.

    For several parameters, give each of those a list for `phi`, and a list of derivatives or of
    generators, or a function that takes a vector. `names` then says what errors call them.

    Attributes:
        kraus: A minimal, exactly trace-preserving set, of shape (rank, d_out, d_in).
        derivative: The φ-derivative of each operator. Several parameters each have their own.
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
        phi: Any = 1.0,
        name: str = "channel",
        environment: Any = None,
        names: Sequence[str] | None = None,
    ) -> "Channel":
        """Take Kraus operators and their derivatives, both of shape (rank, d_out, d_in)."""
        if is_vector(phi) or depth_of(derivative) == 4:
            return _joined(
                partial(cls.from_kraus, kraus), derivative, phi, name, names, environment
            )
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
        phi: Any = 1.0,
        name: str = "channel",
        order: str | None = None,
        project: bool = False,
        environment: Any = None,
        names: Sequence[str] | None = None,
    ) -> "Channel":
        """Take a Choi matrix and its derivative.

        Args:
            order: "input-output" as in Qiskit and QuTiP, the default, or "output-input" as in Cirq.
            project: Move a measured matrix to the nearest channel, however far that is.
        """
        if is_vector(phi) or depth_of(derivative) == 3:
            build = partial(cls.from_choi, choi, order=order, project=project)
            return _joined(build, derivative, phi, name, names, environment)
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
        phi: Any = 1.0,
        t: float = 1.0,
        noise_first: bool = False,
        name: str = "channel",
        project: bool = False,
        environment: Any = None,
        names: Sequence[str] | None = None,
    ) -> "Channel":
        """Apply the signal exp(-iφtG), and then the noise. `noise_first` swaps them.

        The noise is Kraus operators, a Qiskit channel, an Aer `QuantumError` or a QuTiP object.
        `project` moves measured noise to the nearest channel, however far that is. With an
        `environment`, the generator may be given on the probe alone.
        """
        first = flag("noise_first", noise_first)
        exact = as_noise("noise", noise, flag("project", project))
        size = exact.kraus.shape[1 if first else 2]
        if is_vector(phi) or depth_of(generator) == 3:
            if len(generators := as_generators(generator, size)) > 1:
                field_curve = FieldCurve(
                    exact.kraus, generators, real_number("t", t, -1e50, 1e50), first
                )
                return _of_curve(
                    field_curve,
                    as_point(phi, len(generators)),
                    name,
                    names,
                    environment,
                    exact.notes,
                )
            generator, phi = generators[0], as_point(phi, 1).item()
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
        phi: Any = 1.0,
        t: float = 1.0,
        name: str = "channel",
        environment: Any = None,
        names: Sequence[str] | None = None,
    ) -> "Channel":
        """Evolve for time t under `hamiltonian` + φG, with rates folded into the jumps.

        With an `environment`, the generator may be given on the probe alone.
        """
        if is_vector(phi) or depth_of(generator) == 3:
            point = as_point(phi, len(generators := as_generators(generator, None)))
            if len(point) > 1:
                first = cls.from_lindblad(
                    jumps, generators[0], hamiltonian=hamiltonian, t=t, phi=0.0
                )
                whole_curve = DrivenCurve(**{**vars(curve_of(first)), "generator": generators})
                return _of_curve(whole_curve, point, name, names, environment)
            generator, phi = generators[0], point.item()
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
        function: Callable[[Any], Any],
        *,
        phi: Any = 1.0,
        name: str = "channel",
        project: bool = False,
        environment: Any = None,
        names: Sequence[str] | None = None,
    ) -> "Channel":
        """Take a function from φ to anything that `from_noise` takes as noise.

        Its Choi matrix is differentiated, so the operators may change order, phase or number.
        Wherever it raises an error, φ is taken to be out of range.
        """
        if not callable(function):
            raise InputError(f"function must be callable, not a {type(function).__name__}")
        if is_vector(phi):
            point = as_point(phi, np.size(phi))
            if len(point) == 1:
                return cls.from_function(
                    partial(along_one, function, point, 0),
                    phi=point.item(),
                    name=name,
                    project=project,
                    environment=environment,
                )
            exact = as_noise(
                "the function's result",
                function(point.copy()),
                flag("project", project),
                typed=False,
            )
            checked = partial(_checked_call, function, project, exact.kraus.shape[1:])
            return _of_curve(checked, point, name, names, environment, exact.notes)
        phi, project = real_number("phi", phi), flag("project", project)
        exact = as_noise("the function's result", function(phi), project, typed=False)
        curve = partial(_checked_call, function, project, exact.kraus.shape[1:])
        tangent = tangent_of_curve(curve, phi, exact.kraus)
        return _built(tangent, phi, name, exact.notes, curve, environment)

    def kraus_at(self, phi: float) -> Array:
        """Return Kraus operators at another φ, smooth in φ.

        They are extrapolated if `first_order`.
        """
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


@dataclass(frozen=True, eq=False, repr=False)
class VectorChannel(Channel):
    """This channel has several parameters. Its `phi` is an array, and so is any other φ.

    Attributes:
        names: What each parameter is called.
    """

    names: tuple[str, ...] = field(kw_only=True)

    def kraus_at(self, phi: Any) -> Array:
        shift = as_point(phi, len(self.names), exact=True) - self.phi
        linear = self.kraus + np.tensordot(shift, self.derivative, 1)
        if self._curve is None or not shift.any():
            return nearest_isometry(stacked(linear)).reshape(linear.shape)
        return exact_kraus(
            "the channel", remixed_towards(self._curve(cast(Any, self.phi + shift)), linear)
        )

    def _at(self, phi: Any) -> "Channel":
        point = as_point(phi, len(self.names), exact=True)
        return (
            self
            if (point == self.phi).all()
            else _of_curve(self.kraus_at, point, self.name, self.names, None)
        )

    def _still(self, phi: Any) -> "Channel":
        kraus = self.kraus_at(phi)
        return Channel(kraus, 0 * kraus)

    @cached_property
    def _parts(self) -> tuple[Any, ...]:
        point = np.array(self.phi)
        return tuple(
            Channel(
                self.kraus,
                slope,
                float(point[k]),
                f"{self.name}, {name} alone",
                _curve=partial(along_one, self.kraus_at, point, k),
            )
            for k, (slope, name) in enumerate(zip(self.derivative, self.names, strict=True))
        )

    def __repr__(self) -> str:
        values = ", ".join(
            f"{name}={value:.15g}"
            for name, value in zip(self.names, np.array(self.phi), strict=True)
        )
        shape = f"dimension {self.d_in} to {self.d_out}, rank {self.rank}"
        return f"<Channel {self.name}: {shape}, at {values}>"


def checked_phi(channel: Dynamics, phi: Any) -> Any:
    """Return a number or a vector, as the channel takes it."""
    if isinstance(channel, VectorChannel):
        return as_point(phi, len(channel.names), exact=True)
    return real_number("phi", phi, -1e50, 1e50)


def _joined(
    build: Callable[..., Channel],
    derivatives: Any,
    phi: Any,
    name: str,
    names: Any,
    environment: Any,
) -> Channel:
    if depth_of(derivatives) < 3:
        raise InputError("phi is a list, so there must be a list of derivatives, one for each")
    point = as_point(phi, len(derivatives))
    if len(point) == 1:
        return build(derivatives[0], phi=point.item(), name=name, environment=environment)
    parts = [
        build(one, phi=value, name=name)
        for one, value in zip(derivatives, point.tolist(), strict=True)
    ]
    return _vector(parts, None, name, names, environment, ())


def _of_curve(
    curve: Callable[[Any], Array],
    point: Array,
    name: str,
    names: Any,
    environment: Any,
    notes: tuple[str, ...] = (),
) -> Channel:
    lines = (partial(along_one, curve, point, k) for k in range(len(point)))
    parts = [
        Channel.from_function(line, phi=value)
        for line, value in zip(lines, point.tolist(), strict=True)
    ]
    for note in notes:
        _log.warning("%s: %s", name, note)
    return _vector(parts, curve, name, names, environment, notes)


def _vector(
    parts: Sequence[Channel],
    curve: Any,
    name: str,
    names: Any,
    environment: Any,
    notes: tuple[str, ...],
) -> Channel:
    """Each part is remixed to the operators of the first."""
    if environment is not None:
        raise InputError(
            "a channel with several parameters cannot keep an environment from use to use"
        )
    names = [f"phi[{k}]" for k in range(len(parts))] if names is None else list(map(str, names))
    if len(set(names)) != len(parts) or len(names) != len(parts):
        raise InputError(f"names must hold {len(parts)} different names, one for each parameter")
    kraus, slopes = parts[0].kraus, []
    for part, called in zip(parts, names, strict=True):
        if np.linalg.norm(part.kraus, axis=(1, 2)).min() < DUST:
            raise InputError(
                f"the channel's rank changes with {called} at the working point, as at a rate of "
                "zero; move off it"
            )
    for part in parts:
        mixing = nearest_isometry(np.tensordot(kraus, part.kraus.conj(), ((1, 2), (1, 2))))
        slopes.append(np.tensordot(mixing, part.derivative, 1))
    derivative, point = np.array(slopes), np.array([part.phi for part in parts])
    derivative.flags.writeable = point.flags.writeable = False
    notes = tuple(dict.fromkeys([*notes, *(note for part in parts for note in part.notes)]))
    return VectorChannel(
        kraus, derivative, cast(Any, point), str(name), notes, _curve=curve, names=tuple(names)
    )


def _checked_call(
    function: Callable[[Any], Any], project: bool, shape: tuple[int, ...], phi: Any
) -> Array:
    value = np.array(phi, float) if is_vector(phi) else float(phi)
    shown = ", ".join(f"{one:.12g}" for one in np.ravel(phi))
    try:
        with np.errstate(all="ignore"):
            kraus = as_noise("its result", function(value), project, typed=False).kraus
    except Exception as error:  # each library has its own for an argument that is out of range
        cause = str(error).strip("'") or type(error).__name__
        raise InputError(f"the channel is not defined at {shown}: {cause}") from error
    if kraus.shape[1:] != shape:
        raise InputError(f"the channel has other dimensions at {shown}")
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
