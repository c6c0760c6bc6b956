"""These are the semidefinite programs of the three risks, as the QFI's solvers read them."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm
from scipy import sparse
from scipy.linalg import eigh

from optimize.linalg import Array, column_space, dagger, hermitian_part, orthogonal_complement
from optimize.machine import require_memory
from optimize.risk.comb import String
from optimize.risk.outlets import Outlet
from optimize.sdp.packing import congruence, pack, unpack
from optimize.sdp.program import Block, Program, Term, Variables, newton_memory

Parts = Mapping[String, Array]
Family = Callable[[Parts], tuple[list[Outlet], int]]


class Corner(NamedTuple):
    """A corner is an inequality for Ω: it stands in these places of a matrix, beside the rest.

    Attributes:
        matrices: Those of the `variables`, of which the first is λ.
    """

    places: Sequence[slice]
    variables: Array
    matrices: Array
    constant: Array


def _changed(block: Block, **parts: Any) -> Block:
    kept = {
        name: getattr(block, name)
        for name in ("size", "copies", "variables", "basis", "terms", "weight", "real")
    }
    return Block(**(kept | parts))


def _program(placed: list[tuple[tuple[float, ...], Block]], count: int) -> Program:
    blocks = tuple(block for _, block in sorted(placed, key=lambda pair: pair[0]))
    total = sum(block.weight * block.centre().trace().real for block in blocks)
    for block in blocks:  # so that the maximally mixed strategy has the weight 1
        block.weight /= total
    return Program(blocks, count)


def _span(jet: Array) -> Array:
    return column_space(np.hstack([part / (norm(part) or 1) for part in jet]), 1e-12)


def information_program(parts: Parts, family: Family) -> Program:
    """Write Theorem 1 for one derivative. Its value is a quarter of the QFI."""
    outlets, count = family({string: _span(jet) for string, jet in parts.items()})
    variables, placed = Variables(count, "complex"), []
    ranks = [jet.shape[2] ** 2 for jet in parts.values()]
    bound, rows = (
        max(sizes)
        for sizes in zip(*((len(o.block.variables), o.block.rows) for o in outlets), strict=True)
    )
    require_memory(
        newton_memory(bound, max(ranks), sum(ranks), rows, free=True),
        "this risk",
        "Try fewer uses.",
    )
    gauges = {string: variables.free_gauge(jet.shape[2]) for string, jet in parts.items()}
    for block, reach, place in outlets:
        jets = {
            string: [reach(string, jet[0]), reach(string, 1j * jet[1])]
            for string, jet in parts.items()
        }
        terms = [
            Term(np.array(jet), gauges[string])
            for string, jet in jets.items()
            if jet[0] is not None
        ]
        placed.append((place, _changed(block, terms=terms)))
    return _program(placed, variables.count)


class Cornered(NamedTuple):
    """This is a program, with what reads its solution.

    Attributes:
        jets: Each part on its span, by the place in the program of the block that holds its Ω.
    """

    program: Program
    jets: dict[int, Array]


def _cornered(
    parts: Parts, family: Family, corner: Callable[[Array, int, int], Corner], shared: int
) -> Cornered:
    """Ω is a variable. `corner` takes a part, the first shared variable and the first free one."""
    spans = {string: _span(jet) for string, jet in parts.items()}
    widest = max(
        span.shape[1] + len(jet) * jet.shape[2]
        for span, jet in zip(spans.values(), parts.values(), strict=True)
    )
    require_memory(30.0 * widest**4, "this risk", "Try fewer uses.")
    outlets, count = family(spans)
    omegas, placed, weights = {}, [], dict.fromkeys(parts, 0.0)
    for string, span in spans.items():
        omegas[string], count = count + np.arange(span.shape[1] ** 2), count + span.shape[1] ** 2
    reached = [
        {s: m for s, span in spans.items() if (m := o.reach(s, span)) is not None} for o in outlets
    ]
    grams = [
        np.sum([np.einsum("asc,bsc->ab", m, m.conj()) for m in maps.values()], axis=0)
        for maps in reached
    ]
    # Ω's share of the centre, with which every block stays definite
    share = 0.5 / max(
        eigh(gram, outlet.block.centre(), eigvals_only=True)[-1]
        for outlet, maps, gram in zip(outlets, reached, grams, strict=True)
        if maps
    )
    for (block, _, place), maps, gram in zip(outlets, reached, grams, strict=True):
        if maps:
            own = (
                unpack(sparse.csr_array(block.basis).toarray().T, block.size, False)
                if block.copies > 1
                else None
            )
            basis = (
                sparse.csr_array(block.basis).toarray()
                if own is None
                else pack(np.kron(own, np.eye(block.copies)), False).T
            )
            basis[:, 0] -= share * pack(gram, False)
            basis = np.hstack(
                [basis, *(-congruence(m.swapaxes(0, 1), False) for m in maps.values())]
            )
            variables = np.concatenate([block.variables, *(omegas[string] for string in maps)])
            block = _changed(block, size=block.rows, copies=1, variables=variables, basis=basis)
        for string, matrix in maps.items():
            weights[string] += block.weight * norm(matrix) ** 2 / matrix.shape[2]
        placed.append((place, block))
    first, count, jets = count, count + shared, {}
    for string, span in spans.items():
        size, jet = span.shape[1], dagger(span) @ parts[string]
        places, variables, matrices, constant = corner(jet, first, count)
        units = np.zeros((size**2, *constant.shape), complex)
        for at in places:
            units[:, at, at] = unpack(np.eye(size**2), size, False)
            matrices[0, at, at] += share * np.eye(size)
        block = Block(
            size=len(constant),
            copies=1,
            variables=np.concatenate([variables, omegas[string]]),
            basis=pack(np.concatenate([matrices, units]), False).T,
            terms=[],
            weight=weights[string] / len(places),
            real=False,
            constant=-constant,
        )
        jets[block], count = jet, max(count, variables.max() + 1)
        placed.append(((0, *string), block))
    program = _program(placed, count)
    return Cornered(program, {program.blocks.index(block): jet for block, jet in jets.items()})


def periodic_program(parts: Parts, family: Family) -> Program:
    """Its value is the most of Σ |E[exp(iφ) p(outcome)]|, by [[Ω + Δ, D], [D†, Ω - Δ]] ⪰ 0."""

    def corner(jet: Array, shared: int, free: int) -> Corner:
        size, (cosine, sine) = jet.shape[1], 2 * hermitian_part(jet[1:] @ dagger(jet[0]))
        units = np.concatenate([np.zeros((1, size, size)), unpack(np.eye(size**2), size, False)])
        constant = 2 * hermitian_part(np.kron([[0, 1], [0, 0]], cosine + 1j * sine))
        variables = np.array([0, *range(free, free + size**2)])
        return Corner(
            (slice(size), slice(size, None)), variables, np.kron(np.diag([1, -1]), units), constant
        )

    return _cornered(parts, family, corner, 0).program


def weighted_program(parts: Parts, family: Family, root: Array) -> Cornered:
    """Write the dual of the Nagaoka-Hayashi bound, 1/λ², for the weight rootᵀ root of trace 1.

    [[Ω, Y], [Y†, λ + R]] ⪰ 0, where block i of Y is 2 Σ_j Λ_ij T_j + iE h_i, with ⟨Λ, root⟩ = 1.
    The blocks R_ij = -R_ji are anti-Hermitian.
    """
    count = len(root)
    others = orthogonal_complement(root.reshape(-1, 1)).T.reshape(-1, *root.shape)

    def corner(jet: Array, shared: int, free: int) -> Corner:
        _, size, rank = jet.shape
        whole, gauges = size + count * rank, 1j * unpack(np.eye(rank**2), rank, False)
        at = [slice(size + k * rank, size + (k + 1) * rank) for k in range(count)]

        def placed(matrices: Array, rows: slice, columns: slice) -> Array:
            wide = np.zeros((len(matrices), whole, whole), complex)
            wide[:, rows, columns] = matrices
            return wide + dagger(wide)

        mixed = np.einsum("nij,jar->nair", np.array([root, *others]), 2 * jet[1:])
        constant, *moves = placed(
            mixed.reshape(len(mixed), size, -1), slice(size), slice(size, None)
        )
        own = np.concatenate(
            [
                *(placed(jet[0] @ gauges, slice(size), one) for one in at),
                *(placed(gauges, one, other) for one, other in itertools.combinations(at, 2)),
            ]
        )
        variables = np.array(
            [0, *range(shared, shared + len(moves)), *range(free, free + len(own))]
        )
        matrices = np.array([np.diag(np.arange(whole) >= size), *moves, *own])
        return Corner((slice(size),), variables, matrices, constant)

    return _cornered(parts, family, corner, len(others))
