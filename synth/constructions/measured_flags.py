"""The route of measured flags makes Seq on three qubits, with four CNOTs for each use.

Two CNOTs leave in a flag whether the probe has jumped. It is measured and reset, and the flags so
far choose a real rotation of the probe and one ancilla. Between two more CNOTs, in the magic basis,
that is a product of one-qubit gates. So only those depend on an outcome.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from optimize.bounds.attained import damping_of
from optimize.linalg import Array, dagger
from optimize.machine import blas_threads
from synth.candidate import Candidate
from synth.decompose.two_qubit import unitary_from
from synth.feedback.contexts import Memory, decision_tree, levels_of
from synth.feedback.damping import damping_teeth
from synth.feedback.mixed import mixed_teeth
from synth.front import Front
from synth.gates import Gate, Gates, GateWriter, Pair, apply_gates, inverse, u3_angles
from synth.gateset import HADAMARD
from synth.pool import Pool
from synth.problem import Problem
from synth.strategy import GateStrategy
from synth.uses.frames import simplest_use
from synth.uses.jumps import jumps_of

_PROBE, _ANCILLA, _FLAG = range(3)
_PHASE = np.diag([1, 1j])
_SETS_FLAG = Gate("cx", (_PROBE, _FLAG))
SHAPE = GateStrategy(
    "seq", 1, 1, 3, ((Gate("cx", (_PROBE, _ANCILLA)), _SETS_FLAG),)
)  # what it joins


def run(problem: Problem, pool: Pool, front: Front) -> Iterator[Candidate]:
    """Yield the one circuit, with its readout."""
    uses, budget, damping = problem.uses, problem.budget, damping_of(problem.channel)
    levels = levels_of(uses, Memory.for_uses(uses))
    with blas_threads(1):
        if damping is not None:
            first, rotations = damping_teeth(damping.p, levels, budget.effort, pool.ended)
            entering, leaving = damping.entering, damping.leaving
        else:
            use = simplest_use(problem.channel)
            first, rotations = mixed_teeth(use.steps[0], jumps_of(use), uses, budget, pool.ended)
            entering, leaving = use.entering, use.leaving
    before, after = (
        (_SETS_FLAG, *_single(_PROBE, entering)),
        (*_single(_PROBE, leaving), _SETS_FLAG),
    )
    teeth = [(*_preparation(first), *before)]
    for bit, (level, turns) in enumerate(zip(levels, rotations, strict=True)):
        reading = Gate("measure", (_FLAG,), bit=bit), *[Gate("reset", (_FLAG,))] * (bit + 1 < uses)
        chosen = decision_tree(dict(zip(level.cases, _in_magic_basis(turns), strict=True)), bit)
        # At the end, the way back from the magic basis would only relabel the outcomes.
        ending = (*inverse(_MAGIC), *before) if bit + 1 < uses else ()
        teeth.append((*after, *reading, *_MAGIC, *chosen, *ending))
    if (pairs := problem.pairs(problem.best_qubits(3))) is not None:
        teeth = [tuple(_along(pairs, tooth)) for tooth in teeth]
    layout = () if budget.coupling_map is None else tuple(problem.best_qubits(3))
    strategy = GateStrategy("seq", uses, 1, 3, tuple(teeth[:-1]), layout, teeth[-1])
    yield Candidate(strategy)


def _along(pairs: Sequence[Pair], gates: Gates) -> Iterator[Gate]:
    """Turn round each CNOT that runs against its edge, with Hadamards on both qubits."""
    for gate in gates:
        if gate.name == "cx" and gate.qubits not in pairs:
            both = [one for qubit in gate.qubits for one in _single(qubit, HADAMARD)]
            yield from (*both, Gate("cx", gate.qubits[::-1]), *both)
        else:
            yield gate


def _single(qubit: int, matrix: Array) -> Gates:
    writer = GateWriter()
    writer.single(qubit, matrix)
    return writer.finish()


_MAGIC = (
    *_single(_PROBE, HADAMARD @ _PHASE),
    *_single(_ANCILLA, _PHASE),
    Gate("cx", (_PROBE, _ANCILLA)),
)


def _preparation(state: Array) -> Gates:
    ancilla, weights, probe = np.linalg.svd(state.reshape(2, 2))
    entangling = (*_single(_PROBE, unitary_from(weights)), Gate("cx", (_PROBE, _ANCILLA)))
    return (*entangling, *_single(_PROBE, probe.T), *_single(_ANCILLA, ancilla))


def _in_magic_basis(rotations: Array) -> Iterator[Gates]:
    magic = apply_gates(_MAGIC, np.eye(4))
    products = (magic @ rotations @ dagger(magic)).reshape(-1, 2, 2, 2, 2).swapaxes(2, 3)
    high, _, low = np.linalg.svd(products.reshape(-1, 4, 4))
    for ancilla, probe in zip(
        high[:, :, 0].reshape(-1, 2, 2), low[:, 0].reshape(-1, 2, 2), strict=True
    ):
        yield Gate("u3", (_PROBE,), u3_angles(probe)), Gate("u3", (_ANCILLA,), u3_angles(ancilla))
