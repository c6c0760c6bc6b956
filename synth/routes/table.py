"""This lists every route, in the order in which they are tried, and the thresholds between them.

A route is a module of this folder that has a `run`. It returns an outcome, or None if it finds
that it is of no use. The functions here say beforehand why a route cannot serve a problem.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

from optimize.algorithm import memory_needed
from optimize.bounds.attained import damping_of
from optimize.channel import Dynamics
from optimize.channel.dynamics import environment_levels, is_plain
from optimize.channel.run import Run
from optimize.machine import memory_limit
from optimize.orders import commute
from synth.decompose.isometries import is_compilable
from synth.gates import qubits_for
from synth.problem import Problem
from synth.strategy import GateStrategy
from synth.uses.embedding import probe_qubits
from synth.uses.frames import simplest_use
from synth.uses.jumps import flagged_use, jumps_of
from synth.uses.loss import loses

LOOSE = 3e-3  # a tolerance that growth reaches, with far fewer CNOTs than pruning would leave
CONTESTED_USES = 4  # up to here, a search without flags is quick enough to try as well
_LONG = 5  # from this many uses on, Seq may reset a qubit, and Par takes its symmetric state
_LONG_TOLERANCE = 1e-3  # five uses still have a narrow optimum, which a finer tolerance asks for
_FLAGGED = {"seq": range(3, 8), "sup": range(3, 6)}  # uses; a longer Sup is too wide to verify
_FLAGGED_UNDER_ERRORS = range(3, 6)  # each flag makes a fit under errors four times as slow
_FLAG_LOSS = 0.1  # the CNOT error, times the CNOTs that set the flags, past which they cannot pay
_FALLBACK_USES = 4  # for fewer, the exact route is shorter than the narrow and symmetric ones
_READABLE = 7  # qubits, up to which every state has an exact readout
_NEARLY = 0.9  # without an exact one, a readout seldom keeps this share of the QFI
_SPARE = 3  # ancillas; with fewer, Par gives up more than a poor readout would
_MOST_AIMED, _COMB_ROWS, _DEAR = 7, 100, 5e8  # uses, rows of a comb's block, and bytes for the SDP
_GAP_EACH, _GAP = 3, 12  # CNOTs for each use, and in all, up to which a frontier has every size
_GAP_USES = 10
_MIXED_HISTORIES = 8  # uses; each doubles the angles to be fitted
_WHOLE_USES, _WHOLE_COLUMNS, _WHOLE_PROBES = 6, 300, 6  # up to which one fit takes in the readout
_LOSSY_USES = EMULATED_USES = 4  # up to which a fit with the readout takes under a minute
_MOST_ANGLES = 400  # gates; one fit of more takes a minute
_ZZ_BIAS = 2.0  # standard errors; no entanglement that was tried gains enough to make up for this

Refusal = Callable[[Problem], str | None]


class Route(NamedTuple):
    """A route is one way to find circuits.

    Attributes:
        method: What `Design.method` calls its circuits.
        refusal: Why it is not tried, or None.
        last_resort: The same for after a search has fallen short of the optimum.
        contested: Whether a later route may be shorter, even if this one reaches the optimum.
        ignores: The options that have no effect on its teeth.
    """

    name: str
    method: str
    refusal: Refusal
    last_resort: Refusal = lambda problem: "it is no last resort"
    contested: Callable[[Problem], bool] = lambda problem: False
    ignores: tuple[str, ...] = ()


def _first(*reasons: tuple[object, str]) -> str | None:
    return next((reason for holds, reason in reasons if holds), None)


def within_reach(channel: Dynamics, uses: int) -> bool:
    """Say whether gates can be expected to reach the optimum of Seq. The SDP goes further."""
    return uses <= _MOST_AIMED and _is_small(channel, uses, min(_DEAR, memory_limit()))


@lru_cache(maxsize=16)
def _is_small(channel: Dynamics, uses: int, memory: float) -> bool:
    if memory_needed(channel, uses, "seq") > memory:
        return False
    slots = Run.of(channel, uses).slots[:-1]
    sizes = (max(len(sector.pairs) for sector in frame.sectors) for frame in slots)
    return math.prod(sizes) <= _COMB_ROWS


def is_long(problem: Problem) -> bool:
    """Say whether a strategy is better made of teeth that repeat."""
    budget, uses = problem.budget, problem.uses
    if problem.family != "seq" or problem.method != "search":
        return False
    if problem.objective.measured:
        return uses >= _LONG and not problem.objective.risk
    limited = budget.max_qubits is not None or budget.tolerance >= _LONG_TOLERANCE
    return uses > _LONG or (uses == _LONG and limited) or not within_reach(problem.channel, uses)


def gap_cnots(problem: Problem) -> int:
    return min(_GAP, _GAP_EACH * problem.uses)


def readable_width(problem: Problem) -> int | None:
    """Return the qubits that Par keeps to, if the optimum's state could not be read out."""
    if problem.family != "par" or problem.budget.max_qubits or problem.probes + _SPARE > _READABLE:
        return None
    rank = max(entry.rank for entry in problem.channel.entries) ** problem.uses
    rows = 4**problem.probes
    return None if is_compilable(rows, min(rows, 2 ** qubits_for(rank))) else _READABLE


