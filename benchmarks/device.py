"""Two delays of 0.3 T2 on IBM's fake backends, beside Ramsey. Informations are in units of t².

The check shares no code with our model: Qiskit schedules the circuit anew, Aer builds the noise
model of the whole chip, and the readout errors come from the backend's properties.
"""

import logging

import numpy as np
from harness import header, isolated, row
from qiskit import transpile
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime import fake_provider

import qfisynth as qs
from optimize.channel.dynamics import origin_of

QUBITS = {
    "FakeTorino": (24,),
    "FakeSherbrooke": (104,),
    "FakeBoston": (120, 2),
}
STEP = 1e-3  # radians in one wait


def rescheduled(circuit, backend):
    """Without our padding, and with probabilities in the place of the measurements."""
    bare, probe, read = circuit.copy_empty_like(), None, {}
    for item in circuit.data:
        if item.name == "barrier":
            probe = item.qubits[0] if probe is None else None
        if item.name != "delay" or item.qubits[0] == probe:
            bare.append(item)
    used, final = {q for item in bare.data for q in item.qubits}, circuit.copy_empty_like()
    trivial = list(range(circuit.num_qubits))
    timed = transpile(
        bare, backend, initial_layout=trivial, optimization_level=0, scheduling_method="alap"
    )
    for item in timed.data:
        qubits = [circuit.qubits[timed.find_bit(q).index] for q in item.qubits]
        if item.name == "measure":
            read[timed.find_bit(item.clbits[0]).index] = timed.find_bit(item.qubits[0]).index
        elif qubits[0] in used:
            final.append(item.operation, qubits)
    final.save_probabilities(measured := [read[bit] for bit in sorted(read)])
    return final, measured


def aer_fisher(design, backend, simulator, wait):
    runs = [rescheduled(design.circuit(k * STEP / wait, measure=True), backend) for k in (-1, 0, 1)]
    result, confusion = (
        simulator.run([first for first, _ in runs], shots=1).result(),
        np.ones((1, 1)),
    )
    for qubit in runs[0][1]:
        up, down = (
            backend.properties().qubit_property(qubit, f"prob_meas{a}_prep{1 - a}")[0]
            for a in (1, 0)
        )
        confusion = np.kron([[1 - up, down], [up, 1 - down]], confusion)
    below, at, above = (confusion @ result.data(k)["probabilities"] for k in range(3))
    return (((above - below) / (2 * STEP)) ** 2 / at).sum()


def on_backend(name):
    logging.disable(logging.WARNING)
    backend, rows = getattr(fake_provider, name)(), []
    simulator = AerSimulator(method="density_matrix", noise_model=NoiseModel.from_backend(backend))
    for qubit in QUBITS[name]:
        known = backend.qubit_properties(qubit)
        channel = qs.channels.from_backend(backend, qubit, t=0.3 * min(known.t2, 2 * known.t1))
        wait, made = origin_of(channel).seconds, qs.design(channel, 2, backend=backend)
        report, ideal = made.report(), qs.design(channel, 2, measured=False, tolerance=1e-2)
        rivals = report["baselines"]
        values = (
            ideal.fisher_information(backend=backend),
            rivals["ramsey"],
            rivals["no_cnots"],
            report["fisher"],
        )
        rows.append(
            [
                f"{name} {qubit}",
                f"{known.t2 / known.t1:.2f}",
                *(f"{value / wait**2:.3f}" for value in values),
                f"{aer_fisher(made, backend, simulator, wait):.3f}",
                f"{report['gain']:.2f}",
                f"{made.cnots} + {made.readout_cnots}",
            ]
        )
    return {"rows": rows}


if __name__ == "__main__":
    titles = "Ideal design", "Two Ramsey shots", "No CNOTs", "Fitted", "Aer's check"
    header("Qubit", "T2/T1", *titles, "Gain", "CNOTs")
    for name in QUBITS:
        result = isolated(on_backend, name, limit=900)
        for cells in result.get("rows", [[name, result.get("failed")]]):
            row(*cells)
