"""These loops over a state work on four numbers at a time, in the processor's vector lanes.

A gate mixes a few rows of a state, which are called a group. The runs of numbers that it treats
alike are often too short for a compiler to vectorise. So the arithmetic on one group is traced into
vector instructions here, for two pairs of numbers from anywhere in the state. A pair is one complex
number or two real ones. The rows of a state must hold whole pairs.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_INT, _PAIR = ir.IntType(64), ir.VectorType(ir.DoubleType(), 2)
_FAST = "contract", "reassoc", "nsz"


class Lanes:
    """Lanes are four numbers in one register. Arithmetic on them writes instructions."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def __add__(self, other: "Lanes") -> "Lanes":
        return Lanes(self.builder, self.builder.fadd(self.value, other.value, flags=_FAST))

    def __sub__(self, other: "Lanes") -> "Lanes":
        return Lanes(self.builder, self.builder.fsub(self.value, other.value, flags=_FAST))

    def __mul__(self, other: "Lanes") -> "Lanes":
        return Lanes(self.builder, self.builder.fmul(self.value, other.value, flags=_FAST))

    def picked(self, *lanes: int, beside: "Lanes | None" = None) -> "Lanes":
        """Return these of its lanes, which those of `beside` follow."""
        mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
        other = (beside or self).value
        return Lanes(self.builder, self.builder.shuffle_vector(self.value, other, mask))

    def swapped(self) -> "Lanes":
        return self.picked(1, 0, 3, 2)

    def times_i(self) -> "Lanes":
        return self.swapped() * Lanes(self.builder, self.value.type([-1.0, 1.0] * 2))


def dot(factors: Sequence[Lanes], values: Sequence[Lanes]) -> Lanes:
    first, *rest = (factor * value for factor, value in zip(factors, values, strict=True))
    return sum(rest, first)


class Group(NamedTuple):
    """A group gives the body of a loop its rows, in either of two states.

    Attributes:
        load, store: They take the state's number and a level, or what `level` returns.
        numbers: It gives so many of the loop's coefficients, each in every lane.
        pairs: It gives them two at a time, for the two numbers of a pair.
        level: It gives one entry of the loop's table of levels.
    """

    complex: bool
    load: Callable[[int, Any], Lanes]
    store: Callable[[int, Any, Lanes], None]
    numbers: Callable[[int], list[Lanes]]
    pairs: Callable[[int], list[Lanes]]
    level: Callable[[int], Any]


def swept(sums: int) -> Callable[[Callable[[Group], Sequence[Lanes]]], Any]:
    """Turn the arithmetic on one group into a loop that compiled code can call.

    The loop takes two states of one shape, the digits, its coefficients and its table of levels.
    The digits (low, high, bits) put the level i + (j << bits) at i × low + j × high rows into its
    group. For one digit, `high` is 0. The loop returns the totals of what the body returns.
    """

    def decorate(body: Callable[[Group], Sequence[Lanes]]) -> Any:
        def typed(typing: Any, a: Any, b: Any, digits: Any, numbers: Any, levels: Any) -> Any:
            def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
                arrays = [
                    context.make_array(kind)(context, builder, values[k])
                    for k, kind in ((0, a), (1, b), (3, numbers), (4, levels))
                ]
                totals = _loop(builder, body, sums, a.dtype == types.complex128, arrays, values[2])
                return context.make_tuple(builder, signature.return_type, totals)

            three = types.UniTuple(types.int64, 3)
            return types.Tuple([types.float64] * sums)(a, b, three, numbers, levels), generate

        return intrinsic(typed)

    return decorate


def _loop(b: Any, body: Any, sums: int, whole: bool, arrays: list[Any], digits: Any) -> list[Any]:
    """Write the loop. A spot is a group's first row and the number of a pair in that row."""
    *states, numbers, levels = arrays
    low, high, bits = (b.extract_value(digits, k) for k in range(3))
    rows, columns = (b.extract_value(states[0].shape, k) for k in range(2))
    zero, one = _INT(0), _INT(1)
    columns, last = columns if whole else b.lshr(columns, one), b.sub(b.shl(one, bits), one)
    mask, single = b.mul(last, b.add(low, high)), b.icmp_signed("==", high, zero)
    count = b.mul(columns, b.lshr(rows, b.select(single, bits, b.add(bits, bits))))
    odd = b.trunc(count, ir.IntType(1))  # then each spot fills both halves of the lanes
    strides = [b.extract_value(state.strides, 0) for state in states]
    before, loop = b.block, b.append_basic_block()
    b.branch(loop)
    b.position_at_end(loop)
    carried = [b.phi(kind) for kind in (_INT, _INT, *[ir.VectorType(ir.DoubleType(), 4)] * sums)]

    def following(row: Any, column: Any) -> tuple[Any, Any]:
        ends = b.icmp_signed("==", column := b.add(column, one), columns)
        below = b.and_(b.add(b.or_(row, mask), one), b.not_(mask))
        return b.select(ends, below, row), b.select(ends, zero, column)

    first = carried[0], carried[1]
    second = [b.select(odd, *either) for either in zip(first, following(*first), strict=True)]

    def pointers(state: int, level: Any) -> list[Any]:
        level = _INT(level) if isinstance(level, int) else level
        into = b.add(b.mul(b.and_(level, last), low), b.mul(b.lshr(level, bits), high))
        data = b.bitcast(states[state].data, ir.IntType(8).as_pointer())
        data = b.gep(data, [b.mul(into, strides[state])])
        spots = (b.add(b.mul(r, strides[state]), b.shl(c, _INT(4))) for r, c in (first, second))
        return [b.bitcast(b.gep(data, [spot]), _PAIR.as_pointer()) for spot in spots]

    def load(state: int, level: Any) -> Lanes:
        lower, upper = (Lanes(b, b.load(pointer, align=8)) for pointer in pointers(state, level))
        return lower.picked(0, 1, 2, 3, beside=upper)

    def store(state: int, level: Any, lanes: Lanes) -> None:
        for pointer, half in zip(pointers(state, level), ((0, 1), (2, 3)), strict=True):
            b.store(lanes.picked(*half).value, pointer, align=8)

    def constants(count: int, size: int) -> list[Lanes]:
        with b.goto_block(before):
            data = b.bitcast(numbers.data, ir.VectorType(ir.DoubleType(), size).as_pointer())
            loaded = (Lanes(b, b.load(b.gep(data, [_INT(k)]), align=8)) for k in range(count))
            return [lanes.picked(*list(range(size)) * (4 // size)) for lanes in loaded]

    def level(index: int) -> Any:
        with b.goto_block(before):
            return b.load(b.gep(levels.data, [_INT(index)]))

    group = Group(whole, load, store, lambda n: constants(n, 1), lambda n: constants(n, 2), level)
    totals = [Lanes(b, old) + new for old, new in zip(carried[2:], body(group), strict=True)]
    later = [*following(*second), *(total.value for total in totals)]
    for phi, value in zip(carried, later, strict=True):
        phi.add_incoming(phi.type(None), before)
        phi.add_incoming(value, loop)
    after = b.append_basic_block()
    b.cbranch(b.icmp_signed("<", later[0], rows), loop, after)
    b.position_at_end(after)
    share = b.select(odd, ir.DoubleType()(0.5), ir.DoubleType()(1))
    halves = (total + total.picked(2, 3, 0, 1) for total in totals)
    return [b.fmul(share, b.extract_element((h + h.swapped()).value, zero)) for h in halves]
