"""All three components of a field from one circuit, beside the bound and the plain ways."""

import sys
from pathlib import Path

import qfisynth as qs

uses, effort = (1, 0.1) if "--small" in sys.argv else (2, 1.0)
channel, truth = qs.channels.field(0.5, 0.5, 0.7, t=0.6, damping=0.1), [0.51, 0.49, 0.7]
for family in "par", "seq", "sup":
    print(qs.optimal_risk(channel, uses, family))
design = qs.design(channel, uses, effort=effort)
estimate = design.estimate(design.simulate(100_000, phi=truth))
print(design, estimate, sep="\n\n")
Path("figures").mkdir(exist_ok=True)
qs.plot.ellipse(estimate, ("bx", "by"), truth=truth, path="figures/field.png")
