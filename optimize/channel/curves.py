"""Channels that are known at every φ. A curve maps φ to Kraus operators."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm, expm_frechet

from optimize.channel.choi import choi_of_superoperator, kraus_of_choi, tangent_of_choi
from optimize.linalg import Array, dagger, hermitian_part

Curve = Callable[[float], Array]


@dataclass(frozen=True, eq=False)
class SignalCurve:
    """The rotation exp(-iφtG), before or after fixed noise."""

    noise: Array
    generator: Array
    t: float
    noise_first: bool

    def __call__(self, phi: float) -> Array:
        values, vectors = np.linalg.eigh(self.generator)
        rotation = (vectors * np.exp(-1j * phi * self.t * values)) @ dagger(vectors)
        return rotation @ self.noise if self.noise_first else self.noise @ rotation

    def tangent(self, phi: float) -> tuple[Array, Array]:
        kraus, rate = self(phi), -1j * self.t * self.generator
        return kraus, rate @ kraus if self.noise_first else kraus @ rate


@dataclass(frozen=True, eq=False)
class LindbladCurve:
    """Evolution for time t under the Hamiltonian H + φG and the jump operators."""

    jumps: Array
    generator: Array
    hamiltonian: Array
    t: float

    def __call__(self, phi: float) -> Array:
        return kraus_of_choi(_choi(expm(self._exponent(phi))), len(self.generator))

    def tangent(self, phi: float) -> tuple[Array, Array]:
        direction = self.t * _drift(-1j * self.generator)
        value, slope = expm_frechet(self._exponent(phi), direction)
        return tangent_of_choi(_choi(value), _choi(slope), len(self.generator))

    def _exponent(self, phi: float) -> Array:
        decay = (dagger(self.jumps) @ self.jumps).sum(axis=0)
        drift = _drift(-1j * (self.hamiltonian + phi * self.generator) - decay / 2)
        return self.t * (drift + sum(np.kron(jump.conj(), jump) for jump in self.jumps))


def _drift(operator: Array) -> Array:
    """The superoperator of ρ → Aρ + ρA†, on stacked columns."""
    identity = np.eye(len(operator))
    return np.kron(identity, operator) + np.kron(operator.conj(), identity)


def _choi(superoperator: Array) -> Array:
    return hermitian_part(choi_of_superoperator(superoperator))
