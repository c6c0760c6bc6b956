"""The routes to gates when nothing has errors, and which one a request takes."""

import contextlib
import logging
import time
from dataclasses import replace
from typing import TYPE_CHECKING

from circuits.record import Record, ceiling, record_of
from optimize.algorithm import optimum_of
from optimize.bounds import ceilings
from optimize.channel import Dynamics
from optimize.channel.run import Run
from optimize.errors import InputError, TooLargeError
from optimize.machine import blas_threads
from optimize.optimum import Optimum, populations_of
from qfisynth._api.reach import (
    LONG,
    is_long,
    may_flag,
    require_exact_route,
    require_verifiable,
    simulated_qubits,
    within_reach,
)
from synth.budget import Budget
from synth.decompose.dicke import dicke_plan
from synth.decompose.teeth import exact_route

if TYPE_CHECKING:
    from synth.routes.grow_prune import Found

_log = logging.getLogger("qfisynth")
_WHOLE_QUBITS = 18  # an experiment on more is slow to simulate as a state vector
_EXACT_READOUT = 50  # CNOTs; after longer teeth, an exact readout would take hundreds


def ideal_record(
    channel: Dynamics, uses: int, family: str, budget: Budget, method: str, solver: str
) -> Record:
    if method == "search" and may_flag(channel, uses, family, budget):
        return _flagged(channel, uses, family, budget, solver)
    return _unflagged(channel, uses, family, budget, method, solver)


def _flagged(channel: Dynamics, uses: int, family: str, budget: Budget, solver: str) -> Record:
    """With flags, unless they fail or a route without them is shorter."""
    from synth.routes.grow_prune import LOOSE
    from synth.routes.jump_flags import search_flagged

    require_verifiable(channel, uses, family)
    optimum = optimum_of(channel, uses, family, solver=solver)
    _log.info("optimal QFI %.8g; compiling with flags", optimum.qfi)
    deadline, records = budget.deadline(), []
    if found := search_flagged(optimum, channel, budget):
        record = record_of(*found.plans[-1], channel, "search", budget, optimum)
        rivalled = family == "seq" and uses >= LONG and budget.tolerance >= LOOSE
        if found.interrupted or time.monotonic() > deadline or (record.optimal and not rivalled):
            return _completed(record, found, optimum)
        records.append(_ended(record, found.ending, False))
    left = None if budget.time_limit is None else max(0.0, deadline - time.monotonic())
    other = _unflagged(channel, uses, family, replace(budget, time_limit=left), "search", solver)
    records.append(replace(other, budget=budget))
    return min(records, key=lambda own: (0, own.plan.cnots) if own.optimal else (1, -own.qfi))


def _unflagged(
    channel: Dynamics, uses: int, family: str, budget: Budget, method: str, solver: str
) -> Record:
    if method == "search" and family == "seq" and is_long(channel, uses, budget):
        return _long(channel, uses, budget, solver)
    symmetric = family == "par" and method == "search" and channel.d_in == channel.d_out == 2
    process = Run.of(channel, uses) if symmetric else None
    if not (process and process.plain and len(process.frames[0].inputs) == 2):
        require_verifiable(channel, uses, family)
    if method == "exact":
        require_exact_route(channel, uses, family)
    optimum = optimum_of(channel, uses, family, solver=solver)
    _log.info("optimal QFI %.8g; compiling (%s)", optimum.qfi, method)
    return {"search": _searched, "narrow": _narrow, "exact": _exact}[method](
        optimum, channel, budget
    )


def _exact(optimum: Optimum, channel: Dynamics, budget: Budget) -> Record:
    with blas_threads(1):
        route = exact_route(optimum, channel)
    if not budget.admits(route.plan):
        raise InputError(
            f"the exact route takes {route.plan.cnots} CNOTs between any of {route.plan.width} "
            "qubits, which the budget does not allow; use the method search"
        )
    record = record_of(route.plan, None, channel, "exact", budget, optimum)
    return replace(record, cnots_before_schmidt=route.cnots_before_schmidt)


def _narrow(optimum: Optimum, channel: Dynamics, budget: Budget) -> Record:
    from synth.routes.grow_prune import narrow_route  # Numba is slow to import

    if optimum.family not in ("seq", "sup"):
        raise InputError("the narrow route is for Seq and Sup; the others need only one state")
    if (plan := narrow_route(optimum, channel, budget)) is None:
        raise TooLargeError(
            "no narrow teeth within the limits reach the optimum; use the method search"
        )
    return replace(record_of(plan, None, channel, "search", budget, optimum), method="narrow")


