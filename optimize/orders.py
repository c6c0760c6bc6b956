"""This holds the groups of orders that a SWITCH may superpose.

An order lists the uses, counted from 0, in the sequence in which they run.
"""

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np

from optimize.errors import InputError, TooLargeError, one_of

Order = tuple[int, ...]
Orders = tuple[Order, ...]  # a whole group in sorted order, or none at all for `ALL`
ALL: Orders = ()
_LARGEST = 5040  # orders that are listed; each is a branch of the simulation


def after(first: Order, second: Order) -> Order:
    """Return the order that results from rearranging the uses twice."""
    return tuple(first[place] for place in second)


def generated(generators: Iterable[Order], uses: int) -> Orders:
    """List every order that these lead to."""
    generators, found = list(generators), [tuple(range(uses))]
    seen = set(found)
    for order in found:  # it grows as more are reached
        new = {after(order, generator) for generator in generators} - seen
        seen |= new
        found += new
        if len(found) > _LARGEST:
            raise TooLargeError(f'these generate over {_LARGEST:,} orders; use orders="all"')
    return tuple(sorted(found))


def group_of(generators: Iterable[Order], uses: int) -> Orders:
    """Return the generated group, or `ALL` if it lacks no order."""
    group, count = generated(generators, uses), 1
    for factor in range(2, uses + 1):
        if (count := count * factor) > len(group):
            return group
    return ALL


def cyclic(uses: int) -> Orders:
    return group_of([(*range(1, uses), 0)], uses)


def listed(orders: Orders, uses: int) -> Orders:
    return orders or tuple(itertools.permutations(range(uses)))


def commute(orders: Orders, uses: int) -> bool:
    """Say whether the group is abelian."""
    pairs = itertools.combinations(orders, 2)
    return all(after(a, b) == after(b, a) for a, b in pairs) if orders else uses <= 2


def checked_orders(orders: Any, uses: int) -> Orders:
    """Read "all", "cyclic", or a list of permutations that generate a group."""
    if isinstance(orders, str):
        return cyclic(uses) if one_of("orders", orders, ("all", "cyclic")) == "cyclic" else ALL
    example = [(*range(1, uses), 0)]
    if not np.iterable(orders) or not (given := list(orders)):
        raise InputError(f'orders must be "all", "cyclic" or a list such as {example}')
    if not any(map(np.iterable, given)):
        raise InputError(f"orders is a list of permutations, so write a single one as {example}")
    return group_of([_checked_order(order, uses) for order in given], uses)


def _checked_order(order: Any, uses: int) -> Order:
    places = list(order) if np.iterable(order) else []
    whole = all(isinstance(k, int | np.integer) and not isinstance(k, bool) for k in places)
    if whole and sorted(places) == list(range(uses)):
        return tuple(map(int, places))
    hint = "; they count from 0" if whole and sorted(places) == list(range(1, uses + 1)) else ""
    raise InputError(
        f"each of orders must be a permutation of the uses 0 to {uses - 1}, and "
        f"{str(order)[:60]} is not{hint}"
    )
