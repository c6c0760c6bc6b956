"""What control between the uses gains under telegraph noise, and the circuits that gain it."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import qfisynth as qs

small = "--small" in sys.argv
uses, correlations = (3, np.linspace(-1, 1, 3)) if small else (4, np.linspace(-1, 1, 21))
figure = Figure(figsize=(9, 3.4), layout="constrained")
left, right = figure.subplots(1, 2)
for signs, label in ((1,), "steady signal"), ((1, -1), "alternating signal"):
    runs = [qs.sequence(qs.channels.telegraph(0.25, c, t=t) for t in signs) for c in correlations]
    par, seq = (
        np.array([qs.optimal_qfi(run, uses, family).qfi for run in runs])
        for family in ("par", "seq")
    )
    [line] = left.plot(correlations, seq, label=f"Seq, {label}")
    left.plot(correlations, par, "--", color=line.get_color(), label=f"Par, {label}")
    right.plot(correlations, seq / par)
    print(f"{label}: Seq gains at most {(seq / par).max():.3f} on Par at {uses} uses")
ramsey = uses * qs.optimal_qfi(qs.channels.dephasing(0.25), 1).qfi
left.axhline(ramsey, color="0.35", linestyle=":", label="Ramsey, repeated")
left.set(xlabel="correlation c", xticks=np.linspace(-1, 1, 5), ylabel=f"QFI of {uses} uses")
right.set(
    xlabel="correlation c", xticks=left.get_xticks(), ylabel="gain from control, Seq over Par"
)
left.legend(frameon=False)
Path("figures").mkdir(exist_ok=True)
figure.savefig("figures/memory.png", dpi=150)

echo = qs.sequence(qs.channels.telegraph(0.25, 1, t=t) for t in (1, -1))
circuits = {"echo": (echo, 4), "telegraph": (qs.channels.telegraph(0.25, -0.75), 2 if small else 3)}
for name, (channel, count) in circuits.items():
    design = qs.design(channel, count, tolerance=1e-3)
    print(design, design.verify(), "", sep="\n")
    qs.plot.circuit(design, path=f"figures/memory-{name}.png")
