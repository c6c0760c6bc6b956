"""In this readout of a wide state, the classical qubits only control."""

from dataclasses import replace
from functools import partial

import numpy as np

from optimize.linalg import Array
from synth.coupling import readout_onto_map
from synth.gates import (
    Pair,
    cnot_count,
    merged,
    qubits_for,
    relabelled,
)
from synth.gateset import CNOT
from synth.problem import Problem
from synth.readout.classical import classical_blocks
from synth.readout.sld import Readout, readout_of
from synth.reference.states import level_slope, state_qfi
from synth.search import tuning
from synth.search.ansatz import Ansatz, turned
from synth.search.archive import Archive
from synth.search.models import fixed_state_model, scored
from synth.search.passes import Step, run_steps
from synth.search.passes.grow import lengthen, without_cnots
from synth.search.passes.prune import prune
from synth.search.starts.read import with_classical_bits
from synth.search.task import Task
from synth.search.walkers import WalkerPool
from synth.strategy import GateStrategy
from synth.uses.frames import simplest_use

_WORK, _MOST_ENTRIES = 16, 2**14  # of a search, and of the largest state that gets one


def most_readout_cnots(problem: Problem) -> int:
    return min(10**6, problem.budget.most_cnots) if problem.whole else 10**6


def block_readout(
    problem: Problem,
    strategy: GateStrategy,
    jet: Array,
    pool: WalkerPool,
    most: int,
    edges: tuple[Pair, ...] | None,
) -> tuple[Readout | None, bool]:
    """Let the classical qubits only control. Also say whether that readout keeps enough."""
    gap = max(
        problem.budget.tolerance,
        tuning.READOUT_FINEST if problem.whole else 0.99 * tuning.READOUT_NEARLY,
    )
    blocks = classical_blocks(jet, strategy, simplest_use(problem.channel), gap / 4)
    values, _, rows, columns = blocks.jets.shape
    most, qfi = most - cnot_count(blocks.gates), state_qfi(jet)
    if (
        values < 4 - 2 * strategy.switched
        or values * rows * columns > _MOST_ENTRIES
        or most < 0
        or not qfi
    ):
        return None, False
    level = np.array([[block[0], level_slope(block) / qfi**0.5] for block in blocks.jets])
    model = fixed_state_model(CNOT, np.moveaxis(level, 0, 3).reshape(2, rows, -1))
    model = scored(model._replace(marks=np.tile(np.arange(values), columns)), 1e-5 * gap)
    width, work = qubits_for(rows), max(tuning.READOUT_LEAST_WORK, _WORK * problem.budget.effort)
    skeleton, bits = Ansatz.of(turned(range(width)), width), range(len(blocks.copied))
    task = Task(model, skeleton, (0,), 1 - gap, width, most, frugal=False, fit_work=work / 10)
    task = replace(task, effort=problem.budget.effort, bits=(bits,))
    undoing = [(~bit, one[0]) for bit, one in enumerate(blocks.copied.values()) if len(one) == 1]
    with pool.at_most(work):
        found = run_steps(
            without_cnots(Archive(task), pool, 2),
            pool,
            Step(partial(with_classical_bits, corrections={0: undoing}), False, work / 2),
            Step(lengthen, False, work / 4),
            Step(partial(prune, work=work / 2, effort=0.1), True),
        )
    best = pool.run_one(lambda walker: walker.fit(replace(task, goal=1.0), found.best, limit=200))
    core = [qubit for qubit in range(strategy.system) if qubit not in blocks.copied]
    places = [*core, *reversed(blocks.copied)]  # a bit's control counts from the end
    gates = merged((*blocks.gates, *relabelled(best.teeth(task.gate)[0], places)))
    gates = readout_onto_map(gates, edges, strategy.system) if edges is not None else gates
    if cnot_count(gates) > most_readout_cnots(problem):
        return None, False
    enough = found.reached or (best.value > 1 - tuning.READOUT_FAIR and not problem.whole)
    return readout_of(gates, "search", jet), enough
