"""From a phase that is wholly unknown to a narrow posterior, with a new circuit in each round."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import qfisynth as qs

small = "--small" in sys.argv
channel, truth = qs.channels.amplitude_damping(p=0.1), 2.0
prior, phis = stats.uniform(-np.pi, 2 * np.pi), np.linspace(-np.pi, np.pi, 2000)
axes = Figure(figsize=(6, 3), layout="constrained").subplots()
rounds = [(1, 2), (1, 6)] if small else [(1, 2), (1, 6), (2, 20), (3, 60)]
for number, (uses, shots) in enumerate(rounds, start=1):
    design = qs.design(channel, uses, prior=prior, cost="periodic", tolerance=1e-2, effort=0.2)
    counts = design.simulate(shots, phi=truth, seed=number)
    ramsey = design.report()["baselines"]["ramsey"]
    print(f"round {number}: a risk of {design.risk:.4g}, where Ramsey has {ramsey:.4g}")
    print(design.estimate(counts), end="\n\n")
    prior = design.posterior(counts)
    axes.plot(phis, prior.pdf(phis), label=f"{shots} shots of {uses} use(s)")
axes.axvline(truth, color="0.4", linestyle=":", label="truth")
axes.set(xlabel="φ", ylabel="posterior density")
axes.legend(frameon=False)
Path("figures").mkdir(exist_ok=True)
axes.figure.savefig("figures/posterior.png", dpi=150)
