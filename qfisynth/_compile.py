"""From a channel to a design: choose the route, run it, and say what happened."""

import logging
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from circuits.building.assembly import Experiment
from circuits.conditions import Conditions
from optimize.algorithm import memory_needed, optimal_qfi
from optimize.channel import Channel, require_channel
from optimize.errors import InputError, TooLargeError, one_of, whole_number
from optimize.families import FAMILIES
from optimize.machine import blas_threads, memory_limit, require_memory
from optimize.optimum import Optimum
from qfisynth._design import Design
from qfisynth._frontier import Frontier
from qfisynth._ico import ico_gap
from qfisynth._record import Record, record_of
from synth.budget import Budget
from synth.embedding import probe_qubits
from synth.exact import compilable_dilation, exact_route
from synth.imperfections import Errors
from synth.plan import Plan

if TYPE_CHECKING:
    from qfisynth._fit import Fitting

_log = logging.getLogger("qfisynth")
_LONG = 5  # from this many uses on, a Seq design under max_qubits may reset a qubit
_MOST_USES = 10_000
_SMALL_STRATEGY, _CHEAP = 512, 1e8  # rows, and bytes for the SDP, that take about a second


def design(
    channel: Channel,
    uses: int,
    family: str = "seq",
    *,
    method: str = "search",
    tolerance: float = 1e-6,
    max_cnots: int | None = None,
    max_qubits: int | None = None,
    time_limit: float | None = None,
    coupling_map: Any = None,
    seed: int = 0,
    effort: float = 1.0,
    workers: int | None = None,
    readout: str | None = None,
    solver: str = "auto",
    errors: Errors | None = None,
    backend: Any = None,
    process: Any = None,
    probe_qubit: int | None = None,
    spread: float | None = None,
) -> Design:
    """Compile the best strategy of a family into gates.

    Args:
        family: "par", "seq", "swi" or "sup".
        method: "search" fits a short circuit to the QFI; "exact" decomposes the SDP's strategy.
        tolerance: The share of the optimal QFI that may be given up for a shorter circuit.
        max_cnots: The most CNOTs in all teeth together.
        max_qubits: The most qubits in a tooth. With it, Seq reaches past the SDP.
        time_limit: Seconds for the search. The readout's search may take a quarter as long again.
        coupling_map: Pairs of qubits that a CNOT may join, control first. The probe is qubit 0.
        seed: The same seed gives the same circuit, unless the time limit ends the search.
        effort: A factor on how long the search goes on without progress.
        workers: Threads for the search; by default, one for each core.
        readout: "search" or "exact"; by default, as the gates were made.
        errors: Fit teeth and readout together, to the Fisher information that survives these.
        backend: The same for a device's errors, waits and coupling map.
        process: Your own circuit for one use, such as a delay.
        probe_qubit: The backend's qubit for the probe; by default, its best.
        spread: Be good and unambiguous for every φ within this of the working point.
    """
    budget = Budget(
        tolerance, max_cnots, max_qubits, time_limit, coupling_map, seed, effort, workers
    )
    method = one_of("method", method, ("search", "exact"))
    readout = None if readout is None else one_of("readout", readout, ("search", "exact"))
    uses, family = _buildable(channel, uses, family)
    given = dict(
        errors=errors, backend=backend, process=process, probe_qubit=probe_qubit, spread=spread
    )
    fitting = _fitting(channel, uses, family, budget, solver, given)
    if fitting and method == "search" and readout != "exact" and (spread or errors != Errors()):
        record = fitting.design()
    else:
        record = _ideal(channel, uses, family, budget, method, solver)
        if readout not in (None, record.readout_method):
            record = replace(record, readout_method=str(readout), readout=None)
        if fitting:
            record = fitting.adopted(record, Design(record)._readout.gates)
        elif process is not None:
            record = replace(record, conditions=Conditions(process=process.copy()))
    made = Design(record)
    for note in (*made._verdict, *record.notes):
        _log.warning("%s", note)
    return made


