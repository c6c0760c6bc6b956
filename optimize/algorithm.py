"""Algorithm 1 certifies the optimal QFI of a family, and finds a strategy that reaches it."""

import logging
import math
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from optimize.channel import Dynamics, require_channel
from optimize.channel.dynamics import is_plain
from optimize.channel.run import Run
from optimize.errors import InputError, TooLargeError, one_of, real_number, whole_number
from optimize.families import FAMILIES, family_for
from optimize.families.base import to_user_basis
from optimize.linalg import Array
from optimize.machine import blas_threads, require_memory
from optimize.optimum import InterruptedSolve, Optimum, Populations, promised_width
from optimize.orders import ALL, Orders, checked_orders
from optimize.sdp.certificate import Bracket
from optimize.sdp.program import Point, Program
from optimize.sdp.solvers import candidates, interior, solver_named
from optimize.sdp.solvers.conic import conic_memory
from optimize.sdp.watch import Watch
from optimize.strategy import Strategy

_log = logging.getLogger("qfisynth")
_AIM = 1e-8  # the relative width that solvers work towards
_FEW_BLOCKS = 130  # with more, a second solver takes many seconds for its last two digits
MOST_USES = 200  # even the smallest programs take a time that grows as the cube of the uses
_REMEDY = (
    "Try fewer uses. Upper bounds for any number come from `qfisynth bounds` or qfisynth.bounds, "
    "and long Seq circuits from a design with max_qubits."
)


def optimal_qfi(
    channel: Dynamics,
    uses: int,
    family: str = "seq",
    *,
    orders: Any = None,
    solver: str = "auto",
    symmetry: bool = True,
    strategy_sdp: bool = False,
    tolerance: float | None = None,
    time_limit: float | None = None,
) -> Optimum:
    """Return the greatest QFI that a family of strategies draws from `uses` uses (Theorem 1).

    If the time limit ends the solve, the bracket so far is returned, with a warning. Ctrl-C raises
    `KeyboardInterrupt` as usual, and that exception's `optimum` holds the bracket so far.

    Args:
        family: "par", "seq", "swi", "sup" or "ico", in any letter case.
        orders: For SWI and Sup, those that are superposed: "all", "cyclic", or a list of
            permutations of the uses that generate a group.
        solver: "auto", "interior", "clarabel", or any semidefinite solver that CVXPY knows.
        symmetry: Whether to look for phase covariance and reality, and reduce by them.
        strategy_sdp: Find the strategy by step (ii)'s own program, not from step (i)'s multipliers.
        tolerance: A relative width of the bracket that will do. A wider one comes sooner.
        time_limit: Seconds, after which the solver ends with the step that it is taking.
    """
    aim = None if tolerance is None else real_number("tolerance", tolerance, 1e-9, 1)
    watch = Watch(None if time_limit is None else real_number("time_limit", time_limit, 0))
    require_channel(channel, whole_number("uses", uses, 1))
    with watch.listening():
        return optimum_of(
            channel,
            uses,
            family,
            orders=orders_for(channel, uses, family, orders),
            solver=solver,
            symmetry=symmetry,
            strategy_sdp=strategy_sdp,
            aim=aim,
            watch=watch,
        )


def optimum_of(
    channel: Dynamics,
    uses: int,
    family: str = "seq",
    *,
    orders: Orders = ALL,
    solver: str = "auto",
    symmetry: bool = True,
    strategy_sdp: bool = False,
    aim: float | None = None,
    watch: Watch | None = None,
) -> Optimum:
    """Find the optimum as a step of something longer, which Ctrl-C should end as a whole."""
    uses, family = whole_number("uses", uses, 1), one_of("family", family, FAMILIES)
    if (solver := str(solver).lower()) != "auto":
        solver_named(solver)
    run = _run_of(channel, min(uses, MOST_USES), family, symmetry, orders)
    what = f"{FAMILIES[family].title} at {uses} uses"
    require_memory(
        _memory(run, family),
        f"{what}, and even at {MOST_USES}," if uses > MOST_USES else what,
        _REMEDY,
    )
    if uses > MOST_USES:
        raise TooLargeError(f"{what} is past the limit of {MOST_USES} uses. {_REMEDY}")
    margin, scale = run.margin, 4 * run.scale**2
    with blas_threads(1):
        formulation = family_for(run, family).formulate(run)
    few = len(formulation.program.blocks) <= _FEW_BLOCKS
    widths = (0.99 * aim,) * 2 if aim else (_AIM, 5 * _AIM if few else promised_width(uses) / 10)
    requested = solver
    bracket, solver = solved(formulation.program, solver, run.scale > 0, what, *widths, watch)
    with blas_threads(1):
        if strategy_sdp and run.scale and not (watch and watch.stopped):
            _second_step(formulation.program, bracket, solver, requested == "auto")
        residual = bracket.saddle_residual()
    lower, upper = sorted([bracket.lower, bracket.upper])
    optimum = Optimum(
        family,
        uses,
        scale * lower * (1 - margin),
        scale * upper * (1 + margin),
        abs(bracket.width) + 2 * margin <= max(aim or 0, promised_width(uses)),
        residual,
        solver,
        _populations=formulation.populations(bracket.strategy) if formulation.populations else None,
        _recover=partial(_strategy, run, family, formulation.expand, bracket.strategy),
    )
    if watch and watch.interrupted:
        raise InterruptedSolve(optimum)
    if not optimum.certified:
        late = watch and watch.stopped
        cause = "the solve ran out of time" if late else "no solver closed the bracket"
        warnings.warn(f"{cause}: {optimum}", RuntimeWarning, stacklevel=3)
    return optimum


