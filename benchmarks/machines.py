"""Native gates, and machines other than IBM's. Usage: machines.py PART

The parts are gates, angles, ions, photons and loss.
"""

import logging
import sys
from functools import partial

import numpy as np
from harness import header, row, timed
from whole import BUILT_IN, DAMPING

import qfisynth as qs
from qfisynth._reports.comparison import TITLES


def gates():
    header("Channel", "CNOTs", "RZZ")
    for name, settings in {"amplitude_damping": (0.5,), "erasure": (0.2,), **BUILT_IN}.items():
        channel = getattr(qs.channels, name)(*settings)
        row(
            name,
            *(qs.design(channel, 2, measured=False, gates=gate).cnots for gate in ("cx", "rzz")),
        )


def angles():
    header("Gate", "Gates", "Measured in Aer", "Our prediction differs by", "Gain")
    for gate in "cx", "rzz":
        made = qs.design(DAMPING, 2, gates=gate, errors=qs.Errors(cnot=0.02, by_angle=0.76))
        aer, ours, gain = map(made.report().get, ("aer_fisher", "predicted_fisher", "gain_on_best"))
        row(gate, made.total_cnots, f"{aer:.4f}", f"{abs(ours / aer - 1):.0e}", f"{gain:.2f}")


def ions():
    header("Probe", "Uses", "RZZ", "Gain by the second", "Best plain rival", "Gain on Ramsey")
    for name, t1, t2 in ("decays in 1.17 s", 1.17, 2.34), ("dephases in 50 ms", 1e9, 0.05):
        channel = partial(
            lambda t1, t2, t: qs.channels.relaxation(t1=t1, t2=t2, t=t, phi=0), t1, t2
        )
        choice = qs.recommend(channel, backend=qs.machines.trapped_ions())
        report = choice.report()
        gains = (f"{report[key]:.2f}" for key in ("entanglement_gain", "gain"))
        cost = choice.best.uses, choice.best.total_cnots
        row(name, *cost, next(gains), TITLES[report["best_baseline"]], next(gains))


def photons(runs=1000, shots=10**6):
    """The photons are drawn here, from the population that a perfect readout would find."""
    header("Probe", "Qubits", "Read", "CNOTs", "Gain on Ramsey", "Intervals that hold, %")
    centre, rng = qs.machines.nv_centre(), np.random.default_rng(0)
    clear = centre.edited(photons=None, readout={0: 0.0, 1: None})
    for name, qubit, wait in ("electron", 0, 1e-4), ("nucleus", 1, 1e-3):
        made = qs.design(qs.channels.from_backend(centre, qubit, t=wait), 2, backend=centre)
        circuit, held = made.circuit(measure=True), 0
        for truth in np.linspace(-0.1, 0.1, 5) / wait:
            bright = made.simulate(10**12, phi=truth, backend=clear)["0"] / 1e12
            for lit in rng.binomial(shots, bright, runs // 5):
                counts = {"photons": int(rng.poisson(0.03 * lit + 0.021 * (shots - lit)))}
                low, high = made.estimate(counts | {"shots": shots}).interval
                held += low < truth < high
        read = [circuit.find_bit(one.qubits[0]).index for one in circuit if one.name == "measure"]
        gain = f"{made.report()['gain']:.2f}"
        row(name, made.qubits, *read, made.total_cnots, gain, 100 * held / runs)


def loss():
    header("Uses", "Dynamic", "Gates", "On the flag", "Share of the optimum", "Gain", "Seconds")
    for uses, dynamic in ((uses, dynamic) for dynamic in (False, True) for uses in (2, 3, 4)):
        made, seconds = timed(
            qs.design, qs.channels.erasure(0.2), uses, measured=False, dynamic=dynamic
        )
        circuit = made.circuit(measure=True, slots=True)
        touching = (one.name for one in circuit if circuit.qubits[1] in one.qubits)
        gates = sum(not name.startswith(("slot", "measure", "reset")) for name in touching)
        share, gain = made.fisher_information() / made.upper_bound, made.report()["gain_on_best"]
        cells = made.total_cnots, gates, f"{share:.4f}", f"{gain:.2f}", seconds
        row(uses, "yes" if dynamic else "no", *cells)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    globals()[sys.argv[1]]()
