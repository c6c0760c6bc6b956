"""Gates after which the computational basis holds all of a state's Fisher information."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from optimize.channel import Dynamics
from optimize.linalg import Array, dagger, hermitian_part, norm
from synth.decompose.isometries import compile_isometry, completed
from synth.gates import Gates, apply_gates, inverse
from synth.reference.states import output_state, state_qfi
from synth.strategy import GateStrategy


@dataclass(frozen=True)
class Readout:
    """Gates on the strategy's qubits and the SWITCH's controls, and what measuring then yields."""

    gates: Gates
    method: str
    fisher: float


def classical_fisher(jet: Array) -> float:
    """Σ p'²/p. An outcome that never occurs counts with its limit, 4 |ψ'|²."""
    probabilities = (np.abs(jet[0]) ** 2).sum(axis=1)
    slopes = 2 * (jet[0].conj() * jet[1]).real.sum(axis=1)
    occurs = probabilities > 1e-14
    return (
        float((slopes[occurs] ** 2 / probabilities[occurs]).sum()) + 4 * norm(jet[1, ~occurs]) ** 2
    )


def misread(table: Array, flips: Sequence[tuple[float, float]]) -> Array:
    """Distributions along the last axis, after bit k is read with the errors P(1|0), P(0|1)."""
    for bit, (up, down) in enumerate(flips):
        confusion = np.array([[1 - up, down], [up, 1 - down]])
        table = (confusion @ table.reshape(-1, 2, 2**bit)).reshape(table.shape)
    return table


def readout_of(gates: Gates, method: str, jet: Array) -> Readout:
    turned = apply_gates(gates, jet.swapaxes(0, 1)).swapaxes(0, 1)
    return Readout(gates, method, classical_fisher(turned))


def optimal_basis(jet: Array) -> Array:
    """The eigenvectors of the symmetric logarithmic derivative that the state can reach."""
    left, sizes, right = np.linalg.svd(jet[0], full_matrices=False)
    support, sizes, right = left[:, sizes > 1e-7], sizes[sizes > 1e-7], right[sizes > 1e-7]
    outside = jet[1] - support @ (dagger(support) @ jet[1])
    basis = support
    # Where the rank changes, the SLD misses what flows out of the support. Outcomes that never
    # occur at the working point catch all of it, so then the support is measured on its own.
    if 4 * norm(outside - outside @ dagger(right) @ right) ** 2 <= 1e-8 * state_qfi(jet):
        reached, speeds, _ = np.linalg.svd(outside, full_matrices=False)
        extra = reached[:, speeds > 1e-7 * norm(jet[1])]
        basis = np.linalg.qr(np.hstack([support, extra]))[0]
    psi, slope = dagger(basis) @ jet
    weights = np.pad(sizes, (0, len(psi) - len(sizes))) ** 2
    sld = 4 * hermitian_part(slope @ dagger(psi)) / np.maximum(weights[:, None] + weights, 1e-14)
    return basis @ np.linalg.eigh(sld)[1]


def exact_readout(plan: GateStrategy, channel: Dynamics) -> Readout:
    """Undo an isometry that sends basis states to the SLD's eigenvectors."""
    jet = output_state(plan, channel)
    return readout_of(inverse(compile_isometry(completed(optimal_basis(jet)))), "exact", jet)
