"""This writes the dual of Theorem 1 for a chain of teeth as a sum of squares.

Before tooth k, the probe and the ancillas are in a state with some columns, for all that was lost.
Let S_k be that state after the tooth, with a row for each level of the ancillas, and a column for
each input level and column. Whatever the teeth are, the optimum exceeds 4 ‖Ψ' + Ψg‖² at the dual's
gauge g by Σ_k ‖S_k R_k‖², where R_k R_k† is the slack of the k-th inequality.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optimize.linalg import Array
from optimize.sdp.packing import congruence, pack
from optimize.sdp.program import Block, Program, Term, Variables
from optimize.sdp.solvers import interior

_FAINT, _AIM = 1e-7, 1e-8


class Slack(NamedTuple):
    """The slack has the roots R_k and the gauge g, with the optimum that they bound.

    Attributes:
        states: The S_k of an optimal strategy, with the likeliest level first.
        chances: The weight of each of those levels in the strategy's comb.
    """

    roots: list[Array]
    gauge: Array
    optimum: float = 1.0
    states: Sequence[Array] = ()
    chances: Sequence[Array] = ()


def slack_of(start: Array, links: Sequence[Array], orbits: Array) -> Slack:
    """Solve the dual. It steers a search and proves nothing, so it is not certified.

    Args:
        start: The one row of the first state.
        links: What follows each tooth, indexed (input, column, output, new column). The last one's
            new columns are those of Ψ, and then those of Ψ'.
        orbits: A label for each entry of the gauge, if some entries must be equal.
    """
    supports, blocks, count = [start], [], 1
    own, share = np.zeros(0, int), 1.0
    for number, link in enumerate(links):
        size, (d_in, _, d_out, columns) = len(supports[-1]), link.shape
        reached = np.einsum("sc,icon->sion", supports[-1], link).reshape(-1, columns)
        # The centre falls just fast enough for every block to be definite.
        basis = np.column_stack([pack(share * np.eye(size), False), np.eye(size**2, len(own))])
        variables, weight = np.append(0, own), float(d_in) ** -(number + 1)
        if number + 1 < len(links):
            left, sizes, right = np.linalg.svd(reached, full_matrices=False)
            rank = int((sizes > _FAINT * sizes[0]).sum())
            supports.append(sizes[:rank, None] * right[:rank])
            own, count = count + np.arange(rank**2), count + rank**2
            share /= d_out * (1 + 1 / len(links))
            beside = congruence(
                np.eye(size * d_in).reshape(-1, size, d_in).transpose(2, 0, 1), False
            )
            traced = congruence(left[:, :rank].reshape(-1, d_out, rank).swapaxes(0, 1), False)
            basis = np.hstack([beside @ basis, -traced])
            basis[:, 0] -= traced @ pack(share * np.eye(rank), False)
            variables, size, d_in, terms = np.append(variables, own), size * d_in, 1, []
        else:
            numbers, n = Variables(count, "complex"), columns // 2
            gauge = (
                numbers.gauges([orbits.reshape(n, n)])[0] if len(orbits) else numbers.free_gauge(n)
            )
            value, slope = np.moveaxis(reached.reshape(-1, d_out, 2, n), 2, 0)
            terms, count = [Term(np.array([value, 1j * slope]), gauge)], numbers.count
        blocks.append(
            Block(
                size=size,
                copies=d_in,
                variables=variables,
                basis=basis,
                terms=terms,
                weight=weight,
                real=False,
            )
        )
    for point in interior.solve(Program(tuple(blocks[::-1]), count), _AIM):
        if point.gap < _AIM:
            break
    x, roots, states, chances = point.x, [], [], []
    for block, support, comb in zip(blocks, supports, point.multipliers[::-1], strict=True):
        values, vectors = np.linalg.eigh(comb)
        levels = (
            (vectors * np.sqrt(values.clip(0))).conj().T[::-1].reshape(len(comb), len(support), -1)
        )
        states.append((levels.swapaxes(1, 2) @ support).reshape(len(comb), -1))
        chances.append(values[::-1])
        values, vectors = np.linalg.eigh(block.bound(x) - block.needed(block.amplitude(x)))
        kept = values > _FAINT * x[0]
        root = (2 * vectors[:, kept] * np.sqrt(values[kept])).reshape(len(support), -1)
        root = (np.linalg.pinv(support) @ root).reshape(
            support.shape[1], block.rows // len(support), -1
        )
        roots.append(root.swapaxes(0, 1).reshape(support.shape[1] * root.shape[1], -1))
    h = (gauge.basis @ x[gauge.variables]).reshape(n, n)
    return Slack(roots, -1j * h, 4 * float(x[0]), states, chances)
