"""These entry points turn a channel into designs. They differ only in which they keep."""

import logging
import time
from dataclasses import replace
from typing import Any

from optimize.channel import Dynamics
from qfisynth._api.options import Options, checked_options
from qfisynth._api.records import records_of
from qfisynth._api.request import checked_problem
from qfisynth._reports.notes import option_notes
from qfisynth._reports.summary import readout_notes, summary, verdict_of
from qfisynth._results.design import Design
from qfisynth._results.frontier import Frontier
from synth.choice import PRACTICAL_TOLERANCE, choose
from synth.noise import Errors
from synth.objectives.drift import Drift

_log = logging.getLogger("qfisynth")
_BUILDING = "the building and checking of the circuit, and any compiling of the kernel"


def design(
    channel: Dynamics,
    uses: int,
    family: str = "seq",
    *,
    measured: bool | None = None,
    orders: Any = None,
    gates: str | None = None,
    method: str = "search",
    tolerance: float | None = None,
    max_cnots: int | None = None,
    max_qubits: int | None = None,
    time_limit: float | None = None,
    coupling_map: Any = None,
    seed: int = 0,
    effort: float = 1.0,
    workers: int | None = None,
    readout: str | None = None,
    dynamic: bool = False,
    solver: str = "auto",
    errors: Errors | None = None,
    backend: Any = None,
    process: Any = None,
    probe_qubit: int | None = None,
    emulated: bool | None = None,
    spread: float | None = None,
    drift: Drift | None = None,
    prior: Any = None,
    cost: str | None = None,
    weight: Any = None,
    baseline: Any = None,
    **objective: Any,
) -> Design:
    """Compile the best strategy of a family into gates.

    Without `errors`, `backend` or an objective, you get the optimal QFI wherever its circuit can be
    read out and survives small errors, and otherwise the best whole circuit. With any of those,
    teeth and readout are fitted together to the information that survives. Plain experiments, and
    shorter designs that are repeated within a shot, compete too. Aer does not check the circuit
    here: `Design.verify` and `Design.report` do that.

    Args:
        channel: What one use does to the probe, or a `sequence` of channels.
        uses: How often one shot passes through it.
        family: "par", "seq", "swi" or "sup".
        measured: True counts every gate of a shot. The tolerance is then on the Fisher information
            of the bits, and `max_cnots` and `coupling_map` hold for the SWITCH and the readout too.
            False optimises the teeth alone, for their QFI. None takes the optimal teeth if their
            readout measures 99% of the optimum and survives errors of 1e-3, and is otherwise True.
        orders: For SWI and Sup, those that are superposed: "all", "cyclic", or permutations that
            generate a group. By default it is all or, if `measured`, whichever group is cheapest.
        gates: The two-qubit gate: "cx", "cz", "ecr", or "rzz" or "rxx" of any angle. By default it
            is "cx", or that of a `Machine`. Every count of CNOTs is then a count of this gate.
        method: "search" fits a short circuit; "narrow" stops before pruning it; "exact" decomposes
            the optimal strategy. The last two are not fitted to errors, only scored under them.
        tolerance: The share of the information that may be given up for a shorter circuit. By
            default it is 1e-6, or 1e-2 where `measured=None` turns to the whole circuit.
        max_cnots: The most CNOTs in all teeth together. Where the readout is fitted with them,
            in a whole circuit, under errors or a spread, it is the total.
        max_qubits: The most qubits in a tooth. A long Seq strategy takes four by default.
        time_limit: Seconds for the search; a note names whatever else takes long. The readout's
            search may take a quarter as long again.
        coupling_map: Pairs of qubits that a CNOT may join, control first. The probe is qubit 0.
        seed: The same seed gives the same circuit, unless the time limit ends the search.
        effort: A factor on how long the search goes on without progress.
        workers: Threads for the search; by default, one for each core.
        readout: "search" or "exact"; by default, as the gates were made.
        dynamic: Let the circuit measure on the way, and let the outcomes choose later gates.
        solver: For the optimum, as in `optimal_qfi`.
        errors: The errors of gates, readout and waiting qubits.
        backend: A device, whose errors, waits and coupling map are used.
        process: Your own circuit for one use, such as a delay, or a list of them that take turns.
        probe_qubit: The backend's qubit for the probe; by default, its best.
        emulated: Put the errors also on the gates that emulate the uses and the SWITCH, and fit
            that whole circuit. A backend without a process always does.
        spread: Be good and unambiguous for every φ within this of the working point.
        drift: How far the backend may be from its calibration. The design is then a cycle of
            `circuits` whose job has the least whole error, variance plus squared bias.
        prior: What is known of φ beforehand, as in `optimal_risk`. The aim is then the least mean
            cost of the best guess after one run.
        cost: Under a prior, "squared" (the default) or "periodic".
        weight: For several parameters, the W of tr(W Cov), which is then the aim. By default it
            is the identity. A zero on its diagonal makes a nuisance parameter.
        baseline: A circuit of your own to stand among the baselines, or a list of them. Each has
            `slot_k` gates and its readout, as for `evaluate`.
        **objective: The option of any other objective that has been registered.
    """
    [made] = _designs(dict(locals()), "measured", "orders", "method", "readout", "dynamic")
    return made


