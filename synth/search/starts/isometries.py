"""Teeth that are fitted one by one to the dilation of an optimal strategy.

Each is fitted up to a unitary on the ancillas, and weighted by the state that it meets. That is a
smooth problem even where the QFI is not, and a count of its parameters says how many gates it needs.
"""

import logging
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from optimize.linalg import Array, dagger, nearest_isometry
from optimize.slack import Slack
from synth.gates import qubits_for
from synth.search.ansatz import Ansatz, turned
from synth.search.archive import Archive
from synth.search.curvature import after_use, as_complex, last_state, no_teeth
from synth.search.kernel import USE, Purified
from synth.search.models import fixed_state_model
from synth.search.starts.layers import ring
from synth.search.task import Task
from synth.search.walkers import Walker, WalkerPool

_log = logging.getLogger("qfisynth")
_CUTOFFS = (
    0.3,
    0.1,
    0.03,
    1e-2,
    1e-3,
    1e-4,
    1e-5,
    1e-6,
    1e-7,
)  # for the weights of the comb's levels
_EXACT = 1e-15  # a squared distance that even the rarest levels of a state do not feel
_PER_GATE = 4  # parameters that a two-qubit gate brings
_TRIES, _MORE = 5, 1.02  # sizes that are tried for a tooth, and the factor between them


def _nearest(state: Array, optimal: Array, rank: int, probes: int) -> Array:
    """Return what an isometry makes of a state, if it comes nearest to the optimal one."""
    wanted = optimal[:rank].reshape(rank << probes, -1)
    rows = max(len(state), len(wanted))
    state, wanted = (np.pad(part, ((0, rows - len(part)), (0, 0))) for part in (state, wanted))
    return nearest_isometry(wanted @ dagger(state)) @ state


def _ranks(task: Task, dual: Slack, probes: int) -> list[int]:
    """Return the fewest levels for the ancillas after each tooth that stay well within the goal."""
    model, skeleton = as_complex(cast(Purified, task.model)), task.skeleton
    bare = Ansatz.of([(USE, qubit, 0) for qubit in skeleton.ops[skeleton.uses, 1]], 0)
    for cutoff in _CUTOFFS:
        counts = [max(1, int((chances > cutoff).sum())) for chances in dual.chances]
        ranks, state = np.maximum.accumulate(counts).tolist(), model.start
        for tooth, (optimal, rank) in enumerate(zip(dual.states, ranks, strict=True)):
            state = after_use(model, tooth - 1, 0, state[None])[0] if tooth else state
            state = _nearest(state, optimal, rank, probes)
        rest = np.roll(np.arange(len(model.links)), -tooth)
        last = model._replace(
            start=state, links=model.links[rest], shapes=model.shapes[rest], score=0
        )
        ending = Ansatz(bare.ops[tooth:], bare.columns[tooth:], qubits_for(len(state)))
        reached = replace(task, model=last).evaluate(ending) / dual.optimum
        if 1 - reached < (1 - task.goal / task.ceiling) / 3:
            break
    return list(ranks)


def fitted_tooth(task: Task, pool: WalkerPool, parameters: float) -> Ansatz:
    """Fit one tooth, with about as many gates as bring these parameters, or with a few more."""
    width, trials = task.skeleton.width, []
    cnots = max(0, int(np.ceil((parameters - 3 * width) / _PER_GATE)))

    def job(cnots: int, walker: Walker) -> Ansatz:
        start = Ansatz.of([*turned(range(width)), *ring(task, width, cnots, walker.index)], width)
        return walker.fit(task, start.redrawn(walker.rng), patience=5, limit=8000)

    for _ in range(_TRIES):
        trials += pool.run_round(partial(job, cnots), 2)
        if task.best_of(trials).value >= task.goal or pool.stopped():
            break
        cnots = int(cnots * _MORE) + 1
    return Archive(task, trials).best


def dilated(found: Archive, pool: WalkerPool) -> Archive:
    """Add the fitted dilation, if the task has a dual and room for it."""
    task = found.task
    if task.dual is None or task.edges is not None or task.skeleton.real or task.late:
        return found
    dual, model, skeleton = task.dual(), cast(Purified, task.model), task.skeleton
    probes, state, levels = skeleton.width, model.start, 1
    ranks = _ranks(task, dual, probes)
    if probes + qubits_for(ranks[-1]) > task.max_qubits:
        return found
    whole, slots = Ansatz.of(turned([0]), 1), np.split(skeleton.uses, range(1, len(ranks)))
    for optimal, rank, slot in zip(dual.states, ranks, slots, strict=True):
        width = probes + qubits_for(rank)
        state = np.pad(state, ((0, 2**width - len(state)), (0, 0)))
        state /= np.linalg.norm(state)
        target = _nearest(state, optimal, rank, probes).reshape(2**width >> probes, -1)
        fixed = fixed_state_model(task.gate, state[None])._replace(target=target)
        blank, goal = Ansatz.of(turned(range(width)), width), -_EXACT
        alone = Task(fixed, blank, (0,), goal, width, ceiling=0, gate=task.gate, dual=no_teeth())
        # An isometry's parameters, less those of the unitary on the ancillas.
        parameters = levels * (2 * 2**width - levels) - rank * (2 * len(target) - rank)
        tooth = fitted_tooth(alone, pool, parameters + 3 * (width - probes))
        whole = whole.widened(width).then(tooth).then(skeleton.rearranged(slot))
        state, levels = last_state(model, whole), rank << probes
    whole = whole.merged()
    if whole.cnots > task.max_cnots:
        return found
    with pool.recording(found) as found:
        best = pool.run_one(lambda walker: walker.fit(task, whole, patience=30))
    _log.info("  the dilation in %d CNOTs gives up %.1e", best.cnots, 1 - best.value)
    return found
