"""The unknowns of a chip each have a nominal value, and a distance that they may be off."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from circuits.devices.device import Device
from synth.objectives.drift import Drift

# In the share of its detuning that a qubit feels during a pulse. That depends on the pulse's shape,
# which no backend reports.
PULSE_DOUBT = 0.5


class Unknown(NamedTuple):
    """An unknown is one figure of a chip that may have drifted.

    Attributes:
        kind: The field of `Drift` that it belongs to, or "pulses".
        key: What it is, and its qubits. Decay is held as a rate, and slow noise as a variance.
    """

    kind: str
    key: tuple[Any, ...]
    nominal: float
    deviation: float
    least: float = -math.inf


def _rate(kind: str, key: tuple[Any, ...], rate: float, share: float) -> Unknown:
    """One deviation reaches the shorter time, which is the larger change of a rate."""
    return Unknown(kind, key, rate, rate * share / max(1 - share, 0.2), 0.0)


def unknowns_of(
    device: Device, qubits: Sequence[int], probe: int, drift: Drift, slow: float, *, modelled: bool
) -> list[Unknown]:
    """List what may have drifted on these qubits.

    Args:
        slow: The deviation of the probe's detuning from shot to shot.
        modelled: Whether the estimator allows for ZZ, and for the signal during pulses. If not, all
            of each is unknown.
    """
    found = [
        Unknown("pulses", ("share",), float(modelled), PULSE_DOUBT if modelled else 1.0),
        _rate("t2", ("slow",), slow**2, 1 - (1 - drift.t2) ** 2),
    ]
    for qubit in qubits:
        t1, t2 = device.coherence.get(qubit, (math.inf, math.inf))
        found += [
            _rate("t1", ("t1", qubit), 1 / t1, drift.t1),
            _rate("t2", ("t2", qubit), 1 / t2, drift.t2),
            Unknown("rotation", ("rotation", qubit), 1.0, drift.rotation),
            Unknown("detuning", ("detuning", qubit), 0.0, drift.detuning * (qubit != probe)),
            *(
                Unknown("readout", (name, qubit), flips, drift.readout * flips, 0.0)
                for name, flips in zip(("up", "down"), device.flips(qubit), strict=True)
            ),
        ]
    for pair, shift in device.zz.items():
        if set(pair) <= set(qubits):
            doubt = abs(shift) * (drift.zz if modelled else 1.0)
            found.append(Unknown("zz", ("zz", *pair), shift * modelled, doubt))
    return found
