"""This finds the outcomes of a timeline on many drifted chips at once.

A state has one axis for the chips, and one for each wire with the entries ρ00, ρ01, ρ10 and ρ11.
A wire that is still in |0⟩ has the first entry alone. A wait is solved exactly: a decay changes the
ZZ that a neighbour feels, but only where that neighbour is in a coherence, which does not jump.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from circuits.devices.device import Device
from circuits.drift.timeline import Pulse, Span, Timeline, Wait
from circuits.drift.unknowns import Unknown
from optimize.linalg import Array
from synth.gates import qubits_for

_GAP = np.array([0, -1, 1, 0])  # row minus column
_BOTH = np.outer(_GAP > 0, _GAP > 0) * 1.0 - np.outer(_GAP < 0, _GAP < 0)
_MOST_NODES = 120


@dataclass(frozen=True, eq=False)
class ChipModel:
    """A point has φ, and then each unknown that is free, in deviations from its nominal value.

    Attributes:
        probes: The qubits whose detuning φ is. Slow noise acts on the first.
        unit: About the φ that turns the probe by a radian.
    """

    device: Device
    probes: tuple[int, ...]
    unknowns: tuple[Unknown, ...]
    unit: float

    @cached_property
    def free(self) -> tuple[Unknown, ...]:
        return tuple(unknown for unknown in self.unknowns if unknown.deviation)

    def nominal(self, phi: float) -> Array:
        return np.append(phi, np.zeros(len(self.free)))

    def figures(self, points: Array) -> dict[tuple[Any, ...], Array]:
        values = {unknown.key: np.full(len(points), unknown.nominal) for unknown in self.unknowns}
        for unknown, column in zip(self.free, points.T[1:], strict=True):
            values[unknown.key] = (unknown.nominal + unknown.deviation * column).clip(unknown.least)
        return values | {("phi",): points[:, 0]}

    def probabilities(self, line: Timeline, points: Array) -> Array:
        """Return a row for each point. Bit k of an outcome is classical bit k."""
        values = self.figures(points)
        deviations = np.sqrt(values["slow",]) * bool(self.probes)
        nodes, weights = _quadrature(float(deviations.max()) * line.seconds)
        values = {key: np.repeat(column, len(nodes)) for key, column in values.items()}
        values["slow",] = np.outer(deviations, nodes).ravel()
        table = _Run(self, line, values).outcomes()
        return (weights @ table.reshape(len(points), len(nodes), -1)).clip(0)


def _quadrature(phase: float) -> tuple[Array, Array]:
    """Return enough Gauss-Hermite nodes for a turn that has this deviation."""

    def misses(n: int) -> bool:
        return 2 * n * math.log(phase) + math.lgamma(n + 1) - math.lgamma(2 * n + 1) > -16

    return _nodes(
        next((n for n in range(2, _MOST_NODES) if not misses(n)), _MOST_NODES) if phase else 1
    )


@cache
def _nodes(count: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


class _Run:
    def __init__(self, model: ChipModel, line: Timeline, values: dict[Any, Array]) -> None:
        self._model, self._line, self._values = model, line, values
        self._known: dict[Any, Any] = {}
        environment = np.ones((1, 1)) if line.environment is None else line.environment
        lasting = qubits_for(len(environment))
        first = np.pad(environment, (0, 2**lasting - len(environment))).reshape([2] * 2 * lasting)
        digits = [axis for wire in range(lasting)[::-1] for axis in (wire, lasting + wire)]
        shape = [1] * len(line.qubits) + [4] * lasting
        self._state = np.multiply.outer(
            np.ones(len(values["phi",]), complex), first.transpose(digits).reshape(shape)
        )
        self._wake(k for k, qubit in enumerate(line.qubits) if qubit in model.device.excited)

    def outcomes(self) -> Array:
        for event in self._line.events:
            if isinstance(event, Pulse):
                self._pulse(event)
            elif isinstance(event, Wait):
                self._wait(event)
            elif self._is_awake(event.wire):
                self._state = self._state * self._on(np.exp(1j * event.angle * _GAP), event.wire)
        return self._read()

    def _is_awake(self, wire: int) -> bool:
        return bool(self._state.shape[1 + wire] > 1)

    def _wake(self, wires: Iterable[int]) -> None:
        for wire in wires:
            if not self._is_awake(wire):
                self._state = self._state * self._on(np.array([1, 0, 0, 0]), wire)

    def _on(self, entries: Array, *wires: int) -> Array:
        return entries.reshape([4 if k in wires else 1 for k in range(-1, self._state.ndim - 1)])

    def _figure(self, name: str, *wires: int) -> Array:
        key = name, *(self._line.qubits[wire] for wire in wires)
        return self._values[key].reshape(-1, *[1] * (self._state.ndim - 1))

    def _pulse(self, pulse: Pulse) -> None:
        self._wake(pulse.wires)
        action = pulse.action
        if pulse.drives:
            if (key := (pulse.wires, pulse.drives)) not in self._known:
                half = self._figure("rotation", *pulse.wires).reshape(-1, 1, 1) * pulse.drives / 2
                gate = np.cos(half) * np.eye(2) - 1j * np.sin(half) * np.eye(2)[::-1]
                whole = np.einsum("xac,xbd->xabcd", gate, gate.conj()).reshape(-1, 4, 4)
                self._known[key] = action @ whole
            action = self._known[key]
        axes = [1 + wire for wire in pulse.wires]
        order = [0, *axes, *(axis for axis in range(1, self._state.ndim) if axis not in axes)]
        moved = self._state.transpose(order)
        done = (action @ moved.reshape(len(moved), action.shape[-1], -1)).reshape(moved.shape)
        self._state = done.transpose(np.argsort(order))

    def _wait(self, wait: Wait) -> None:
        coupled = tuple(
            (a, b, time)
            for a, b, time in wait.coupled
            if time and self._is_awake(a) and self._is_awake(b)
        )
        for span in wait.spans:
            near = tuple(pair for pair in coupled if span.wire in pair[:2])
            if self._is_awake(span.wire) and (near or span.idle or span.driven):
                if (span, near) not in self._known:
                    self._known[span, near] = self._factors(span, near)
                stays, crosses = self._known[span, near]
                before, self._state = self._state, stays * self._state
                if span.idle:
                    self._state += crosses * np.flip(before, 1 + span.wire)

    def _factors(self, span: Span, near: tuple[tuple[int, int, float], ...]) -> tuple[Array, Array]:
        """Return what each entry of a wire keeps, and what it takes from the opposite one."""
        wire, device = span.wire, self._model.device
        qubit, probes = self._line.qubits[wire], self._model.probes
        calibrated, warm = (
            device.coherence.get(qubit, (math.inf,) * 2),
            device.excited.get(qubit, 0),
        )
        lost, faded = (
            self._figure(name, wire) * span.idle - span.covered / time
            for name, time in zip(("t1", "t2"), calibrated, strict=True)
        )
        angle = self._figure("detuning", wire) * (span.idle + span.driven)
        if qubit in probes:
            signal = self._figure("phi") + self._figure("slow") * (qubit == probes[0])
            angle = angle + signal * (span.idle + self._figure("share") * span.driven)
        phase, shift = angle * self._on(_GAP, wire), np.zeros(1)
        for a, b, time in near:
            zz = self._figure("zz", a, b) * time
            shift = shift + zz * self._on(_GAP, a + b - wire)
            phase = phase - zz * self._on(_BOTH, a, b) / 2  # the other wire adds the other half
        up, down = warm * lost, (1 - warm) * lost
        mean, half = -(lost + 1j * shift) / 2, (down - up + 1j * shift) / 2
        root = np.sqrt(half**2 + up * down)
        even, odd = np.exp(mean) * np.cosh(root), np.exp(mean) * np.sinc(1j * root / np.pi)
        ground, excited = (self._on(np.eye(4)[entry], wire) for entry in (0, 3))
        coherences = (1 - ground - excited) * np.exp(1j * phase - faded)
        stays = coherences + ground * (even + odd * half) + excited * (even - odd * half)
        return stays, odd * (ground * down + excited * up)

    def _read(self) -> Array:
        self._wake(self._line.read)
        table = self._state[(slice(None), *[slice(None, None, 3)] * (self._state.ndim - 1))].real
        for wire in self._line.read:
            flips = np.moveaxis(table, 1 + wire, -1) * np.concatenate(
                [self._figure("up", wire), self._figure("down", wire)], -1
            )
            table = table + np.moveaxis(flips[..., ::-1] - flips, -1, 1 + wire)
        kept = [1 + wire for wire in self._line.read[::-1]]
        return np.einsum(table, range(table.ndim), [0, *kept]).reshape(len(table), -1)