def _fitting(
    channel: Channel, uses: int, family: str, budget: Budget, solver: str, given: dict[str, Any]
) -> "Fitting | None":
    """None if the aim is the QFI at the working point."""
    if all(value is None for value in given.values()):
        return None
    from circuits.setting import Setting  # Aer and Numba are slow to import
    from qfisynth._fit import Fitting

    setting = Setting.checked(channel, **given)
    if setting.errors is None and setting.device is None and not setting.spread:
        return None
    return Fitting(setting, uses, family, budget, solver)


def _ideal(
    channel: Channel, uses: int, family: str, budget: Budget, method: str, solver: str
) -> Record:
    if method == "search" and family == "seq" and budget.max_qubits and _is_long(channel, uses):
        return _long(channel, uses, budget, solver)
    if method == "exact":
        _require_exact_route(channel, uses, family)
    optimum = optimal_qfi(channel, uses, family, solver=solver)
    _log.info("optimal QFI %.8g; compiling (%s)", optimum.qfi, method)
    return (_searched if method == "search" else _exact)(optimum, channel, budget)


def frontier(
    channel: Channel,
    uses: int,
    family: str = "seq",
    *,
    tolerance: float = 1e-6,
    max_cnots: int | None = None,
    max_qubits: int | None = None,
    time_limit: float | None = None,
    coupling_map: Any = None,
    seed: int = 0,
    effort: float = 1.0,
    workers: int | None = None,
    solver: str = "auto",
    errors: Errors | None = None,
    backend: Any = None,
    process: Any = None,
    probe_qubit: int | None = None,
    spread: float | None = None,
) -> Frontier:
    """The best design found for each number of CNOTs, from none up to the optimum.

    Counts that gain nothing are left out. The options are those of `design`. Under errors or a
    spread, the readout's CNOTs count too, and it is the measured Fisher information that rises.
    """
    from synth.search.strategies import search  # Numba is slow to import

    budget = Budget(
        tolerance, max_cnots, max_qubits, time_limit, coupling_map, seed, effort, workers
    )
    uses, family = _buildable(channel, uses, family)
    given = dict(
        errors=errors, backend=backend, process=process, probe_qubit=probe_qubit, spread=spread
    )
    if fitting := _fitting(channel, uses, family, budget, solver, given):
        return Frontier([Design(record) for record in fitting.frontier(fitting.fits)])
    optimum = optimal_qfi(channel, uses, family, solver=solver)
    found = search(optimum, channel, budget, frontier=True)
    records: list[Record] = []
    for fitted in found.plans:
        record = record_of(*fitted, channel, "search", budget, optimum)
        if not records or record.qfi > records[-1].qfi * (1 + 1e-7):
            records.append(record)
    if not records[-1].optimal:
        records[-1] = _with_shortfall(records[-1], found.ending)
        _log.warning("%s", records[-1].notes[-1])
    return Frontier([Design(record) for record in records])


def _buildable(channel: Channel, uses: int, family: str) -> tuple[int, str]:
    uses, family = whole_number("uses", uses, 1), one_of("family", family, FAMILIES)
    probe = probe_qubits(require_channel(channel))
    if family == "ico":
        raise InputError(
            f"no circuit is known for ICO strategies; use Sup. {ico_gap(channel, uses)}"
        )
    if uses > _MOST_USES:
        raise TooLargeError(f"a circuit can have at most {_MOST_USES:,} uses; try qfisynth.bounds")
    if family != "seq":
        # A circuit that Aer cannot verify is refused before any work goes into it.
        bare = Experiment(
            Plan(family, uses, probe, probe * (uses if family == "par" else 1), ()), channel
        )
        qubits = bare.system + 1 + uses * bare.environment
        what = f"verifying {FAMILIES[family].title} at {uses} uses, on {qubits} qubits,"
        require_memory(160.0 * 2 ** min(qubits, 200), what, "`qfisynth qfi` gives its QFI alone.")
    return uses, family


