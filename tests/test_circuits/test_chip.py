"""The simulator of a drifted chip against closed forms, and the fit's model against it."""

import math
from dataclasses import replace

import numpy as np
import pytest
from devices import MANILA
from pytest import approx
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import HGate

import qfisynth as qs
from circuits.devices.backends import as_device
from circuits.devices.clock import best_ramsey
from circuits.devices.timing import scheduled
from circuits.drift.model import ChipModel
from circuits.drift.timeline import timeline_of
from circuits.drift.unknowns import unknowns_of

DEVICE = as_device(MANILA)
STEPS = 45_008
WAIT = STEPS * MANILA.dt


def fringe(chip, excited=False):
    """The contrast and the phase of Ramsey on qubit 1, perhaps with its neighbour in |1⟩."""
    ones = []
    for phase in np.pi / 2 * np.arange(4):
        circuit = QuantumCircuit(5, 1)
        if excited:
            circuit.x(0)
        circuit.sx(1)
        circuit.delay(STEPS, 1)
        circuit.rz(phase, 1)
        circuit.sx(1)
        circuit.measure(1, 0)
        ones.append(chip.probabilities(circuit)[0][1])
    return (ones[0] - ones[2]) + 1j * (ones[3] - ones[1])


def test_each_drift_has_its_textbook_effect():
    t2, plain = DEVICE.coherence[1][1], fringe(qs.DriftedChip(MANILA))
    assert abs(plain) == approx(math.exp(-WAIT / t2) * (1 - sum(DEVICE.flips(1))), rel=2e-3)
    turned = fringe(qs.DriftedChip(MANILA, detuning={1: 5e4})) / plain
    assert np.angle(turned) == approx(5e4 * (WAIT + 4 / math.pi * 160 * MANILA.dt), rel=1e-4)
    assert fringe(qs.DriftedChip(MANILA, t2=0.5)) / plain == approx(math.exp(-WAIT / t2), rel=1e-6)
    slow = fringe(qs.DriftedChip(MANILA, t2_star={1: WAIT})) / plain
    assert slow * math.exp(-WAIT / t2) == approx(1 / math.e, rel=1e-2)
    [zz] = [entry.value for entry in MANILA.properties().general if entry.name == "zz_01"]
    shifted = fringe(qs.DriftedChip(MANILA, t1={0: 1e4}), excited=True) / plain
    assert shifted == approx(np.exp(-2j * math.pi * 1e9 * zz * WAIT), abs=0.03)


def random_circuit(seed, device):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(3, 3)
    for _ in range(2):
        for qubit in range(3):
            circuit.u(*rng.uniform(0, 6, 3), qubit)
        circuit.cx(0, 1)
        circuit.cx(2, 1)
        circuit.delay(16 * int(rng.integers(500, 3000)), 1)
    for qubit in range(3):
        circuit.u(*rng.uniform(0, 6, 3), qubit)
    circuit.measure([2, 0, 1], range(3))
    native = transpile(
        circuit, target=device.target, initial_layout=[0, 1, 2], optimization_level=1
    )
    return scheduled(native, device)


def test_a_chip_without_drift_is_the_fake_backend():
    circuit = random_circuit(0, DEVICE)
    counts = MANILA.run(circuit, shots=200_000, seed_simulator=0).result().get_counts()
    seen = [counts.get(f"{outcome:03b}", 0) / 200_000 for outcome in range(8)]
    assert qs.DriftedChip(MANILA, zz=0).probabilities(circuit)[0] == approx(seen, abs=3.5e-3)


@pytest.mark.parametrize(
    ("name", "warm"), [("FakeManila", {}), ("FakeManila", {0: 0.2, 1: 0.1}), ("FakeBoston", {})]
)
def test_the_model_agrees_with_the_chip(name, warm):
    device = replace(as_device(name), excited=warm)
    circuit, star = random_circuit(1, device), device.coherence[1][1] / 3 if warm else None
    sigma = math.sqrt(2 * (1 - star / device.coherence[1][1] * 1.25)) / star if warm else 0.0
    model = ChipModel(
        device, (1,), tuple(unknowns_of(device, range(3), 1, qs.Drift(), sigma, modelled=True)), 1
    )
    sizes = {
        "t1": -0.5,
        "t2": 1,
        "readout": 1,
        "rotation": 2,
        "zz": 1,
        "detuning": 0.5,
        "pulses": 0,
    }
    point = [3e4] + [
        0 if unknown.key == ("slow",) else sizes[unknown.kind] * (np.sign(unknown.nominal) or 1)
        for unknown in model.free
    ]
    detuning = {0: 1e4 * math.pi, 1: 3e4, 2: 1e4 * math.pi}
    figures = dict(
        t1=1 / 0.875, t2=0.8, readout=1.3, rotation=1.02, zz=1.05, t2_star=star and {1: star}
    )
    [found] = qs.DriftedChip(device, detuning=detuning, **figures).probabilities(circuit)
    line = timeline_of(circuit, device)
    moved, calibrated = model.probabilities(line, np.array([point, model.nominal(3e4)]))
    assert moved == approx(found, abs=2e-4)
    assert np.abs(calibrated - found).max() > 1e-2


def test_the_best_ramsey_is_the_one_that_a_scan_finds():
    best = best_ramsey(DEVICE, 1)
    choice = qs.recommend(backend=MANILA, probe_qubit=1, uses=[1], max_qubits=1, effort=0.01)
    assert choice.seconds[0] / choice.fisher[0] == approx(1 / best.rate, rel=5e-3)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: qs.DriftedChip(MANILA, t1=-1), "t1 must be at least"),
        (lambda: qs.DriftedChip(MANILA, detuning={9: 1.0}), "no such qubit"),
        (lambda: qs.DriftedChip(MANILA, zz={(0, 4): 1.0}), "no such pair"),
        (lambda: qs.DriftedChip(MANILA).run([QuantumCircuit(1)]), "must measure"),
        (lambda: qs.DriftedChip(MANILA).run([QuantumCircuit(1).compose(HGate())]), "transpile"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(qs.InputError, match=cause):
        call()
