"""A cycle of circuits on a chip that drifts, with its model and its estimator."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from circuits.conditions import Cycle
from circuits.devices.placement import Placement, on_active_qubits
from circuits.devices.quality import links
from circuits.devices.sensing import origin_on, slow_noise_on
from circuits.drift.cycle import Circuits
from circuits.drift.fit import chip_figures, fitted
from circuits.drift.model import ChipModel
from circuits.drift.planning import Plan, budget_for, planned
from circuits.drift.timeline import Timeline, timeline_of
from circuits.drift.unknowns import unknowns_of
from circuits.estimation.bench import Bench
from circuits.estimation.budget import ErrorBudget, with_budget
from circuits.estimation.counts import sampled_counts
from circuits.estimation.estimate import Estimate
from circuits.estimation.extent import Side
from circuits.estimation.goodness import CHECK_THE_JOB, SUSPECT, misfit
from circuits.estimation.likelihood import Estimator
from circuits.estimation.outcomes import Outcomes
from circuits.simulation.chip import DriftedChip
from optimize.channel.dynamics import origins_of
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
_CHECK_THE_CYCLE = f"check the order of the circuits and of their bits; {CHECK_THE_JOB}"


class CycleBench(Bench):
    """Outcomes are listed for one circuit after the other."""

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
        """From Aer, for a chip that keeps to its calibration."""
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

    def _predicted(self, points: Array) -> Array:
        tables = {
            name: self._chip.probabilities(line, points) for name, line in self._lines.items()
        }
        return np.hstack([tables[name] for name in self.cycle.circuits]) / len(self.cycle.circuits)

    def _calibrated(self, phis: Sequence[float]) -> Array:
        return self._predicted(np.array([self._chip.nominal(phi) for phi in phis]))

    def _fisher(self, outcomes: Outcomes, phi: float) -> float:
        step = 1e-3 * self._chip.unit
        below, at, above = outcomes([phi - step, phi, phi + step])
        return Distribution(at, (above - below) / (2 * step)).fisher()

    def fisher_information(self, phi: float) -> float:
        """For one shot, in the mean over the cycle."""
        return self._fisher(self.outcomes, phi)

    @property
    def predicted_fisher(self) -> float:
        return self._fisher(self._calibrated, self.channel.phi)

    @cached_property
    def estimator(self) -> Estimator:
        """It trusts the calibration. It finds the fringe, and the rivals of an estimate."""
        side = Side((math.pi * self._chip.unit,), False)
        with blas_threads(1):
            return Estimator(self._calibrated, self.channel.phi, (side, side), self.doubts, 0.0)

    def estimate(self, counts: Array) -> Estimate:
        """From a row of counts for each circuit. Their shots need not be equal."""
        names, model, shots = np.array(self.cycle.circuits), self._chip, counts.sum()
        even = counts / counts.sum(axis=1, keepdims=True) * shots / len(counts)
        pooled = [counts[names == name].sum(axis=0) for name in self._lines]
        start = model.nominal(self.estimator.located(even.ravel()).phi)
        with blas_threads(1):
            fit = fitted(model, list(self._lines.values()), pooled, start)
        phi = float(fit.point[0])
        # Rivals are judged on the counts that this φ would give without the drifts.
        found = self.estimator.located(shots * self._calibrated([phi])[0] + 1e-9)
        warnings = (
            *found.warnings,
            *[misfit(fit.p_value, _CHECK_THE_CYCLE)] * (fit.p_value < SUSPECT),
        )
        found = replace(
            found,
            phi=phi,
            shots=int(shots),
            p_value=fit.p_value,
            warnings=warnings,
            chip=chip_figures(model, fit),
        )
        return with_budget(found, fit.budget, fitted=True)