def _require_exact_route(channel: Channel, uses: int, family: str) -> None:
    """Teeth only grow with the uses, so a few cheap uses can refuse many dear ones."""
    dimension, legs = max(channel.d_in, channel.d_out), FAMILIES[family].legs
    if dimension ** len(legs(uses)) <= _SMALL_STRATEGY:
        return
    small = (n for n in range(uses, 0, -1) if dimension ** len(legs(n)) <= _SMALL_STRATEGY)
    fewer = next((n for n in small if memory_needed(channel, n, family) < _CHEAP), None)
    try:
        if fewer:
            compilable_dilation(optimal_qfi(channel, fewer, family))
    except TooLargeError as error:
        raise TooLargeError(f"already at {fewer} uses, {error}; use the method search") from None


def _exact(optimum: Optimum, channel: Channel, budget: Budget) -> Record:
    with blas_threads(1):
        route = exact_route(optimum, channel)
    if not budget.admits(route.plan):
        raise InputError(
            f"the exact route takes {route.plan.cnots} CNOTs between any of {route.plan.width} "
            "qubits, which the budget does not allow; use the method search"
        )
    record = record_of(route.plan, None, channel, "exact", budget, optimum)
    return replace(record, cnots_before_schmidt=route.cnots_before_schmidt)


def _searched(optimum: Optimum, channel: Channel, budget: Budget) -> Record:
    from synth.search.strategies import search  # Numba is slow to import

    found = search(optimum, channel, budget)
    record = record_of(*found.plans[-1], channel, "search", budget, optimum)
    if record.optimal or found.interrupted:
        return _ended(record, found.ending, found.interrupted)
    try:
        _require_exact_route(channel, optimum.uses, optimum.family)
        exact = _exact(optimum, channel, budget)
    except InputError:
        return _with_shortfall(record, found.ending)
    note = (
        f"{found.ending or 'the search ran out of effort'} at {record.plan.cnots} CNOTs, "
        f"{record.shortfall:.1e} short of the optimum, so this is the exact route; "
        "a larger tolerance or effort gives a shorter circuit"
    )
    return replace(exact, notes=(note,))


def _ended(record: Record, ending: str, interrupted: bool) -> Record:
    """After Ctrl-C nobody wants to wait for a second search, so the readout is exact."""
    record = replace(record, readout_method="exact") if interrupted else record
    if record.optimum and not record.optimal:
        return _with_shortfall(record, ending)
    return (
        replace(record, notes=(f"{ending}; this is the best circuit so far",)) if ending else record
    )


def _with_shortfall(record: Record, ending: str) -> Record:
    limited = record.budget.limits_circuit
    cause = ending or ("the budget binds" if limited else "the search ran out of effort")
    return replace(
        record,
        notes=(f"{cause}: the QFI is {100 * (record.shortfall or 0):.3g}% below the optimum",),
    )


def _is_long(channel: Channel, uses: int) -> bool:
    return uses >= _LONG or memory_needed(channel, uses, "seq") > memory_limit()


def _long(channel: Channel, uses: int, budget: Budget, solver: str) -> Record:
    from optimize.bounds import bounds  # CVXPY and Numba are slow to import
    from synth.search.strategies import search_long

    cheap = memory_needed(channel, uses, "seq") < min(5e8, memory_limit())
    optimum = optimal_qfi(channel, uses, "seq", solver=solver) if cheap else None
    bound = bounds(channel, uses).iterative
    _log.info("upper bound %.8g; searching", bound)
    found = search_long(channel, uses, optimum.upper if optimum else bound, budget)
    record = replace(
        record_of(*found.plans[-1], channel, "search", budget, optimum), upper_bound=bound
    )
    return _ended(record, found.ending, found.interrupted)
