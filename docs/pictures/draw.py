"""Redraw the pictures of the manual, by running its pages, and the diagram of a comb."""

import os
import re
import sys
from pathlib import Path

from matplotlib.figure import Figure
from qiskit.circuit import Gate, QuantumCircuit, QuantumRegister

os.chdir(Path(__file__).parent)
for page in sys.argv[1:] or [
    "tutorial.md",
    "how-to/drift.md",
    "how-to/prior.md",
    "how-to/parameters.md",
    "how-to/witness.md",
    "how-to/inspect.md",
]:
    text = Path("..", page).read_text("utf-8")
    exec("\n".join(re.findall(r"(?s)```python\n(.*?)```", text)), {})

comb = QuantumCircuit(QuantumRegister(1, "probe"), QuantumRegister(1, "ancillas"))
colours = {}
for name in "tooth 1", "use 1", "tooth 2", "use 2", "readout":
    width = 1 if name.startswith("use") else 2
    comb.append(Gate(name.replace(" ", "\\ "), width, []), range(width))
    colours[comb.data[-1].name] = ("#F0E442" if width == 1 else "#9CCBEA", "#000000")
axes = Figure(figsize=(7, 1.9), layout="constrained").subplots()
texts = {name: name for name in colours}
comb.draw("mpl", ax=axes, style={"name": "clifford", "displaycolor": colours, "displaytext": texts})
axes.figure.savefig("comb.png", dpi=150, bbox_inches="tight")
