"""A primal-dual interior-point method that works on Q ⪰ A A† directly.

A conic solver must widen each block by the columns of A, and cannot see that Q is nearly a free
matrix. Here the blocks keep their size, and the Newton matrix is a Kronecker product for each.
The steps are Mehrotra's, with Nesterov-Todd scaling and the quadratic terms in the corrector.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import repeat

import numpy as np
from scipy.linalg import eigh

from optimize.linalg import Array, dagger, hermitian_part
from optimize.sdp.frontal import Factor, Frontal
from optimize.sdp.packing import pack, sandwich
from optimize.sdp.program import Block, Point, Program

_log = logging.getLogger("qfisynth")


@dataclass(frozen=True)
class _Move:
    """One block's share of a step. The slack and the multiplier are in the scaled basis."""

    amplitude: Array
    slack: Array
    multiplier: Array


class _Cone:
    """One block at the current iterate, scaled so that slack and multiplier are both diagonal."""

    def __init__(self, block: Block, x: Array, slack: Array, multiplier: Array) -> None:
        self.block, self.slack, self.multiplier = block, slack, multiplier
        self.amplitude = block.amplitude(x)
        self.residual = block.bound(x) - self.amplitude @ dagger(self.amplitude) - slack
        root = np.linalg.cholesky(multiplier)
        _, self.spectrum, right = np.linalg.svd(dagger(np.linalg.cholesky(slack)) @ root)
        self.scaling = root @ dagger(right) / np.sqrt(self.spectrum)

    def scaled(self, matrix: Array) -> Array:
        return dagger(self.scaling) @ matrix @ self.scaling

    def unscaled(self, matrix: Array) -> Array:
        return self.scaling @ matrix @ dagger(self.scaling)

    def newton_matrix(self) -> Array:
        block, metric = self.block, self.scaling @ dagger(self.scaling)
        count = len(block.variables)
        matrix = np.empty((count + len(block.gauge_variables),) * 2)
        half = block.basis.T @ sandwich(metric, block.copies, block.real)
        matrix[:count, :count] = block.basis.T @ np.ascontiguousarray(half.T)
        jacobian = self.scaled(block.jacobian(self.amplitude))
        packed = pack(jacobian, block.real)
        matrix[count:, count:] = packed @ packed.T + block.curvature(self.multiplier)
        matrix[:count, count:] = -(block.basis.T @ block.marginal(self.unscaled(jacobian)).T)
        matrix[count:, :count] = matrix[:count, count:].T
        return matrix

    def linear_move(self, step: Array) -> tuple[Array, Array]:
        """The changes of A and of the slack, to first order in the step."""
        shift = self.block.shift(step)
        cross = shift @ dagger(self.amplitude)
        return shift, self.block.bound(step) - cross - dagger(cross)

    def add_force(self, total: Array, multiplier: Array, extra: Array | float) -> None:
        """Add the gradient of Tr(multiplier · slack), less 2 Re Tr(extra† A)."""
        block = self.block
        total[block.variables] += block.marginal(multiplier) @ block.basis
        total[block.gauge_variables] -= block.pull_back(multiplier @ self.amplitude + extra)

    def reach(self, move: _Move) -> float:
        """The reciprocal of the longest step that keeps both matrices positive."""
        root = np.sqrt(self.spectrum)
        both = np.array([move.slack, move.multiplier]) / root / root[:, None]
        return -float(np.linalg.eigvalsh(both).min())

    def faithful_length(self, move: _Move, assumed: Array, length: float) -> float:
        """Shorten the step until the true slack is no further below zero than the old is above.

        Without this, the gap can close while parts of h that carry little weight still drift.
        """
        root = np.sqrt(self.spectrum)
        bend = dagger(self.scaling) @ move.amplitude / root[:, None]
        start = self.scaled(self.residual) / root / root[:, None]
        slope = (move.slack - self.scaled(assumed)) / root / root[:, None]
        curve, floor = bend @ dagger(bend), min(0, np.linalg.eigvalsh(start)[0]) - 1
        while length > 1e-5:
            if np.linalg.eigvalsh(start + length * slope - length**2 * curve)[0] >= floor:
                break
            length *= 0.85
        return length


