"""Every recipe, in the order in which they are tried, and the thresholds between them.

A recipe is a module with a function `run(problem, pool, front)` that yields candidates.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

from optimize.algorithm import memory_needed
from optimize.bounds.attained import damping_of
from optimize.channel import Dynamics
from optimize.channel.dynamics import environment_levels, is_plain
from optimize.channel.run import Run
from optimize.machine import memory_limit
from optimize.orders import commute
from synth.decompose.isometries import is_compilable
from synth.front import Front
from synth.gates import qubits_for
from synth.problem import Problem
from synth.strategy import GateStrategy
from synth.tuning import FEW_USES, LOOSE, SEED_USES
from synth.uses.embedding import probe_qubits
from synth.uses.frames import simplest_use
from synth.uses.jumps import flagged_use, jumps_of
from synth.uses.loss import loses

_LONG_TOLERANCE = 1e-3  # five uses still have a narrow optimum, which a finer tolerance asks for
_FLAGGED = {"seq": range(3, 8), "sup": range(3, 6)}  # uses; a longer Sup is too wide to verify
MOST_LOSS = 0.1  # the CNOT error times the CNOTs of a start, past which that start cannot pay
_READABLE = 7  # qubits, up to which every state has an exact readout
_NEARLY = 0.9  # without an exact one, a readout seldom keeps this share of the QFI
_COMB_ROWS = 100  # of a comb's block, past which gates seldom reach the optimum
_COMB_BYTES = 5e8  # the same for its semidefinite program
_MIXED_HISTORIES = 8  # uses; each doubles the angles to be fitted
_WHOLE_USES = 6  # up to which one fit takes in the readout
_WHOLE_COLUMNS = 300  # the same for the columns of the state
_MOST_ANGLES = 400  # gates; one fit of more takes a minute
_ZZ_BIAS = 2.0  # standard errors; no entanglement that was tried gains enough to make up for this


def _first(*reasons: tuple[object, str]) -> str | None:
    return next((reason for holds, reason in reasons if holds), None)


def _rank(channel: Dynamics) -> int:
    return max(entry.rank for entry in channel.entries)


def within_reach(channel: Dynamics, uses: int) -> bool:
    """Say whether gates can be expected to reach the optimum of Seq. The SDP goes further."""
    return uses < _FLAGGED["seq"].stop and _is_small(channel, uses, memory_limit())


@lru_cache(maxsize=16)
def _is_small(channel: Dynamics, uses: int, memory: float) -> bool:
    if memory_needed(channel, uses, "seq") > min(_COMB_BYTES, memory):
        return False
    slots = Run.of(channel, uses).slots[:-1]
    sizes = (max(len(sector.pairs) for sector in frame.sectors) for frame in slots)
    return math.prod(sizes) <= _COMB_ROWS


def is_long(problem: Problem) -> bool:
    """Say whether a strategy is better made of teeth that repeat."""
    budget = problem.budget
    if problem.family != "seq" or problem.method != "search":
        return False
    if problem.objective.measured:
        return problem.uses > FEW_USES and not problem.objective.risk
    limited = budget.max_qubits is not None or budget.tolerance >= _LONG_TOLERANCE
    return problem.uses > FEW_USES + (not limited) or not within_reach(
        problem.channel, problem.uses
    )


def has_only_a_bound(problem: Problem) -> bool:
    """Say whether the optimum, even if it is known, is no target that gates can be held to."""
    return is_long(problem) and not within_reach(problem.channel, problem.uses)


def gap_cnots(problem: Problem) -> int:
    """Return the CNOTs up to which a frontier has a circuit of every size."""
    return 3 * min(problem.uses, FEW_USES)


def readable_width(problem: Problem) -> int | None:
    """Return the qubits that Par keeps to, if the optimum's state could not be read out."""
    if problem.family != "par" or problem.budget.max_qubits or problem.probes > FEW_USES:
        return None
    rows = 4**problem.probes
    columns = 2 ** qubits_for(_rank(problem.channel) ** problem.uses)
    return None if is_compilable(rows, min(rows, columns)) else _READABLE


