"""The SWITCH is a step of a whole circuit, whose gates are counted and put on a map."""

from dataclasses import replace
from functools import lru_cache

from optimize.channel import Dynamics
from optimize.errors import InputError
from synth.budget import Budget
from synth.coupling import onto_map, there_and_back
from synth.decompose.switch import control_preparation, controlled_orders
from synth.gates import Gates, cnot_count, in_gates
from synth.strategy import GateStrategy
from synth.uses.size import fresh_qubits


def switch_gates(strategy: GateStrategy, size: int) -> tuple[Gates, Gates]:
    """Return those before the first tooth and after the last use, for environments of this size."""
    return (
        _gates(replace(strategy, teeth=(), readout=None), size) if strategy.switched else ((), ())
    )


@lru_cache(maxsize=64)
def _gates(strategy: GateStrategy, size: int) -> tuple[Gates, Gates]:
    system, wiring = strategy.system, strategy.wiring
    starts = [system + use * size for use in range(strategy.uses + 1)]
    environments = [range(start, start + size) for start in starts[:-1]]
    opening = control_preparation(strategy)
    closing = controlled_orders(strategy, environments, discarded=True)
    if wiring:
        opening = there_and_back(opening, wiring, system, system)
        closing = there_and_back(closing, wiring, starts[-1], system)
    return in_gates(opening, strategy.gate), in_gates(closing, strategy.gate)


def switch_cnots(strategy: GateStrategy, channel: Dynamics) -> int:
    size = fresh_qubits(channel) if strategy.switched else 0
    return sum(map(cnot_count, switch_gates(strategy, size)))


def require_room_for_switch(cnots: int, budget: Budget) -> None:
    """Refuse a budget that does not allow a SWITCH of so many CNOTs."""
    if cnots > budget.most_cnots:
        raise InputError(f"the SWITCH takes {cnots} CNOTs, which max_cnots does not allow")


def total_cnots(strategy: GateStrategy, channel: Dynamics) -> int:
    """Count every two-qubit gate of a shot, but for those that emulate the uses."""
    return strategy.own_cnots + switch_cnots(strategy, channel)


def switch_places(strategy: GateStrategy, channel: Dynamics) -> int:
    """Count the qubits that a SWITCH takes on a coupling map."""
    return strategy.controls + strategy.switched * strategy.uses * fresh_qubits(channel)


def wired(strategy: GateStrategy, channel: Dynamics, budget: Budget) -> GateStrategy:
    """Bring the teeth, the SWITCH and the readout onto the budget's coupling map, if it has one."""
    if budget.coupling_map is None or (strategy.layout and not strategy.switched):
        return strategy
    count = strategy.width + switch_places(strategy, channel)
    start = strategy.layout or budget.layout(strategy.probes, strategy.width)
    if len(layout := budget.reached_from(start)[:count]) < count:
        raise InputError(f"coupling_map reaches {len(layout)} qubits, and {count} are needed")
    edges = budget.edges_among(layout) or ()
    routed = onto_map(replace(strategy, wiring=edges * strategy.switched), edges, strategy.width)
    return replace(routed, layout=tuple(layout))
