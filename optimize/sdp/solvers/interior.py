"""This primal-dual interior-point method works on Q ⪰ A A† directly.

A conic solver must widen each block by the columns of A, and cannot see that Q is nearly a free
matrix. Here the blocks keep their size, and the Newton matrix is a Kronecker product for each.
The steps are Mehrotra's, with Nesterov-Todd scaling and the quadratic terms in the corrector.
"""

import logging
import time
from collections.abc import Iterator, Sequence
from itertools import repeat

import numpy as np
from scipy.linalg import eigh

from optimize.linalg import Array, dagger, hermitian_part
from optimize.machine import IdleCores
from optimize.sdp.frontal import Frontal
from optimize.sdp.program import Point, Program
from optimize.sdp.solvers.cone import Cone, Move
from optimize.sdp.solvers.newton import Direct, Iterative
from optimize.sdp.watch import Watch

_log = logging.getLogger("qfisynth")
_QUIET = 5  # seconds between reports
_SHARED = 800  # variables of one block, from which a second thread pays
# How far an iterative solve may miss, relative to the distance to the boundary.
_PREDICTOR_SLACK, _CORRECTOR_SLACK = 3.0, 0.3


def solve(
    program: Program, tolerance: float, iterations: int = 100, *, watch: Watch | None = None
) -> Iterator[Point]:
    """Yield each iterate."""
    blocks, watch, wide = program.blocks, watch or Watch(), program.wide_gauge
    x, slacks, multipliers = _start(program)
    supports = [np.concatenate([block.variables, block.gauge_variables]) for block in blocks]
    cores = IdleCores(max(map(len, supports)) > _SHARED)
    frontal = Frontal([block.variables for block in blocks] if wide else supports, len(x))
    rows, spoken = sum(block.rows for block in blocks), time.monotonic()
    for _ in range(iterations):
        gap = float(sum(map(np.vdot, slacks, multipliers)).real)
        yield Point(x, tuple(multipliers), relative := gap / max(abs(x[0]), 1e-14))
        if time.monotonic() > spoken + _QUIET:
            spoken = time.monotonic()
            _log.info("  the relative gap is %.0e", relative)
        if relative < 1e-3 * tolerance or watch.stopped:
            return
        try:
            with cores.threads():
                cones = list(map(Cone, blocks, repeat(x), slacks, multipliers))
                newton = Iterative(cones, frontal, watch) if wide else Direct(cones, frontal)
                step, moves, length = _mehrotra_step(cones, newton, len(x), gap, rows)
                del newton  # or two factors would be held at once
        except np.linalg.LinAlgError:
            return
        if length < 1e-4:
            return
        x = x + length * step
        slacks, multipliers = [], []
        for cone, move in zip(cones, moves, strict=True):
            slacks.append(
                hermitian_part(
                    cone.slack + length * cone.inverse @ move.slack @ dagger(cone.inverse)
                )
            )
            multipliers.append(
                hermitian_part(cone.multiplier + length * cone.unscaled(move.multiplier))
            )


def _start(program: Program) -> tuple[Array, list[Array], list[Array]]:
    """Return h = 0, the maximally mixed strategy, and twice the λ that this h needs."""
    blocks = program.blocks
    grams = [block.needed(block.tangent) for block in blocks]
    centres = [block.centre() for block in blocks]
    needed = max(eigh(g, c, eigvals_only=True)[-1] for g, c in zip(grams, centres, strict=True))
    x = np.zeros(program.variables)
    x[0] = 2 * needed + 1e-20
    slacks = [x[0] * centre - gram for gram, centre in zip(grams, centres, strict=True)]
    return x, slacks, [block.weight * np.eye(block.rows, dtype=block.dtype) for block in blocks]


def _mehrotra_step(
    cones: list[Cone], newton: Direct | Iterative, size: int, gap: float, rows: int
) -> tuple[Array, list[Move], float]:
    aims = [(-np.diag(cone.spectrum), cone.residual, 0.0) for cone in cones]
    _, moves = _direction(cones, newton, size, aims, _PREDICTOR_SLACK, False)
    length = 1 / max(1.0, *map(Cone.reach, cones, moves))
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
    refine = gap < 1e-4 and isinstance(newton, Direct)
    step, moves = _direction(cones, newton, size, corrected, _CORRECTOR_SLACK, refine)
    caution = 0.9 + 0.08 * length
    length = caution / max(caution, *map(Cone.reach, cones, moves))
    for cone, move, (_, assumed, _) in zip(cones, moves, corrected, strict=True):
        length = cone.faithful_length(move, assumed, length)
    return step, moves, length


def _direction(
    cones: list[Cone],
    newton: Direct | Iterative,
    size: int,
    aims: Sequence[tuple[Array, Array, Array | float]],
    allowed: float,
    refine: bool,
) -> tuple[Array, list[Move]]:
    """Find Newton's step.

    An aim is the scaled sum of both changes, the residual, and a term of A.
    """
    step, moves = np.zeros(size), []
    for cone, (target, residual, _) in zip(cones, aims, strict=True):
        slack = cone.scaled(residual)
        moves.append(Move(np.zeros_like(cone.amplitude), slack, target - slack))
    for _ in range(2 if refine else 1):
        force = -np.eye(1, size)[0]
        for cone, move, (_, _, extra) in zip(cones, moves, aims, strict=True):
            multiplier = cone.multiplier + cone.unscaled(move.multiplier)
            cone.add_force(force, multiplier, cone.multiplier @ move.amplitude + extra)
        correction, falls = newton.solve(force, allowed)
        step += correction
        for index, (cone, move) in enumerate(zip(cones, moves, strict=True)):
            shift, change = cone.linear_move(correction)
            change = cone.scaled(change)
            moves[index] = Move(
                move.amplitude + shift,
                move.slack + change,
                move.multiplier - falls.get(index, change),
            )
    return step, moves
