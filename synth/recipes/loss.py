"""This route is for a loss that can only be detected, so no gate acts on its flag.

The search sees one qubit, and each flag as a classical bit. Teeth and readout are fitted together.
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from synth import tuning
from synth.candidate import Candidate
from synth.front import Front
from synth.gates import Gate, branch, qubits_for
from synth.gateset import CNOT
from synth.pool import Pool
from synth.problem import Problem
from synth.recipes.ideal import goal_of
from synth.search.ansatz import Ansatz, turned
from synth.search.archive import Archive
from synth.search.bits import flag_bits
from synth.search.models import purified_model, scored
from synth.search.passes import Step, run_steps
from synth.search.passes.finish import finish
from synth.search.passes.frontier import smaller_circuits
from synth.search.passes.grow import grow, lengthen, settle
from synth.search.passes.prune import prune
from synth.search.space import skeleton_of
from synth.search.starts.read import with_classical_bits
from synth.search.task import Task, build_task
from synth.strategy import GateStrategy
from synth.uses.links import purified_links
from synth.uses.loss import lossy_use

_log = logging.getLogger("qfisynth")
_REPLACED = "a lost qubit is taken to be replaced at once by a fresh one in |0>"
_MOST_GATES = 100  # more would lose more to their errors than they could gain
_SLACK = 2e-3  # what a circuit gives up to be shorter, where the optimum is out of its reach
_FLIP = math.pi, 0.0, math.pi


def run(problem: Problem, pool: Pool, front: Front) -> Iterator[Candidate]:
    """Yield the shortest circuit that comes near the best that was found, after smaller ones."""
    work = tuning.whole_work(problem.uses, problem.budget.effort)
    _log.info("fitting teeth and readout around the flags of the loss")
    found = run_steps(
        Archive(replace(_task(problem), fit_work=tuning.fit_work(work))),
        pool,
        work,
        Step(grow, False, tuning.START_SHARE),
        Step(partial(with_classical_bits, corrections={}), False, tuning.START_SHARE),
        Step(lengthen, False, tuning.LONGER_SHARE / 4),
        Step(lambda found, pool: settle(found, 1 - max(_SLACK, problem.budget.tolerance / 10))),
        Step(partial(prune, work=work, effort=tuning.BRIEF_EFFORT), True, tuning.START_SHARE),
    )
    with pool.at_most(work):
        best = finish(found.task, found.best, pool)
        smaller = smaller_circuits(found.but(effort=0.1), pool) if problem.frontier else []
    for ansatz in *smaller, best:
        yield Candidate(_strategy(problem, ansatz), notes=(_REPLACED,))


def _task(problem: Problem) -> Task:
    uses, chooses, budget = problem.uses, problem.dynamic, problem.budget
    use, flags = lossy_use(problem.channel, in_bits=chooses)
    model = purified_model(CNOT, purified_links(use.steps, use.start, uses))
    model.links[:, 1:] /= math.sqrt(problem.ceiling.upper or 1.0)
    marks = np.zeros(1, np.int64)
    for _ in range(uses):
        marks = (2 * marks[:, None] + flags).ravel()
    bare = skeleton_of(use, uses, problem.family)
    room = min(bare.width + 3, (budget.max_qubits or 99) - problem.together)
    return build_task(
        budget,
        scored(model._replace(marks=marks), tuning.floor_for(budget.tolerance)),
        bare.then(Ansatz.of(turned(range(bare.width)), bare.width)),
        goal_of(problem, budget.tolerance),
        room,
        max_cnots=min(budget.most_cnots, _MOST_GATES),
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
