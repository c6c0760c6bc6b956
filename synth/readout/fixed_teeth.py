"""Search for a short readout."""

from dataclasses import replace

import numpy as np

from optimize.channel import Dynamics
from optimize.errors import TooLargeError
from optimize.linalg import Array, dagger
from synth.budget import Budget
from synth.gates import Gates, apply_gates, cnot_count, qubits_for
from synth.readout.sld import Readout, exact_readout, optimal_basis, readout_of
from synth.readout.unswitch import USES, unswitch
from synth.readout.with_teeth import blurred, finish_sturdily
from synth.reference.states import compressed, output_state, state_qfi
from synth.search.ansatz import Ansatz
from synth.search.flags import flagged_use
from synth.search.kernel import GATE, Objective
from synth.search.moves import mutate
from synth.search.prune import anneal, grow, prune
from synth.search.task import Pair, Task
from synth.search.walkers import Walker, WalkerPool, walker_pool
from synth.strategy import GateStrategy
from synth.uses.frames import simplest_use

_WIDEST = 8  # on more qubits, a fit is too slow for the search to get anywhere
_FINEST = 2e-6  # a finer tolerance costs CNOTs for a gain that no experiment could see
# Work for growing, annealing and pruning: a tenth of what the teeth get, since the state is fixed.
_GROW_WORK, _ANNEAL_WORK, _PRUNE_WORK = 20, 2, 15
_SHORT = 20  # CNOTs; a longer readout loses more to its errors than its last digits could gain
_NEARLY, _FAIR = 1e-3, 0.03  # what a longer one aims to give up, and the most that it may
_STURDY_ROUNDS = 8  # equally short readouts differ widely under errors, so several are compared


def short_readout(plan: GateStrategy, channel: Dynamics, budget: Budget) -> Readout:
    """A searched readout or, if that is longer or gives up too much, the exact one."""
    if budget.time_limit is not None:
        budget = replace(budget, time_limit=budget.time_limit / 4)
    if found := _after_unswitching(plan, channel, budget):
        return found
    try:
        exact = exact_readout(plan, channel)
    except TooLargeError:
        if (found := _direct(plan, channel, budget, 10**6)) is None:
            raise
        return found
    return _direct(plan, channel, budget, cnot_count(exact.gates)) or exact


def _after_unswitching(plan: GateStrategy, channel: Dynamics, budget: Budget) -> Readout | None:
    """None unless the last qubits turn out to be flags."""
    use, width = simplest_use(channel), plan.width
    if not (plan.family == "sup" and plan.uses == USES < width and flagged_use(use)):
        return None
    jet = output_state(plan, channel)
    first = unswitch(use.leaving, range(width - USES, width), range(width, width + plan.controls))
    freed = apply_gates(first, jet.swapaxes(0, 1)).reshape(-1, 2**width, 2, jet.shape[2])
    rest = compressed(np.moveaxis(freed, 0, 2).reshape(2**width, 2, -1)).swapaxes(0, 1)
    if state_qfi(rest) < state_qfi(jet) * (1 - _FINEST):
        return None
    found = _search(rest, budget, 10**6, _SHORT - cnot_count(first))
    return found and readout_of((*first, *found.gates), "search", jet)


def _direct(
    plan: GateStrategy, channel: Dynamics, budget: Budget, most_cnots: int
) -> Readout | None:
    if plan.width + plan.controls > _WIDEST:
        return None
    edges = budget.edges_among(plan.layout) if plan.layout and not plan.switched else None
    return _search(output_state(plan, channel), budget, most_cnots, _SHORT, edges)


def _search(
    jet: Array, budget: Budget, most_cnots: int, short: int, edges: tuple[Pair, ...] | None = None
) -> Readout | None:
    """The shortest readout found within the tolerance, if there is one within `most_cnots`."""
    width = qubits_for(jet.shape[1])
    qfi = state_qfi(jet)
    if qfi <= 1e-24 * np.linalg.norm(jet[1]) ** 2:
        return readout_of((), "search", jet)
    start = np.stack([jet[0], jet[1] / np.sqrt(qfi)], axis=2).reshape(jet.shape[1], -1)
    no_use = np.zeros((1, 2, 1, 1, 2, 2), complex), np.ones((1, 2), np.int64)
    objective = Objective(True, start, *no_use, np.zeros(0, np.int64), _floor(jet, qfi))
    skeleton = Ansatz.of([(GATE, qubit, 0) for qubit in range(width)], width)
    goal = 1 - max(budget.tolerance, _FINEST)
    task = Task(objective, skeleton, (0,), goal, width, most_cnots, edges=edges)
    with walker_pool(budget.seed, budget.deadline(), budget.workers) as pool:
        # All of the information, if a short readout has it. Otherwise nearly all.
        best = grow(
            replace(task, max_cnots=min(most_cnots, short)), pool, _GROW_WORK * budget.effort
        )
        if best.cnots <= short and pool.best(task.goal).value < task.goal:
            anneal(task, pool, [best], budget.effort / 4, pool.work + _ANNEAL_WORK * budget.effort)
        if pool.best(task.goal).value < task.goal and most_cnots > short:
            task = replace(task, goal=min(task.goal, 1 - 0.99 * _NEARLY))
        if pool.best(task.goal).value < task.goal and most_cnots > short:
            grow(task, pool, _GROW_WORK * budget.effort)
        if (best := pool.best(task.goal)).value < task.goal:
            # The exact readout ignores a coupling map, and its length would cost more than this.
            fair = best.value > 1 - _FAIR and most_cnots > short
            if not (fair or task.edges is not None or (pool.stopped() and most_cnots > short)):
                return None
            task = replace(task, goal=best.value * (1 - _NEARLY), ceiling=best.value)
        prune(task, pool, budget.effort / 3, most=_PRUNE_WORK * budget.effort)
        gates = _sturdiest(task, pool, pool.best(task.goal))
    return readout_of(gates, "search", jet)


def _sturdiest(task: Task, pool: WalkerPool, best: Ansatz) -> Gates:
    """Of the readouts as short as `best`, one that loses little to a background of errors."""
    noisy = blurred(task, best.width)

    def job(walker: Walker) -> Ansatz:
        start = mutate(task, best, walker) if walker.index else best
        return walker.fit(task, walker.fit(noisy, start, patience=1000), patience=20)

    end, rounds = pool.work + 1, 0
    while rounds < _STURDY_ROUNDS and pool.work < end and not pool.stopped():
        passing = [trial for trial in pool.run_round(job) if trial.value >= task.goal]
        best, rounds = max([best, *passing], key=noisy.evaluate), rounds + 1
    return finish_sturdily(task, best, pool)[1][0]


def _floor(jet: Array, qfi: float) -> float:
    """What to add to each probability, so that a readout cannot lean on a rare outcome.

    It is as large as it can be while the SLD's own basis still passes.
    """
    psi, slope = dagger(optimal_basis(jet)) @ jet
    probabilities, rates = (np.abs(psi) ** 2).sum(axis=1), 2 * (psi.conj() * slope).real.sum(axis=1)
    for floor in 10.0 ** np.arange(-8, -16, -1):
        if (rates**2 / (probabilities + floor)).sum() > qfi * (1 - 5e-7):
            break
    return float(floor)
