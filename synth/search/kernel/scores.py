"""The bridge from a simulator to an objective's score.

A score is compiled on its own and called by its address. So a new objective compiles in a second,
and the simulators neither know of it nor go stale when it changes.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from llvmlite import ir
from numba import cfunc, types
from numba.extending import intrinsic

from synth.search.kernel.cache import compiled_by

_TABLE = types.float64[:, :, ::1]
_SIGNATURE = types.float64(_TABLE, types.float64[::1], _TABLE)


@cache
def _compiled_score(score: Callable[..., float]) -> Any:
    return compiled_by(lambda **options: cfunc(_SIGNATURE, **options), score)


def address_of(score: Callable[..., float]) -> int:
    return int(_compiled_score(score).address)


@intrinsic
def call_score(typing: Any, address: Any, table: Any, settings: Any, pull: Any) -> Any:
    """In compiled code, `score(table, settings, pull)` for the score at an address."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [value.type for value in arguments[1:]])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return types.float64(types.int64, *_SIGNATURE.args), generate
