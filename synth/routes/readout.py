"""The last step of the pipeline finds a readout for teeth that have none.

To the search it is a circuit of one tooth, which starts from the state that the others leave.
"""

from dataclasses import replace

import numpy as np

from optimize.errors import TooLargeError
from optimize.linalg import Array, dagger
from synth.gates import (
    Gates,
    Pair,
    apply_gates,
    cnot_count,
    inverse,
    qubits_for,
)
from synth.gateset import CNOT
from synth.problem import Problem
from synth.readout.sld import Readout, edges_for_readout, exact_readout, optimal_basis, readout_of
from synth.readout.unswitch import USES, unswitch
from synth.reference.fisher import distribution_of
from synth.reference.states import compressed, level_slope, output_state, state_qfi
from synth.routes.block_readout import block_readout, most_readout_cnots
from synth.search import tuning
from synth.search.ansatz import Ansatz, turned
from synth.search.archive import Archive
from synth.search.curvature import no_teeth
from synth.search.models import fixed_state_model, scored
from synth.search.passes import Step, run_steps
from synth.search.passes.anneal import anneal
from synth.search.passes.grow import grow, settle
from synth.search.passes.prune import prune, thin
from synth.search.passes.readout import simplified, sturdiest
from synth.search.starts.endings import in_layers
from synth.search.starts.isometries import fitted_tooth
from synth.search.task import Task
from synth.search.walkers import WalkerPool, walker_pool
from synth.strategy import GateStrategy
from synth.switch import switch_gates
from synth.uses.frames import simplest_use
from synth.uses.jumps import flagged_use

_WIDEST = 8  # on more qubits, a fit is too slow for the search to get anywhere
_QUICKLY_EXACT, _FITTED_EXACT = 6, 5  # qubits up to which the exact readout is quick, and fitted
_SHORT = 20  # gates; a longer readout loses more to its errors than its last digits could gain
_FAR = 0.03  # a short readout that gives up more is not worth growing
_NARROW = 4  # qubits; a wider state gets the second of each pair of allowances
_GROW_WORK, _PRUNE_WORK, _WHOLE_WORK = (1.3, 2), (1.2, 4), (20, 45)
_FIT_WORK, _HOPEFUL_GROWTH = 1.5, 4


def fitted_readout(problem: Problem, strategy: GateStrategy, *, exact: bool) -> Readout:
    """Return a short readout or, if that is asked for or none keeps enough, an exact one."""
    channel, edges = problem.channel, edges_for_readout(strategy, problem.budget)
    if (limit := problem.budget.time_limit) is not None:
        problem = problem.within(time_limit=limit / 4)
    jet, whole, most = output_state(strategy, channel), None, most_readout_cnots(problem)
    with walker_pool(problem.budget) as pool:
        if not exact and not edges and (found := _after_unswitching(problem, strategy, jet, pool)):
            return found
        if exact or strategy.system <= _QUICKLY_EXACT:
            whole = exact_readout(strategy, channel, edges)
            most = min(most, cnot_count(whole.gates))
        sorted_out, enough = None, False
        if not exact and strategy.system > _NARROW:
            sorted_out, enough = block_readout(problem, strategy, jet, pool, most, edges)
        best = sorted_out if enough else None
        if not exact and strategy.system <= _WIDEST:
            best = _shorter_than(best, problem, strategy, jet, pool, most, edges) or best
        if best:
            return best
        try:
            whole = _shortened(
                problem, whole or exact_readout(strategy, channel, edges), jet, pool, edges
            )
            if cnot_count(whole.gates) > most_readout_cnots(problem):
                raise TooLargeError("the exact readout takes more CNOTs than are allowed")
        except TooLargeError:
            if sorted_out is None:
                raise
            return sorted_out
        return whole


def _shorter_than(
    rival: Readout | None,
    problem: Problem,
    strategy: GateStrategy,
    jet: Array,
    pool: WalkerPool,
    most: int,
    edges: tuple[Pair, ...] | None,
) -> Readout | None:
    """Search for a readout of up to `most` gates or, beside a rival, only for a short one."""
    worth, hopeful = 1.0, strategy.cnots <= _SHORT  # short teeth have structure to find
    if rival:
        length = cnot_count(rival.gates)
        most, hopeful = min(_SHORT, length - 1), hopeful and length > 2 * _SHORT
        if length > _SHORT:
            worth = rival.fisher / state_qfi(jet) - tuning.PRICE * length
    gates = _short(problem, jet, pool, most, _SHORT, edges, hopeful, worth) if most >= 0 else None
    return None if gates is None else readout_of(gates, "search", jet)


