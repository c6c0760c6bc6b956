"""After these gates, the computational basis holds all of a state's Fisher information."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from optimize.channel import Dynamics
from optimize.linalg import Array, dagger, hermitian_part, norm
from synth.budget import Budget
from synth.coupling import readout_onto_map
from synth.decompose.isometries import compile_isometry, completed
from synth.gates import Gates, Pair, inverse
from synth.reference.fisher import distribution_of
from synth.reference.states import after_readout, output_state, state_qfi
from synth.strategy import GateStrategy


@dataclass(frozen=True)
class Readout:
    """A readout is gates on the strategy's qubits and the SWITCH's controls, with their yield."""

    gates: Gates
    method: str
    fisher: float


def readout_of(gates: Gates, method: str, jet: Array) -> Readout:
    turned = after_readout(gates, jet.swapaxes(0, 1)).swapaxes(0, 1)
    return Readout(gates, method, distribution_of(turned).fisher())


def optimal_basis(jet: Array) -> Array:
    """Return the eigenvectors of the symmetric logarithmic derivative that the state can reach."""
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


def edges_for_readout(strategy: GateStrategy, budget: Budget) -> tuple[Pair, ...] | None:
    """Return the pairs that a readout may join. A SWITCH without wiring is not on the map."""
    if strategy.wiring:
        return tuple(pair for pair in strategy.wiring if max(pair) < strategy.system)
    if budget.coupling_map is None or strategy.switched:
        return None
    return budget.edges_among(strategy.layout or range(strategy.width))


def exact_readout(
    strategy: GateStrategy, channel: Dynamics, edges: Sequence[Pair] | None = None
) -> Readout:
    """Undo an isometry that sends basis states to the SLD's eigenvectors."""
    jet = output_state(strategy, channel)
    gates = inverse(compile_isometry(completed(optimal_basis(jet))))
    if edges is not None:
        gates = readout_onto_map(gates, edges, strategy.system)
    return readout_of(gates, "exact", jet)
