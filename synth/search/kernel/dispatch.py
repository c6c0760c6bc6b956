"""One entry to all models. Only the simulator that a model needs is ever compiled.

Compiled code calls a simulator by its address. Calling it by name would have Numba optimise the
whole simulator again inside each caller, which takes longer than compiling it.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
from numba import typeof, types
from numba.core import cgutils
from numba.extending import intrinsic

from optimize.linalg import Array
from synth.search.kernel.chain import Chain, Free, chain_information, free_information
from synth.search.kernel.measured import Measured, measured_information
from synth.search.kernel.purified import Purified, purified_information

Model = Purified | Chain | Free | Measured
_SIMULATORS: dict[type, Any] = {
    Purified: purified_information,
    Chain: chain_information,
    Free: free_information,
    Measured: measured_information,
}
_ADDRESSES: dict[Hashable, int] = {}


def evaluate(x: Array, ops: Array, width: int, model: Model, gradient: Array) -> float:
    """The value of a circuit. Its gradient is written into `gradient`."""
    return float(_SIMULATORS[type(model)](x, ops, width, model, gradient))


def _arguments(model: types.Type) -> tuple[types.Type, ...]:
    return types.float64[::1], types.int64[:, ::1], types.int64, model, types.float64[::1]


def _kind(value: Any) -> Any:
    """All that decides Numba's type of a value, which is ten times as slow to find."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    return (type(value), *map(_kind, value)) if isinstance(value, tuple) else type(value)


def simulator_address(model: Model) -> int:
    if (kind := _kind(model)) not in _ADDRESSES:
        simulator, arguments = _SIMULATORS[type(model)], _arguments(typeof(model))
        simulator.compile(arguments)
        result = simulator.overloads[arguments]
        _ADDRESSES[kind] = result.library.get_pointer_to_function(result.fndesc.mangled_name)
    return _ADDRESSES[kind]


@intrinsic
def call_simulator(
    typing: Any, address: Any, x: Any, ops: Any, width: Any, model: Any, gradient: Any
) -> Any:
    """In compiled code, `evaluate` by the simulator at an address."""
    kinds = _arguments(model)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        convention = context.call_conv
        kind = convention.get_function_type(types.float64, kinds)
        simulator = builder.inttoptr(arguments[0], kind.as_pointer())
        status, value = convention.call_function(
            builder, simulator, types.float64, kinds, arguments[1:]
        )
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return value

    return types.float64(types.int64, *kinds), generate
