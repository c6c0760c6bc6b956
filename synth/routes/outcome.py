"""An outcome is what a route returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from optimize.machine import blas_threads
from optimize.optimum import Optimum, Populations
from synth.problem import Problem
from synth.readout.sld import readout_of
from synth.reference.histories import history_fisher, history_qfi
from synth.reference.states import output_state, state_qfi
from synth.strategy import GateStrategy

if TYPE_CHECKING:
    from synth.search.starts.lengthen import Train

FINEST = 2e-8  # the exact route itself gives up about 1e-8, so no finer tolerance can be promised


@dataclass(frozen=True)
class Candidate:
    """A candidate is a strategy, with its readout if one was fitted.

    Attributes:
        value: Its QFI or, for a measured objective, its score in the search's model.
        qubits: The hardware's qubit for each of its own, where the search chose them.
        fit: The circuit as the search held it, and the qubits that it was free to use.
        populations: The state of a symmetric Par strategy, which may be too wide to simulate whole.
    """

    strategy: GateStrategy
    value: float
    route: str = ""
    qubits: tuple[int, ...] = ()
    fit: "tuple[Train, tuple[int, ...]] | None" = None
    cnots_before_schmidt: tuple[int, ...] = ()
    populations: Populations | None = None


@dataclass(frozen=True)
class Outcome:
    """An outcome is all that a route found.

    Attributes:
        candidates: In rising order of CNOTs and of value.
        ending: Why a search ended early, if it did.
        fewer_uses: The best that were met on the way, for smaller numbers of uses.
        fewer_values: The same where only their values were kept.
        unfinished: What a search had found, before a longer route was taken to reach the optimum.
    """

    candidates: tuple[Candidate, ...] = ()
    ending: str = ""
    interrupted: bool = False
    fewer_uses: tuple[Candidate, ...] = ()
    fewer_values: Mapping[int, float] = field(default_factory=dict)
    unfinished: Candidate | None = None


def ideal_candidate(problem: Problem, strategy: GateStrategy) -> Candidate:
    """Value a strategy by its gates, and not by whatever made them."""
    with blas_threads(1):
        if strategy.with_readout(None).dynamic:
            qfi = history_qfi(strategy, problem.channel)
        else:
            qfi = state_qfi(output_state(strategy, problem.channel))
    return Candidate(strategy, qfi if problem.ceiling.upper else 0.0)


def whole_candidate(problem: Problem, strategy: GateStrategy) -> Candidate:
    """Value a strategy by the Fisher information of its bits."""
    with blas_threads(1):
        if strategy.dynamic and not strategy.deferrable:
            fisher = history_fisher(strategy, problem.channel)
        else:
            state = output_state(strategy, problem.channel)
            fisher = readout_of(strategy.readout or (), "search", state).fisher
    return Candidate(strategy, fisher if problem.ceiling.upper else 0.0)


def shortfall_of(qfi: float, optimum: Optimum | None) -> float | None:
    """Return the share of the optimal QFI that is given up."""
    if optimum is None:
        return None
    return max(0.0, 1 - qfi / optimum.lower) if optimum.lower else 0.0


def is_optimal(qfi: float, optimum: Optimum | None, tolerance: float) -> bool:
    shortfall = shortfall_of(qfi, optimum)
    return shortfall is not None and shortfall <= max(tolerance, FINEST)
