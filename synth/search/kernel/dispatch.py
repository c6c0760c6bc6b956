"""One entry to all models. The choice is made by type, so only one is ever compiled."""

from typing import Any

from numba.extending import overload

from optimize.linalg import Array
from synth.search.kernel.chain import Chain, Free, chain_information, free_information
from synth.search.kernel.measured import Measured, measured_information
from synth.search.kernel.purified import Purified, purified_information

Model = Purified | Chain | Free | Measured
_SIMULATORS = {
    Purified: purified_information,
    Chain: chain_information,
    Free: free_information,
    Measured: measured_information,
}


def evaluate(x: Array, ops: Array, width: int, model: Model, gradient: Array) -> float:
    """The value of a circuit. Its gradient is written into `gradient`."""
    return float(_SIMULATORS[type(model)](x, ops, width, model, gradient))


@overload(evaluate, strict=False, inline="always")
def _in_compiled_code(x: Any, ops: Any, width: Any, model: Any, gradient: Any) -> Any:
    chosen = _SIMULATORS[model.instance_class]
    return lambda x, ops, width, model, gradient: chosen(x, ops, width, model, gradient)
