"""The search's inner loop, on one core. Usage: kernel.py [peak] [isometry]

`isometry` needs `pip install bqskit`.
"""

import sys
from dataclasses import replace

import numpy as np
from harness import header, row, spread, timed
from scipy.stats import unitary_group
from threadpoolctl import threadpool_limits

import qfisynth as qs
from circuits.setting import Setting
from synth.gates import apply_gates
from synth.gateset import CNOT
from synth.objectives.measured import MeasuredFisher
from synth.problem import Problem
from synth.recipes.ideal import ideal_search
from synth.recipes.measured import measured_search
from synth.search.ansatz import Ansatz, turned
from synth.search.curvature import no_teeth
from synth.search.kernel import Aims, Measured, climb
from synth.search.models import fixed_state_model
from synth.search.starts.layers import layered, ring
from synth.search.task import Task
from synth.search.walkers import Walker

# Operations on each entry of a state, for a two-qubit gate with its two gates, there and back.
PURE_FLOPS, PAULI_FLOPS = 120, 23
ERRORS = qs.Errors(0.01, 0.001, 0.01)


def gate_flops(task, ansatz):
    """Only two-qubit gates count as work. The uses, the score and LAPACK count only as time."""
    if isinstance(task.model, Measured):
        return PAULI_FLOPS * ansatz.cnots * 4**ansatz.width * len(task.model.start)
    widths = np.array(task.model.widths(len(ansatz.uses)))
    return PURE_FLOPS * 2**ansatz.width * widths[ansatz.uses.searchsorted(ansatz.entanglers)].sum()


def peak():
    """Each round times an evaluation and a large matrix product, which stands for the peak."""
    header("Model", "CNOTs", "Qubits", "µs", "GFLOP/s", "Peak", "Share of the peak, %")
    channel, rng, square = qs.channels.random(1), np.random.default_rng(0), np.ones((1000, 1000))
    teeth = [(1, 2), (8, 3), (32, 4), (130, 5)]
    cases = [(ideal_search(Problem(channel, n)).task(1), teeth[:n]) for n in (2, 3, 4)]
    noisy = Problem(channel, 2, objective=MeasuredFisher(), noise=Setting(channel, ERRORS))
    cases += [(measured_search(noisy).task(), [(1, 4), (cnots, 4)]) for cnots in (5, 20)]
    for task, shape in cases:
        ansatz, count = layered(task, shape, rng), 200
        starts = task.model, ansatz.ops, [ansatz.columns] * count, ansatz.width, ansatz.uses[:0]
        climb(*starts, Aims())
        rounds = [
            (timed(climb, *starts, Aims())[1], timed(np.dot, square, square)[1]) for _ in range(7)
        ]
        seconds, product = np.transpose(rounds) / [[count + 1], [1]]
        rates, peaks = gate_flops(task, ansatz) / seconds / 1e9, 2 / product
        name = "errors" if isinstance(task.model, Measured) else f"QFI, {len(shape)} uses"
        medians = (float(np.median(values)) for values in (1e6 * seconds, rates, peaks))
        row(name, ansatz.cnots, ansatz.width, *medians, spread(100 * rates / peaks))


def distance(made, target):
    overlap = np.vdot(target, made)
    return float(np.linalg.norm(made - target * overlap / abs(overlap)) ** 2 / target.shape[1])


def isometry():
    """Both fit one layout to a random isometry up to a phase, from one random start."""
    from bqskit.ir import Circuit
    from bqskit.ir.gates import CNOTGate, U3Gate
    from bqskit.qis import StateSystem, StateVector

    header("Qubits", "CNOTs", "Our s", "Their s", "Ratio", "Our distance", "Their distance")
    for inputs, width, cnots in (2, 3, 12), (3, 4, 50):
        runs = []
        for seed in range(6):
            target = unitary_group.rvs(2**width, random_state=seed)[:, : 2**inputs]
            start, blank = (
                np.eye(*target.shape, dtype=complex),
                Ansatz.of(turned(range(width)), width),
            )
            model = fixed_state_model(CNOT, start[None] / 2 ** (inputs / 2))
            model = model._replace(target=target.reshape(1, -1) / 2 ** (inputs / 2))
            task = replace(Task(model, blank, (0,), -1e-15, width), ceiling=0, dual=no_teeth())
            layout = Ansatz.of([*turned(range(width)), *ring(task, width, cnots, 1)], width)
            walker = Walker(0, np.random.default_rng(seed))
            ours, seconds = timed(walker.fit, task, layout.redrawn(walker.rng), limit=8000)
            circuit = Circuit(width)
            for kind, *qubits in layout.ops.tolist():  # BQSKit's first qubit is the highest bit
                places = [width - 1 - qubit for qubit in qubits[: 1 + kind]]
                circuit.append_gate(CNOTGate() if kind else U3Gate(), places)
            system = StateSystem(
                dict(zip(map(StateVector, start.T), map(StateVector, target.T), strict=True))
            )
            _, theirs = timed(circuit.instantiate, system, seed=seed)
            made = apply_gates(ours.teeth(CNOT)[0], start), circuit.get_unitary().numpy @ start
            runs.append((seconds, theirs, *(distance(one, target) for one in made)))
        mine, theirs, *distances = np.transpose(runs[1:])  # the first run loads the kernel
        medians = (float(np.median(values)) for values in (mine, theirs))
        row(f"{inputs} to {width}", cnots, *medians, spread(theirs / mine), *map(spread, distances))


if __name__ == "__main__":
    with threadpool_limits(1):
        for part in sys.argv[1:] or ["peak"]:
            {"peak": peak, "isometry": isometry}[part]()
