"""Algorithm 1: the optimal QFI of a family, certified, and a strategy that reaches it."""

import logging
import math
import warnings
from collections.abc import Callable, Sequence
from functools import partial

from optimize.channel import Channel, require_channel
from optimize.channel.symmetry import Frame, find_frame
from optimize.errors import InputError, TooLargeError, one_of, whole_number
from optimize.families import FAMILIES
from optimize.families.base import to_user_basis
from optimize.linalg import Array
from optimize.machine import blas_threads, require_memory
from optimize.optimum import Optimum, promised_width
from optimize.sdp.certificate import Bracket
from optimize.sdp.program import Program
from optimize.sdp.solvers import candidates, solver_named
from optimize.sdp.solvers.conic import conic_memory
from optimize.strategy import Strategy

_log = logging.getLogger("qfisynth")
_AIM = 1e-8  # the relative width that solvers work towards
_MOST_USES = 200  # even the smallest programs take a time that grows as the cube of the uses
_REMEDY = (
    "Try fewer uses. Upper bounds for any number come from `qfisynth bounds` or qfisynth.bounds, "
    "and long Seq circuits from a design with max_qubits."
)


def optimal_qfi(
    channel: Channel,
    uses: int,
    family: str = "seq",
    *,
    solver: str = "auto",
    symmetry: bool = True,
    strategy_sdp: bool = False,
) -> Optimum:
    """The greatest QFI that a family of strategies draws from `uses` uses (Theorem 1).

    Args:
        family: "par", "seq", "swi", "sup" or "ico", in any letter case.
        solver: "auto", "interior", "clarabel", or any semidefinite solver that CVXPY knows.
        symmetry: Whether to look for phase covariance and reality, and reduce by them.
        strategy_sdp: Find the strategy by step (ii)'s own program, not from step (i)'s multipliers.
    """
    uses, family = whole_number("uses", uses, 1), one_of("family", family, FAMILIES)
    solver = str(solver).lower()
    if solver != "auto":
        solver_named(solver)
    frame = _frame(channel, family, symmetry)
    needed = _memory(frame, uses, family)
    what = f"{FAMILIES[family].title} at {uses} uses"
    require_memory(needed, what, _REMEDY)
    if uses > _MOST_USES:
        raise TooLargeError(f"{what} is past the limit of {_MOST_USES} uses. {_REMEDY}")
    with blas_threads(None if needed > 1e8 else 1):
        formulation = FAMILIES[family].formulate(frame, uses)
        bracket, solver = solved(formulation.program, solver, frame.scale > 0, what)
        if strategy_sdp and frame.scale:
            _second_step(formulation.program, bracket, solver)
        residual = bracket.saddle_residual()
    # Rounding, and the part of the channel that its symmetry left out.
    margin, scale = 1e-12 + 10 * uses * frame.leak, 4 * frame.scale**2
    lower, upper = sorted([bracket.lower, bracket.upper])
    optimum = Optimum(
        family,
        uses,
        scale * lower * (1 - margin),
        scale * upper * (1 + margin),
        abs(bracket.width) + 2 * margin <= promised_width(uses),
        residual,
        solver,
        _populations=formulation.populations(bracket.strategy) if formulation.populations else None,
        _recover=partial(_strategy, frame, uses, family, formulation.expand, bracket.strategy),
    )
    if not optimum.certified:
        warnings.warn(f"no solver closed the bracket: {optimum}", RuntimeWarning, stacklevel=2)
    return optimum


def memory_needed(channel: Channel, uses: int, family: str) -> float:
    """The bytes that `optimal_qfi` would take, estimated without building anything."""
    return _memory(_frame(channel, family, True), uses, family)


def _frame(channel: Channel, family: str, symmetry: bool) -> Frame:
    tied = FAMILIES[family].tied
    if require_channel(channel).d_in != channel.d_out and tied:
        raise InputError(
            f"SWI feeds each output into the next input, so it needs equal dimensions, "
            f"not {channel.d_in} and {channel.d_out}"
        )
    return find_frame(channel, reduce=symmetry, tied=tied)


def _memory(frame: Frame, uses: int, family: str) -> float:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        try:
            return FAMILIES[family].memory(frame, uses)
        except OverflowError:
            return math.inf


def solved(program: Program, requested: str, signal: bool, what: str) -> tuple[Bracket, str]:
    bracket = Bracket(program)
    if not signal:
        bracket.upper = 0.0
        return bracket, "none"
    for name in candidates(program, requested):
        if program.variables > 1000:
            _log.info("%s: solving for %d unknowns (%s)", what, program.variables, name)
        try:
            for point in solver_named(name)(program, _AIM):
                bracket.offer(point)
                if bracket.width < _AIM:
                    break
        except InputError as error:
            if requested != "auto":
                raise
            _log.info("%s is skipped: %s", name, error)
        if bracket.width < (1e-6 if name == "interior" else 5 * _AIM):
            break
    if bracket.upper == math.inf:
        raise InputError(f"the solver {name} returned no solution; try another")
    return bracket, name


def _second_step(program: Program, bracket: Bracket, solver: str) -> None:
    from optimize.sdp.solvers import modelled  # CVXPY takes a second to import

    require_memory(conic_memory(program), "step (ii)'s program", "Leave strategy_sdp off.")
    name = modelled.installed("clarabel" if solver == "interior" else solver)
    bracket.forget_strategy()
    for point in modelled.solve_strategy(program, bracket.x, _AIM, solver=name):
        bracket.offer(point)


def _strategy(
    frame: Frame,
    uses: int,
    family: str,
    expand: Callable[[Sequence[Array]], Array],
    blocks: Sequence[Array],
) -> Strategy:
    legs = FAMILIES[family].legs(uses)
    size = frame.d_in ** legs.count("i") * frame.d_out ** legs.count("o")
    require_memory(float(min(100 * size**2, 10**40)), f"the dense strategy for {uses} uses")
    operator = to_user_basis(expand(blocks), frame, legs).astype(complex)
    return Strategy(family, uses, frame.d_in, frame.d_out, operator)