def symmetric_qfi(channel: Dynamics, populations: Populations) -> float:
    """Return the QFI of Par for a symmetric state of qubits, each of which has a copy."""
    run = _run_of(channel, len(populations.shares) - 1, "par", True, ALL)
    with blas_threads(1):
        bracket = Bracket(family_for(run, "par").formulate(run).program)
        bracket.offer_strategy([np.array([[share]]) for share in populations.shares], bracket.x)
    return 4 * run.scale**2 * bracket.lower


def memory_needed(channel: Dynamics, uses: int, family: str, orders: Orders = ALL) -> float:
    """Estimate the bytes that `optimal_qfi` would take, without building its program."""
    if uses > MOST_USES:
        return math.inf
    return _memory(_run_of(channel, uses, family, True, orders), family)


def orders_for(channel: Dynamics, uses: int, family: str, orders: Any) -> Orders:
    """Check the option `orders`."""
    if orders is None:
        return ALL
    if (family := one_of("family", family, FAMILIES)) not in ("swi", "sup"):
        raise InputError(f"orders is for SWI and Sup, and {FAMILIES[family].title} has no SWITCH")
    if (group := checked_orders(orders, uses)) and not is_plain(channel):
        raise InputError(undefined(channel, family) or "unequal uses take all orders or none")
    return group


def undefined(channel: Dynamics, family: str) -> str | None:
    """Say why a family has no optimum for this channel, if it has none."""
    if channel.environment is not None and family not in ("par", "seq"):
        return (
            f"{FAMILIES[family].title} is not defined for noise with memory: the environment "
            "passes from each use to the next, which fixes their order; use Par or Seq"
        )
    if channel.d_in != channel.d_out and FAMILIES[family].tied:
        return (
            f"SWI feeds each output into the next input, so it needs equal dimensions, "
            f"not {channel.d_in} and {channel.d_out}"
        )
    return None


def _run_of(channel: Dynamics, uses: int, family: str, symmetry: bool, orders: Orders) -> Run:
    if reason := undefined(require_channel(channel), family):
        raise InputError(reason)
    tied = FAMILIES[family].tied  # unequal uses that are wired together must share their basis
    run = Run.of(channel, uses, reduce=symmetry and (is_plain(channel) or not tied), tied=tied)
    return replace(run, orders=orders)


def _memory(run: Run, family: str) -> float:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning), blas_threads(1):
        try:
            return family_for(run, family).memory(run)
        except OverflowError:
            return math.inf


def solved(
    program: Program,
    requested: str,
    signal: bool,
    what: str,
    aim: float,
    enough: float,
    watch: Watch | None = None,
) -> tuple[Bracket, str]:
    """Each solver works towards the width `aim`. The next is tried unless it gets to `enough`."""
    bracket = Bracket(program)
    if not signal:
        bracket.upper = 0.0
        return bracket, "none"
    for name in candidates(program, requested):
        if program.variables > 1000:
            _log.info("%s: solving for %d unknowns (%s)", what, program.variables, name)
        try:
            _offer(solver_named(name)(program, aim, watch=watch), bracket, aim)
        except InputError as error:
            if requested != "auto":
                raise
            _log.info("%s is skipped: %s", name, error)
        if bracket.width < max(enough, 1e-6 * (name == "interior")) or (watch and watch.stopped):
            break
    if bracket.upper == math.inf and watch and watch.stopped:
        _offer(interior.solve(program, aim, 1), bracket, aim)
    if bracket.upper == math.inf:
        raise InputError(f"the solver {name} returned no solution; try another")
    return bracket, name


def _offer(points: Iterator[Point], bracket: Bracket, aim: float) -> None:
    """Check each point that may be good enough. If none is, the last few that were passed over."""
    passed: deque[Point] = deque(maxlen=3)
    for point in points:
        if point.gap > aim:
            passed.append(point)
            continue
        with blas_threads(1):
            bracket.offer(point)
        if bracket.width < aim:
            return
    with blas_threads(1):
        for point in passed:
            bracket.offer(point)


def _second_step(program: Program, bracket: Bracket, solver: str, any_solver: bool) -> None:
    from optimize.sdp.solvers import modelled  # CVXPY takes a second to import

    require_memory(conic_memory(program), "step (ii)'s program", "Leave strategy_sdp off.")
    bracket.forget_strategy()
    # Clarabel can break down on this program, by an accident of rounding.
    spare = ["scs"] * (any_solver or solver == "interior")
    for name in map(modelled.installed, ["clarabel" if solver == "interior" else solver, *spare]):
        for point in modelled.solve_strategy(program, bracket.x, _AIM, solver=name):
            bracket.offer(point)
        if bracket.width < 1e-6:
            return


def _strategy(
    run: Run,
    family: str,
    expand: Callable[[Sequence[Array]], Array],
    blocks: Sequence[Array],
) -> Strategy:
    frame, uses = run.frames[0], run.uses
    legs = family_for(run, family).legs(uses)
    size = frame.d_in ** legs.count("i") * frame.d_out ** legs.count("o")
    require_memory(float(min(100 * size**2, 10**40)), f"the dense strategy for {uses} uses")
    operator = to_user_basis(expand(blocks), run, legs).astype(complex)
    return Strategy(family, uses, frame.d_in, frame.d_out, operator, run.orders)
