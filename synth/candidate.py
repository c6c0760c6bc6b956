"""A circuit that may become the design, and the information that it gives without errors."""

from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from optimize.channel import Dynamics
from optimize.machine import blas_threads
from optimize.optimum import Optimum, Populations
from synth.readout.sld import readout_of
from synth.reference.histories import history_fisher, history_qfi
from synth.reference.states import output_state, state_qfi
from synth.runs import runs_of
from synth.strategy import GateStrategy

FINEST = 2e-8  # the exact route itself gives up about 1e-8, so no finer tolerance can be promised


@dataclass(frozen=True, eq=False)
class Candidate:
    """A strategy, with its value and how it came about.

    Attributes:
        value: The QFI of its teeth, the Fisher information of its bits, or the objective's merit,
            whichever the problem asks for. Until it is scored, this is only a promise.
        route: The name of the recipe or the baseline that made it.
        method: What `Design.method` calls it.
        readout_method: How its readout was made.
        notes: What its recipe has to tell the user.
        qubits: The hardware's qubit for each of its own, where the search chose them.
        fit: The circuit as the search held it, and the qubits that it was free to use.
        populations: The state of a symmetric Par strategy, which may be too wide to simulate whole.
        qfi, fisher: Those of such a wide state and of its readout, from their formulas.
        setting, bench: Once it is scored under errors, where it runs, and its model there.
        ambiguous: Whether two values of φ within the objective's spread give similar counts.
        apart: For Ramsey, the merit if each use has a run of its own on the probe's qubit.
    """

    strategy: GateStrategy
    value: float = 0.0
    route: str = ""
    method: str = "search"
    readout_method: str = "search"
    notes: tuple[str, ...] = ()
    qubits: tuple[int, ...] = ()
    fit: Any = None
    cnots_before_schmidt: tuple[int, ...] = ()
    populations: Populations | None = None
    qfi: float | None = None
    fisher: float | None = None
    setting: Any = None
    bench: Any = None
    ambiguous: bool = False
    apart: float = 0.0

    def teeth_qfi(self, channel: Dynamics) -> float:
        """Return the QFI that the teeth leave, without errors."""
        if self.qfi is None:
            return information(self.strategy.with_readout(None), channel)
        return self.qfi

    def measured_fisher(self, channel: Dynamics) -> float:
        """Return the Fisher information of the bits that are read, without errors."""
        return information(self.strategy, channel) if self.fisher is None else self.fisher


@lru_cache(maxsize=64)
def information(strategy: GateStrategy, channel: Dynamics) -> float:
    """Return the Fisher information of a strategy's bits or, if it has no readout, its QFI.

    The value comes from the gates, and not from whatever made them. Independent runs add up.
    """
    runs = Counter(run.strategy for run in runs_of(strategy, channel))
    with blas_threads(1):
        return sum(count * _information(run, channel) for run, count in runs.items())


def _information(strategy: GateStrategy, channel: Dynamics) -> float:
    if strategy.dynamic and not strategy.deferrable:
        follow = history_qfi if strategy.readout is None else history_fisher
        return follow(strategy, channel)
    state = output_state(strategy, channel)
    if strategy.readout is None:
        return state_qfi(state)
    return readout_of(strategy.readout, "search", state).fisher


def shortfall_of(qfi: float, optimum: Optimum | None) -> float | None:
    """Return the share of the optimal QFI that is given up."""
    if optimum is None:
        return None
    return max(0.0, 1 - qfi / optimum.lower) if optimum.lower else 0.0


def is_optimal(qfi: float, optimum: Optimum | None, tolerance: float) -> bool:
    """Say whether a QFI is within the tolerance of a certified optimum."""
    shortfall = shortfall_of(qfi, optimum)
    return shortfall is not None and shortfall <= max(tolerance, FINEST)
