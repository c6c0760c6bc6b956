"""The compiled inner loop of the search: simulators, scores and the optimiser."""

from synth.search.kernel.chain import Chain, Free
from synth.search.kernel.dispatch import evaluate
from synth.search.kernel.measured import Measured
from synth.search.kernel.optimiser import climb
from synth.search.kernel.purified import Purified
from synth.search.kernel.simulation import CX, GATE, RESET, USE

__all__ = [
    "CX",
    "GATE",
    "RESET",
    "USE",
    "Chain",
    "Free",
    "Measured",
    "Purified",
    "climb",
    "evaluate",
]