def _task(problem: Problem, jet: Array, floor: float, edges: tuple[Pair, ...] | None) -> Task:
    """Make the task of reading a state, whose values are shares of its QFI."""
    width, effort, slope = qubits_for(jet.shape[1]), problem.budget.effort, level_slope(jet)
    state = np.array([jet[0], slope / (2 * np.linalg.norm(slope))])
    return Task(
        scored(fixed_state_model(problem.gate, state), floor),
        Ansatz.of(turned(range(width)), width),
        (0,),
        1 - max(problem.budget.tolerance, tuning.READOUT_FINEST),
        width,
        edges=edges,
        fit_work=max(0.5, _FIT_WORK * effort),
        effort=effort,
        gate=problem.gate,
        dual=no_teeth(np.zeros((jet.shape[2],) * 2)),
    )


def _short(
    problem: Problem,
    jet: Array,
    pool: WalkerPool,
    most: int,
    short: int,
    edges: tuple[Pair, ...] | None = None,
    hopeful: bool = True,
    rival: float = 1.0,
) -> Gates | None:
    """Find all the information in a `short` readout, or else nearly all in up to `most` gates.

    If no longer one is tried, a short one must beat the share that a `rival` keeps. Both pay the
    price of their gates.
    """
    if (qfi := state_qfi(jet)) <= 1e-24 * np.linalg.norm(jet[1]) ** 2:
        return ()
    task = replace(_task(problem, jet, _floor(jet, qfi), edges), max_cnots=most)
    grow_work, prune_work, whole = (
        task.effort * work[task.max_qubits > _NARROW]
        for work in (_GROW_WORK, _PRUNE_WORK, _WHOLE_WORK)
    )
    grow_work *= _HOPEFUL_GROWTH if hopeful else 1

    def grown(found: Archive, pool: WalkerPool) -> Archive:
        """Grow briefly, and then for longer if that came near."""
        found = grow(found, pool, grow_work, short)
        if not found.reached and found.best.value > 1 - _FAR:
            with pool.recording(grow(found, pool, grow_work, short, resume=True)) as found:
                anneal(task, pool, [found.best], task.effort / 4, grow_work / 4)
        return found

    def longer(found: Archive, pool: WalkerPool) -> Archive:
        nearly = (
            found
            if problem.whole
            else found.but(goal=min(task.goal, 1 - 0.99 * tuning.READOUT_NEARLY))
        )
        return in_layers(nearly, pool, _SHORT, _parameters(optimal_basis(jet)))

    def fair(found: Archive, pool: WalkerPool) -> Archive:
        """Settle for less, since the length of the next choice would cost more."""
        if not found or (best := found.best).value <= 1 - tuning.READOUT_FAIR:
            return found
        wins = most > short or edges is not None or best.value - tuning.PRICE * best.cnots > rival
        return settle(found, 1 - tuning.READOUT_NEARLY) if wins else found

    def shorten(found: Archive, pool: WalkerPool) -> Archive:
        if found.best.cnots > tuning.ANNEALED_CNOTS:
            with pool.at_most(prune_work):
                found = thin(found, pool, prune_work / 2)
        small = found.best.cnots <= tuning.ANNEALED_CNOTS
        return prune(found, pool, prune_work, 1 / 3) if small else found

    steps = [
        Step(grown, False),
        *[Step(longer, False)] * (most > short),
        *[Step(fair, False)] * (not problem.whole),
    ]
    with pool.at_most(max(tuning.READOUT_LEAST_WORK, whole)):
        found = run_steps(Archive(task), pool, *steps, Step(shorten, True), Step(sturdiest, True))
    return simplified(found, pool)[1][0] if found.reached else None


def _parameters(basis: Array) -> int:
    """Count the real numbers in some orthonormal vectors, less their phases."""
    rows, size = basis.shape
    return int(size * (2 * rows - size - 1))


