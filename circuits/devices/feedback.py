"""Check what a device offers to a circuit that measures on the way, and place that circuit."""

import math
from collections import Counter

from circuits.devices.device import OUT_OF_ORDER, Device
from circuits.devices.quality import links
from optimize.errors import InputError
from synth.gates import Gate, every_gate
from synth.strategy import GateStrategy

FREE_RESETS = "the model takes the resets within the circuit to be free of errors"
NOT_SCHEDULED = (
    "the model counts the time and the error of each measurement and the time of each condition, "
    "with gates run one after another; it leaves out any gates that emulate a use, and the bias "
    "from drift"
)
_MOST_QUBITS = 6


def require_feed_forward(device: Device, *, chooses: bool = True) -> None:
    """Refuse a device that lacks resets or, for a circuit that `chooses`, conditions."""
    needed = ("if_else", "reset") if chooses else ("reset",)
    if missing := [name for name in needed if name not in device.target]:
        raise InputError(
            f"a dynamic circuit needs a backend with feed-forward, and {device.name} has no "
            f"{' or '.join(missing)}"
        )


def unrouted_layout(
    strategy: GateStrategy, device: Device, probe: int, wait: float
) -> tuple[int, ...]:
    """Find the qubits around the probe that join every pair, with the least error on them."""
    steps = every_gate(step for step in strategy.steps() if isinstance(step, Gate))
    counts = Counter(gate.qubits for gate in steps if gate.entangles or gate.name == "measure")
    graph, layouts = links(device), list[tuple[int, ...]]([(probe,)])
    for new in range(1, strategy.width if strategy.width <= _MOST_QUBITS else 0):
        partners = [min(pair) for pair in counts if len(pair) == 2 and max(pair) == new]
        layouts = [
            (*layout, other)
            for layout in layouts
            for other in sorted({near for held in layout for near in graph[held]} - set(layout))[:8]
            if all(graph[layout[k]].get(other, 1.0) < OUT_OF_ORDER for k in partners)
        ]
    if not layouts or len(layouts[0]) < strategy.width:
        raise InputError(
            f"a dynamic circuit is placed without swaps, on at most {_MOST_QUBITS} qubits, and "
            f"qubit {probe} of {device.name} lacks the neighbours for this one; choose another "
            "probe_qubit"
        )

    def loss(layout: tuple[int, ...]) -> float:
        places = (
            (tuple(layout[qubit] for qubit in qubits), count) for qubits, count in counts.items()
        )
        errors = sum(
            count * (graph[at[0]][at[1]] if at[1:] else sum(device.flips(at[0])))
            for at, count in places
        )
        return errors + sum(
            strategy.uses * wait / device.coherence.get(q, (0, math.inf))[1] for q in layout
        )

    return min(layouts, key=loss)
