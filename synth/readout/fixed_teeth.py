"""A readout for teeth that stay as they are."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from optimize.channel import Dynamics
from optimize.linalg import Array, dagger
from synth.budget import Budget
from synth.decompose.switch import control_preparation
from synth.gates import Pair, apply_gates, cnot_count, inverse, qubits_for
from synth.objectives.qfi import Qfi
from synth.readout.search import Attempt, search_readout, simplified
from synth.readout.sld import Readout, edges_for_readout, exact_readout, optimal_basis, readout_of
from synth.readout.unswitch import USES, unswitch
from synth.reference.fisher import distribution_of
from synth.reference.states import compressed, output_state, state_qfi
from synth.search import tuning
from synth.search.anneal import anneal
from synth.search.ansatz import Ansatz, random_columns
from synth.search.archive import Archive
from synth.search.grow import grow
from synth.search.kernel import CX, GATE
from synth.search.layers import layers
from synth.search.models import fixed_state_model, scored
from synth.search.task import Task
from synth.search.walkers import Walker, WalkerPool, walker_pool
from synth.strategy import GateStrategy
from synth.uses.frames import simplest_use
from synth.uses.jumps import flagged_use, jumps_of

_WIDEST = 8  # on more qubits, a fit is too slow for the search to get anywhere
_QUICKLY_EXACT = 6  # on more qubits, the exact readout is compiled only if the search fails
_FINEST = 2e-6  # a finer tolerance costs CNOTs for a gain that no experiment could see
# Work for growing, annealing and pruning: a tenth of what the teeth get, since the state is fixed.
_GROW_WORK, _ANNEAL_WORK, _PRUNE_WORK = 20, 2, 15
_FIT_WORK, _LEAST_WORK = 2, 3
_WHOLE_WORK = 45, 80  # for a narrow state, and for a wider one
_SHORT = 20  # CNOTs; a longer readout loses more to its errors than its last digits could gain
_NEARLY, _FAIR = 1e-3, 0.008  # what a longer one aims to give up, and the most that it may
# Growth is too slow for a state on more qubits, if a short readout gives up more of it.
_NARROW, _FAR = 4, 0.03
_VARIANTS = 8  # rounds


def short_readout(strategy: GateStrategy, channel: Dynamics, budget: Budget) -> Readout:
    """A searched readout or, if that is longer or gives up too much, the exact one."""
    if budget.time_limit is not None:
        budget = replace(budget, time_limit=budget.time_limit / 4)
    if found := _after_unswitching(strategy, channel, budget):
        return found
    edges = edges_for_readout(strategy, budget)
    if strategy.system > _QUICKLY_EXACT:
        return _direct(strategy, channel, budget, 10**6) or exact_readout(strategy, channel, edges)
    exact = exact_readout(strategy, channel, edges)
    return _direct(strategy, channel, budget, cnot_count(exact.gates)) or exact


def partial_readout(strategy: GateStrategy, channel: Dynamics, budget: Budget) -> Readout:
    """The best that a brief search finds, for a state that is too wide for anything else.

    A SWITCH's preparation is undone. The fit then sees only whether its controls are back at zero.
    """
    jet, width = output_state(strategy, channel), strategy.width
    first = (
        inverse(control_preparation(strategy.uses, range(width, strategy.system)))
        if strategy.switched
        else ()
    )
    turned = apply_gates(first, jet.swapaxes(0, 1)).reshape(-1, 2**width, 2, jet.shape[2])
    parts = [
        compressed(np.moveaxis(part, 0, 2).reshape(2**width, 2, -1))
        for part in (turned[:1], turned[1:])
        if len(part)
    ]
    columns = max(part.shape[2] for part in parts)
    seen = np.vstack(
        [np.pad(part, ((0, 0), (0, 0), (0, columns - part.shape[2]))) for part in parts]
    ).swapaxes(0, 1)
    if (qfi := state_qfi(seen)) <= 0:
        return readout_of(first, "search", jet)
    model = scored(fixed_state_model(np.array([seen[0], seen[1] / np.sqrt(qfi)])), Qfi(), 1e-8)
    skeleton = Ansatz.of([(GATE, qubit, 0) for qubit in range(width)], qubits_for(seen.shape[1]))
    edges, work = edges_for_readout(strategy, budget), _GROW_WORK * budget.effort
    task = Task(
        model,
        skeleton,
        (0,),
        1 - _NEARLY,
        width,
        10**6,
        edges=edges,
        frugal=False,
        fit_work=work / 20,
    )
    with (
        walker_pool(budget.seed, budget.deadline(), budget.workers) as pool,
        pool.at_most(max(_LEAST_WORK, work)),
    ):
        best = grow(task, pool, work).best(task.goal)
    return readout_of((*first, *best.teeth()[0]), "search", jet)


def _after_unswitching(strategy: GateStrategy, channel: Dynamics, budget: Budget) -> Readout | None:
    """None unless the last qubits turn out to be flags."""
    use, width = simplest_use(channel), strategy.width
    if not (strategy.family == "sup" and strategy.uses == USES < width and flagged_use(use)):
        return None
    jet = output_state(strategy, channel)
    first = unswitch(
        use.leaving, range(width - USES, width), range(width, width + strategy.controls)
    )
    freed = apply_gates(first, jet.swapaxes(0, 1)).reshape(-1, 2**width, 2, jet.shape[2])
    rest = compressed(np.moveaxis(freed, 0, 2).reshape(2**width, 2, -1)).swapaxes(0, 1)
    if state_qfi(rest) < state_qfi(jet) * (1 - _FINEST):
        return None
    found = _search(rest, budget, 10**6, _SHORT - cnot_count(first))
    return found and readout_of((*first, *found.gates), "search", jet)


def _direct(
    strategy: GateStrategy, channel: Dynamics, budget: Budget, most_cnots: int
) -> Readout | None:
    if strategy.system > _WIDEST:
        return None
    edges = edges_for_readout(strategy, budget)
    flagged = (
        len(jumps_of(simplest_use(channel))) > 2 and strategy.family == "seq" and edges is None
    )
    flags = strategy.uses * (flagged and 2 < strategy.uses < strategy.width - 1)
    return _search(output_state(strategy, channel), budget, most_cnots, _SHORT, edges, flags)


def _search(
    jet: Array,
    budget: Budget,
    most_cnots: int,
    short: int,
    edges: tuple[Pair, ...] | None = None,
    flags: int = 0,
) -> Readout | None:
    """The shortest readout found within the tolerance, if there is one within `most_cnots`."""
    width, qfi = qubits_for(jet.shape[1]), state_qfi(jet)
    if qfi <= 1e-24 * np.linalg.norm(jet[1]) ** 2:
        return readout_of((), "search", jet)
    state = fixed_state_model(np.array([jet[0], jet[1] / np.sqrt(qfi)]))
    skeleton = Ansatz.of([(GATE, qubit, 0) for qubit in range(width)], width)
    goal, effort = 1 - max(budget.tolerance, _FINEST), budget.effort
    model = scored(state, Qfi(), _floor(jet, qfi))
    task = Task(
        model,
        skeleton,
        (0,),
        goal,
        width,
        most_cnots,
        edges=edges,
        brevity=tuning.brevity(effort),
        fit_work=max(0.5, _FIT_WORK * effort),
    )
    with walker_pool(budget.seed, budget.deadline(), budget.workers) as pool:
        attempts = itertools.chain(
            _with_flags(task, pool, flags), _attempts(task, pool, short, effort)
        )
        with pool.at_most(max(_LEAST_WORK, _WHOLE_WORK[width > _NARROW] * effort)):
            found = search_readout(
                attempts, pool, effort=effort / 3, work=_PRUNE_WORK * effort, variants=_VARIANTS
            )
        return found and readout_of(simplified(*found, pool)[1][0], "search", jet)


def _with_flags(task: Task, pool: WalkerPool, flags: int) -> Iterator[Attempt]:
    """If the last qubits are flags, set the very last, and let all of them only control."""
    width = task.skeleton.width
    pairs = tuple(
        (a, b) for b in range(width - flags) for a in (*range(b), *range(width - flags, width))
    )

    def job(cnots: int, walker: Walker) -> Ansatz:
        ops = [(CX, 0, width - 1), (GATE, 0, 0), (GATE, width - 1, 0)]
        ops += layers(replace(task, edges=pairs), pairs, cnots, walker.rng)
        start = task.skeleton.then(Ansatz.of(ops, width))
        drawn = (start.ops[:, 1] < width - flags) & (np.arange(len(start.ops)) > width)
        start.columns[drawn] = random_columns(walker.rng, int(drawn.sum()))
        return walker.fit(replace(task, fit_work=_ANNEAL_WORK), start, patience=20, limit=1000)

    for cnots in (5 * width, 10 * width) if flags and 10 * width < task.max_cnots else ():
        trials = pool.run_round(partial(job, cnots), 4)
        if (top := task.best_of(trials).value) > 1 - _FAIR:
            yield Attempt(replace(task, goal=top * (1 - _NEARLY), ceiling=top), trials)


def _attempts(task: Task, pool: WalkerPool, short: int, effort: float) -> Iterator[Attempt]:
    """All of the information, if a short readout has it. Otherwise nearly all."""
    found = grow(replace(task, max_cnots=min(task.max_cnots, short)), pool, _GROW_WORK * effort)
    yield Attempt(task, found)
    with pool.recording(found) as found:
        anneal(task, pool, [found.best(task.goal)], effort / 4, pool.work + _ANNEAL_WORK * effort)
    yield Attempt(task, found)
    if longer := task.max_cnots > short:
        task = replace(task, goal=min(task.goal, 1 - 0.99 * _NEARLY))
        yield Attempt(task, found)
        narrow = task.skeleton.width <= _NARROW
        if narrow or found.best(task.goal).value > 1 - _FAR:
            yield Attempt(task, found := grow(task, pool, _GROW_WORK * effort, found))
        if not narrow and found.best(task.goal).value < 1 - _FAIR:
            yield Attempt(task, found := _in_layers(task, pool, 2 * short, found))
    # The exact readout is the next choice, and its length would cost more than this gives up.
    top = found.best(task.goal).value
    if top > 1 - _FAIR and (longer or task.edges is not None):
        yield Attempt(replace(task, goal=top * (1 - _NEARLY), ceiling=top), found)


def _in_layers(task: Task, pool: WalkerPool, cnots: int, earlier: Archive) -> Archive:
    """Double the CNOTs of random layouts, while that is well short of the exact readout."""

    def job(walker: Walker) -> Ansatz:
        width = task.skeleton.width
        gates = Ansatz.of(layers(task, task.pairs(width), cnots, walker.rng), width)
        start = task.skeleton.then(gates).redrawn(walker.rng)
        return walker.fit(roomy, start, to_beat=1 - _FAIR, patience=50, limit=1500)

    roomy, cnots = replace(task, fit_work=4 * task.fit_work), max(cnots, _SHORT)
    with pool.recording(earlier) as found:
        while 2 * cnots < task.max_cnots and not (found.reaches(task.goal) or pool.stopped()):
            pool.run_round(job, 2)
            cnots *= 2
    return found


def _floor(jet: Array, qfi: float) -> float:
    """What to add to each probability, so that a readout cannot lean on a rare outcome.

    It is as large as it can be while the SLD's own basis still passes.
    """
    best = distribution_of(dagger(optimal_basis(jet)) @ jet)._replace(curvatures=None)
    for floor in 10.0 ** np.arange(-8, -16, -1):
        if best.fisher(floor) > qfi * (1 - 5e-7):
            break
    return float(floor)
