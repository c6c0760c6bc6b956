"""This is the bench of a cycle of circuits on a chip that drifts."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from circuits.conditions import Cycle
from circuits.devices.placement import Placement, on_active_qubits
from circuits.devices.quality import links
from circuits.devices.sensing import origin_on, slow_noise_on
from circuits.drift.cycle import Circuits
from circuits.drift.fit import Drifted
from circuits.drift.model import ChipModel
from circuits.drift.planning import Plan, budget_for, planned
from circuits.drift.timeline import Timeline, timeline_of
from circuits.drift.unknowns import unknowns_of
from circuits.estimation.bench import Bench
from circuits.estimation.budget import ErrorBudget
from circuits.estimation.checks import CHECK_THE_JOB
from circuits.estimation.counts import sampled_counts
from circuits.estimation.curve import Curve
from circuits.estimation.estimate import Estimate
from circuits.estimation.fit import Fit
from circuits.estimation.outcomes import Outcomes
from circuits.simulation.chip import DriftedChip
from optimize.channel.dynamics import origins_of
from optimize.channel.extent import Side
from optimize.errors import InputError, TooLargeError
from optimize.linalg import Array
from optimize.machine import blas_threads
from synth.objectives.drift import Drift, UnderDrift
from synth.reference.fisher import Distribution

_WIDEST = 6
_NO_ZZ = (
    "the backend reports no ZZ for a pair that is entangled during a wait, so it is taken to be 0; "
    "any that there is would bias phi by half of itself"
)


class CycleBench(Bench):
    """This bench lists the outcomes of one circuit of a cycle after the other."""

    remedy = f"check the order of the circuits; {CHECK_THE_JOB}"

    def __init__(self, placement: Placement, drift: Drift, cycle: Cycle | None) -> None:
        experiment, device = placement.experiment, placement.device
        super().__init__(experiment, UnderDrift(drift), self._on_the_chip, self._calibrated)
        self._device = device
        self.maker = Circuits(placement.circuit(self.channel.phi), device, self.channel.phi, drift)
        self._given, probe = cycle, self.maker.probe
        if len(qubits := on_active_qubits(self.maker.base)[1]) > _WIDEST:
            raise TooLargeError(
                f"the circuit has {len(qubits)} qubits, and drift is modelled on at most {_WIDEST}"
            )
        slow = slow_noise_on(self.channel, device, probe)
        unknowns = unknowns_of(device, qubits, probe, drift, slow, modelled=True)
        self._chip = ChipModel(device, (probe,), tuple(unknowns), 1 / self.maker.waited)
        beside = set(links(device)[probe]) & self.maker.holders[-1]
        unreported = any((min(probe, q), max(probe, q)) not in device.zz for q in beside)
        self.doubts = (_NO_ZZ,) * unreported

    @cached_property
    def _plan(self) -> Plan:
        with blas_threads(1):
            if self._given is None:
                return planned(self.maker, self._chip)
            return Plan(self._given, budget_for(self.maker, self._chip, self._given))

    @property
    def cycle(self) -> Cycle:
        return self._given or self._plan.cycle

    @property
    def budget(self) -> ErrorBudget:
        return self._plan.budget

    @cached_property
    def merit(self) -> float:
        return 1 / (self.maker.drift.shots * self.budget.whole**2)

    def circuits(self, signal: float | None = None) -> list[QuantumCircuit]:
        return [self.maker.named(name, self.cycle, signal) for name in self.cycle.circuits]

    def counts(self, phi: float, shots: int, seed: int) -> Any:
        rows = self.outcomes([phi]).reshape(count := len(self.cycle.circuits), -1)
        if shots < count:
            raise InputError(f"shots must be at least {count}, one for each circuit of the cycle")
        return [
            sampled_counts(row, (shots + k) // count, seed * count + k)
            for k, row in enumerate(rows)
        ]

    @cached_property
    def _circuits(self) -> dict[str, QuantumCircuit]:
        return {
            name: self.maker.named(name, self.cycle) for name in dict.fromkeys(self.cycle.circuits)
        }

    @cached_property
    def _lines(self) -> dict[str, Timeline]:
        return {name: timeline_of(one, self._device) for name, one in self._circuits.items()}

    def _on_the_chip(self, phis: Sequence[float]) -> Array:
        """Run Aer, for a chip that keeps to its calibration."""
        probe, rows = self.maker.probe, []
        star = origin_on(origins_of(self.channel)[0], self._device, probe).t2_star
        for phi in phis:
            chip = DriftedChip(self._device, detuning={probe: phi}, t2_star=star and {probe: star})
            rows.append(
                np.concatenate(
                    chip.probabilities([self._circuits[name] for name in self.cycle.circuits])
                )
            )
        return np.array(rows) / len(self.cycle.circuits)

    def _calibrated(self, phis: Sequence[float]) -> Array:
        points = np.array([self._chip.nominal(phi) for phi in phis])
        tables = {name: self._chip.probabilities(one, points) for name, one in self._lines.items()}
        return np.hstack([tables[name] for name in self.cycle.circuits]) / len(self.cycle.circuits)

    def fisher_information(self, phi: Any, outcomes: Outcomes | None = None) -> float:
        """Return that of one shot, in the mean over the cycle."""
        step = 1e-3 * self._chip.unit
        below, at, above = (outcomes or self.outcomes)([phi - step, phi, phi + step])
        return Distribution(at, (above - below) / (2 * step)).fisher()

    @cached_property
    def curve(self) -> Curve:
        side = Side((math.pi * self._chip.unit,), False)
        with blas_threads(1):
            return Curve(self._calibrated, self.channel.phi, (side, side))

    @cached_property
    def model(self) -> Drifted:
        return Drifted(self._chip, [self._lines[name] for name in self.cycle.circuits], self.curve)

    def with_drift(self, estimate: Estimate, fit: Fit) -> Estimate:
        return self.model.described(estimate, fit)
