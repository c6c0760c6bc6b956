"""This finds how long a shot takes, and what Ramsey would gain in that time."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from circuits.devices.device import Device
from circuits.devices.quality import Durations, durations_of, native_cost
from synth.gates import Gate, cnot_count
from synth.strategy import GateStrategy, Measure, Slot, Switch, unknown_step

_LONGEST = 3.0  # in T2; however long the dead time, Ramsey's best wait is near T2


class BestRamsey(NamedTuple):
    wait: float
    rate: float  # Fisher information a second, for φ in rad/s


def shot_seconds(strategy: GateStrategy, waits: Sequence[float], dead: Durations) -> float:
    """Time a shot with uses of these lengths in turn. Gates on different qubits run at once."""
    clocks = np.zeros(strategy.system)
    lengths = {"u3": dead.gate, "reset": dead.reset, "measure": dead.readout}
    for step in strategy.steps():
        if isinstance(step, Gate) and step.cases:  # it waits for its bits
            clocks[:] = clocks.max() + dead.condition + dead.gate + dead.cnot * cnot_count([step])
        elif isinstance(step, Gate):
            length = dead.cnot if step.entangles else lengths[step.name]
            clocks[list(step.qubits)] = clocks[list(step.qubits)].max() + length
        elif isinstance(step, Slot):
            clocks[:] = clocks.max() + max(waits[use % len(waits)] for use, _ in step.uses)
        elif isinstance(step, Measure):
            clocks[:] = clocks.max() + dead.readout
        elif not isinstance(step, Switch):
            raise unknown_step(step)
    return float(clocks.max()) + dead.reset


def dead_seconds(device: Device, qubit: int) -> float:
    """Return what a Ramsey shot takes beside its wait."""
    dead = durations_of(device, [qubit])
    return 2 * dead.gate + dead.readout + dead.reset + (device.shot_delay or 0.0)


def best_ramsey(
    device: Device, qubit: int, slow: float = 0.0, dead: float | None = None
) -> BestRamsey:
    """Rate Ramsey for a known detuning and contrast, at the best phase of the fringe.

    Args:
        slow: The deviation of the detuning from shot to shot.
        dead: Seconds beside the wait, if they are not the device's own.
    """
    t2, (up, down) = device.coherence[qubit][1], device.flips(qubit)
    beside = dead_seconds(device, qubit) if dead is None else dead
    gates, offset = (1 - native_cost(device, (qubit,))[0]) ** 2, abs(up - down)

    def rate(wait: float) -> float:
        contrast = (1 - up - down) * gates * math.exp(-wait / t2 - (slow * wait) ** 2 / 2)
        # The largest of c² sin²θ / (1 - (offset + c cos θ)²) over θ.
        low, high = (math.sqrt((1 + sign * offset) ** 2 - contrast**2) for sign in (-1, 1))
        return wait**2 * (1 - (low + high) ** 2 / 4) / (wait + beside)

    scale = min(t2, 1 / (slow or 1e-300))
    found = minimize_scalar(
        lambda x: -rate(x * scale) / scale, bounds=(0, _LONGEST), method="bounded"
    )
    return BestRamsey(float(found.x * scale), float(-found.fun * scale))
