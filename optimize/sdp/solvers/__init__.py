"""These are solvers for a `Program`, and the order in which to try them."""

from collections.abc import Callable, Iterator
from functools import partial

from optimize.errors import InputError
from optimize.machine import memory_limit, require_memory
from optimize.sdp.program import Point, Program
from optimize.sdp.solvers import direct, interior
from optimize.sdp.solvers.conic import conic_memory
from optimize.sdp.solvers.licence import mosek_obstacle

Solver = Callable[..., Iterator[Point]]


def solver_named(name: str) -> Solver:
    if name == "interior":
        return interior.solve
    if name == "clarabel":
        return direct.solve
    if name == "mosek" and (obstacle := mosek_obstacle()):
        raise InputError(f"{obstacle}, or leave the solver unnamed to use the open ones")
    from optimize.sdp.solvers import modelled  # CVXPY takes a second to import

    return partial(modelled.solve, solver=modelled.installed(name))


def candidates(program: Program, requested: str) -> list[str]:
    """List the solvers to try, best first."""
    size = conic_memory(program)
    if requested != "auto":
        if requested not in ("interior", "scs"):
            require_memory(size, f"the solver {requested}", "Leave the solver unnamed.")
        return [requested]
    # Clarabel has less overhead for each block, but its cost grows with the sixth power of a size,
    # and it stalls where blocks share many variables.
    order = ["interior", "clarabel"] if size < 1e8 else ["interior"]
    local = max(len(block.variables) for block in program.blocks) <= 30
    if local and size / len(program.blocks) < 1.5e5:
        order = ["clarabel", "interior"]
    return ["mosek"] * (size < min(memory_limit(), 1e10) and not mosek_obstacle()) + order
