"""These bounds on a program's value hold whatever a solver returned.

Any h with an exactly feasible Q bounds it from above. Any exactly valid strategy, at its own best
h, bounds it from below.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from optimize.linalg import Array, hermitian_part, norm
from optimize.sdp.curvature import Curvature
from optimize.sdp.frontal import Factor, Frontal
from optimize.sdp.program import Block, Point, Program

_MIXING = 1e-11  # this much of the maximally mixed strategy keeps the best h well conditioned


class Bracket:
    """A bracket has the tightest bounds from all points so far, and the points that gave them."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._blocks = program.blocks
        self.lower, self.upper = 0.0, np.inf
        self.x = np.zeros(program.variables)
        self.strategy = [block.weight * np.eye(block.rows) for block in self._blocks]

    @property
    def width(self) -> float:
        """Return the relative width.

        The derivative has norm 1, so a value under 1e-14 counts as zero.
        """
        return 1.0 if self.upper == np.inf else (self.upper - self.lower) / max(self.upper, 1e-14)

    def offer(self, point: Point) -> None:
        if not all(np.isfinite(part).all() for part in (point.x, *point.multipliers)):
            return
        if (upper := self._feasible_value(point.x)) < self.upper:
            self.upper, self.x = upper, point.x
        self.offer_strategy(point.multipliers, point.x)

    def offer_strategy(self, blocks: Sequence[Array], x: Array) -> None:
        """Raise the lower bound to the QFI of a strategy, whose best h is sought from x."""
        strategy = self._repaired(blocks)
        if (lower := self._strategy_value(strategy, x)) > self.lower:
            self.lower, self.strategy = lower, strategy

    def forget_strategy(self) -> None:
        self.lower = 0.0

    def saddle_residual(self) -> float:
        """Return the largest violation of Eq. (12) by the best strategy and h, over the value."""
        gradient = self._value_and_gradient(self.strategy, self.x)[1]
        return float(np.abs(gradient).max() / max(self.upper, 1e-14))

    def _feasible_value(self, x: Array) -> float:
        """Return λ after adding as much of the centre to Q as the worst block needs."""
        shortfalls = []
        for block in self._blocks:
            excess = block.needed(block.amplitude(x)) - block.bound(x)
            shortfalls.append(eigh(excess, block.centre(), eigvals_only=True)[-1])
        return max(0.0, float(x[0] + max(shortfalls)))

    @cached_property
    def _normal_equations(self) -> Factor:
        grams = ((b.weight**2 * b.copies) * (b.basis.T @ b.basis) for b in self._blocks)
        frontal = Frontal([block.variables for block in self._blocks], self._program.variables)
        # The diagonal floor of the factorisation is absolute, so lift the tiny weights above it.
        lift = min(block.weight for block in self._blocks) ** -2
        return frontal.factor(lift * (g.toarray() if sparse.issparse(g) else g) for g in grams)

    def _repaired(self, multipliers: Sequence[Array]) -> list[Array]:
        """Project onto the causality conditions, then mix until positive."""
        strategy = [hermitian_part(multiplier) for multiplier in multipliers]
        lift = min(block.weight for block in self._blocks) ** -2
        for _ in range(2):
            defect = np.eye(1, self._program.variables)[0]
            for block, part in zip(self._blocks, strategy, strict=True):
                defect[block.variables] -= block.marginal(part) @ block.basis
            step = self._normal_equations.solve(lift * defect)
            strategy = [
                part + block.weight**2 * block.bound(step)
                for block, part in zip(self._blocks, strategy, strict=True)
            ]
        pairs = list(zip(self._blocks, strategy, strict=True))
        mixing = _MIXING + max(0, *(-np.linalg.eigvalsh(p)[0] / b.weight for b, p in pairs))
        return [(p + mixing * b.weight * np.eye(b.rows)) / (1 + mixing) for b, p in pairs]

    def _value_and_gradient(self, strategy: Sequence[Array], x: Array) -> tuple[float, Array]:
        value, gradient = 0.0, np.zeros(len(x))
        for block, part in zip(self._blocks, strategy, strict=True):
            amplitude = block.amplitude(x)
            weighted = part @ amplitude
            value += float(np.vdot(amplitude, weighted).real)
            value += 0.0 if block.constant is None else float(np.vdot(part, block.constant).real)
            gradient[block.gauge_variables] += block.pull_back(weighted)
        return value, gradient

    def _strategy_value(self, strategy: Sequence[Array], x: Array) -> float:
        """Minimise Tr(P A A†) over h, by linear least squares with refinement."""
        factor: Factor | Curvature
        if self._program.wide_gauge:
            factor = Curvature(self._blocks, strategy)
        else:
            frontal = Frontal([block.gauge_variables for block in self._blocks], len(x))
            factor = frontal.factor(map(Block.curvature, self._blocks, strategy))
        for _ in range(8):
            value, gradient = self._value_and_gradient(strategy, x)
            step = factor.solve(gradient)
            gain = abs(float(step @ gradient))
            if gain <= 1e-13 * value or norm(gradient) == 0:
                break
            x = x - step
        return value - gain