def _symmetric(optimum: Optimum, channel: Dynamics, budget: Budget) -> Record:
    """Par from its symmetric optimum."""
    if (state := populations_of(optimum)) is None or not budget.admits(plan := dicke_plan(state)):
        raise InputError("there is no symmetric state within the budget")
    if simulated_qubits(channel, optimum.uses, "par", plan.width) <= _WHOLE_QUBITS:
        return replace(
            record_of(plan, None, channel, "search", budget, optimum), method="symmetric"
        )
    record = Record(channel, plan, optimum.lower, "symmetric", budget, "exact", optimum)
    return replace(record, populations=populations_of(optimum))


def _searched(optimum: Optimum, channel: Dynamics, budget: Budget) -> Record:
    from synth.routes.grow_prune import search  # Numba is slow to import

    if optimum.family == "par" and optimum.uses >= LONG:
        with contextlib.suppress(InputError):
            return _symmetric(optimum, channel, budget)
        require_verifiable(channel, optimum.uses, "par")
    found = search(optimum, channel, budget)
    record = record_of(*found.plans[-1], channel, "search", budget, optimum)
    return _completed(record, found, optimum)


def _completed(record: Record, found: "Found", optimum: Optimum) -> Record:
    """What the search found or, if that falls short, a longer route that does not."""
    channel, budget = record.channel, record.budget
    long = optimum.family == "seq" and is_long(channel, optimum.uses, budget)
    if record.optimal or found.interrupted or long:
        return _ended(record, found.ending, found.interrupted)
    short = with_shortfall(record, found.ending)
    if (whole := _fallback(optimum, channel, budget)) is None:
        return short
    note = (
        f"{found.ending or 'the search ran out of effort'} at {record.plan.cnots} CNOTs, "
        f"{record.shortfall:.1e} short of the optimum, so this is the {whole.method} route; "
        "the shorter circuit is design.shorter, and is saved in the folder shorter"
    )
    return replace(
        whole,
        notes=(note,),
        shorter=short,
        readout_method="search" if whole.plan.cnots > _EXACT_READOUT else whole.readout_method,
    )


def _fallback(optimum: Optimum, channel: Dynamics, budget: Budget) -> Record | None:
    """The first route that reaches the optimum within the budget."""
    with contextlib.suppress(InputError):
        if optimum.uses >= 4:
            return (_symmetric if optimum.family == "par" else _narrow)(optimum, channel, budget)
    with contextlib.suppress(InputError):
        require_exact_route(channel, optimum.uses, optimum.family)
        return _exact(optimum, channel, budget)
    return None


def _ended(record: Record, ending: str, interrupted: bool) -> Record:
    """After Ctrl-C nobody wants to wait for a second search, so the readout is exact."""
    record = replace(record, readout_method="exact") if interrupted else record
    if record.optimum and not record.optimal:
        return with_shortfall(record, ending)
    return (
        replace(record, notes=(f"{ending}; this is the best circuit so far",)) if ending else record
    )


def with_shortfall(record: Record, ending: str) -> Record:
    limited = record.budget.limits_circuit
    cause = ending or ("the budget binds" if limited else "the search ran out of effort")
    return replace(
        record,
        notes=(f"{cause}: the QFI is {100 * (record.shortfall or 0):.3g}% below the optimum",),
    )


def _long(channel: Dynamics, uses: int, budget: Budget, solver: str) -> Record:
    from circuits.rivals import ideal_baselines  # Numba and Aer are slow to import
    from synth.routes.repeated import search_long

    known, rough = within_reach(channel, uses), ceilings(channel)
    optimum, bound = ceiling(channel, uses, "seq", solver)
    top = optimum.upper if optimum else bound or 0.0
    _log.info("the QFI is at most %.8g; searching", top)
    found, shorter = search_long(
        channel, uses, lambda n: (top or 1.0) if n == uses else rough(n), budget, known=known
    )
    record = replace(
        record_of(*found.plans[-1], channel, "search", budget, optimum),
        upper_bound=top,
        baselines=ideal_baselines(channel, uses, "seq", shorter),
    )
    if not (known or record.optimal):  # the optimum was a bound, and no target that was missed
        record = replace(record, optimum=None)
    return _ended(record, found.ending, found.interrupted)
