"""This route is for a loss that can only be detected, so no gate acts on its flag.

The search sees one qubit, and each flag as a classical bit. Teeth and readout are fitted together.
"""

import logging
import math
from dataclasses import replace
from functools import partial

import numpy as np

from synth.gates import Gate, branch, qubits_for
from synth.gateset import CNOT
from synth.problem import Problem
from synth.routes.ideal import goal_of
from synth.routes.outcome import Outcome, ideal_candidate
from synth.search.ansatz import Ansatz, turned
from synth.search.archive import Archive
from synth.search.bits import flag_bits
from synth.search.models import purified_model, scored
from synth.search.passes import Step, run_steps
from synth.search.passes.finish import polish, strip
from synth.search.passes.frontier import smaller_circuits
from synth.search.passes.grow import grow, lengthen, settle, without_cnots
from synth.search.passes.prune import prune
from synth.search.space import skeleton_of
from synth.search.starts.read import with_classical_bits
from synth.search.task import Task
from synth.search.walkers import until_interrupt, walker_pool
from synth.strategy import GateStrategy
from synth.uses.links import purified_links
from synth.uses.loss import lossy_use

_log = logging.getLogger("qfisynth")
_WORK = {1: 1, 2: 8, 3: 25, 4: 45}  # by uses
_MOST_GATES = 100  # more would lose more to their errors than they could gain
_SLACK = 2e-3  # what a circuit gives up to be shorter, where the optimum is out of its reach
_FLIP = math.pi, 0.0, math.pi


def run(problem: Problem) -> Outcome:
    task, work = _task(problem), max(1.0, problem.budget.effort * _WORK[problem.uses])
    _log.info("fitting teeth and readout around the flags of the loss")
    with walker_pool(problem.budget) as pool:
        found = without_cnots(Archive(replace(task, fit_work=max(0.3, work / 30))), pool, 8)
        with until_interrupt(pool):
            for step in (
                Step(grow, False, 0.25 * work, 0.3),
                Step(partial(with_classical_bits, corrections={}), False, 0.3 * work, 0.4),
                Step(lengthen, False, 0.15 * work, 0.4),
            ):
                found = run_steps(found, pool, step)
            found = settle(found, 1 - max(_SLACK, problem.budget.tolerance / 10))
            found = run_steps(
                found, pool, Step(partial(prune, work=work, effort=0.3), None, work / 3)
            )
        ending, task, best, smaller = pool.ending, found.task, found.best, []
        with until_interrupt(pool), pool.at_most(work):
            best = pool.run_one(lambda w: strip(task, polish(task, found.best, w), w))
            smaller = smaller_circuits(found.but(effort=0.1), pool) if problem.frontier else []
        strategies = (_strategy(problem, one) for one in (*smaller, best))
        candidates = tuple(ideal_candidate(problem, strategy) for strategy in strategies)
        return Outcome(candidates, pool.ending if pool.interrupted else ending, pool.interrupted)


def _task(problem: Problem) -> Task:
    uses, chooses, budget = problem.uses, bool(problem.dynamic), problem.budget
    use, flags = lossy_use(problem.channel, in_bits=chooses)
    model = purified_model(CNOT, purified_links(use.steps, use.start, uses))
    model.links[:, 1:] /= math.sqrt(problem.ceiling.upper or 1.0)
    marks = np.zeros(1, np.int64)
    for _ in range(uses):
        marks = (2 * marks[:, None] + flags).ravel()
    bare = skeleton_of(use, uses, problem.family)
    room = min(bare.width + 3, (budget.max_qubits or 99) - problem.together)
    return Task(
        scored(model._replace(marks=marks), max(1e-12, 1e-5 * budget.tolerance)),
        bare.then(Ansatz.of(turned(range(bare.width)), bare.width)),
        (*range(uses if problem.family == "seq" else 1), uses),
        goal_of(problem, budget.tolerance),
        room,
        min(budget.most_cnots, _MOST_GATES),
        effort=budget.effort,
        bits=tuple(flag_bits(len(flags), uses)) if chooses else (),
    )


def _strategy(problem: Problem, ansatz: Ansatz) -> GateStrategy:
    """Put each probe's flag on the qubit after it, and let its bit choose in place of a control."""
    uses, count = problem.uses, problem.together
    places = [*range(0, 2 * count, 2), *range(2 * count, ansatz.width + count)]
    stride = qubits_for(len(lossy_use(problem.channel, in_bits=True)[1]))
    teeth = []
    for done, tooth in enumerate(ansatz.teeth(CNOT)):
        gates: list[Gate] = []
        for gate in tooth:
            if (first := gate.qubits[0]) < 0:
                flip = Gate("u3", (places[gate.qubits[1]],), _FLIP)
                gates += branch(done - 1 - ~first // stride, (), (flip,))
            else:
                gates.append(gate._replace(qubits=tuple(places[qubit] for qubit in gate.qubits)))
        # The last flags are read with all other qubits, unless a gate waits for a bit.
        if done == uses and any(gate.cases for gate in gates):
            gates[:0] = (Gate("measure", (2 * k + 1,), bit=uses - count + k) for k in range(count))
        elif 0 < done < uses and count == 1:
            gates[:0] = Gate("measure", (1,), bit=done - 1), Gate("reset", (1,))
        teeth.append(tuple(gates))
    before = tuple(teeth[: uses // count])
    return GateStrategy(problem.family, uses, 2, ansatz.width + count, before, readout=teeth[-1])