def solve(program: Program, tolerance: float, iterations: int = 100) -> Iterator[Point]:
    """Yield the iterates that may meet the tolerance, and the last one."""
    blocks = program.blocks
    x, slacks, multipliers = _start(program)
    supports = [np.concatenate([block.variables, block.gauge_variables]) for block in blocks]
    frontal, rows = Frontal(supports, program.variables), sum(block.rows for block in blocks)
    for iteration in range(iterations):
        try:
            cones = list(map(_Cone, blocks, repeat(x), slacks, multipliers))
            gap = sum(float(cone.spectrum @ cone.spectrum) for cone in cones)
            relative = gap / max(abs(x[0]), 1e-14)
            if program.variables > 3000 and iteration % 4 == 3:
                _log.info("  step %d: relative gap %.0e", iteration + 1, relative)
            if relative < 1e-3 * tolerance:
                break
            if relative < tolerance:
                yield Point(x, tuple(multipliers))
            factor = frontal.factor(cone.newton_matrix() for cone in cones)
            step, moves, length = _mehrotra_step(cones, factor, program.variables, gap, rows)
        except np.linalg.LinAlgError:
            break
        if length < 1e-4:
            break
        x = x + length * step
        slacks, multipliers = [], []
        for cone, move in zip(cones, moves, strict=True):
            inverse = np.linalg.inv(cone.scaling)
            slacks.append(
                hermitian_part(cone.slack + length * dagger(inverse) @ move.slack @ inverse)
            )
            multipliers.append(
                hermitian_part(cone.multiplier + length * cone.unscaled(move.multiplier))
            )
    yield Point(x, tuple(multipliers))


def _start(program: Program) -> tuple[Array, list[Array], list[Array]]:
    """h = 0, the maximally mixed strategy, and twice the λ that this h needs."""
    blocks = program.blocks
    grams = [block.tangent @ dagger(block.tangent) for block in blocks]
    centres = [block.centre() for block in blocks]
    needed = max(eigh(g, c, eigvals_only=True)[-1] for g, c in zip(grams, centres, strict=True))
    x = np.zeros(program.variables)
    x[0] = 2 * needed + 1e-20
    slacks = [x[0] * centre - gram for gram, centre in zip(grams, centres, strict=True)]
    return x, slacks, [block.weight * np.eye(block.rows, dtype=block.dtype) for block in blocks]


def _mehrotra_step(
    cones: list[_Cone], factor: Factor, size: int, gap: float, rows: int
) -> tuple[Array, list[_Move], float]:
    aims = [(-np.diag(cone.spectrum), cone.residual, 0.0) for cone in cones]
    _, moves = _direction(cones, factor, size, aims, refine=False)
    length = 1 / max(1.0, *map(_Cone.reach, cones, moves))
    centring = max((1 - length) ** 2, 1e-3) * gap / rows
    corrected = []
    for cone, move in zip(cones, moves, strict=True):
        spectrum = cone.spectrum
        product = length * hermitian_part(move.slack @ move.multiplier)
        target = 2 * (np.diag(centring - spectrum**2) - product) / (spectrum[:, None] + spectrum)
        residual = cone.residual - length * move.amplitude @ dagger(move.amplitude)
        corrected.append(
            (target, residual, length * cone.unscaled(move.multiplier) @ move.amplitude)
        )
    step, moves = _direction(cones, factor, size, corrected, refine=gap < 1e-4)
    caution = 0.9 + 0.08 * length
    length = caution / max(caution, *map(_Cone.reach, cones, moves))
    for cone, move, (_, assumed, _) in zip(cones, moves, corrected, strict=True):
        length = cone.faithful_length(move, assumed, length)
    return step, moves, length


def _direction(
    cones: list[_Cone],
    factor: Factor,
    size: int,
    aims: Sequence[tuple[Array, Array, Array | float]],
    refine: bool,
) -> tuple[Array, list[_Move]]:
    """Newton's step. An aim is the scaled sum of both changes, the residual, and a term of A."""
    step, moves = np.zeros(size), []
    for cone, (target, residual, _) in zip(cones, aims, strict=True):
        slack = cone.scaled(residual)
        moves.append(_Move(np.zeros_like(cone.amplitude), slack, target - slack))
    for _ in range(2 if refine else 1):
        force = -np.eye(1, size)[0]
        for cone, move, (_, _, extra) in zip(cones, moves, aims, strict=True):
            multiplier = cone.multiplier + cone.unscaled(move.multiplier)
            cone.add_force(force, multiplier, cone.multiplier @ move.amplitude + extra)
        correction = factor.solve(force)
        step += correction
        for index, (cone, move) in enumerate(zip(cones, moves, strict=True)):
            shift, change = cone.linear_move(correction)
            change = cone.scaled(change)
            moves[index] = _Move(
                move.amplitude + shift, move.slack + change, move.multiplier - change
            )
    return step, moves
