"""These teeth are fitted one by one to the dilation of an optimal strategy.

Each is fitted up to a unitary on the ancillas, and weighted by the state that it meets. That is a
smooth problem even where the QFI is not, and a count of its parameters says how long it is.
"""

import logging
import math
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from optimize.linalg import Array, dagger, nearest_isometry
from optimize.slack import Slack
from synth.gates import qubits_for
from synth.pool import Pool
from synth.search.ansatz import Ansatz, turned
from synth.search.archive import Archive
from synth.search.curvature import after_use, as_complex, last_state, no_teeth
from synth.search.kernel import USE, Purified
from synth.search.models import fixed_state_model
from synth.search.starts.layers import ring
from synth.search.task import Task
from synth.search.walkers import Walker

_log = logging.getLogger("qfisynth")
_CUTOFFS = 0.3, 0.1, 0.03, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7  # for the weight of a comb's level
_EXACT = 1e-15  # a squared distance that even the rarest levels of a state do not feel
_SPARE = 20  # one gate in so many is added, since a fit with none to spare is slow
_LEAST_SHARE = 0.15  # of a last tooth's gates; the first try then has a little over half of them
_TRIES, _MORE = 5, 1.04  # sizes that are tried for a tooth, and the factor between them


def _nearest(state: Array, optimal: Array, rank: int, probes: int) -> Array:
    """Return what an isometry makes of a state, if it comes nearest to the optimal one."""
    wanted = optimal[:rank].reshape(rank << probes, -1)
    rows = max(len(state), len(wanted))
    state, wanted = (np.pad(part, ((0, rows - len(part)), (0, 0))) for part in (state, wanted))
    return nearest_isometry(wanted @ dagger(state)) @ state


def _from_tooth(model: Purified, tooth: int, state: Array) -> Purified:
    """Model the rest of a run, from this state before a tooth."""
    rest = np.roll(np.arange(len(model.links)), -tooth)
    return model._replace(start=state, links=model.links[rest], shapes=model.shapes[rest])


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
        last = _from_tooth(model._replace(score=0), tooth, state)
        ending = Ansatz(bare.ops[tooth:], bare.columns[tooth:], qubits_for(len(state)))
        reached = replace(task, model=last).evaluate(ending) / dual.optimum
        if 1 - reached < (1 - task.goal / task.ceiling) / 3:
            break
    return list(ranks)


def fitted_tooth(task: Task, pool: Pool, parameters: float) -> Ansatz:
    """Fit one tooth, with about as many gates as bring these parameters, or with a few more."""
    width, trials = task.skeleton.width, []
    cnots = max(0, int(np.ceil((parameters - 3 * width) / task.gate.parameters)))
    cnots += cnots // _SPARE

    def job(cnots: int, walker: Walker) -> Ansatz:
        start = Ansatz.of([*turned(range(width)), *ring(task, width, cnots, walker.index)], width)
        return walker.fit(task, start.redrawn(walker.rng), patience=5, limit=8000)

    for _ in range(_TRIES):
        trials += pool.run_round(partial(job, cnots), 2)
        if task.best_of(trials).value >= task.goal or pool.stopped():
            break
        cnots = int(cnots * _MORE) + 1
    return Archive(task, trials).best


def dilated(found: Archive, pool: Pool) -> Archive:
    """Add the fitted dilation, if the task has a dual and room for it."""
    task = found.task
    if task.dual is None or task.edges is not None or task.skeleton.real:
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
        aims = dict(goal=-_EXACT, ceiling=0, fit_work=math.inf, dual=no_teeth())
        alone = task.on_state(fixed, width, **aims)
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


def with_shorter_end(found: Archive, pool: Pool) -> Archive:
    """Draw the last tooth anew, and bisect on its gates. No later tooth needs it to be exact."""
    task, whole, model = found.task, found.best, cast(Purified, found.task.model)
    if task.dual is None or len(task.open_teeth) < 2:
        return found
    dual, head = task.dual(), whole.rearranged(np.arange(whole.uses[-2] + 1))
    rest = _from_tooth(model, len(head.uses), last_state(model, head))
    alone = replace(task, model=rest, dual=lambda: dual._replace(roots=dual.roots[-1:]))

    def job(cnots: int, walker: Walker) -> Ansatz:
        ops = [*turned(range(whole.width)), *ring(task, whole.width, cnots, walker.index)]
        last = Ansatz.of([*ops, (USE, 0, 0)], whole.width).redrawn(walker.rng)
        last = walker.fit(alone, last, patience=30)
        return walker.fit(task, head.then(last).merged(), to_beat=task.goal, patience=300)

    enough = whole.cnots - head.cnots
    too_few = round(_LEAST_SHARE * enough)
    with pool.recording(found) as found:
        while enough - too_few > 1 + enough // 12 and not pool.stopped():
            best = task.best_of(pool.run_round(partial(job, cnots := (too_few + enough) // 2), 2))
            too_few, enough = (too_few, cnots) if best.value >= task.goal else (cnots, enough)
    return found
