"""The kernel is the compiled inner loop of the search: simulators, scores and the optimiser."""

from synth.search.kernel.chain import Chain, Free
from synth.search.kernel.measured import Measured
from synth.search.kernel.optimiser import Aims, climb
from synth.search.kernel.purified import Purified
from synth.search.kernel.simulation import GATE, PAIR, RESET, USE

Model = Purified | Chain | Free | Measured

__all__ = [
    "GATE",
    "PAIR",
    "RESET",
    "USE",
    "Aims",
    "Chain",
    "Free",
    "Measured",
    "Model",
    "Purified",
    "climb",
]