def _shortened(
    problem: Problem, whole: Readout, jet: Array, pool: WalkerPool, edges: tuple[Pair, ...] | None
) -> Readout:
    """Fit the exact readout's basis up to its phases, which takes about half of the gates."""
    rows, size = (basis := optimal_basis(jet)).shape
    if not 2 < qubits_for(rows) <= _FITTED_EXACT or size < 2:
        return whole
    # This state has the same best basis, and makes each of its outcomes equally likely.
    even = np.array([basis, basis * np.linspace(-1, 1, size)]) / np.sqrt(size)
    task = replace(_task(problem, even, 1e-16, edges), goal=1 - 1e-13, fit_work=_WHOLE_WORK[1])
    best = fitted_tooth(task, pool, _parameters(basis))
    fitted = readout_of(best.teeth(task.gate)[0], "exact", jet)
    shorter = cnot_count(fitted.gates) < cnot_count(whole.gates)
    return fitted if shorter and fitted.fisher >= whole.fisher * (1 - 1e-9) else whole


def _without_controls(strategy: GateStrategy, first: Gates, jet: Array) -> Array:
    """Apply some gates, and return the state indexed (control, teeth, order, column)."""
    return apply_gates(first, jet.swapaxes(0, 1)).reshape(-1, 2**strategy.width, 2, jet.shape[2])


def _traced(state: Array) -> Array:
    return compressed(np.moveaxis(state, 0, 2).reshape(state.shape[1], 2, -1))


def _after_unswitching(
    problem: Problem, strategy: GateStrategy, jet: Array, pool: WalkerPool
) -> Readout | None:
    """Read only the teeth's qubits, if the last of them turn out to be flags."""
    use, width = simplest_use(problem.channel), strategy.width
    every = strategy.family == "sup" and not strategy.orders
    if not (every and strategy.uses == USES < width and flagged_use(use)):
        return None
    first = unswitch(use.leaving, range(width - USES, width), range(width, strategy.system))
    rest = _traced(_without_controls(strategy, first, jet)).swapaxes(0, 1)
    if state_qfi(rest) < state_qfi(jet) * (1 - tuning.READOUT_FINEST):
        return None
    if (most := most_readout_cnots(problem) - cnot_count(first)) < 0:
        return None
    gates = _short(problem, rest, pool, most, _SHORT - cnot_count(first))
    return None if gates is None else readout_of((*first, *gates), "search", jet)


def partial_readout(problem: Problem, strategy: GateStrategy) -> Readout:
    """Return the best that a brief search finds, for a state that is too wide for anything else.

    A SWITCH's preparation is undone. The fit then sees only whether its controls are back at zero.
    """
    jet, width, budget = output_state(strategy, problem.channel), strategy.width, problem.budget
    first = inverse(switch_gates(replace(strategy, gate=CNOT), 0)[0])
    first = first if cnot_count(first) <= most_readout_cnots(problem) else ()
    state = _without_controls(strategy, first, jet)
    parts = [_traced(part) for part in (state[:1], state[1:]) if len(part)]
    columns = max(part.shape[2] for part in parts)
    padded = [np.pad(part, ((0, 0), (0, 0), (0, columns - part.shape[2]))) for part in parts]
    if state_qfi(seen := np.vstack(padded).swapaxes(0, 1)) <= 0:
        return readout_of(first, "search", jet)
    task, work = _task(problem, seen, 1e-8, edges_for_readout(strategy, budget)), 10 * budget.effort
    skeleton = Ansatz.of(turned(range(width)), task.max_qubits)
    task = replace(
        task, skeleton=skeleton, goal=1 - tuning.READOUT_NEARLY, max_qubits=width, frugal=False
    )
    task = replace(task, max_cnots=most_readout_cnots(problem) - cnot_count(first))
    with walker_pool(budget) as pool, pool.at_most(max(tuning.READOUT_LEAST_WORK, work)):
        best = grow(Archive(replace(task, fit_work=work / 20)), pool, work).best
    return readout_of((*first, *best.teeth(task.gate)[0]), "search", jet)


def _floor(jet: Array, qfi: float) -> float:
    """Return what to add to each probability, so that a readout cannot lean on a rare outcome.

    It is as large as it can be while the SLD's own basis still passes.
    """
    best = distribution_of(dagger(optimal_basis(jet)) @ jet)._replace(curvatures=None)
    for floor in 10.0 ** np.arange(-8, -16, -1):
        if best.fisher(floor) > qfi * (1 - 5e-7):
            break
    return float(floor)