def _keeps_more(problem: Problem, value: float) -> bool:
    """Say whether a search that fell short measures more than the far wider last resort."""
    channel = problem.channel
    rank = _rank(channel) * environment_levels(channel)
    if problem.family in _FLAGGED:
        qubits = problem.blank.controls + probe_qubits(channel) + problem.uses * qubits_for(rank)
    elif readable_width(problem) or (problem.family == "par" and not _is_covariant(channel)):
        qubits = 2 * problem.probes
    else:
        return False
    columns = 2 ** min(qubits, 1 + qubits_for(rank**problem.uses))  # of the state and its slope
    return not is_compilable(2**qubits, columns) and value > _NEARLY * problem.ceiling.upper


def why_alone(problem: Problem) -> str | None:
    """Say why no qubit may be entangled with the probe while it waits, if that is so."""
    if problem.lone:
        return "the probe is to wait alone"
    drift = problem.objective.drift
    if drift is None or problem.noise is None:
        return None
    # An ancilla with an echo shifts the probe by half of their ZZ, just as the signal does.
    bias = drift.zz * problem.noise.least_zz() / 2
    errors = bias * math.sqrt(drift.shots * problem.objective.unit(problem.channel, problem.uses))
    reason = (
        "no ancilla is entangled with the probe while it waits, since the drift of their ZZ would "
        f"bias phi by about {errors:.0f} standard errors"
    )
    return reason if errors > _ZZ_BIAS else None


