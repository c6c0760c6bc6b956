"""A strategy is the operator that meets the uses."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from optimize.linalg import Array
from optimize.machine import require_memory
from optimize.orders import ALL, Orders, listed


@dataclass(frozen=True, eq=False, repr=False)
class Strategy:
    """This strategy is exactly valid.

    Attributes:
        operator: Its smallest description. For seq, and for one branch of sup, the comb P^(N) on
            (in_1, out_1, ..., in_N). For par, the state of all inputs. For swi, the state of the
            first input. For ico, and for swi and sup of unequal uses, the process matrix.
        orders: For swi and sup, those that are superposed. It is empty if all are.
    """

    family: str
    uses: int
    d_in: int
    d_out: int
    operator: Array
    orders: Orders = ALL

    @property
    def choi(self) -> Array:
        """Return the Choi operator P̃ on (in_1, out_1, ..., in_N, out_N), without the future."""
        size, uses = (self.d_in * self.d_out) ** self.uses, self.uses
        require_memory(64.0 * size**2, f"the Choi operator of {uses} uses")
        if len(self.operator) == size:
            return self.operator
        if self.family == "par":
            full = np.kron(self.operator, np.eye(self.d_out**uses))
            order = [leg for use in range(uses) for leg in (use, uses + use)]
            return _permuted(full, [self.d_in] * uses + [self.d_out] * uses, order)
        if self.family == "swi":
            branch = switch_branch(self.operator, uses)
        else:
            branch = np.kron(self.operator, np.eye(self.d_out))
        if self.family == "seq":
            return branch
        orders = listed(self.orders, uses)
        return sum((in_order(branch, order) for order in orders), 0 * branch) / len(orders)

    def __repr__(self) -> str:
        return f"<Strategy {self.family}, {self.uses} uses: operator of size {len(self.operator)}>"


def switch_branch(state: Array, uses: int) -> Array:
    """Return the state, with each output wired to the next input."""
    identity = np.eye(len(state))
    return reduce(np.kron, [state, *[np.outer(identity, identity)] * (uses - 1), identity])


def in_order(branch: Array, order: Sequence[int]) -> Array:
    """Return an operator whose slot k holds use `order[k]`, with its slots sorted by use."""
    size = round(len(branch) ** (1 / len(order)))
    return _permuted(branch, [size] * len(order), np.argsort(order).tolist())


def _permuted(operator: Array, dimensions: list[int], order: list[int]) -> Array:
    axes = [*order, *(len(order) + leg for leg in order)]
    return operator.reshape(dimensions * 2).transpose(axes).reshape(operator.shape)
