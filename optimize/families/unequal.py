"""These are Par, SWI and ICO for uses that cannot be exchanged, where permutations do not help."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np
from scipy import sparse

from optimize.channel.run import Run
from optimize.channel.symmetry import Frame
from optimize.families import branches
from optimize.families.base import Formulation, jet_product, state_block
from optimize.families.branches import String
from optimize.families.slot import fill_unused_sectors, slot_basis, slot_sizes
from optimize.linalg import Array
from optimize.sdp.packing import pack
from optimize.sdp.program import Block, Program, Term, Variables, newton_memory
from optimize.strategy import in_order, switch_branch


def _strings(run: Run) -> Iterator[tuple[String, Array, Array]]:
    """List each string of charges, with its jet and the (input, output) pairs of its rows."""
    level: list[tuple[String, Array, Array]]
    level = [((), branches.first_jet(run), np.zeros((1, 0), int))]
    for frame in run.slots:
        level = [
            (
                (*string, charge),
                branches.after_use(jet, frame, sector),
                np.column_stack(
                    [pairs.repeat(len(sector.pairs), 0), np.tile(sector.pairs, len(pairs))]
                ),
            )
            for string, jet, pairs in level
            for charge, sector in enumerate(frame.sectors)
        ]
    return ((string, branches.closed(jet, run.remembers), pairs) for string, jet, pairs in level)


def _number(digits: Array, base: int) -> Array:
    return digits @ base ** np.arange(digits.shape[1])[::-1]


def parallel_memory(run: Run) -> float:
    if len(levels := list(branches.sizes(run, narrow=False))) < run.uses:
        return math.inf
    last, slots = levels[-1].items(), run.slots
    copies = math.prod(float(max(map(len, frame.inputs))) for frame in slots)
    groups = math.prod(float(len(frame.inputs)) for frame in slots)
    ranks = sum(count * rank**2 for (_, rank), count in last)
    entries = sum(count * rows * rank for (rows, rank), count in last)
    terms = min(groups * levels[-1].total(), sum(count * rows for (rows, _), count in last))
    stored = 400 * entries + 6e4 * groups + 1e4 * terms
    return stored + newton_memory(1, ranks, ranks, copies, free=True)


def parallel(run: Run) -> Formulation:
    slots, variables = run.slots, Variables(1, run.field)
    d_in, d_out, uses = slots[0].d_in, slots[0].d_out, run.uses
    groups = [
        np.ravel_multi_index(np.ix_(*levels), (d_in,) * uses).ravel()
        for levels in itertools.product(*(frame.inputs for frame in slots))
    ]
    group_of, place = np.zeros((2, d_in**uses), int)
    for number, rows in enumerate(groups):
        group_of[rows], place[rows] = number, np.arange(len(rows))
    terms: list[list[Term]] = [[] for _ in groups]
    for _, jet, pairs in _strings(run):
        gauge, digits = variables.free_gauge(jet.shape[2]), np.divmod(pairs, d_out)
        inputs, outputs = map(_number, digits, (d_in, d_out))
        for number in np.unique(group_of[inputs]) if jet.size else ():
            members = np.flatnonzero(group_of[inputs] == number)
            members = members[np.lexsort((outputs[members], place[inputs[members]]))]
            split = jet[:, members].reshape(2, len(groups[number]), -1, jet.shape[2])
            terms[number].append(Term(split, gauge))
    blocks = (state_block(group, d_in**-uses, run.real) for group in terms)
    return Formulation(Program(tuple(blocks), variables.count), partial(_scattered, groups))


def _scattered(rows: Sequence[Array], blocks: Sequence[Array], size: int = 0) -> Array:
    dense = np.zeros((size or sum(map(len, rows)),) * 2, blocks[0].dtype)
    for indices, block in zip(rows, blocks, strict=True):
        dense[np.ix_(indices, indices)] = block
    return dense


def switch_memory(run: Run) -> float:
    gauge = math.prod(float(frame.jet.shape[3]) ** 2 for frame in run.slots)
    size = run.frames[0].d_in
    stored = math.factorial(run.uses) * (6e4 + 400 * size**2 * gauge**0.5 + 10 * gauge)
    return stored + newton_memory(1, gauge, gauge, size, free=True)


def switch(run: Run) -> Formulation:
    """Make one block for each order. The frames must be the channels' own bases."""
    slots, variables, blocks = run.slots, Variables(1, "complex"), []
    size, orders = slots[0].d_in, list(itertools.permutations(range(run.uses)))
    gauge = variables.free_gauge(math.prod(frame.jet.shape[3] for frame in slots))
    for order in orders:
        jet = np.array([np.eye(size), np.zeros((size, size))])  # (2, input, operators..., output)
        for use in order:
            jet = jet_product(jet, slots[use].jet.swapaxes(2, 3), partial(np.tensordot, axes=1))
        jet = jet.transpose(0, 1, -1, *(2 + np.argsort(order))).reshape(2, size, size, -1)
        blocks.append(state_block([Term(jet, gauge)], 1 / (size * len(orders)), False))
    return Formulation(Program(tuple(blocks), variables.count), partial(_expand_switch, orders))


def _expand_switch(orders: Sequence[Sequence[int]], states: Sequence[Array]) -> Array:
    chains = (switch_branch(state, len(orders[0])) for state in states)
    return np.sum(list(map(in_order, chains, orders)), axis=0)


def indefinite_memory(run: Run) -> float:
    slots = run.slots
    entries, letters = (
        math.prod(map(float, sizes)) for sizes in zip(*map(slot_sizes, slots), strict=True)
    )
    ranks = math.prod(
        float(sum(len(sector.kraus) ** 2 for sector in frame.sectors)) for frame in slots
    )
    rows = math.prod(float(max(len(sector.pairs) for sector in frame.sectors)) for frame in slots)
    return 40 * entries * letters + newton_memory(letters, ranks, ranks, rows, free=True)


def indefinite(run: Run) -> Formulation:
    """Q is a no-signalling channel: any sum of products of one operator for each slot."""
    run = replace(run, frames=tuple(frame.complex() for frame in run.frames))
    slots, rows, blocks = run.slots, [], []
    letters = [_letters(frame) for frame in slots]
    variables = Variables(math.prod(len(alphabet[0]) for alphabet in letters), "complex")
    pairs = slots[0].d_in * slots[0].d_out
    for string, jet, digits in _strings(run):
        products = reduce(
            np.kron, (alphabet[q] for alphabet, q in zip(letters, string, strict=True))
        )
        basis = pack(products, False).T
        used = np.flatnonzero(basis.any(axis=0))
        rows.append(_number(digits, pairs))
        blocks.append(
            Block(
                size=jet.shape[1],
                copies=1,
                variables=used,
                basis=sparse.csr_array(basis[:, used]),
                terms=[Term(jet[:, :, None], variables.free_gauge(jet.shape[2]))],
                weight=slots[0].d_in ** -run.uses,
                real=False,
            )
        )

    def expand(multipliers: Sequence[Array]) -> Array:
        return fill_unused_sectors(_scattered(rows, multipliers, pairs**run.uses), slots)

    return Formulation(Program(tuple(blocks), variables.count), expand)


def _letters(frame: Frame) -> list[Array]:
    """Return each sector's blocks of a Hermitian basis of the slot, with the centre first."""
    letters, odd = slot_basis(frame).letters()
    hermitian = letters * np.where(odd, 1j, 1)[:, None]
    return [hermitian[:, entries] for entries in slot_basis(frame).entries]
