"""Designs on a chip that drifts.

Usage: drift.py [biases] [rates] [runs]

Every bias comes from `DriftedChip`, which shares no code with the fit. It is in standard errors.
"""

import logging
import math
import statistics
import sys
from dataclasses import replace

import numpy as np
from harness import header, row, spread

import qfisynth as qs
from circuits.devices.backends import as_device
from circuits.devices.clock import best_ramsey, dead_seconds
from circuits.devices.sensing import slow_deviation

KILOHERTZ, SHOTS, DRIFT = 2e3 * math.pi, 100_000, qs.Drift()
QUBITS = ("FakeTorino", 24), ("FakeSherbrooke", 104), ("FakeBoston", 120), ("FakeBoston", 2)


def two_waits(name, qubit, drift=None, t=None, t2_star=None, **options):
    t = t or 0.3 * as_device(name).coherence[qubit][1]
    channel = qs.channels.from_backend(name, qubit, t=t, t2_star=t2_star)
    return qs.design(channel, 2, backend=name, drift=drift, **options)


def outcome(design, name, qubit, phi=0.0, shots=SHOTS, detuning=0.0, **figures):
    """The bias and the stated error, from counts without shot noise, and whether it warned."""
    others = dict.fromkeys(design.report()["device_qubits"], detuning)
    chip = qs.DriftedChip(name, detuning={**others, qubit: phi}, **figures)
    rows = chip.probabilities(design.circuits())
    found = design.estimate(
        [dict(enumerate((shots / len(rows) * p).round().tolist())) for p in rows]
    )
    return (
        abs(found.phi - phi) / found.standard_error,
        found.systematic_error / found.standard_error,
        bool(found.warnings),
    )


def biases():
    half = as_device("FakeManila").coherence[1][1] / 2
    cases = [
        ("FakeBoston", 2, "ancillas 2 kHz off", {"detuning": 2 * KILOHERTZ, "zz": 0}, {}),
        ("FakeSherbrooke", 40, "the backend's ZZ", {}, {}),
        ("FakeTorino", 24, "pulses 1% long", {"rotation": 1.01}, {}),
        (
            "FakeManila",
            1,
            "T2* half of T2",
            {"phi": 8e3, "shots": 50_000, "t2_star": {1: half}},
            {"t": 25e-6},
        ),
    ]
    header("Qubit", "Change", "Bias", "Stated", "Warned", "Bias with drift", "Stated")
    for name, qubit, change, figures, wait in cases:
        plain = outcome(two_waits(name, qubit, **wait), name, qubit, **figures)
        robust = two_waits(name, qubit, DRIFT, t2_star=half if wait else None, **wait)
        # The chip's own ZZ is part of the model under drift, so it is never switched off there.
        figures = {key: value for key, value in figures.items() if key != "zz"}
        row(f"{name} {qubit}", change, *plain, *outcome(robust, name, qubit, **figures)[:2])


def rates():
    header("Qubit", "Waits", "CNOTs", "Gain by the second")
    for name, qubit in QUBITS:
        choice = qs.recommend(backend=name, probe_qubit=qubit, drift=DRIFT)
        row(f"{name} {qubit}", choice.best.uses, choice.best.total_cnots, choice.report()["gain"])


def one_run(seed, hidden):
    name, qubit = QUBITS[seed % 3]
    device, spent = as_device(name), {"chip": 0.0}
    truth = np.random.default_rng(seed).uniform(-50, 50) * KILOHERTZ
    factor = max(0.2, 1 + DRIFT.t2 * np.random.default_rng([seed, 2]).normal())
    t1, t2 = device.coherence[qubit]
    t1 *= max(0.2, 1 + DRIFT.t1 * np.random.default_rng([seed, 3]).normal())
    t2 = min(factor * t2, 2 * t1)
    star = {qubit: t2 / 2} if hidden else None
    own = {"t1": {qubit: t1 / device.coherence[qubit][0]}, "t2": {qubit: factor}}
    chip = qs.DriftedChip.drawn(name, seed=seed, detuning={qubit: truth}, t2_star=star, **own)

    def run(circuits, shots):
        for circuit in circuits:
            steps = sum(item.params[0] for item in circuit.data if item.name == "delay")
            pulses = (circuit.count_ops().get("sx", 0) - 2) * device.stated(
                "duration", "sx", (qubit,)
            )
            spent["chip"] += shots * (steps * device.dt + pulses + dead_seconds(device, qubit))
        return chip.run(circuits, shots)

    found = qs.measure_detuning(name, qubit, run)
    drifted = replace(device, coherence={qubit: (t1, t2)})
    ideal = 1 / (
        best_ramsey(drifted, qubit, slow_deviation(t2, star and t2 / 2)).rate * spent["chip"]
    )
    low, high = found.interval
    stated = found.standard_error**2 + found.systematic_error**2
    return (
        low < truth < high,
        ideal / stated,
        (found.phi - truth) ** 2 / ideal,
        bool(found.warnings),
    )


def runs(count=40):
    """Ramsey knows the detuning and the true contrast, and runs for as long as all three jobs."""
    header(
        "Hidden T2*",
        "Runs",
        "Intervals that hold the truth",
        "Gain, stated",
        "Gain, from the errors",
        "Warned",
    )
    for hidden in False, True:
        held, gains, errors, warned = zip(
            *(one_run(seed, hidden) for seed in range(count)), strict=True
        )
        row(
            "yes" if hidden else "no",
            count,
            sum(held),
            spread(gains),
            1 / statistics.mean(errors),
            sum(warned),
        )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for part in sys.argv[1:] or ["biases", "rates", "runs"]:
        globals()[part]()