def keeps_more(problem: Problem, qfi: float) -> bool:
    """Say whether a search that fell short measures more than the far wider last resort."""
    channel, uses, probe = problem.channel, problem.uses, probe_qubits(problem.channel)
    rank = max(entry.rank for entry in channel.entries) * environment_levels(channel)
    if problem.family in _FLAGGED:
        qubits = problem.blank.controls + probe + uses * qubits_for(rank)
    elif readable_width(problem) or (problem.family == "par" and not _is_covariant(channel)):
        qubits = 2 * probe * uses
    else:
        return False
    columns = 2 ** min(qubits, 1 + qubits_for(rank**uses))  # of the state and its derivative
    return not is_compilable(2**qubits, columns) and qfi > _NEARLY * problem.ceiling.upper


def why_alone(problem: Problem) -> str | None:
    """Say why no qubit may be entangled with the probe while it waits, if that is so."""
    if problem.lone:
        return "the probe is to wait alone"
    if (drift := problem.objective.drift) is None or problem.noise is None:
        return None
    # An ancilla with an echo shifts the probe by half of their ZZ, just as the signal does.
    bias = drift.zz * problem.noise.least_zz() / 2
    errors = bias * math.sqrt(drift.shots * problem.objective.unit(problem.channel, problem.uses))
    reason = (
        "no ancilla is entangled with the probe while it waits, since the drift of their ZZ would "
        f"bias phi by about {errors:.0f} standard errors"
    )
    return _first((errors > _ZZ_BIAS, reason))


def why_static(problem: Problem) -> str | None:
    """Say why the flags of Seq cannot be measured on the way, if that is so."""
    if not problem.dynamic or problem.family != "seq":
        return "flags are measured for Seq, and axes are chosen for the symmetric state of Par"
    use, qubits = simplest_use(problem.channel), problem.best_qubits(3)
    pairs, pure = problem.pairs(qubits), damping_of(problem.channel) is not None
    return _first(
        (
            not pure and not (jumps_of(use) and use.sign < 0),
            "the channel has no jump that a flag could show",
        ),
        (
            not pure and problem.uses > _MIXED_HISTORIES,
            f"past {_MIXED_HISTORIES} uses, flags are measured for damping alone",
        ),
        (len(qubits) < 3, "measuring flags takes three qubits"),
        (
            pairs is not None and not {(0, 1), (0, 2)} <= {tuple(sorted(p)) for p in pairs},
            "measuring flags takes two neighbours of the probe",
        ),
        (
            problem.budget.most_cnots < 4 * problem.uses - 2,
            "measuring flags takes four CNOTs for each use",
        ),
    )


