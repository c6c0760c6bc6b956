"""CNOTs of the search, our exact route and Qiskit's Isometry. Usage: cnots.py [PART ...]

The parts are damping, others, wide and random. In others and wide, a search gets 10 seconds.
"""

import statistics
import sys

from harness import header, isolated, row, timed
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import Isometry

import qfisynth as qs
from synth.decompose.teeth import qubit_isometries

PAPER = {("damping", "seq", 2): 34, ("damping", "sup", 2): 37}  # Liu, Hu, Yuan and Yang (2023)
CHANNELS = {
    "damping": lambda: qs.channels.amplitude_damping(0.5),
    "dephasing": lambda: qs.channels.dephasing(0.1),
    "transverse": lambda: qs.channels.transverse_dephasing(0.1),
    "depolarising": lambda: qs.channels.depolarising(0.1),
    "random": lambda: qs.channels.random(0),
    "qutrit": lambda: qs.channels.random(0, dimension=3),
    "two-qubit": lambda: qs.channels.random(0, dimension=4),
}
SUITES = {
    "damping": [
        *[("damping", family, uses, 1e-6) for uses in (2, 3) for family in ("seq", "sup")],
        ("damping", "seq", 4, 1e-2),
        *[("damping", family, uses, 1e-6) for uses in (4, 5) for family in ("seq", "sup")],
        *[("damping", "seq", uses, 1e-6) for uses in (6, 7)],
        ("damping", "seq", 7, 3e-2),
    ],
    "others": [
        (name, "seq", uses, tolerance)
        for name in ("dephasing", "transverse", "depolarising", "random")
        for uses, tolerance in ((2, 1e-6), (3, 1e-2), (4, 1e-2))
    ],
    "wide": [
        ("damping", "par", 3, 1e-6),
        ("damping", "swi", 3, 1e-6),
        ("qutrit", "seq", 2, 1e-3),
        ("two-qubit", "seq", 2, 1e-3),
    ],
}


def searched(channel, family, uses, tolerance, limit=None):
    for warm in 1, 3, 7:  # these load the compiled kernels
        qs.design(qs.channels.dephasing(0), warm)
    # With max_cnots set, a search that runs out of time reports its best, and not the exact route.
    limits = {"time_limit": limit, "max_cnots": 200} if limit else {}
    made, seconds = timed(qs.design, channel, uses, family, tolerance=tolerance, **limits)
    check = made.verify()
    lost = max(0.0, 1 - check.qfi / made.optimum.qfi)
    count = made.cnots if made.method == "search" and check.passed else "none"
    readout = ""
    if (uses <= 3 or family == "seq") and not limit:
        readout = f"{made.readout_cnots}, {max(0, 1 - made.fisher_information() / made.qfi):.0e}"
    return {"cnots": count, "qubits": made.qubits, "lost": lost, "s": seconds, "readout": readout}


def exact(channel, family, uses, method="exact"):
    made = qs.design(channel, uses, family, method=method)
    return {"cnots": made.cnots if made.verify().passed else "wrong"}


def narrow(channel, family, uses):
    return exact(channel, family, uses, "narrow")


def by_qiskit(channel, family, uses):
    """Qiskit's count on the same teeth. Its circuits are not checked."""
    total = 0
    for isometry in qubit_isometries(qs.optimal_qfi(channel, uses, family), channel):
        gate = Isometry(isometry, 0, 0)
        circuit = QuantumCircuit(gate.num_qubits).compose(gate)
        compiled = transpile(circuit, basis_gates=["u", "cx"], optimization_level=1)
        total += compiled.count_ops().get("cx", 0)
    return {"cnots": total}


def suite(part):
    header(
        "Channel",
        "Family",
        "Uses",
        "Tolerance",
        "Search",
        "Qubits",
        "Given up",
        "Seconds",
        "Readout",
        "Narrow",
        "Exact",
        "Qiskit",
        "Paper",
    )
    for name, family, uses, tolerance in SUITES[part]:
        problem = CHANNELS[name](), family, uses
        found = isolated(searched, *problem, tolerance, None if part == "damping" else 10)
        others = [
            isolated(route, *problem, limit=20) if uses < 5 else {"cnots": ""}
            for route in (narrow, exact, by_qiskit)
        ]
        found_cells = (
            [found["failed"], "", "", "", ""]
            if "failed" in found
            else [
                found["cnots"],
                found["qubits"],
                f"{found['lost']:.0e}",
                found["s"],
                found["readout"],
            ]
        )
        counts = (other.get("cnots", other.get("failed")) for other in others)
        row(
            name,
            family,
            uses,
            f"{tolerance:.0e}",
            *found_cells,
            *counts,
            PAPER.get((name, family, uses), ""),
        )


def ensemble():
    header("Family", "CNOTs of each", "Median", "Most", "Most given up", "Most seconds")
    for family in ("seq", "sup"):
        runs = [isolated(searched, qs.channels.random(seed), family, 2, 1e-6) for seed in range(20)]
        counts = [run["cnots"] for run in runs]
        worst = (max(run[key] for run in runs) for key in ("lost", "s"))
        row(family, " ".join(map(str, counts)), statistics.median(counts), max(counts), *worst)


if __name__ == "__main__":
    for part in sys.argv[1:] or [*SUITES, "random"]:
        ensemble() if part == "random" else suite(part)
