"""Seq and Sup for two uses of damping: by the paper's route, and by search."""

import sys

import qfisynth as qs

channel = qs.channels.amplitude_damping(p=0.5)
for family in ("seq", "sup"):
    for method in ("exact", "search"):
        design = qs.design(
            channel, 2, family, method=method, effort=0.2 if "--small" in sys.argv else 1
        )
        print(design, design.verify(), "", sep="\n")
        qs.plot.circuit(design, path=f"figures/{family}-{method}.png")
