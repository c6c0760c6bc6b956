"""This finds the bias that drift gives an estimator which trusts the calibration."""

import contextlib
import itertools
import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from qiskit.circuit import QuantumCircuit

from circuits.devices.placement import Placement, probe_places
from circuits.devices.sensing import channel_on, slow_noise_on, waits_only
from circuits.drift.model import ChipModel
from circuits.drift.timeline import Timeline, timeline_of
from circuits.drift.unknowns import unknowns_of
from circuits.estimation.budget import by_kind
from circuits.simulation.verification import speed
from optimize.channel.dynamics import operators_at
from optimize.errors import InputError
from optimize.linalg import Array
from synth.gates import qubits_for
from synth.objectives.drift import Drift

_EACH_QUBIT, _WIDEST = 4, 8  # wires up to which each qubit drifts on its own, and any drift at all
_SMALL = 1e-4  # of a deviation; a whole one can turn a phase right round, and so hide a bias
_PHASES = "zz", "detuning"
_NODES = 12  # values of φ for each half of a fringe, between which biases are interpolated


@dataclass(frozen=True, eq=False)
class Exposure:
    """An exposure is for the default `Drift`, with all of ZZ unknown."""

    placement: Placement
    circuit: QuantumCircuit
    _shifts: dict[int, Array] = field(default_factory=dict)

    @cached_property
    def _probes(self) -> list[int]:
        places = probe_places(self.circuit, self.placement.experiment.strategy)
        return list(itertools.chain(*places))

    @cached_property
    def _only_waits(self) -> bool:
        """Say whether the uses are the bare waits of the chip, which the model knows by itself."""
        experiment, device = self.placement.experiment, self.placement.device
        return waits_only(experiment.channel, experiment.process, device)

    @cached_property
    def _line(self) -> Timeline:
        return self._line_at(self.placement.experiment.channel.phi)

    def _line_at(self, phi: float) -> Timeline:
        experiment, device = self.placement.experiment, self.placement.device
        if experiment.process is None or self._only_waits:
            return timeline_of(self.circuit, device)
        channel = operators_at(channel_on(experiment.channel, device, self._probes), phi)
        return timeline_of(self.circuit, device, channel, len(self._probes))

    @cached_property
    def _model(self) -> ChipModel:
        device, probe, slow = self.placement.device, self._probes[0], 0.0
        if self._only_waits:
            slow = slow_noise_on(self.placement.experiment.channel, device, probe)
        unknowns = unknowns_of(device, self._line.qubits, probe, Drift(), slow, modelled=False)
        return ChipModel(device, tuple(self._probes) * self._only_waits, tuple(unknowns), 1.0)

    @property
    def _width(self) -> int:
        environment = self._line.environment
        return len(self._line.qubits) + (0 if environment is None else qubits_for(len(environment)))

    @cached_property
    def _directions(self) -> list[tuple[str, Array]]:
        """On many qubits, all unknowns of one kind move together, to keep the work in bounds."""
        kinds = np.array([unknown.kind for unknown in self._model.free])
        if self._width <= _EACH_QUBIT:
            return list(zip(kinds.tolist(), np.eye(len(kinds)), strict=True))
        together = [
            (kind, 1.0 * (kinds == kind))
            for kind in sorted({*kinds.tolist()})
            if kind not in _PHASES
        ]
        apart = zip(kinds.tolist(), np.eye(len(kinds)), strict=True)
        return [*together, *((kind, row) for kind, row in apart if kind in _PHASES)]

    @cached_property
    def _spacing(self) -> float:
        experiment = self.placement.experiment
        return math.pi / (2 * _NODES * experiment.strategy.uses * speed(experiment.channel))

    def _shifts_at(self, node: int) -> Array:
        """Return how the probabilities move, indexed (size of the step, direction, outcome)."""
        if node not in self._shifts:
            experiment, line = self.placement.experiment, self._line
            phi = experiment.channel.phi + node * self._spacing
            if node and not self._only_waits:
                with contextlib.suppress(InputError):  # past the channel's range
                    emulated = experiment.process is None
                    circuit = self.placement.circuit(phi) if emulated else self.circuit
                    line = (
                        timeline_of(circuit, self.placement.device)
                        if emulated
                        else self._line_at(phi)
                    )
            rows = np.array([row for _, row in self._directions])
            small = np.array(
                [[_SMALL if kind in _PHASES else -1.0] for kind, _ in self._directions]
            )
            points = np.insert(np.vstack([0 * rows[0], rows, small * rows]), 0, phi, axis=1)
            parts = np.array_split(points, 1 + len(points) * 4**self._width // 2**18)
            centre, *moved = np.vstack([self._model.probabilities(line, part) for part in parts])
            whole, other = (np.array(moved) - centre).reshape(2, len(rows), -1)
            self._shifts[node] = np.array([whole, other / small])
        return self._shifts[node]

    def biases(self, phi: float, gain: Array) -> dict[str, float] | None:
        """Return them by kind, or None if too wide.

        `gain` says how each probability moves the estimate.
        """
        if self._width > _WIDEST:
            return None
        node, part = divmod((phi - self.placement.experiment.channel.phi) / self._spacing, 1)
        shifts = self._shifts_at(int(node))
        if part:
            shifts = (1 - part) * shifts + part * self._shifts_at(int(node) + 1)
        return by_kind((kind for kind, _ in self._directions), np.abs(shifts @ gain).max(axis=0))