def why_fixed_angles(problem: Problem, strategy: GateStrategy) -> str | None:
    """Say why the angles of a circuit of CNOTs are not fitted anew, if that is so."""
    long = problem.uses > _MOST_AIMED or strategy.resets
    pure = strategy.readout is None or problem.family != "seq" or problem.uses <= CONTESTED_USES
    return _first(
        (problem.method != "search", f"the method {problem.method} does not search for them"),
        (strategy.dynamic, "the circuit measures on the way"),
        (strategy.switched and strategy.readout is not None, "the SWITCH's readout is kept"),
        (
            long or not pure or strategy.width > _READABLE or strategy.cnots > _MOST_ANGLES,
            "the circuit is too large to fit again",
        ),
    )


def why_flag_is_touched(problem: Problem) -> str | None:
    """Say why the flag of a loss cannot be left alone, if that is so."""
    return _first(
        (not loses(problem.channel), "the channel loses no qubit"),
        (problem.method != "search", f"the method {problem.method} compiles the optimum as it is"),
        (problem.objective.measured, "this objective, or this hardware, takes the flag as a qubit"),
        (problem.family not in ("par", "seq"), "a measured flag would tell the orders apart"),
        (problem.uses > _LOSSY_USES, f"flags are measured for at most {_LOSSY_USES} uses"),
        (problem.budget.coupling_map is not None, "the flag has a place on the coupling map"),
    )


def _no_emulation(problem: Problem) -> str | None:
    return _first(
        (not problem.emulated, "the uses are physical"),
        (problem.objective.option, "circuits without errors are made for the QFI"),
        (problem.uses > EMULATED_USES, "whole circuits without errors take too long to find"),
        (problem.budget.coupling_map is not None, "the priced route keeps to the map"),
    )


def _no_lone_probe(problem: Problem) -> str | None:
    asked = problem.lone or problem.objective.drift
    return _first((not asked, "without drift, the priced route finds these circuits too"))


def _no_flags(problem: Problem) -> str | None:
    if reason := why_alone(problem):
        return reason
    uses, measured = problem.uses, problem.objective.measured
    lengths = _FLAGGED_UNDER_ERRORS if measured else _FLAGGED.get(problem.family, ())
    if problem.objective.risk or (measured and problem.family != "seq"):
        return "flags are made for the QFI, and fitted to errors for Seq"
    if problem.method != "search" or problem.family not in _FLAGGED or uses not in lengths:
        return "flags are for a few uses of Seq and Sup"
    qubits, setting = problem.best_qubits(uses + 2), 2 * uses - 1
    error = 0.0
    if measured and problem.noise and len(qubits) > 1:
        error = float(problem.noise.table(qubits).cnot[0, 1:].min())
    return _first(
        (len(qubits) <= uses, "each flag needs a qubit"),
        (problem.budget.most_cnots < setting, "setting the flags takes more CNOTs"),
        (error * setting > _FLAG_LOSS, "the errors cost more than flags can gain"),
        (flagged_use(simplest_use(problem.channel)) is None, "the channel has no single jump"),
    )


def _flags_contested(problem: Problem) -> bool:
    """On a map, flags need swaps. Under a loose tolerance, teeth that repeat may be shorter."""
    if problem.budget.coupling_map is not None and problem.uses <= CONTESTED_USES:
        return True
    return problem.family == "seq" and problem.uses >= _LONG and problem.budget.tolerance >= LOOSE


def _no_symmetry(least: int, problem: Problem) -> str | None:
    channel = problem.channel
    if (problem.family, problem.method, channel.d_in, channel.d_out) != ("par", "search", 2, 2):
        return "it is for Par and a qubit"
    if problem.objective.measured or problem.uses < least:
        return "it has no readout to fit, and a search is shorter for few uses"
    return _first((not _is_covariant(channel), "the channel is not phase-covariant"))


@lru_cache(maxsize=16)
def _is_covariant(channel: Dynamics) -> bool:
    return is_plain(channel) and len(Run.of(channel, 1).frames[0].inputs) == 2


