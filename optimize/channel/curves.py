"""These channels are known at every φ. A curve maps φ to Kraus operators."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import expm, expm_frechet

from optimize.channel.choi import Eigenbasis, choi_of_superoperator, kraus_of_choi
from optimize.linalg import Array, dagger, hermitian_part, norm

Curve = Callable[[float], Array]


@dataclass(frozen=True, eq=False)
class SignalCurve:
    """This is the rotation exp(-iφtG), before or after fixed noise."""

    noise: Array
    generator: Array
    t: float
    noise_first: bool

    def __call__(self, phi: float) -> Array:
        return self.turned(self.noise, phi)

    def turned(self, kraus: Array, shift: float) -> Array:
        rotation = _rotation(self.generator, shift * self.t)
        return rotation @ kraus if self.noise_first else kraus @ rotation

    def tangent(self, phi: float) -> tuple[Array, Array]:
        return self(phi), self.slope(self(phi))

    def slope(self, kraus: Array) -> Array:
        rate = -1j * self.t * self.generator
        return rate @ kraus if self.noise_first else kraus @ rate


@dataclass(frozen=True, eq=False)
class LindbladCurve:
    """This is evolution for time t under the Hamiltonian H + φG and the jump operators."""

    jumps: Array
    generator: Array
    hamiltonian: Array
    t: float

    def __call__(self, phi: float) -> Array:
        hamiltonian, dissipator = self.hamiltonian + phi * self.generator, self._dissipator()
        turning = self.t * _drift(-1j * hamiltonian)
        if _commute(turning, dissipator):
            # However many turns the signal makes, none of their rounding then reaches the noise.
            return self._kraus(dissipator) @ _rotation(hamiltonian, self.t)
        return self._kraus(turning + dissipator)

    def tangent(self, phi: float) -> tuple[Array, Array]:
        turning = self.t * _drift(-1j * (self.hamiltonian + phi * self.generator))
        dissipator, direction = self._dissipator(), self.t * _drift(-1j * self.generator)
        kraus = self(phi)
        if all(_commute(direction, term) for term in (turning, dissipator)):
            return kraus, kraus @ (-1j * self.t * self.generator)
        slope = expm_frechet(turning + dissipator, direction, compute_expm=False)
        basis = Eigenbasis.of(kraus)
        return basis.tangent(basis.matrix(_choi(slope)))

    def _dissipator(self) -> Array:
        decay = (dagger(self.jumps) @ self.jumps).sum(axis=0)
        return self.t * (
            _drift(-decay / 2) + sum(np.kron(jump.conj(), jump) for jump in self.jumps)
        )

    def _kraus(self, exponent: Array) -> Array:
        choi = _choi(expm(exponent))
        # Repeated squaring multiplies the rounding error, which must not pass for weak noise.
        return kraus_of_choi(choi, len(self.generator), 2e-16 * norm(exponent))


@dataclass(frozen=True, eq=False)
class FieldCurve:
    """This is the rotation exp(-it Σ φ_k G_k), before or after fixed noise."""

    noise: Array
    generators: Array
    t: float
    noise_first: bool

    def __call__(self, phi: Any) -> Array:
        return SignalCurve(
            self.noise, np.tensordot(phi, self.generators, 1), self.t, self.noise_first
        )(1.0)


@dataclass(frozen=True, eq=False)
class DrivenCurve:
    """This is a `LindbladCurve` with a `generator` for each of several parameters."""

    jumps: Array
    generator: Array
    hamiltonian: Array
    t: float

    def __call__(self, phi: Any) -> Array:
        return LindbladCurve(
            self.jumps, np.tensordot(phi, self.generator, 1), self.hamiltonian, self.t
        )(1.0)


def _commute(first: Array, second: Array) -> bool:
    return norm(first @ second - second @ first) <= 1e-15 * norm(first) * norm(second)


def _rotation(generator: Array, time: float) -> Array:
    values, vectors = np.linalg.eigh(generator)
    return (vectors * np.exp(-1j * time * values)) @ dagger(vectors)


def _drift(operator: Array) -> Array:
    """Return the superoperator of ρ → Aρ + ρA†, on stacked columns."""
    identity = np.eye(len(operator))
    return np.kron(identity, operator) + np.kron(operator.conj(), identity)


def _choi(superoperator: Array) -> Array:
    return hermitian_part(choi_of_superoperator(superoperator))
