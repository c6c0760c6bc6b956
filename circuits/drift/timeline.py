"""A timeline is a scheduled circuit in the order of time, as the model of drift reads it.

Each gate acts at its middle. Between two such moments the qubits turn, decay and couple.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import Operator

from circuits.building.assembly import SLOT_END, SLOT_START
from circuits.devices.aer_model import Qubits
from circuits.devices.device import Device, located
from circuits.devices.timing import seconds_of
from circuits.drift.frames import felt_seconds
from optimize.channel import Dynamics
from optimize.channel.foreign import as_noise
from optimize.linalg import Array
from synth.gates import qubits_for
from synth.uses.embedding import lasting_qubits, probe_qubits, qubit_kraus

_UNTOUCHED = np.eye(4)
_TICK = 1e-14  # seconds; it hides the rounding of sums, so that equal spans are equal


class Span(NamedTuple):
    """A span has the seconds that one wire spends in each way between two gates.

    Attributes:
        idle: Waiting.
        covered: The part of that whose calibrated decay is in a use's channel already.
        driven: In gates, weighted by how much of a detuning they let through.
    """

    wire: int
    idle: float
    covered: float
    driven: float


class Wait(NamedTuple):
    """A wait is a stretch between pulses.

    `coupled` has the seconds for which ZZ acts on each pair of wires.
    """

    spans: tuple[Span, ...]
    coupled: tuple[tuple[int, int, float], ...]


class Turn(NamedTuple):
    wire: int
    angle: float


class Pulse(NamedTuple):
    """A pulse is a noisy gate or a use. `drives` is its angle about x, if that drifts."""

    wires: tuple[int, ...]
    action: Array
    drives: float = 0.0


class Timeline(NamedTuple):
    """A timeline lists what happens to each wire.

    Attributes:
        qubits: The device's qubit for each wire. Those of an environment follow them.
        read: The wire of each bit.
        environment: Its first state.
    """

    qubits: tuple[int, ...]
    events: tuple[Wait | Turn | Pulse, ...]
    read: tuple[int, ...]
    seconds: float
    environment: Array | None = None


def action_of(kraus: Array) -> Array:
    """Return the matrix of ρ → Σ KρK†. A wire's digit is 2 row + column, and the first leads."""
    count = qubits_for(kraus.shape[1])
    whole = np.einsum("kac,kbd->abcd", kraus, kraus.conj()).reshape([2] * (4 * count))
    order = [
        (2 * side + part + 1) * count - 1 - wire
        for side in (0, 1)
        for wire in range(count)
        for part in (0, 1)
    ]
    return whole.transpose(order).reshape(4**count, -1)


@lru_cache(maxsize=512)
def _error(device: Device, name: str, qubits: Qubits) -> Array | None:
    error = device.gate_error(name, qubits)
    return None if error is None else action_of(as_noise(name, error).kraus)


class _Clock:
    """A clock knows the seconds of one kind that have passed by any moment."""

    def __init__(self) -> None:
        self._moments, self._totals = [0.0], [0.0]

    def add(self, start: float, end: float, seconds: float) -> None:
        self._moments += [start, end]
        self._totals += [self._totals[-1], self._totals[-1] + seconds]

    def between(self, moments: Sequence[float]) -> list[float]:
        passed = np.diff(np.interp(moments, self._moments, self._totals))
        return ((passed / _TICK).round() * _TICK).tolist()


