"""The notes of a design, written from what is known of how it came about."""

from collections.abc import Iterator

from circuits.record import ENDINGS, Record
from synth.gates import every_gate
from synth.gateset import FULL
from synth.problem import Problem
from synth.readout.symmetric import ADAPTIVE_USES
from synth.recipes.table import readable_width, why_fixed_angles, why_flag_is_touched, why_static
from synth.uses.loss import loses

_SAVED = "is design.shorter, and is saved in the folder shorter"


def search_notes(problem: Problem, record: Record, *, last_resort: bool) -> Iterator[str]:
    """Say why a search ended, and what it gave up.

    Args:
        last_resort: Whether `record.shorter` is what the search found before it fell back.
    """
    ending = ENDINGS.get(record.ending)
    if last_resort and (short := record.shorter):
        cnots = short.total_cnots if problem.whole else short.strategy.cnots
        instead = f"this is the {record.method} route"
        if problem.whole:
            instead = "teeth and readout were found apart"
        yield (
            f"{ending or 'the search ran out of effort'} at {cnots} CNOTs, {short.shortfall:.1e} "
            f"short of the optimum, so {instead}; the shorter circuit {_SAVED}"
        )
        return
    if record.optimum and not record.optimal and not problem.objective.measured:
        yield _shortfall(problem, record, ending)
    elif ending:
        yield f"{ending}; this is the best circuit so far"
    if record.shorter:
        uses = record.shorter.strategy.uses
        yield f"a circuit of {uses} use(s) gives more for each use; it {_SAVED}"


def _shortfall(problem: Problem, record: Record, ending: str | None) -> str:
    cause = "the search ran out of effort"
    if record.wide:
        cause = "no better readout is known for so many qubits"
    elif ending or record.budget.limits_circuit:
        cause = ending or "the budget binds"
    elif not why_flag_is_touched(problem):
        cause = "no gate acts on the flag"
        cause += "" if problem.dynamic else ", or depends on it without dynamic"
    what = "measured Fisher information" if problem.whole else "QFI"
    note = f"{cause}: the {what} is {100 * (record.shortfall or 0):.3g}% below the optimum"
    if not problem.whole and (width := readable_width(problem)):
        note += f"; it kept to {width} qubits, which can be read out, and max_qubits lifts that"
    return note


def option_notes(problem: Problem, record: Record) -> Iterator[str]:
    """Name each option that had no effect, or less than the user may expect."""
    strategy = record.measured
    if problem.solver != "auto" and not (problem.ceiling.optimum or record.risk_bounds):
        yield "solver has no effect, since a bound stands in for the optimum at this size"
    if problem.readout and record.wide:
        yield "readout has no effect: this state is too wide for any but the symmetric one"
    if problem.dynamic and not strategy.chooses:
        yield f"dynamic has no effect: {_why_nothing_is_chosen(problem, record)}"
    if strategy.switched and problem.budget.coupling_map is not None and not strategy.wiring:
        yield "the SWITCH and its readout are not on the coupling map, unless measured=True"
    if loses(problem.channel) and (cause := why_flag_is_touched(problem)):
        yield f"gates may act on the flag of the loss, as on any qubit, since {cause}"
    if problem.gate.free and (problem.unfitted or not problem.objective.measured):
        gates = every_gate(sum(strategy.teeth, strategy.readout or ()))
        fixed = {gate.angles for gate in gates if gate.entangles} == {(FULL,)}
        if fixed and (cause := why_fixed_angles(problem, strategy)):
            yield f"each {problem.gate.name} has the angle of a whole CNOT, since {cause}"


def _why_nothing_is_chosen(problem: Problem, record: Record) -> str:
    if not why_flag_is_touched(problem):
        return "no gate gains from knowing of a loss"
    if record.populations and problem.uses > ADAPTIVE_USES:
        return f"axes depend on outcomes for at most {ADAPTIVE_USES} uses"
    if record.populations:
        return "axes that depend on outcomes gain nothing here"
    cause = why_static(problem) or "the static circuit keeps more, or as much in fewer CNOTs"
    return (
        cause if problem.objective.measured else f"{cause}; no qubit of the readout only controls"
    )
