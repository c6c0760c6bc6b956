"""Seq and Sup are chains of inequalities Q_k ⊗ 1 ⪰ Tr_out Q_(k+1), split by strings of charges.

Whatever h is, A lies where the Kraus vectors of the first k uses and their derivatives do, so Q_k
loses nothing by being cut down to that support. Its size is then at most twice their number, and
not (d_in d_out)^k.

For equal uses, Sup differs only in that h commutes with the orders, and one order stands
for all. For unequal ones, each order has a chain of its own.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from optimize.channel.run import Run
from optimize.channel.symmetry import Frame, Sector
from optimize.families import branches
from optimize.families.base import Formulation
from optimize.families.branches import String
from optimize.families.completion import with_tooth
from optimize.linalg import Array, dagger
from optimize.sdp.packing import congruence, pack, packed_size
from optimize.sdp.program import Block, Gauge, Program, Term, Variables, newton_memory
from optimize.sdp.schur import invariant_count
from optimize.strategy import in_order

_JOINED_ROWS = 8
_BLOCK_BYTES = 6e4  # of Python's and the solver's own, for a block however small


@dataclass
class _Node:
    """A node is a string of charges.

    Attributes:
        jet: On the support, and scaled so that the maximally mixed strategy is 1/d_in at any depth.
        embedding: From the support to the parent's support ⊗ the sector's pairs.
        first: The first variable of Q, which is a free matrix and λ times `centre`.
        floor: The multiple of the identity in the centre.
        blocks: Their places in the program, one for each group of input levels.
    """

    string: String
    jet: Array
    embedding: Array
    first: int = 0
    floor: float = 0.5
    centre: Array = field(default_factory=lambda: np.ones((1, 1)))
    children: list["_Node"] = field(default_factory=list)
    blocks: list[int] = field(default_factory=list)

    @property
    def size(self) -> int:
        return self.jet.shape[1]


def memory(run: Run, *, superposed: bool) -> float:
    frame, halved = run.frames[(run.uses - 1) % len(run.frames)], 1 + run.real
    levels = [{(1.0, 1.0): 1}, *branches.sizes(run, narrow=True)]
    if len(levels) <= run.uses:
        return math.inf
    gauge = max(rank for _, rank in levels[-1]) ** 2 * len(frame.sectors) / halved
    shared = superposed and run.plain
    if shared and not run.orders:
        entries = sum(len(sector.kraus) ** 2 for sector in frame.sectors)
        gauge = min(gauge, invariant_count(entries, run.uses) / halved)
    size, copies = max(rows for rows, _ in levels[-2]), max(map(len, frame.inputs))
    stored = sum(
        count * (_BLOCK_BYTES * len(frame.inputs) + 30 * rows**4 / halved**2)
        for level in levels[:-1]
        for (rows, _), count in level.items()
    )
    ranks = sum(count * rank**2 for (_, rank), count in levels[-1].items()) / halved
    orders = math.factorial(run.uses) if superposed and not shared else 1
    return orders * stored + newton_memory(
        1.2 * size**2 / halved, gauge, ranks, size * copies, free=not shared
    )


def formulate(run: Run, *, superposed: bool) -> Formulation:
    slots, orders = run.slots, [tuple(range(run.uses))]
    if superposed and not run.plain:
        orders = list(itertools.permutations(range(run.uses)))
    trees = [_tree(run, [slots[use] for use in order]) for order in orders]
    count = 1
    for node in (node for tree in trees for level in tree[1:] for node in level):
        node.first, count = count, count + packed_size(node.size, run.real)
    variables = Variables(count, run.field)
    gauge_of = _gauges(run, variables, shared=superposed and run.plain)
    blocks: list[Block] = []
    for order, tree in zip(orders, trees, strict=True):
        # Children come before their parent, so that the solver's front stays small.
        for node in sorted(itertools.chain(*tree), key=lambda branch: (*branch.string, math.inf)):
            frame = slots[order[len(node.string)]]
            weight = 1 / (frame.d_in * len(orders))
            made = (
                _inner_blocks(node, frame, weight)
                if node.children
                else _last_blocks(node, frame, weight, _last_terms(node, run, order, gauge_of))
            )
            node.blocks = list(range(len(blocks), len(blocks) + len(_groups(node, frame))))
            blocks += made
    expand = partial(_expand_orders, slots, orders, trees)
    if len(orders) == 1:
        expand = partial(_expand, slots, trees[0])
    return Formulation(Program(tuple(blocks), variables.count), expand)


def _tree(run: Run, frames: Sequence[Frame]) -> list[list[_Node]]:
    """Return the nodes at each depth, up to that before the last use."""
    tree = [[_Node((), branches.first_jet(run), np.ones((1, 1)))]]
    # A centre must be definite in every block. The identity is, but may have to halve with each
    # use. So the Gram matrices of E and T are added, which fall only as in the N² bound.
    uses = len(frames)
    of_slope = (1 + 1 / uses) ** np.arange(uses - 1, -1, -1)
    of_value = (1 + uses) * np.cumsum(of_slope[::-1])[::-1]
    shares = np.column_stack([of_value, of_slope]) / (2 * of_value[0])
    for frame, share in zip(frames[:-1], shares[1:], strict=True):
        root = math.sqrt(frame.d_in)
        for node in tree[-1]:
            for charge, sector in enumerate(frame.sectors):
                basis, jet = branches.on_support(branches.after_use(node.jet, frame, sector))
                node.children.append(_Node((*node.string, charge), jet / root, basis * root))
            traced = max(
                np.linalg.norm(np.hstack([trace.reshape(len(trace), -1) for trace in parts]), 2)
                ** 2
                for parts in (list(_traces(node, frame, levels)) for levels in _groups(node, frame))
            )
            for child in node.children:
                child.floor, flat = (
                    node.floor / (traced * (1 + 2 / uses)),
                    child.jet.reshape(2, child.size, -1),
                )
                child.centre = child.floor * np.eye(child.size) + np.tensordot(
                    share, flat @ dagger(flat), 1
                )
        tree.append([child for node in tree[-1] for child in node.children])
    return tree


def _groups(node: _Node, frame: Frame) -> Sequence[Array]:
    """Return the input levels of each block. Tiny blocks cost less when they are solved as one."""
    return [np.arange(frame.d_in)] if node.size * frame.d_in <= _JOINED_ROWS else frame.inputs


def _by_output(array: Array, frame: Frame, sector: Sector, levels: Array) -> Array:
    """Arrange rows (support, pair) as (support, input) and output, for these inputs."""
    split = np.zeros(
        (len(array) // len(sector.pairs), frame.d_in * frame.d_out, array.shape[1]), array.dtype
    )
    split[:, sector.pairs] = array.reshape(len(split), -1, array.shape[1])
    split = split.reshape(len(split), frame.d_in, frame.d_out, -1)[:, levels]
    outputs = {
        pair % frame.d_out for pair in sector.pairs.tolist() if pair // frame.d_out in levels
    }
    return split.reshape(-1, *split.shape[2:])[:, sorted(outputs)]


def _traces(node: _Node, frame: Frame, levels: Array) -> Iterator[Array]:
    """List the Kraus operators of Tr_out for each child, as (row, output, child's row)."""
    for child, sector in zip(node.children, frame.sectors, strict=True):
        yield _by_output(child.embedding, frame, sector, levels)


def _variables_of(node: _Node, real: bool) -> Array:
    return node.first + np.arange(packed_size(node.size, real) if node.string else 0)


def _inner_blocks(node: _Node, frame: Frame, weight: float) -> Iterator[Block]:
    for levels in _groups(node, frame):
        rows = node.size * len(levels)
        beside = np.eye(rows).reshape(rows, node.size, -1).swapaxes(1, 2)
        maps = [(node, congruence(beside.swapaxes(0, 1), frame.real))]
        maps += [
            (child, -congruence(parts.swapaxes(0, 1), frame.real))
            for child, parts in zip(node.children, _traces(node, frame, levels), strict=True)
            if parts.size
        ]
        centre = sum(part @ pack(child.centre, frame.real) for child, part in maps)
        yield Block(
            size=rows,
            copies=1,
            variables=np.concatenate(
                [[0], *(_variables_of(child, frame.real) for child, _ in maps)]
            ),
            basis=np.column_stack([centre, *(part for child, part in maps if child.string)]),
            terms=[],
            weight=weight,
            real=frame.real,
        )


def _last_terms(
    node: _Node, run: Run, order: Sequence[int], gauge_of: Callable[[String, int], Gauge]
) -> list[Term]:
    """List a term for each sector of the last use, with rows (support, pair) and no spectator."""
    frames, terms = [run.frames[use % len(run.frames)] for use in order], []
    for charge, sector in enumerate(frames[-1].sectors):
        jet = branches.closed(branches.after_use(node.jet, frames[-1], sector), run.remembers)
        string = (*node.string, charge)
        if list(order) != sorted(order):  # h is indexed in the order of the entries, not of time
            places = [len(order) - 1 - use for use in order]
            jet = jet[:, :, np.argsort(branches.words(frames, string, places))]
            string = tuple(string[step] for step in np.argsort(order))
        terms.append(Term(jet, gauge_of(string, jet.shape[2])))
    return terms


def _last_blocks(node: _Node, frame: Frame, weight: float, terms: list[Term]) -> Iterator[Block]:
    free = _variables_of(node, frame.real)
    centre = pack(node.centre, frame.real)[:, None]
    if len(free) > 100:
        basis = sparse.hstack([centre, sparse.eye_array(len(free))], format="csr")
    else:
        basis = np.hstack([centre, np.eye(len(centre), len(free))])
    for levels in _groups(node, frame):
        split = [
            Term(
                np.array([_by_output(part, frame, sector, levels) for part in term.jet]), term.gauge
            )
            for term, sector in zip(terms, frame.sectors, strict=True)
        ]
        yield Block(
            size=node.size,
            copies=len(levels),
            variables=np.concatenate([[0], free]),
            basis=basis,
            terms=[term for term in split if term.jet.size],
            weight=weight,
            real=frame.real,
        )


def _gauges(run: Run, variables: Variables, shared: bool) -> Callable[[String, int], Gauge]:
    if shared:
        strings = itertools.product(range(len(run.frames[0].sectors)), repeat=run.uses)
        of_string = branches.shared_gauges(run, list(strings), variables)
        return lambda string, size: of_string(string)
    made: dict[String, Gauge] = {}

    def gauge_of(string: String, size: int) -> Gauge:
        if string not in made:
            made[string] = variables.free_gauge(size)
        return made[string]

    return gauge_of


def _expand(frames: Sequence[Frame], tree: list[list[_Node]], blocks: Sequence[Array]) -> Array:
    total = sum(blocks[index].trace().real for index in tree[0][0].blocks)
    root, supports = np.full((1, 1), total**0.5), [np.ones((1, 1))]
    for frame, level in zip(frames, tree, strict=True):
        wanted = block_diag(*(_root(node, frame, blocks) for node in level))
        root = with_tooth(root, np.hstack(supports), wanted.reshape(len(wanted), -1, frame.d_in))
        if level is not tree[-1]:
            root, pairs = np.kron(root, np.eye(frame.d_out)), np.eye(frame.d_in * frame.d_out)
            supports = [
                np.kron(support, pairs[:, sector.pairs]) @ child.embedding
                for support, node in zip(supports, level, strict=True)
                for child, sector in zip(node.children, frame.sectors, strict=True)
            ]
    return root @ dagger(root)


def _root(node: _Node, frame: Frame, blocks: Sequence[Array]) -> Array:
    """Return a factor of the node's multipliers, indexed (support, (column, input))."""
    parts = []
    for index, levels in zip(node.blocks, _groups(node, frame), strict=True):
        values, vectors = np.linalg.eigh(blocks[index])
        part = np.zeros((node.size, frame.d_in, len(values)), vectors.dtype)
        part[:, levels] = (vectors * np.sqrt(values.clip(0))).reshape(node.size, len(levels), -1)
        parts.append(part)
    return np.concatenate(parts, axis=2).swapaxes(1, 2).reshape(node.size, -1)


def _expand_orders(
    slots: Sequence[Frame],
    orders: Sequence[Sequence[int]],
    trees: Sequence[list[list[_Node]]],
    blocks: Sequence[Array],
) -> Array:
    combs = (
        _expand([slots[use] for use in order], tree, blocks)
        for order, tree in zip(orders, trees, strict=True)
    )
    ends = (np.kron(comb, np.eye(slots[0].d_out)) for comb in combs)
    return np.sum(list(map(in_order, ends, orders)), axis=0)
