"""Designs under errors and over a spread. Usage: errors.py [fits] [spread]

Aer's figure comes from the slotted circuit and Aer's own noise model, without our simulation.
"""

import logging
import sys

import numpy as np
from harness import header, isolated, row, timed
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.noise import amplitude_damping_error, depolarizing_error

import qfisynth as qs

DAMPING, ERROR = qs.channels.amplitude_damping(0.5), 0.01
SHOTS, RUNS, OFFSETS = 10_000, 100, np.linspace(-0.1, 0.1, 11)


def aer_fisher(design, memory):
    slotted, rows = design.circuit(slots=True, measure=True), []
    for phi in 1 - 1e-4, 1, 1 + 1e-4:
        circuit = QuantumCircuit(slotted.qubits)
        for item in slotted.data:
            if item.name.startswith("slot"):
                circuit.rz(phi, 0)
                for qubit in range(circuit.num_qubits):
                    circuit.append(amplitude_damping_error(memory if qubit else 0.5), [qubit])
            elif item.name != "measure":
                circuit.append(item)
            if item.name == "cx":
                circuit.append(depolarizing_error(ERROR, 2), item.qubits)
        for qubit in range(circuit.num_qubits):  # as seen in the computational basis, a bit flip
            circuit.append(depolarizing_error(2 * ERROR, 1), [qubit])
        circuit.save_probabilities()
        run = AerSimulator(method="density_matrix", enable_truncation=False).run(circuit, shots=1)
        rows.append(run.result().data(0)["probabilities"])
    return float((((rows[2] - rows[0]) / 2e-4) ** 2 / rows[1]).sum())


def fitted(uses, memory):
    logging.disable(logging.WARNING)
    errors = qs.Errors(cnot=ERROR, readout=ERROR, memory=amplitude_damping_error(memory))
    ideal = qs.design(DAMPING, uses, measured=False, tolerance=1e-6 if uses == 2 else 1e-2)
    qs.design(DAMPING, 1, errors=errors, effort=0.01)  # loads the compiled kernel
    made, seconds = timed(qs.design, DAMPING, uses, errors=errors)
    report = made.report()
    values = (
        ideal.fisher_information(errors=errors),
        report["fisher"],
        *map(report["baselines"].get, ("ramsey", "no_cnots", "shorter")),
    )
    miss = abs(aer_fisher(made, memory) / report["predicted_fisher"] - 1)
    cost = f"{made.cnots} + {made.readout_cnots}", made.qubits, f"{miss:.0e}", seconds
    return {"cells": [*(f"{value:.3f}" for value in values), *cost]}


def over_a_spread(seed):
    logging.disable(logging.WARNING)
    made = qs.design(qs.channels.random(seed), 2, spread=0.1)
    rng, squares, covered, warned = np.random.default_rng(seed), [], [], []
    for truth in 1 + OFFSETS:
        counts = made.simulate(10**15, phi=truth)
        for draw in rng.multinomial(SHOTS, np.array(list(counts.values())) / 1e15, RUNS):
            estimate = made.estimate(dict(zip(counts, draw, strict=True)))
            squares.append((estimate.phi - truth) ** 2)
            covered.append(estimate.interval[0] < truth < estimate.interval[1])
            warned.append(bool(estimate.warnings))
    limit = 1 / (SHOTS * made.optimum.qfi)
    ramsey = made.optimum.qfi / made.report()["baselines"]["ramsey"]
    return {
        "MSE over the limit": np.mean(squares) / limit,
        "The same for Ramsey, from its Fisher information": ramsey,
        "Intervals that cover, %": 100 * np.mean(covered),
        "Warned of, %": 100 * np.mean(warned),
        "CNOTs with the readout": made.cnots + made.readout_cnots,
    }


def fits():
    titles = "Ideal design", "Fitted", "Ramsey", "No CNOTs", "Shorter"
    header("Uses", "Memory", *titles, "CNOTs", "Qubits", "Aer differs by", "Seconds")
    for uses, memory in (2, 0.05), (2, 0.5), (3, 0.05):
        result = isolated(fitted, uses, memory)
        row(uses, str(memory), *result.get("cells", [result.get("failed")]))


def spread():
    runs = [isolated(over_a_spread, seed) for seed in range(8)]
    header("Over the 8 channels", "Least", "Median", "Most")
    for name in list(runs[0])[:-1]:
        row(name, *np.percentile([run[name] for run in runs], [0, 50, 100]))


if __name__ == "__main__":
    for part in sys.argv[1:] or ["fits", "spread"]:
        {"fits": fits, "spread": spread}[part]()
