"""This says how the control qubits of a SWITCH stand for the orders of a group.

The group is built up through ever larger subgroups. Each of those stages has a control for every
rearrangement that it adds, and at most one control of a stage is set.
"""

import itertools
from functools import lru_cache, reduce

from optimize.orders import Order, Orders, after, generated

Stages = tuple[tuple[Order, ...], ...]


def swaps_of(order: Order) -> list[tuple[int, int]]:
    """List the fewest exchanges that bring the uses into this order."""
    held, swaps = list(range(len(order))), []
    for place, use in enumerate(order):
        if (source := held.index(use)) != place:
            held[place], held[source] = held[source], held[place]
            swaps.append((place, source))
    return swaps


def _exchange(first: int, second: int, uses: int) -> Order:
    return tuple({first: second, second: first}.get(use, use) for use in range(uses))


@lru_cache(maxsize=64)
def stages_of(uses: int, orders: Orders) -> Stages:
    """List the rearrangement that each control makes. All orders take a Fisher-Yates shuffle."""
    if not orders:
        return tuple(tuple(_exchange(a, b, uses) for a in range(b)) for b in range(1, uses))
    rest = sorted(orders, key=lambda order: (len(swaps_of(order)), order))
    stages: list[tuple[Order, ...]] = []
    while rest := [one for one in rest if one not in (inner := _reached(stages, uses))]:
        earlier = list(itertools.chain(*stages))
        outer = min((generated([*earlier, order], uses) for order in rest), key=len)
        moves, covered = [], set(inner)
        for order in rest:
            if order in outer and order not in covered:
                moves.append(order)
                covered |= {after(one, order) for one in inner}
        stages.append(tuple(moves))
    return tuple(stages)


def _reached(stages: list[tuple[Order, ...]], uses: int) -> Orders:
    return generated(itertools.chain(*stages), uses)


def control_count(uses: int, orders: Orders) -> int:
    return sum(map(len, stages_of(uses, orders))) if orders else uses * (uses - 1) // 2


def branches_of(uses: int, orders: Orders) -> dict[int, Order]:
    """Return the order for each value that the controls take. The first is their lowest bit."""
    bits, same, branches = itertools.count(), tuple(range(uses)), {}
    stages = stages_of(uses, orders)
    choices = [[(0, same), *((1 << next(bits), move) for move in stage)] for stage in stages]
    for chosen in itertools.product(*choices):
        branches[sum(bit for bit, _ in chosen)] = reduce(after, (move for _, move in chosen), same)
    return branches
