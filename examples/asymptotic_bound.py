"""Par and Seq against the asymptotically tight parallel bound, as the evolution time grows."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import qfisynth as qs

times = np.linspace(0.05, 3, 2 if "--small" in sys.argv else 30)
noises = {"damping": partial(qs.channels.amplitude_damping, 0.5), "swap": qs.channels.swap_noise}

figure, grid = pyplot.subplots(2, 2, figsize=(9, 6), layout="constrained")
for (name, build), panels in zip(noises.items(), grid, strict=True):
    for uses, axes in zip((2, 3), panels, strict=True):
        table = qs.sweep(build, {"t": times}, uses=uses, families=["par", "seq"], workers=1)
        bound = [qs.bounds(build(t=t), uses).parallel for t in times]
        axes.plot(times, bound, color="0.55", label="bound on Par")
        qs.plot.hierarchy(table, ax=axes).set_title(f"{name}, {uses} uses")
Path("figures").mkdir(exist_ok=True)
figure.savefig("figures/asymptotic-bound.png", dpi=150)

damping = qs.channels.amplitude_damping(0.5)
print(
    qs.optimal_qfi(damping, 2, "par"), qs.optimal_qfi(damping, 2), qs.bounds(damping, 2), sep="\n"
)
