"""This inverts the Hessian of Tr(P A A†) in a free h without forming it.

On each block of h it is h → Gh + hG, with G = E†PE, which is diagonal in the eigenbasis of G.
"""

from collections.abc import Sequence

import numpy as np

from optimize.linalg import Array, dagger
from optimize.sdp.program import Block, Gauge

_ROUNDING = 1e-15  # of the largest eigenvalue; below it, a sum of two is not known


class Curvature:
    def __init__(self, blocks: Sequence[Block], strategy: Sequence[Array]) -> None:
        grams: dict[int, tuple[Gauge, Array]] = {}
        for block, part in zip(blocks, strategy, strict=True):
            for term in block.terms:
                earlier = grams.get(id(term.gauge), (None, 0))[1]
                grams[id(term.gauge)] = term.gauge, earlier + term.gram(part)
        self._parts = {}
        for key, (gauge, gram) in grams.items():
            values, vectors = np.linalg.eigh(gram)
            sums = np.abs(values[:, None] + values) + _ROUNDING * values[-1] + 1e-100
            self._parts[key] = gauge, vectors, 1 / sums

    def eigenbasis(self, gauge: Gauge) -> tuple[Array, Array]:
        """Return the eigenbasis of G, and the inverse Hessian on each entry of h in it."""
        return self._parts[id(gauge)][1:]

    def solve(self, right: Array) -> Array:
        """Apply the inverse, which is zero on the variables of Q."""
        x = np.zeros(len(right))
        for gauge, vectors, weights in self._parts.values():
            force = (gauge.basis @ (right[gauge.variables] / gauge.counts)).reshape(vectors.shape)
            h = vectors @ (weights * (dagger(vectors) @ force @ vectors)) @ dagger(vectors)
            x[gauge.variables] = (h.conj().ravel() @ gauge.basis).real / gauge.counts
        return x
