"""One entry to all objectives. The choice is made by type, so only one is ever compiled."""

from typing import Any

from numba.extending import overload

from optimize.linalg import Array
from synth.search.kernel.chain import Chain, Free, chain_information, free_information
from synth.search.kernel.measured import Measured, measured_information
from synth.search.kernel.purified import Objective, purified_information

Goal = Objective | Chain | Free | Measured
_OBJECTIVES = {
    Objective: purified_information,
    Chain: chain_information,
    Free: free_information,
    Measured: measured_information,
}


def evaluate(x: Array, ops: Array, width: int, goal: Goal, gradient: Array) -> float:
    """The objective. Its gradient is written into `gradient`."""
    return float(_OBJECTIVES[type(goal)](x, ops, width, goal, gradient))


@overload(evaluate, strict=False, inline="always")
def _in_compiled_code(x: Any, ops: Any, width: Any, goal: Any, gradient: Any) -> Any:
    chosen = _OBJECTIVES[goal.instance_class]
    return lambda x, ops, width, goal, gradient: chosen(x, ops, width, goal, gradient)
