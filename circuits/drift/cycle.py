"""The circuits of a cycle are made from the one that was placed and scheduled on a device."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from qiskit.circuit import CircuitInstruction, Delay, QuantumCircuit
from qiskit.circuit.library import XGate

from circuits.building.assembly import SLOT_START
from circuits.conditions import Cycle
from circuits.devices.device import Device, located
from circuits.devices.quality import links
from circuits.devices.timing import scheduled, seconds_of, steps_for
from circuits.drift.calibrations import write_joint_echo, write_pulse_train, write_ramsey
from circuits.drift.frames import mirrored, tracking, turn, with_items
from circuits.drift.unknowns import PULSE_DOUBT
from synth.objectives.drift import Drift

_UNAMBIGUOUS = 0.4  # radians for one deviation, so that a fringe still rises at four
_SHORTEST_ECHO = 16  # lengths of an x gate; a shorter wait gains nothing by an echo


@dataclass(frozen=True, eq=False)
class Circuits:
    """This makes each circuit of a cycle.

    Attributes:
        base: The measured strategy, with a bare delay in each slot.
        phi: The working point that its teeth were fitted for.
        frame: The detuning to run it at, if that is another.
        share: Of the detuning, that the probe feels during a gate, and the doubt in that.
    """

    base: QuantumCircuit
    device: Device
    phi: float
    drift: Drift
    frame: float | None = None
    share: tuple[float, float] = 1.0, PULSE_DOUBT

    @property
    def _frame(self) -> float:
        return self.phi if self.frame is None else self.frame

    @cached_property
    def probe(self) -> int:
        fence = next(item for item in self.base.data if item.name == "barrier")
        return int(self.base.find_bit(fence.qubits[0]).index)

    @cached_property
    def _steps(self) -> list[tuple[CircuitInstruction, int, int | None]]:
        """Give each instruction its first qubit and, for a delay in a slot, that slot's number."""
        steps, opened, inside = [], 0, False
        for item, (name, qubits) in zip(self.base.data, located(self.base), strict=True):
            if name == "barrier":
                inside = item.label == SLOT_START
                opened += inside
            steps.append((item, qubits[0], opened - 1 if inside and name == "delay" else None))
        return steps

    @cached_property
    def holders(self) -> list[set[int]]:
        """List, for each wait, the ancillas that a gate has moved out of |0⟩ by then."""
        moved, found = set[int](), []
        for item, (name, qubits) in zip(self.base.data, located(self.base), strict=True):
            if name == "barrier" and item.label == SLOT_START:
                found.append(moved - {self.probe})
            elif name not in ("barrier", "delay", "rz"):
                moved.update(qubits)
        return found

    @cached_property
    def waited(self) -> float:
        waits = (
            item for item, qubit, slot in self._steps if qubit == self.probe and slot is not None
        )
        return sum(seconds_of(item.operation, self.device) for item in waits)

    def cycle(self, echo: bool) -> Cycle:
        """Return the mirror pair alone."""
        shifts = (
            sum(self.device.zz.get((min(pair), max(pair)), 0.0) for pair in pairs) / 2
            for pairs in ([(self.probe, qubit) for qubit in held] for held in self.holders)
        )
        return Cycle(("direct", "mirror"), echo, tuple(shift * echo for shift in shifts))

    def named(self, name: str, cycle: Cycle, signal: float | None = None) -> QuantumCircuit:
        """Return a circuit of the cycle by name.

        `signal` is the φ to stand in for, in a simulator that feels neither it nor ZZ.
        """
        shifts = cycle.shifts if signal is None else (0.0,) * len(cycle.shifts)
        if name in ("direct", "mirror"):
            items = self._sensing(cycle.echo, shifts, mirror=name == "mirror")
        else:
            items = iter(self._calibration(name, cycle, shifts[-1]).data)
        frame = self._frame - (signal or 0.0)
        circuit = tracking(self.base, items, self.device, self.probe, frame, self.share[0])
        circuit.name = name.replace(" ", "_")
        return circuit

    def _sensing(
        self, echo: bool, shifts: Sequence[float], *, mirror: bool
    ) -> Iterator[CircuitInstruction]:
        for item, qubit, slot in self._steps:
            items, angle = [item], 0.0
            if slot is not None and qubit == self.probe:
                seconds = seconds_of(item.operation, self.device)
                # The teeth undo the working point's turn, which the frame now does for them.
                items.append(turn(self.phi * seconds, item.qubits[0]))
                angle = shifts[slot] * seconds
            elif slot is not None and echo and qubit in self.holders[slot]:
                items = self._echoed(item, qubit)
            yield from mirrored(items) if mirror else items
            yield turn(angle, item.qubits[0])

    @cached_property
    def _distances(self) -> dict[int, int]:
        active = {qubit for _, qubits in located(self.base) for qubit in qubits}
        distances, queue = {self.probe: 0}, [self.probe]
        for qubit in queue:
            for other in sorted(active & set(links(self.device)[qubit]) - set(distances)):
                distances[other] = distances[qubit] + 1
                queue.append(other)
        return distances

    def _echoed(self, delay: CircuitInstruction, qubit: int) -> list[CircuitInstruction]:
        """Neighbours flip at different times, which also cancels the ZZ between them."""
        device, wire, dt = self.device, delay.qubits[0], self.device.dt or 1.0
        pulse = round(device.stated("duration", "x", (qubit,)) / dt)
        if (free := delay.params[0] - 2 * pulse) < max(_SHORTEST_ECHO * pulse, 1):
            return [delay]
        half = steps_for(free * dt / 2, device)
        early = steps_for(free * dt / 4, device) * (self._distances.get(qubit, 1) % 2)
        first, middle, last = (
            [CircuitInstruction(Delay(steps), (wire,))] * (steps > 0)
            for steps in (early, half, free - half - early)
        )
        flip = CircuitInstruction(XGate(), (wire,))
        # The second turns back, so that a wrong angle cancels too.
        return [*first, flip, *middle, *mirrored([flip]), *last]

    def _calibration(self, name: str, cycle: Cycle, shift: float) -> QuantumCircuit:
        circuit, held = self.base.copy_empty_like(), sorted(self.holders[-1])
        if name == "ancillas":
            seconds = min(self.waited, _UNAMBIGUOUS / (self.drift.detuning or 1e-300))
            write_ramsey(circuit, self.device, held, seconds, math.pi / 2)
        elif name == "couplings":
            doubt = self.drift.zz * abs(cycle.shifts[-1])
            seconds = min(self.waited, _UNAMBIGUOUS / (doubt or 1e-300))
            write_joint_echo(circuit, self.device, self.probe, held, seconds, shift)
        else:
            write_pulse_train(circuit, self.device, self.probe, abs(self._frame) * self.share[1])
        if name == "pulses mirrored":
            circuit = with_items(circuit, mirrored(circuit.data))
        for item in self.base.data:
            if item.name == "measure":
                circuit._append(item)
        return scheduled(circuit, self.device)
