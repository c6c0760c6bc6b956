"""The compiled inner loop of the search: simulation, objectives and the optimiser."""

from synth.search.kernel.measured import Measured
from synth.search.kernel.objectives import Objective, evaluate
from synth.search.kernel.optimiser import climb
from synth.search.kernel.simulation import CX, GATE, RESET, USE

__all__ = ["CX", "GATE", "RESET", "USE", "Measured", "Objective", "climb", "evaluate"]
