"""This writes each family as inequalities Q ⊗ 1 ⪰ Σ RΩR† on any operator Ω of all uses.

The least λ = x[0] that they allow is the most that a strategy of the family makes of tr(WΩ). Ω has
a block for each string of charges, which lies in a known span.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from optimize.linalg import Array, column_space, dagger, orthogonal_complement
from optimize.machine import require_memory
from optimize.risk.comb import String
from optimize.sdp.packing import congruence, pack, unpack
from optimize.sdp.program import Block

_ROUNDING = 1e-7
Reach = Callable[[String, Array], Array | None]


class Outlet(NamedTuple):
    """An outlet is a block without its right side.

    Those that only link the Q of a chain reach no string.

    Attributes:
        reach: R times the columns of one string, indexed (row, term of the sum, column).
        place: Blocks that share variables are neighbours in this order.
    """

    block: Block
    reach: Reach
    place: tuple[float, ...] = (math.inf,)


def _block(size: int, copies: int, variables: Array, basis: Any, weight: float) -> Block:
    return Block(
        size=size,
        copies=copies,
        variables=variables,
        basis=basis,
        terms=[],
        weight=weight,
        real=False,
    )


def outlets_of(
    family: str, spans: Mapping[String, Array], d_in: int, d_out: int, *, uses: int
) -> tuple[list[Outlet], int]:
    """Return a family's outlets, with the number of their variables."""
    orders, state = (
        list(itertools.permutations(range(uses))),
        _block(1, d_in, np.zeros(1, int), np.ones((1, 1)), 1.0),
    )
    if family == "par":
        axes = [*range(0, 2 * uses, 2), *range(1, 2 * uses, 2), 2 * uses]

        def inputs_first(string: String, columns: Array) -> Array:
            return (
                columns.reshape(*[d_in, d_out] * uses, -1)
                .transpose(axes)
                .reshape(d_in**uses, d_out**uses, -1)
            )

        return [Outlet(_block(1, d_in**uses, state.variables, state.basis, 1.0), inputs_first)], 1
    if family == "swi":

        def one_order(number: int, string: String, columns: Array) -> Array:
            return columns.reshape(len(orders), d_in, d_out, -1)[number]

        return [Outlet(state, partial(one_order, number)) for number in range(len(orders))], 1
    if family == "ico":
        basis = _no_signalling(d_in, d_out, uses)
        block = _block((d_in * d_out) ** uses, 1, np.arange(basis.shape[1]), basis, 1.0)
        return [Outlet(block, lambda string, columns: columns[:, None])], basis.shape[1]
    outlets, count = list[Outlet](), 1
    for number, order in enumerate(orders if family == "sup" else orders[:1]):
        chain = _Chain(spans, order, d_in, d_out, count)
        outlets += [outlet._replace(place=(number, *outlet.place)) for outlet in chain.outlets()]
        count = chain.count
    return outlets, count


def _no_signalling(d_in: int, d_out: int, uses: int) -> Array:
    """Pack products of one operator for each slot: first a channel, then those of no trace."""
    count = float(d_in**2 * (d_out**2 - 1) + 1) ** uses
    require_memory(
        50 * count * (d_in * d_out) ** (2 * uses), f"the risk of ICO at {uses} uses", "Try fewer."
    )
    identity = pack(np.eye(d_out), False)[:, None]
    traceless = unpack(orthogonal_complement(identity).T, d_out, False)
    letters = np.kron(unpack(np.eye(d_in**2), d_in, False), traceless)
    letters = np.concatenate([[np.eye(d_in * d_out) / d_out], letters])
    return pack(reduce(np.kron, [letters] * uses), False).T


class _Chain:
    """A chain is Q_k ⊗ 1 ⪰ Tr_out Q_(k+1) for one order, cut to what the first k uses reach."""

    def __init__(
        self, spans: Mapping[String, Array], order: Sequence[int], d_in: int, d_out: int, first: int
    ) -> None:
        self._order, self._d_in, self._d_out, self.count = order, d_in, d_out, first
        parts = defaultdict[String, list[Array]](list)
        for string, span in spans.items():
            for depth in range(len(order)):
                prefix = tuple(string[use] for use in order[:depth])
                parts[prefix].append(self._in_order(span).reshape((d_in * d_out) ** depth, -1))
        self._supports = {
            prefix: column_space(np.hstack(listed), _ROUNDING) for prefix, listed in parts.items()
        }
        self._variables: dict[String, Array] = {}
        for prefix, support in self._supports.items():
            self._variables[prefix] = self.count + np.arange(support.shape[1] ** 2 if prefix else 0)
            self.count += len(self._variables[prefix])
        largest = max(map(len, self._variables.values())) * d_in**2
        require_memory(10.0 * largest**2, f"the risk of {len(order)} uses", "Try fewer.")

    def _in_order(self, columns: Array) -> Array:
        legs = columns.reshape(*[self._d_in * self._d_out] * len(self._order), -1)
        return legs.transpose(*self._order, len(self._order))

    def _within(self, prefix: String, columns: Array) -> Array:
        """Return it indexed (support and input, output, column)."""
        support = self._supports[prefix]
        moved = dagger(support) @ columns.reshape(len(support), -1)
        return moved.reshape(len(moved) * self._d_in, self._d_out, -1)

    def _reach(self, prefix: String, string: String, columns: Array) -> Array | None:
        if (
            len(prefix) + 1 < len(string)
            or tuple(string[use] for use in self._order[:-1]) != prefix
        ):
            return None
        return self._within(prefix, self._in_order(columns))

    def _centre(self, prefix: String) -> Array:
        """Return a centre that falls just fast enough for every block to be definite."""
        share = (self._d_out * (1 + 1 / len(self._order))) ** -len(prefix)
        return pack(share * np.eye(self._supports[prefix].shape[1]), False)

    def outlets(self) -> Iterator[Outlet]:
        for prefix, support in self._supports.items():
            size, weight, own = (
                support.shape[1],
                self._d_in ** -len(prefix),
                self._variables[prefix],
            )
            children = [other for other in self._supports if other and other[:-1] == prefix]
            variables = np.concatenate([[0], own, *(self._variables[child] for child in children)])
            if children:
                beside = np.eye(size * self._d_in).reshape(-1, size, self._d_in).transpose(2, 0, 1)
                maps = {prefix: congruence(beside, False)} | {
                    child: -congruence(
                        self._within(child[:-1], self._supports[child]).swapaxes(0, 1), False
                    )
                    for child in children
                }
                centre = sum(part @ self._centre(node) for node, part in maps.items())
                basis = np.column_stack([centre, *(part for node, part in maps.items() if node)])
                block = _block(size * self._d_in, 1, variables, basis, weight)
            else:
                basis = sparse.hstack(
                    [self._centre(prefix)[:, None], sparse.eye_array(size**2, len(own))], "csr"
                )
                block = _block(size, self._d_in, variables, basis, weight)
            yield Outlet(block, partial(self._reach, prefix), (*prefix, math.inf))