def _no_growth(problem: Problem) -> str | None:
    few = problem.uses <= _GAP_USES or problem.budget.most_cnots < problem.uses
    return _first(
        (problem.method != "search", "another method was asked for"),
        (problem.objective.measured, "it fits the QFI alone"),
        (is_long(problem) and not (problem.frontier and few), "there are too many uses"),
    )


def _no_whole(problem: Problem) -> str | None:
    channel, uses = problem.channel, problem.uses
    rank = max(entry.rank for entry in channel.entries) + (
        channel.d_in < 2 ** probe_qubits(channel)
    )
    columns = rank ** min(uses, 20) * environment_levels(channel) ** 2
    return _first(
        (not problem.whole, "the readout does not count"),
        (
            uses > _WHOLE_USES or columns > _WHOLE_COLUMNS or problem.probes > _WHOLE_PROBES,
            "the whole circuit is too large to fit",
        ),
        (
            problem.blank.switched and not commute(problem.orders, uses),
            "the SWITCH's controls are not classical in any basis",
        ),
    )


def _no_aim(problem: Problem) -> str | None:
    return _first(
        (not problem.objective.risk, "it is for a risk"),
        (problem.noise, "under errors, nobody knows what can be reached"),
    )


def _no_price(problem: Problem) -> str | None:
    return why_alone(problem) or _first(
        (not problem.objective.measured, "nothing has a price"),
        (problem.emulated and problem.family in ("swi", "sup"), "it has no SWITCH"),
        (is_long(problem), "the repeated route starts with it"),
        (not _no_aim(problem), "without errors, a risk has a bound to aim at"),
    )


def _no_repeats(problem: Problem) -> str | None:
    return why_alone(problem) or _first((not is_long(problem), "too few uses"))


def _unless_asked(method: str, problem: Problem) -> str | None:
    return _first((problem.method != method, "another method was asked for"))


def _no_narrow_resort(problem: Problem) -> str | None:
    return _first((problem.family == "par" or problem.uses < _FALLBACK_USES, "exact is shorter"))


_UNSEARCHED = ("tolerance", "time_limit", "seed", "effort", "workers")
ROUTES = (
    Route("loss", "search", why_flag_is_touched),
    Route("lone_probe", "search", _no_lone_probe),
    Route(
        "measured_flags",
        "search",
        why_static,
        contested=lambda problem: True,
        ignores=("tolerance", "workers"),
    ),
    Route("jump_flags", "search", _no_flags, contested=_flags_contested),
    Route(
        "symmetric",
        "symmetric",
        partial(_no_symmetry, _LONG),
        partial(_no_symmetry, _FALLBACK_USES),
        ignores=_UNSEARCHED,
    ),
    Route("whole", "search", _no_whole),
    Route("runs", "search", lambda problem: "it only names shorter strategies that share a shot"),
    Route("repeated", "search", _no_repeats),
    Route("grow_prune", "search", _no_growth),
    Route("aimed", "search", _no_aim),
    Route("priced", "search", _no_price),
    Route("emulated", "search", _no_emulation),
    Route(
        "narrow",
        "narrow",
        partial(_unless_asked, "narrow"),
        _no_narrow_resort,
        ignores=("tolerance", "effort"),
    ),
    Route(
        "exact", "exact", partial(_unless_asked, "exact"), lambda problem: None, ignores=_UNSEARCHED
    ),
)


def route_named(name: str) -> Route:
    return next(route for route in ROUTES if route.name == name)


def routes_for(problem: Problem) -> tuple[list[Route], list[Route]]:
    """Return those to try, and those to fall back on."""
    if not why_flag_is_touched(problem):
        return [route_named("loss")], []
    first = [route for route in ROUTES if route.refusal(problem) is None]
    if not why_static(problem) and (problem.dynamic == "must" or damping_of(problem.channel)):
        return [route_named("measured_flags")], []
    aims = not (problem.frontier or problem.objective.measured or is_long(problem))
    if not aims or problem.method != "search":
        return first, []
    return first, [r for r in ROUTES if r not in first and r.last_resort(problem) is None]
