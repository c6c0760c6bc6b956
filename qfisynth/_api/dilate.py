"""This gives the isometries of an optimal strategy, or those of a design's own circuit."""

from optimize.linalg import Array
from optimize.strategy import Strategy
from qfisynth._results.design import Design, record_in
from synth.decompose import dilation
from synth.reference.combs import operator_of


def dilate(strategy: Strategy | Design, *, cutoff: float = 1e-7) -> tuple[Array, ...]:
    """Return the isometries V^(k), from ancilla ⊗ output of use k-1 to ancilla ⊗ input of use k.

    For a design they make the comb of its short circuit. Ancilla k has dimension rank P^(k),
    counting the eigenvalues above `cutoff`. Par and SWI need only a state, so they have one
    isometry. For Par, the first use's input is the least significant. For Sup these are the teeth
    of each branch.
    """
    if isinstance(strategy, Design):
        strategy = operator_of(record_in(strategy).strategy, strategy.channel)
    return dilation.dilate(strategy, cutoff=cutoff)
