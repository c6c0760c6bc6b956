"""These are two ways to solve for Newton's step.

Each also gives how every scaled multiplier falls.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from optimize.linalg import Array, dagger, hermitian_part, norm
from optimize.sdp.curvature import Curvature
from optimize.sdp.frontal import Frontal
from optimize.sdp.packing import pack, packed_map, sandwich
from optimize.sdp.program import LARGEST_TENSOR, Block, Term
from optimize.sdp.solvers.cone import Cone
from optimize.sdp.watch import Watch

_MOST_STEPS = 1000


def _on_bound(block: Block, packed: Array) -> Array:
    return block.basis.T @ np.ascontiguousarray((block.basis.T @ packed).T)


def _kronecker_parts(cone: Cone, term: Term, part: Array) -> tuple[Array, Array]:
    """Return one term's Hessian in h and its pull on Q, as sums of a few Kronecker products."""
    block, gauge, (rows, spectators, size) = cone.block, term.gauge, part.shape
    kraus, slope = (cone.adjoint @ factor.reshape(rows, -1) for factor in (term.jet[0], part))
    ee, ea, aa = (
        (dagger(left) @ right).reshape(spectators, size, spectators, size).swapaxes(1, 2)
        for left, right in ((kraus, kraus), (kraus, slope), (slope, slope))
    )
    # E†W (E h A† + A h† E†) W A, and the curvature's G h. Up to a sign, h† is h.
    sign = 1 if gauge.hermitian else -1
    lefts = [ee, sign * ea, term.gram(cone.multiplier)]
    rights = [aa.swapaxes(0, 1), ea.swapaxes(0, 1), np.eye(size)]
    left, right = (
        np.vstack([factor.reshape(-1, size * size) for factor in side]) for side in (lefts, rights)
    )
    tensor = (left.T @ right).reshape((size,) * 4).transpose(1, 2, 0, 3).reshape(size * size, -1)
    hessian = 2 * (gauge.transposed @ (gauge.transposed @ tensor).T.conj()).real
    half = gauge.between(
        *((cone.scaling @ factor).reshape(block.size, -1, size) for factor in (kraus, slope))
    )
    return hessian, pack(half + dagger(half), block.real)


def _dense_element(cone: Cone) -> Array:
    block, metric = cone.block, cone.scaling @ cone.adjoint
    bound = _on_bound(block, sandwich(metric, block.copies, block.real))
    if not block.terms:
        return bound
    count = len(block.variables)
    matrix = np.empty((count + len(block.gauge_variables),) * 2)
    matrix[:count, :count] = bound
    (term, part), *others = block.columns(cone.amplitude)
    if others or part.shape[1] > block.rows or part.shape[2] ** 4 > LARGEST_TENSOR:
        jacobian = cone.scaled(block.jacobian(cone.amplitude))
        packed, marginal = pack(jacobian, block.real), block.marginal(cone.unscaled(jacobian))
        matrix[count:, count:] = packed @ packed.T + block.curvature(cone.multiplier)
    else:
        matrix[count:, count:], marginal = _kronecker_parts(cone, term, part)
    matrix[:count, count:] = -(block.basis.T @ marginal.T)
    matrix[count:, :count] = matrix[:count, count:].T
    return matrix


class Direct:
    """This takes a Cholesky factor of the whole Newton matrix."""

    def __init__(self, cones: Sequence[Cone], frontal: Frontal) -> None:
        self._factor = frontal.factor(map(_dense_element, cones))

    def solve(self, force: Array, slack: float) -> tuple[Array, dict[int, Array]]:
        return self._factor.solve(force), {}


