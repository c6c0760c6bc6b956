"""From a channel to a design: choose the route, run it, and say what happened."""

import logging
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from circuits.conditions import Conditions
from circuits.record import METHODS, Record, record_of
from optimize.algorithm import optimum_of, undefined
from optimize.channel import Dynamics, require_channel
from optimize.channel.dynamics import is_plain
from optimize.errors import InputError, TooLargeError, one_of, whole_number
from optimize.families import FAMILIES
from qfisynth._api.ico import ico_gap
from qfisynth._api.reach import require_verifiable
from qfisynth._api.routes import ideal_record, with_shortfall
from qfisynth._results.design import Design
from qfisynth._results.frontier import Frontier
from synth.budget import Budget
from synth.noise import Errors

if TYPE_CHECKING:
    from qfisynth._api.choice import Fitting

_log = logging.getLogger("qfisynth")
_MOST_USES = 10_000


def design(
    channel: Dynamics,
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
        method: "search" fits a short circuit to the QFI; "narrow" stops before pruning it;
            "exact" decomposes the SDP's strategy.
        tolerance: The share of the optimal QFI that may be given up for a shorter circuit.
        max_cnots: The most CNOTs in all teeth together.
        max_qubits: The most qubits in a tooth. A long Seq strategy takes four by default.
        time_limit: Seconds for the search. The readout's search may take a quarter as long again.
        coupling_map: Pairs of qubits that a CNOT may join, control first. The probe is qubit 0.
        seed: The same seed gives the same circuit, unless the time limit ends the search.
        effort: A factor on how long the search goes on without progress.
        workers: Threads for the search; by default, one for each core.
        readout: "search" or "exact"; by default, as the gates were made.
        errors: Fit teeth and readout together, to the Fisher information that survives these.
        backend: The same for a device's errors, waits and coupling map.
        process: Your own circuit for one use, such as a delay, or a list of them that take turns.
        probe_qubit: The backend's qubit for the probe; by default, its best.
        spread: Be good and unambiguous for every φ within this of the working point.
    """
    budget = Budget(
        tolerance, max_cnots, max_qubits, time_limit, coupling_map, seed, effort, workers
    )
    method = one_of("method", method, METHODS)
    readout = None if readout is None else one_of("readout", readout, ("search", "exact"))
    uses, family = _buildable(channel, uses, family)
    given = dict(
        errors=errors, backend=backend, process=process, probe_qubit=probe_qubit, spread=spread
    )
    fitting = _fitting(channel, uses, family, budget, solver, given)
    if fitting and method == "search" and readout != "exact" and (spread or errors != Errors()):
        record = fitting.design()
    else:
        record = ideal_record(channel, uses, family, budget, method, solver)
        if readout not in (None, record.readout_method):
            record = replace(record, readout_method=str(readout), readout=None)
        if fitting:
            record = fitting.adopted(record, Design(record)._readout.gates)
        elif process is not None:
            from circuits.setting import Setting

            record = replace(
                record,
                conditions=Conditions(process=Setting.checked(channel, process=process).process),
            )
    made = Design(record)
    for note in (*made._verdict, *record.notes):
        _log.warning("%s", note)
    return made


def _fitting(
    channel: Dynamics, uses: int, family: str, budget: Budget, solver: str, given: dict[str, Any]
) -> "Fitting | None":
    """None if the aim is the QFI at the working point."""
    if all(value is None for value in given.values()):
        return None
    from circuits.setting import Setting  # Aer and Numba are slow to import
    from qfisynth._api.choice import Fitting

    setting = Setting.checked(channel, **given)
    if setting.errors is None and setting.device is None and not setting.spread:
        return None
    return Fitting(setting, uses, family, budget, solver)


def frontier(
    channel: Dynamics,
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
    from synth.routes.grow_prune import search  # Numba is slow to import

    budget = Budget(
        tolerance, max_cnots, max_qubits, time_limit, coupling_map, seed, effort, workers
    )
    uses, family = _buildable(channel, uses, family)
    require_verifiable(channel, uses, family)
    given = dict(
        errors=errors, backend=backend, process=process, probe_qubit=probe_qubit, spread=spread
    )
    if fitting := _fitting(channel, uses, family, budget, solver, given):
        return Frontier([Design(record) for record in fitting.frontier(fitting.fits)])
    optimum = optimum_of(channel, uses, family, solver=solver)
    found = search(optimum, channel, budget, frontier=True)
    records: list[Record] = []
    for fitted in found.plans:
        record = record_of(*fitted, channel, "search", budget, optimum)
        if not records or record.qfi > records[-1].qfi * (1 + 1e-7):
            records.append(record)
    if not records[-1].optimal:
        records[-1] = with_shortfall(records[-1], found.ending)
        _log.warning("%s", records[-1].notes[-1])
    return Frontier([Design(record) for record in records])


def _buildable(channel: Dynamics, uses: int, family: str) -> tuple[int, str]:
    uses, family = whole_number("uses", uses, 1), one_of("family", family, FAMILIES)
    if reason := undefined(require_channel(channel), family):
        raise InputError(reason)
    if family not in ("par", "seq") and not is_plain(channel):
        raise InputError(
            "for unequal uses, circuits are made for Par and Seq only; `qfisynth qfi` gives the "
            f"optimum of {FAMILIES[family].title}"
        )
    if family == "ico":
        raise InputError(
            f"no circuit is known for ICO strategies; use Sup. {ico_gap(channel, uses)}"
        )
    if uses > _MOST_USES:
        raise TooLargeError(f"a circuit can have at most {_MOST_USES:,} uses; try qfisynth.bounds")
    return uses, family
