"""A cone is one block at an interior point, in Nesterov and Todd's scaling."""

from dataclasses import dataclass

import numpy as np

from optimize.linalg import Array, dagger
from optimize.sdp.program import Block


@dataclass(frozen=True)
class Move:
    """A move is one block's share of a step.

    The slack and the multiplier are in the scaled basis.
    """

    amplitude: Array
    slack: Array
    multiplier: Array


class Cone:
    """A cone is one block at the iterate, scaled so that slack and multiplier are both diagonal."""

    def __init__(self, block: Block, x: Array, slack: Array, multiplier: Array) -> None:
        self.block, self.slack, self.multiplier = block, slack, multiplier
        self.amplitude = block.amplitude(x)
        self.residual = block.bound(x) - block.needed(self.amplitude) - slack
        root = np.linalg.cholesky(multiplier)
        lower = np.linalg.cholesky(slack)
        left, self.spectrum, right = np.linalg.svd(dagger(lower) @ root)
        self.inverse = lower @ left / np.sqrt(self.spectrum)  # of the scaling's adjoint
        self.scaling = root @ dagger(right) / np.sqrt(self.spectrum)
        self.adjoint = dagger(self.scaling)

    def scaled(self, matrix: Array) -> Array:
        return self.adjoint @ matrix @ self.scaling

    def unscaled(self, matrix: Array) -> Array:
        return self.scaling @ matrix @ self.adjoint

    def linear_move(self, step: Array) -> tuple[Array, Array]:
        """Return the changes of A and of the slack, to first order in the step."""
        if not self.block.terms:
            return self.amplitude, self.block.bound(step)
        shift = self.block.shift(step)
        cross = shift @ dagger(self.amplitude)
        return shift, self.block.bound(step) - cross - dagger(cross)

    def add_force(self, total: Array, multiplier: Array, extra: Array | float) -> None:
        """Add the gradient of Tr(multiplier · slack), less 2 Re Tr(extra† A)."""
        block = self.block
        total[block.variables] += block.marginal(multiplier) @ block.basis
        if block.terms:
            total[block.gauge_variables] -= block.pull_back(multiplier @ self.amplitude + extra)

    def reach(self, move: Move) -> float:
        """Return the reciprocal of the longest step that keeps both matrices positive."""
        root = np.sqrt(self.spectrum)
        both = np.array([move.slack, move.multiplier]) / root / root[:, None]
        return -float(np.linalg.eigvalsh(both).min())

    def faithful_length(self, move: Move, assumed: Array, length: float) -> float:
        """Shorten the step until the true slack is no further below zero than the old is above.

        Without this, the gap can close while parts of h that carry little weight still drift.
        """
        if not self.block.terms:
            return length
        root = np.sqrt(self.spectrum)
        bend = self.adjoint @ move.amplitude / root[:, None]
        start = self.scaled(self.residual) / root / root[:, None]
        slope = (move.slack - self.scaled(assumed)) / root / root[:, None]
        curve, floor = bend @ dagger(bend), min(0, np.linalg.eigvalsh(start)[0]) - 1
        while length > 1e-5:
            if np.linalg.eigvalsh(start + length * slope - length**2 * curve)[0] >= floor:
                break
            length *= 0.85
        return length
