"""The teeth at default settings, on both cores. Usage: cnots.py PART

The parts are damping, three, four and dynamic.
"""

import logging
import statistics
import sys

from harness import header, row, timed
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import Isometry

import qfisynth as qs
from synth.decompose.teeth import qubit_isometries

PAPER = {("seq", 2): 34, ("sup", 2): 37}  # Liu, Hu, Yuan and Yang (2023)
DAMPING = qs.channels.amplitude_damping(0.5)


def given_up(made):
    check = made.verify()
    return max(0.0, 1 - check.qfi / made.optimum.qfi) if check.passed else 1.0


def by_qiskit(family, uses):
    """Qiskit's count on the exact route's teeth. Its circuits are not checked."""
    total = 0
    for isometry in qubit_isometries(qs.optimal_qfi(DAMPING, uses, family), DAMPING):
        gate = Isometry(isometry, 0, 0)
        circuit = QuantumCircuit(gate.num_qubits).compose(gate)
        compiled = transpile(circuit, basis_gates=["u", "cx"], optimization_level=1)
        total += compiled.count_ops().get("cx", 0)
    return total


def damping():
    header("Family", "Uses", "Teeth", "Qubits", "Given up", "Seconds", "Exact", "Qiskit", "Paper")
    for family, uses in [*(("seq", n) for n in (2, 3, 4, 5)), *(("sup", n) for n in (2, 3, 4))]:
        made, seconds = timed(qs.design, DAMPING, uses, family, measured=False)
        exact = qs.design(DAMPING, uses, family, method="exact").cnots if uses < 5 else ""
        others = exact, by_qiskit(family, uses) if uses < 4 else "", PAPER.get((family, uses), "")
        row(family, uses, made.cnots, made.qubits, f"{given_up(made):.0e}", seconds, *others)


def read(channel, uses, **options):
    made, seconds = timed(qs.design, channel, uses, measured=False, **options)
    cnots, more = timed(lambda: made.readout_cnots)
    kept = made.fisher_information() / made.qfi
    return made, [made.cnots, cnots, f"{given_up(made):.0e}", f"{kept:.4f}", seconds + more]


def three():
    titles = "Teeth", "Readout", "Given up", "Kept", "Seconds"
    header("Channel", *titles, "Teeth in RZZ", "Given up", "Seconds")
    channels = {f"random {seed}": qs.channels.random(seed) for seed in range(10)}
    counts = []
    for name, channel in {
        **channels,
        "relaxation": qs.channels.relaxation(t1=1, t2=1.1, t=0.3, phi=0),
    }.items():
        fixed, cells = read(channel, 3)
        free, seconds = timed(qs.design, channel, 3, measured=False, gates="rzz")
        counts += [(fixed.cnots, free.cnots)] * (name in channels)
        row(name, *cells, free.cnots, f"{given_up(free):.0e}", seconds)
    fixed, free = map(statistics.median, zip(*counts, strict=True))
    row("median of random", fixed, *[""] * 4, free, "", "")


def four():
    header("Channel", "Teeth", "Readout", "Given up", "Kept", "Seconds")
    for seed in range(5):
        row(f"random {seed}", *read(qs.channels.random(seed), 4)[1])


def dynamic():
    header("Damping", "Uses", "CNOTs", "Information for each use", "Bound", "Gain", "Seconds")
    for p, uses in (0.5, 8), (0.25, 50), (0.25, 1000):
        made, seconds = timed(qs.design, qs.channels.amplitude_damping(p), uses, dynamic=True)
        gain = f"{made.report()['gain_on_best']:.2f}" if uses < 10 else ""
        each = (f"{value / uses:.6g}" for value in (1 / made.risk, made.upper_bound))
        row(str(p), uses, made.total_cnots, *each, gain, seconds)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for channel in DAMPING, qs.channels.random(1):  # these load the compiled kernels
        qs.design(channel, 3, effort=0.01).circuit(measure=True)
    globals()[sys.argv[1]]()