def frontier(
    channel: Dynamics,
    uses: int,
    family: str = "seq",
    *,
    measured: bool = False,
    orders: Any = None,
    gates: str | None = None,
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
    emulated: bool | None = None,
    spread: float | None = None,
    drift: Drift | None = None,
    prior: Any = None,
    cost: str | None = None,
    weight: Any = None,
    baseline: Any = None,
    **objective: Any,
) -> Frontier:
    """Return the best design found for each number of CNOTs, from none up to the optimum.

    Counts that gain nothing are left out. The options are those of `design`. With `measured`,
    under errors or under a spread, every CNOT counts, and the measured Fisher information rises.
    """
    return Frontier(_designs(dict(locals()), "measured", "orders", frontier=True))


def _designs(arguments: dict[str, Any], *own: str, frontier: bool = False) -> list[Design]:
    """Check the arguments of an entry point, of which `own` names those that others lack."""
    channel, uses, family = map(arguments.pop, ("channel", "uses", "family"))
    baseline = arguments.pop("baseline")
    more = arguments.pop("objective")
    special = {name: arguments.pop(name) for name in own}
    options = checked_options(arguments | more, **special)
    return designs_for(channel, uses, family, options, baseline, frontier=frontier)


def designs_for(
    channel: Dynamics,
    uses: int,
    family: str,
    options: Options,
    baseline: Any = None,
    *,
    frontier: bool = False,
) -> list[Design]:
    """Return the design, or the designs of a frontier, and log the notes of the last."""
    started = time.monotonic()
    problem = checked_problem(channel, uses, family, options, frontier=frontier)
    own = {}
    if baseline is not None:
        from qfisynth._api.evaluate import baseline_merit  # Aer is slow to import

        own["own"] = baseline_merit(problem, options, baseline)

    whole = None
    searched = problem.method == "search" and problem.readout != "exact"
    if options.measured is None and problem.aim == "teeth" and searched and not frontier:
        whole = checked_problem(channel, uses, family, replace(options, measured=True))
        whole = replace(whole, solved=problem.solved, spent=problem.spent)
        if not options.names_tolerance:
            whole = whole.within(tolerance=PRACTICAL_TOLERANCE)

    choice = choose(problem, whole)
    with problem.timed("the scoring of the circuit and its baselines"):
        *lower, top = records_of(choice)
    notes = (
        *top.notes,
        *option_notes(choice.front.problem, top),
        *problem.budget.overrun(started, problem.spent, _BUILDING),
    )
    top = replace(top, notes=notes, baselines=(top.baselines or {}) | own)
    for note in (*verdict_of(summary(top)), *notes, *readout_notes(top)):
        _log.warning("%s", note)
    return [Design(record) for record in (*lower, top)]