def timeline_of(
    circuit: QuantumCircuit, device: Device, channel: Dynamics | None = None, probes: int = 0
) -> Timeline:
    """Read a scheduled circuit.

    With a `channel`, its uses replace whatever so many probe qubits do in each slot.
    """
    steps = located(circuit)
    qubits = tuple(sorted({qubit for name, on in steps if name != "barrier" for qubit in on}))
    place, ends = {qubit: wire for wire, qubit in enumerate(qubits)}, defaultdict[int, float](float)
    clocks: defaultdict[tuple[Any, ...], _Clock] = defaultdict(_Clock)
    moments: list[tuple[float, Turn | Pulse]] = []
    uses, replaced, read = _uses(channel, len(qubits)), tuple[int, ...](), {}
    for item, (name, on) in zip(circuit.data, steps, strict=True):
        start, wires = max(ends[qubit] for qubit in on), tuple(place.get(q, -1) for q in on)
        waits = name == "delay"
        length = (
            seconds_of(item.operation, device) if waits else device.stated("duration", name, on)
        )
        length *= name != "measure"
        for qubit, wire in zip(on, wires, strict=True):
            clocks["idle", wire].add(ends[qubit], start, start - ends[qubit])
            ends[qubit] = start + length
        if name == "barrier" and item.label not in (SLOT_START, SLOT_END):
            continue
        if name == "barrier":
            replaced = wires[:probes] if channel and item.label == SLOT_START else ()
            size = probe_qubits(channel) if channel else 1
            for first in range(0, len(replaced), size):
                lasting, action = next(uses)
                moments.append((start, Pulse((*replaced[first : first + size], *lasting), action)))
        elif name == "measure":
            read[circuit.find_bit(item.clbits[0]).index] = wires[0]
        elif waits or set(wires) & set(replaced):
            for wire, kind in itertools.product(wires, ["idle", "covered"]):
                if kind == "idle" or wire in replaced:
                    clocks[kind, wire].add(start, start + length, length)
        else:
            for wire in wires:
                clocks["driven", wire].add(start, start + length, felt_seconds(device, name, on))
            clocks["joined", *sorted(wires)].add(start, start + length, length)
            moments += [(start + length / 2, one) for one in _gate(item, on, wires, device)]
    end = max(ends.values())
    pairs = [(place[a], place[b]) for a, b in device.zz if a in place and b in place]
    events = _in_order(
        sorted(moments, key=lambda moment: moment[0]), end, clocks, pairs, len(qubits)
    )
    state = None if channel is None else channel.environment
    return Timeline(qubits, tuple(events), tuple(read[bit] for bit in sorted(read)), end, state)


def _uses(channel: Dynamics | None, width: int) -> Iterator[tuple[range, Array]]:
    if channel is not None:
        lasting = range(width, width + lasting_qubits(channel))
        for action in itertools.cycle(list(map(action_of, qubit_kraus(channel, channel.phi)))):
            yield lasting, action


def _gate(item: Any, on: Qubits, wires: Qubits, device: Device) -> Iterator[Turn | Pulse]:
    error, angle = _error(device, item.name, on), {"sx": math.pi / 2, "x": math.pi}.get(item.name)
    if item.name == "rz":
        yield Turn(wires[0], float(item.params[0]))
    elif angle:
        yield Pulse(wires, _UNTOUCHED if error is None else error, angle)
    elif item.name == "reset":
        yield Pulse(wires, action_of(np.array([[[1, 0], [0, 0]], [[0, 1], [0, 0]]])))
    else:
        yield Pulse(wires, action_of(Operator(item.operation).data[None]))
    if error is not None and not angle:
        yield Pulse(wires, error)


def _in_order(
    moments: list[tuple[float, Turn | Pulse]],
    end: float,
    clocks: Mapping[tuple[Any, ...], _Clock],
    pairs: list[tuple[int, int]],
    width: int,
) -> Iterator[Wait | Turn | Pulse]:
    """A turn about z commutes with a wait, so only pulses cut time into pieces."""
    cuts = [0.0, *(time for time, event in moments if isinstance(event, Pulse)), end]
    spent = [
        [clocks[kind, wire].between(cuts) for kind in Span._fields[1:]] for wire in range(width)
    ]
    whole = _Clock()
    whole.add(0.0, end, end)
    joined = [
        np.subtract(whole.between(cuts), clocks["joined", *pair].between(cuts)) for pair in pairs
    ]
    waits = (
        Wait(
            tuple(Span(wire, *(kind[k] for kind in spent[wire])) for wire in range(width)),
            tuple((a, b, float(time[k])) for (a, b), time in zip(pairs, joined, strict=True)),
        )
        for k in range(len(cuts) - 1)
    )
    for _, event in moments:
        if isinstance(event, Pulse):
            yield next(waits)
        yield event
    yield next(waits)
