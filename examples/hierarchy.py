"""The five families under amplitude damping, at 2 and 3 uses, and the table of Sup against ICO.

Like the other examples, it writes to figures/ and takes --small for a quick run.
"""

import sys

import numpy as np

import qfisynth as qs

small = "--small" in sys.argv
for uses in (2, 3):
    table = qs.sweep("amplitude_damping", {"p": np.linspace(0, 1, 3 if small else 51)}, uses=uses)
    qs.plot.hierarchy(table, path=f"figures/hierarchy-{uses}.png")

print("p    Sup    ICO   at 3 uses")
for p in np.arange(1, 10) / 10:
    channel = qs.channels.amplitude_damping(p)
    print(p, *(f"{qs.optimal_qfi(channel, 3, family).qfi:6.3f}" for family in ("sup", "ico")))
