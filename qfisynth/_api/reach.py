"""Which routes can serve a request, decided before any work goes into it."""

import math

import numpy as np

from circuits.building.assembly import Experiment
from optimize.algorithm import memory_needed, optimum_of
from optimize.channel import Dynamics
from optimize.channel.run import Run
from optimize.errors import TooLargeError
from optimize.families import FAMILIES
from optimize.machine import memory_limit, require_memory
from synth.budget import Budget
from synth.decompose.isometries import require_compilable
from synth.decompose.teeth import compilable_dilation
from synth.strategy import GateStrategy
from synth.uses.embedding import probe_qubits
from synth.uses.frames import simplest_use

LONG = 5  # from this many uses on, Seq may reset a qubit, and Par takes its symmetric state
_SMALL_STRATEGY, _CHEAP = 512, 1e8  # rows, and bytes for the SDP, that take about a second
_MOST_AIMED, _COMB_ROWS, _DEAR = 7, 100, 5e8  # uses, rows of a comb's block, and bytes for the SDP
_FLAGGED = {"seq": range(3, 8), "sup": range(3, 6)}  # uses; a longer Sup is too wide to verify


def simulated_qubits(channel: Dynamics, uses: int, family: str, width: int) -> int:
    bare = Experiment(GateStrategy(family, uses, probe_qubits(channel), width, ()), channel)
    return bare.system + bare.kept + uses * bare.environment


def require_verifiable(channel: Dynamics, uses: int, family: str) -> None:
    """A circuit that Aer cannot verify is refused before any work goes into it."""
    if family != "seq":
        probes = probe_qubits(channel) * (uses if family == "par" else 1)
        qubits = simulated_qubits(channel, uses, family, probes + 1)
        what = f"verifying {FAMILIES[family].title} at {uses} uses, on {qubits} qubits,"
        require_memory(160.0 * 2 ** min(qubits, 200), what, "`qfisynth qfi` gives its QFI alone.")


def require_exact_route(channel: Dynamics, uses: int, family: str) -> None:
    """Teeth only grow with the uses, so a few cheap uses can refuse many dear ones."""
    dimension, legs = max(channel.d_in, channel.d_out), FAMILIES[family].legs
    if dimension ** len(legs(uses)) <= _SMALL_STRATEGY:
        return
    small = (n for n in range(uses, 0, -1) if dimension ** len(legs(n)) <= _SMALL_STRATEGY)
    fewer = next((n for n in small if memory_needed(channel, n, family) < _CHEAP), None)
    if not fewer:
        return
    try:
        lengths = max(1, fewer - 1), fewer
        earlier, last = (compilable_dilation(optimum_of(channel, n, family))[-1] for n in lengths)
    except TooLargeError as error:
        raise TooLargeError(f"already at {fewer} uses, {error}; use the method search") from None
    try:
        growth = (np.array(last.shape) / earlier.shape) ** min(uses - fewer, 20)
        require_compilable(*(growth * last.shape).astype(int).tolist())
    except TooLargeError as error:
        raise TooLargeError(f"as the teeth grow, {error}; use the method search") from None


def within_reach(channel: Dynamics, uses: int) -> bool:
    """Whether gates can be expected to reach the optimum. The SDP itself goes further."""
    if uses > _MOST_AIMED or memory_needed(channel, uses, "seq") > min(_DEAR, memory_limit()):
        return False
    slots = Run.of(channel, uses).slots[:-1]
    return math.prod(max(len(own.pairs) for own in frame.sectors) for frame in slots) <= _COMB_ROWS


def is_long(channel: Dynamics, uses: int, budget: Budget) -> bool:
    """Five uses still have a narrow optimum, which a fine tolerance asks for."""
    if not within_reach(channel, uses):
        return True
    return uses > LONG or (
        uses == LONG and (budget.max_qubits is not None or budget.tolerance >= 1e-3)
    )


def may_flag(channel: Dynamics, uses: int, family: str, budget: Budget) -> bool:
    from synth.search.flags import flagged_use  # Numba is slow to import

    return (
        uses in _FLAGGED.get(family, ())
        and budget.coupling_map is None
        and (budget.max_qubits or math.inf) > uses
        and (budget.max_cnots is None or budget.max_cnots >= 2 * uses - 1)
        and flagged_use(simplest_use(channel)) is not None
    )
