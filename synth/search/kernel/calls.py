"""Let compiled code call other compiled code by its address.

Called by name, a function would be optimised again inside each caller, and would be compiled even
where it never runs. Each callee is a C function that takes a pointer to a tuple of its arguments.
"""

import hashlib
import inspect
from collections.abc import Callable, Hashable
from functools import cache, partial
from types import FunctionType
from typing import Any

import numpy as np
from llvmlite import ir
from numba import cfunc, typeof, types
from numba.extending import intrinsic

from synth.search.kernel.cache import ALLOCATING, allocating, compiled_by

_ADDRESSES: dict[Hashable, Any] = {}
_RECENT: dict[Hashable, tuple[int, Any]] = {}  # each model is held, so that its id stays its own
_REMEMBERED = 16


def _kind(value: Any) -> Any:
    """Return all that decides Numba's type of a value, which is ten times as slow to find."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    return (type(value), *map(_kind, value)) if isinstance(value, tuple) else type(value)


def address_of(
    function: Callable[..., float], arguments: tuple[Any, ...], model: Any = None
) -> int:
    """Compile a function of a pointer for arguments like these, unless that has been done.

    A model is recognised at once, so all arguments that go with it must be of one type.
    """
    if model is not None:
        if (known := _RECENT.get((function, id(model)))) is None:
            if len(_RECENT) > _REMEMBERED:
                _RECENT.clear()
            known = _RECENT[function, id(model)] = address_of(function, arguments), model
        return known[0]
    if (key := (function, _kind(arguments))) not in _ADDRESSES:
        signature = types.float64(types.CPointer(typeof(arguments)))
        # Two threads may both compile it, and the code of the first must stay alive.
        _ADDRESSES.setdefault(
            key, compiled_by(partial(cfunc, signature, _nrt=function in ALLOCATING), function)
        )
    return int(_ADDRESSES[key].address)


def _unpacking(pointer: Any) -> float:
    return callee(*pointer[0])  # type: ignore[name-defined]  # noqa: F821


@cache
def score_address(score: Callable[..., float]) -> int:
    """Compile an objective's score on its own, so that no simulator goes stale when it changes."""
    function = FunctionType(
        _unpacking.__code__, {"callee": allocating(score), "__name__": __name__}
    )
    try:
        source = inspect.getsource(inspect.getmodule(score) or score)
    except (OSError, TypeError):  # it was typed at a prompt
        source = repr((score.__code__.co_code, score.__code__.co_consts, score.__code__.co_names))
    digest = hashlib.sha256((score.__qualname__ + source).encode()).hexdigest()
    function.__qualname__ = f"score_{digest[:16]}"  # it names the file in the cache
    ALLOCATING.add(function)
    return address_of(function, (np.empty((2, 2, 2)), np.empty(2), np.empty((2, 2, 2))))


@intrinsic
def call(typing: Any, address: Any, arguments: Any) -> Any:
    """In compiled code, call the function at an address with a tuple that holds no bool."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        with builder.goto_entry_block():
            slot = builder.alloca(values[1].type)
        builder.store(values[1], slot)
        kind = ir.FunctionType(ir.DoubleType(), [slot.type])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), [slot])

    return types.float64(types.int64, arguments), generate
