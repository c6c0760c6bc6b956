"""The QFI of ICO under damping grows faster than N and slower than N²."""

import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import qfisynth as qs

uses = np.arange(1, 4 if "--small" in sys.argv else 9)
table = qs.sweep("amplitude_damping:p=0.5", uses=uses, families="ico", workers=1)
print(table)

axes = qs.plot.hierarchy(table)
axes.plot(uses, table[0]["qfi"] * uses, "--", label="linear")
axes.plot(uses, table[0]["qfi"] * uses**2, "-.", label="quadratic")
axes.legend(frameon=False)
Path("figures").mkdir(exist_ok=True)
pyplot.savefig("figures/ico-growth.png", dpi=150)