def why_static(problem: Problem) -> str | None:
    """Say why the flags of Seq cannot be measured on the way, if that is so."""
    if not problem.dynamic or problem.family != "seq":
        return "flags are measured for Seq, and axes are chosen for the symmetric state of Par"
    ideal = problem.ideal()
    use = simplest_use(problem.channel)
    qubits = ideal.best_qubits(3)
    pairs = ideal.pairs(qubits)
    mixed = damping_of(problem.channel) is None
    return _first(
        (
            mixed and not (jumps_of(use) and use.sign < 0),
            "the channel has no jump that a flag could show",
        ),
        (
            mixed and problem.uses > _MIXED_HISTORIES,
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
    long = problem.uses >= _FLAGGED["seq"].stop or strategy.resets
    mixed = strategy.readout is not None and problem.family == "seq" and problem.uses > FEW_USES
    return _first(
        (problem.method != "search", f"the method {problem.method} does not search for them"),
        (strategy.dynamic, "the circuit measures on the way"),
        (strategy.switched and strategy.readout is not None, "the SWITCH's readout is kept"),
        (
            long or mixed or strategy.width > _READABLE or strategy.cnots > _MOST_ANGLES,
            "the circuit is too large to fit again",
        ),
    )


def why_flag_is_touched(problem: Problem) -> str | None:
    """Say why the flag of a loss cannot be left alone, if that is so."""
    fitted = problem.objective.measured and not problem.unfitted
    return _first(
        (not loses(problem.channel), "the channel loses no qubit"),
        (problem.method != "search", f"the method {problem.method} compiles the optimum as it is"),
        (fitted, "this objective, or this hardware, takes the flag as a qubit"),
        (problem.family not in ("par", "seq"), "a measured flag would tell the orders apart"),
        (problem.uses > FEW_USES, f"flags are measured for at most {FEW_USES} uses"),
        (problem.budget.coupling_map is not None, "the flag has a place on the coupling map"),
    )


def _has_flags(problem: Problem) -> bool:
    uses = problem.uses
    lengths = _FLAGGED.get(problem.family, ())
    qubits = problem.best_qubits(uses + 2) if uses in lengths else []
    cnots = 2 * uses - 1  # that set the flags
    if len(qubits) <= uses or problem.budget.most_cnots < cnots:
        return False
    if problem.objective.measured and problem.noise:
        error = problem.noise.table(qubits).cnot[0, 1:].min()
        # Each flag makes a fit under errors four times as slow.
        if problem.family != "seq" or uses > FEW_USES + 1 or error * cnots > MOST_LOSS:
            return False
    return flagged_use(simplest_use(problem.channel)) is not None


@lru_cache(maxsize=16)
def _is_covariant(channel: Dynamics) -> bool:
    qubit = is_plain(channel) and channel.d_in == channel.d_out == 2
    return qubit and len(Run.of(channel, 1).frames[0].inputs) == 2


def _is_symmetric(problem: Problem) -> bool:
    return problem.family == "par" and problem.uses >= FEW_USES and _is_covariant(problem.channel)


def fits_whole(problem: Problem) -> bool:
    """Say whether one fit can take in the teeth, the SWITCH and the readout."""
    channel = problem.channel
    if max(problem.uses, problem.probes) > _WHOLE_USES:
        return False
    rank = _rank(channel) + (channel.d_in < 2 ** probe_qubits(channel))
    small = rank**problem.uses * environment_levels(channel) ** 2 <= _WHOLE_COLUMNS
    return small and (not problem.blank.switched or commute(problem.orders, problem.uses))


def _is_apart(problem: Problem) -> bool:
    """Say whether the teeth come first. The last digits come soonest from the QFI's dual."""
    return problem.budget.tolerance < LOOSE or not (problem.any_orders or fits_whole(problem))


def _can_grow(problem: Problem) -> bool:
    """Say whether growth gate by gate is quick. For many uses it only fills a frontier's gaps."""
    few = problem.uses <= SEED_USES or problem.budget.most_cnots < problem.uses
    return not is_long(problem) or (problem.frontier and few)


def _has_goal(problem: Problem) -> bool:
    """Say whether a risk has a bound to aim at, which nobody knows under errors."""
    return bool(problem.objective.risk) and not (problem.noise and problem.noise.noisy)


def _may_gain(front: Front) -> bool:
    """Say whether a further search for teeth may reach the goal, or reach it in fewer gates."""
    problem = front.problem
    if problem.frontier or not front.reached or front.best.strategy.dynamic:
        return True
    # On a map, flags need swaps. Under a loose tolerance, teeth that repeat may be shorter.
    if problem.uses <= FEW_USES:
        return problem.budget.coupling_map is not None
    return problem.family == "seq" and problem.budget.tolerance >= LOOSE


def _falls_short(front: Front) -> bool:
    """Say whether a last resort, which is far longer, is needed to reach the optimum."""
    problem = front.problem
    if not front.found:
        return problem.whole
    best = front.best
    if best.value >= front.goal or problem.frontier:
        return False
    if not problem.whole:
        return not _keeps_more(problem, best.value)
    unreadable = problem.uses >= FEW_USES and _keeps_more(problem, best.value)
    limited = problem.budget.limits_circuit or front.ending
    return bool(problem.ceiling.optimum) and not (unreadable or limited)


class Recipe(NamedTuple):
    """One way to find circuits.

    Attributes:
        module: Where its `run` is. The last part is its name, which `Design.route` shows.
        aims: Which of `Problem.aim` it serves.
        serves: Whether it suits a problem.
        is_needed: Whether it can still add to a front.
        method: What `Design.method` calls its circuits.
        alone: Whether no other search is tried beside it.
        follows: Whether it builds on what the others found, so that it runs even after one that
            is `alone`, and is not held to fewer gates than theirs.
        last_resort: Whether it runs past any time limit, to replace a search that fell short.
        ignores: The options that have no effect on its teeth.
    """

    module: str
    aims: tuple[str, ...]
    serves: Callable[[Problem], object] = lambda problem: True
    is_needed: Callable[[Front], object] = lambda front: True
    method: str = "search"
    alone: Callable[[Problem], object] = lambda problem: False
    follows: bool = False
    last_resort: bool = False
    ignores: Callable[[Problem], Sequence[str]] = lambda problem: ()

    @property
    def name(self) -> str:
        """Return the last part of the module's name."""
        return self.module.partition(".")[2]

    def as_last_resort(self, serves: Callable[[Problem], object]) -> "Recipe":
        """Return the same recipe for after a search has fallen short."""
        return Recipe(self.module, self.aims, serves, _falls_short, self.method, last_resort=True)


_TEETH = ("teeth",)
_WHOLE = ("whole",)
_FITTED = ("fitted",)
_UNSEARCHED = "tolerance", "time_limit", "seed", "effort", "workers"
_AFTERWARDS = Recipe(
    "recipes.afterwards", _WHOLE, lambda p: _is_apart(p) and not (p.any_orders and p.uses == 2)
)
_SYMMETRIC = Recipe(
    "constructions.symmetric",
    _TEETH,
    lambda p: _is_symmetric(p) and p.uses > FEW_USES,
    method="symmetric",
    ignores=lambda p: _UNSEARCHED,
)
_NARROW = Recipe(
    "recipes.narrow",
    _TEETH,
    lambda p: p.method == "narrow",
    method="narrow",
    alone=lambda p: True,
    ignores=lambda p: ("tolerance", "effort"),
)
_EXACT = Recipe(
    "constructions.exact",
    _TEETH,
    lambda p: p.method == "exact",
    method="exact",
    alone=lambda p: True,
    ignores=lambda p: _UNSEARCHED,
)
_RUNS = Recipe(
    "recipes.runs",
    _TEETH + _WHOLE + _FITTED,
    lambda p: p.method == "search" and not p.objective.risk,
    lambda front: front.found,
    follows=True,
)
MEASURED_FLAGS = Recipe(
    "constructions.measured_flags",
    _TEETH + _WHOLE,
    lambda p: not why_static(p),
    alone=lambda p: damping_of(p.channel) and not (p.whole and fits_whole(p)),
    ignores=lambda p: ("workers", "tolerance", "seed") if damping_of(p.channel) else ("workers",),
)
RECIPES = (
    Recipe(
        "recipes.unfitted",
        _FITTED,
        lambda p: p.unfitted or not why_static(p),
        alone=lambda p: p.unfitted,
    ),
    _NARROW,
    _EXACT,
    Recipe(
        "recipes.loss", _TEETH + _WHOLE, lambda p: not why_flag_is_touched(p), alone=lambda p: True
    ),
    MEASURED_FLAGS,
    Recipe("recipes.lone_probe", _FITTED, lambda p: p.lone or p.objective.drift, alone=why_alone),
    Recipe(
        "recipes.jump_flags", _TEETH + _FITTED, lambda p: not p.objective.risk and _has_flags(p)
    ),
    _SYMMETRIC,
    Recipe("constructions.squeezed", _WHOLE, _SYMMETRIC.serves, method="symmetric"),
    Recipe("recipes.repeated", _TEETH + _FITTED, is_long, _may_gain),
    Recipe("recipes.grow_prune", _TEETH, _can_grow, _may_gain),
    Recipe("recipes.aimed", _FITTED, _has_goal),
    Recipe(
        "recipes.priced",
        _FITTED,
        lambda p: not (is_long(p) or _has_goal(p) or (p.emulated and p.family in ("swi", "sup"))),
    ),
    Recipe(
        "recipes.emulated",
        _FITTED,
        lambda p: (
            p.emulated
            and p.uses <= FEW_USES
            and not p.objective.option
            and p.budget.coupling_map is None
        ),
    ),
    Recipe("recipes.orders", _WHOLE, lambda p: p.any_orders),
    _AFTERWARDS,
    Recipe("recipes.whole", _WHOLE, lambda p: not p.any_orders and fits_whole(p)),
    _RUNS,
    _AFTERWARDS.as_last_resort(lambda p: not _is_apart(p)),
    _SYMMETRIC.as_last_resort(lambda p: _is_symmetric(p) and p.uses == FEW_USES),
    _NARROW.as_last_resort(lambda p: p.family != "par" and p.uses >= FEW_USES and not is_long(p)),
    _EXACT.as_last_resort(lambda p: not is_long(p)),
    Recipe("recipes.free_angles", _TEETH + _WHOLE, lambda p: p.gate.free, follows=True),
)


ONE_RUN = tuple(recipe for recipe in RECIPES if recipe is not _RUNS)
SEARCHES = tuple(recipe for recipe in ONE_RUN if not recipe.last_resort)


def recipes_for(problem: Problem, recipes: Sequence[Recipe] = RECIPES) -> list[Recipe]:
    """List the recipes that serve a problem, in the order in which they are tried."""
    serving: list[Recipe] = []
    alone = False
    for recipe in recipes:
        if problem.aim in recipe.aims and (recipe.follows or not alone) and recipe.serves(problem):
            serving.append(recipe)
            alone = alone or bool(recipe.alone(problem))
    return serving