class Iterative:
    """This runs conjugate gradients, for an h with far more entries than its multipliers have.

    h is eliminated by `Curvature`, which leaves (1 + J C⁻¹ Jᵀ) z on the scaled multipliers z of
    its blocks. That is nearly diagonal in the eigenbasis of the scaled A A†. With its diagonal in
    its place, the variables of Q are solved for directly, so each iterate is exactly causal.
    """

    def __init__(self, cones: Sequence[Cone], frontal: Frontal, watch: Watch) -> None:
        self._cones, self._watch = cones, watch
        self._curvature = Curvature([c.block for c in cones], [c.multiplier for c in cones])
        self._bases = [self._eigenbasis(cone) for cone in cones]
        self._factor = frontal.factor(
            self._element(cone.block, *basis[1:]) if cone.block.terms else _dense_element(cone)
            for cone, basis in zip(cones, self._bases, strict=True)
        )

    def _eigenbasis(self, cone: Cone) -> tuple[Array, Array, Array]:
        """Return a basis of the scaled space, the same unscaled, and the diagonal's inverse."""
        if not cone.block.terms:
            return np.eye(cone.block.rows), cone.scaling, np.ones(cone.scaling.shape)
        scaled = cone.adjoint @ cone.amplitude
        turn = np.linalg.eigh(scaled @ dagger(scaled))[1]
        basis, diagonal = cone.scaling @ turn, np.ones(turn.shape)
        for term, part in cone.block.columns(cone.amplitude):
            vectors, weights = self._curvature.eigenbasis(term.gauge)
            kraus, slope = (
                np.tensordot(basis.conj(), factor @ vectors, (0, 0))
                for factor in (term.jet[0], part)
            )
            # Jᵀz is E†zA + A†zE, or their difference if h is antisymmetric.
            halves = (kraus, slope), (slope, kraus if term.gauge.hermitian else -kraus)
            for (first, second), (third, fourth) in itertools.product(halves, halves):
                left = np.einsum("isp,itp->istp", first.conj(), third) @ weights
                right = np.einsum("jsq,jtq->jstq", second, fourth.conj())
                diagonal += (left.reshape(len(left), -1) @ right.reshape(len(left), -1).T).real
        return turn, basis, 1 / np.maximum(diagonal, 1)

    @staticmethod
    def _element(block: Block, basis: Array, weights: Array) -> Array:
        """Return the element of X → Tr_copies of U (weights ∘ U†(X ⊗ 1)U) U†."""
        split = basis.reshape(block.size, block.copies, -1)
        pairs = np.einsum("iap,kbp->ikabp", split, split.conj())
        left, right = (product.reshape(block.size**2, -1) for product in (pairs @ weights, pairs))
        tensor = (left @ dagger(right)).reshape((block.size,) * 4)
        return _on_bound(block, packed_map(tensor, block.real))

    def _gauge(self, changes: Sequence[Array], force: Array) -> Array:
        total = force.copy()
        for cone, (_, basis, _), change in zip(self._cones, self._bases, changes, strict=True):
            if cone.block.terms:
                weighted = basis @ change @ dagger(basis) @ cone.amplitude
                total[cone.block.gauge_variables] += cone.block.pull_back(weighted)
        return self._curvature.solve(total)

    def _slack_changes(self, step: Array) -> list[Array]:
        pairs = zip(self._cones, self._bases, strict=True)
        return [dagger(basis) @ cone.linear_move(step)[1] @ basis for cone, (_, basis, _) in pairs]

    def _projected(self, residuals: Sequence[Array], force: Array) -> tuple[Array, list[Array]]:
        """Return the step of Q that would serve, were J C⁻¹ Jᵀ diagonal, and the residuals left."""
        parts = list(zip(self._cones, self._bases, residuals, strict=True))
        force = force.copy()
        for cone, (_, basis, weights), residual in parts:
            marginal = cone.block.marginal(basis @ (weights * residual) @ dagger(basis))
            force[cone.block.variables] -= marginal @ cone.block.basis
            force[cone.block.gauge_variables] = 0
        step = self._factor.solve(force)
        return step, [
            hermitian_part(residual + dagger(basis) @ cone.block.bound(step) @ basis)
            for cone, (_, basis, _), residual in parts
        ]

    def _weighted(self, residuals: Sequence[Array]) -> list[Array]:
        return [basis[2] * part for basis, part in zip(self._bases, residuals, strict=True)]

    def solve(self, force: Array, slack: float) -> tuple[Array, dict[int, Array]]:
        """Iterate until no block misses its aim by more than `slack` times its least eigenvalue."""
        nothing, start = 0 * force, self._curvature.solve(force)
        step, residuals = self._projected(self._slack_changes(start), force)
        changes = self._weighted(residuals)
        step += self._gauge(changes, force)
        residuals = [a - b for a, b in zip(self._slack_changes(step), changes, strict=True)]
        allowed = [slack * cone.spectrum.min() for cone in self._cones]
        heading, last = [0 * change for change in changes], np.inf
        for _ in range(_MOST_STEPS):
            # Q takes its share at once (Gould, Hribar and Nocedal, 2001). Left in the residuals,
            # its rounding would swamp them near the optimum.
            bound, residuals = self._projected(residuals, nothing)
            step, fresh = step + bound, self._weighted(residuals)
            if self._watch.stopped or all(map(np.less, map(norm, residuals), allowed)):
                break
            if not (size := _overlap(fresh, residuals)) > 0:
                break
            heading, last = _combined(fresh, size / last, heading), size
            whole = self._gauge(heading, nothing)
            images = _combined(heading, -1, self._slack_changes(whole))
            length = size / _overlap(heading, images)
            step, changes = step + length * whole, _combined(changes, length, heading)
            residuals = _combined(residuals, -length, images)
        pairs = zip(self._bases, changes, strict=True)
        return step, dict(enumerate(turn @ matrix @ dagger(turn) for (turn, _, _), matrix in pairs))


def _overlap(first: Sequence[Array], second: Sequence[Array]) -> float:
    return float(sum(map(np.vdot, first, second)).real)


def _combined(first: Sequence[Array], factor: float, second: Sequence[Array]) -> list[Array]:
    return [a + factor * b for a, b in zip(first, second, strict=True)]
