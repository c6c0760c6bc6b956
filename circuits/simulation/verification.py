"""Measure the QFI of emitted circuits in Aer. It shares no simulation code with the search."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from qiskit.circuit import QuantumCircuit

from circuits.building.assembly import Experiment
from circuits.simulation.aer import density_matrices, outcome_probabilities, state_vectors
from circuits.simulation.histories import DynamicRun, Histories
from circuits.simulation.symmetric import symmetric_infidelity
from optimize.channel import Dynamics
from optimize.channel.dynamics import Entry, scalar_parts
from optimize.channel.operators import stacked
from optimize.errors import InputError
from optimize.linalg import Array
from optimize.optimum import Populations
from synth.runs import runs_of
from synth.strategy import GateStrategy

_AGREEMENT = 1e-6
_SAME_STATE = 1e-9  # infidelity; at an optimum, the QFI changes in proportion to it
_RESOLVED = 1e-11  # a second difference of a density matrix that rounding does not explain
OFFSETS = (-2, -1, 1, 2)
_LISTED_BITS, _DRAWS = 12, 4000  # with more measurements on the way, histories are drawn


@dataclass(frozen=True)
class Verification:
    """A verification is the result of running a design in Aer.

    Attributes:
        qfi: What Aer finds, continuous in φ. None where it checked something else.
        sld_qfi: The value of the SLD formula. It is lower only where the state's rank changes.
        expected: What the design claims.
        passed: Whether `qfi` is within 1e-6 relative of that.
        scope: What was checked instead, if the whole experiment is too large for Aer.
    """

    qfi: float | None
    sld_qfi: float | None
    expected: float
    passed: bool
    scope: str = ""

    @property
    def rank_changes(self) -> bool:
        """Say whether the state's rank changes at the working point, as the two values show."""
        gap = (self.qfi or 0.0) - (self.sld_qfi or 0.0)
        return self.passed and gap > _AGREEMENT * self.expected > 0

    def __str__(self) -> str:
        verdict = "passed" if self.passed else "FAILED"
        if self.scope:
            return f"{verdict}: {self.scope}"
        text = f"{verdict}: Aer finds a QFI of {self.qfi:.8g}, expected {self.expected:.8g}"
        if self.rank_changes:
            text += f" (the state's rank changes here, so the SLD formula gives {self.sld_qfi:.8g})"
        return text


def five_point(values: Sequence[Array] | Array, step: float) -> Array:
    """Return the derivative from values at `OFFSETS` times the step."""
    return (values[0] - 8 * values[1] + 8 * values[2] - values[3]) / (12 * step)


def speed(channel: Dynamics) -> float:
    """Return how fast one use moves a state, at most."""
    return (
        max(float(np.linalg.norm(stacked(entry.derivative), 2)) for entry in channel.entries) or 1.0
    )


def _slope_error(entry: Entry, step: float) -> float:
    slope = five_point([entry.kraus_at(entry.phi + k * step) for k in OFFSETS], step)
    return float(np.abs(slope - entry.derivative).max())


def difference_step(channel: Dynamics, uses: int) -> float:
    """A step in φ that is small for the signal, and for the distance to the edge of its range."""

    step = 2.0 ** np.floor(np.log2(2e-3 / (uses * speed(channel))))
    step, errors = max(step, 2 * np.spacing(abs(channel.phi))), {}
    for _ in range(20):
        try:
            errors[step] = max(_slope_error(entry, step) for entry in channel.entries) / speed(
                channel
            )
            if errors[step] < 1e-9:
                break
        except ValueError:
            pass  # outside the channel's range, or where its rank is higher
        step /= 4
    if not errors:
        raise InputError("the channel cannot be evaluated on both sides of its working point")
    # The derivative has errors of its own, so of the steps that do about as well, the largest.
    return float(max(size for size, error in errors.items() if error <= 2 * min(errors.values())))


def verify(experiment: Experiment, expected: float) -> Verification:
    channel, uses = experiment.channel, experiment.strategy.uses
    step = difference_step(channel, uses)
    runs = Counter(run.strategy for run in runs_of(experiment.strategy, channel))
    if runs.total() > 1:
        each = (_qfi_of_run(replace(experiment, strategy=run)) for run in runs)
        qfi, sld_qfi = (np.array(list(runs.values())) @ np.array(list(each))).tolist()
    elif experiment.strategy.early_bits > _LISTED_BITS:
        return _sampled_verification(experiment, expected, step)
    elif experiment.strategy.dynamic:
        histories = DynamicRun(experiment.slotted(), experiment).every(_around(channel.phi, step))
        qfi, sld_qfi = (np.exp(histories.logs) @ _qfi_of_each(histories, experiment, step)).tolist()
    else:
        qfi, sld_qfi = circuit_qfi(experiment.for_simulation().circuit, channel.phi, step)
    rounding = 1e-14 * (uses * speed(channel)) ** 2
    return Verification(
        qfi, sld_qfi, expected, abs(qfi - expected) <= _AGREEMENT * expected + rounding
    )


def _qfi_of_run(run: Experiment) -> tuple[float, float]:
    """Return the QFI of one run of a shot. If it has been measured, that is the one of its bits."""
    phi = run.channel.phi
    step = difference_step(run.channel, run.strategy.uses)
    build = replace(run, recycle=False).for_simulation().circuit
    if run.strategy.readout is None:
        return circuit_qfi(build, phi, step)
    tables = outcome_probabilities([build(value) for value in _around(phi, step)])
    return _mixed_qfi([np.diag(table) for table in tables], step)


def verify_each(experiment: Experiment, expected: Sequence[float]) -> Verification:
    """For several parameters, verify the QFI of each with the others held fixed."""
    parts = zip(scalar_parts(experiment.channel), expected, strict=True)
    found = [verify(replace(experiment, channel=part), qfi) for part, qfi in parts]
    shown = ", ".join(f"{one.qfi:.8g} (expected {one.expected:.8g})" for one in found)
    passed = all(one.passed for one in found)
    return Verification(
        None, None, sum(expected), passed, f"for each parameter alone, Aer finds a QFI of {shown}"
    )


def _around(phi: float, step: float) -> list[float]:
    return [phi + k * step for k in (0, *OFFSETS)]


def _qfi_of_each(histories: Histories, experiment: Experiment, step: float) -> Array:
    densities = histories.densities(experiment.strategy.width)
    return np.array([_mixed_qfi(list(states), step) for states in densities])


def _sampled_verification(experiment: Experiment, expected: float, step: float) -> Verification:
    run = DynamicRun(experiment.slotted(), experiment)
    histories = run.drawn(_around(experiment.channel.phi, step), _DRAWS, 0)
    each = _qfi_of_each(histories, experiment, step)[:, 1] / histories.states[:, 0, 0]
    mean = float(histories.shots @ each) / _DRAWS
    error = math.sqrt(histories.shots @ (each - mean) ** 2) / _DRAWS
    scope = (
        f"the histories of the measurements are too many to list, so Aer followed {_DRAWS:,} "
        f"random ones; they give a QFI of {mean:.5g} +- {error:.2g}, expected {expected:.8g}"
    )
    passed = abs(mean - expected) <= 4 * error + _AGREEMENT * expected
    return Verification(mean, mean, expected, passed, scope)


def verify_symmetric(
    strategy: GateStrategy, populations: Populations, expected: float
) -> Verification:
    infidelity = symmetric_infidelity(strategy, populations)
    scope = (
        "the whole experiment is too large for Aer, so its matrix-product simulator checked the "
        f"prepared state against the certified optimum's, with an infidelity of {infidelity:.0e}"
    )
    return Verification(None, None, expected, infidelity < _SAME_STATE, scope)


def circuit_qfi(
    build: Callable[[float], QuantumCircuit], phi: float, step: float
) -> tuple[float, float]:
    """Return the QFI of all before the register `env`: continuous in φ, and by the SLD."""
    circuits = list(map(build, _around(phi, step)))
    hidden = sum(register.size for register in circuits[0].qregs if register.name == "env")
    system = circuits[0].num_qubits - hidden
    if {"reset", "kraus"} & set(circuits[0].count_ops()):
        return _mixed_qfi(density_matrices(circuits, system), step)
    state, *nearby = state_vectors(circuits)
    # Gates are compiled up to a global phase, which jumps with φ.
    aligned = [other * np.exp(-1j * np.angle(np.vdot(state, other))) for other in nearby]
    return _purified_qfi(
        state.reshape(-1, 2**system).T, five_point(aligned, step).reshape(-1, 2**system).T
    )


def _mixed_qfi(states: Sequence[Array], step: float) -> tuple[float, float]:
    """Return the SLD formula, and twice the curvature of the levels that are empty just here."""
    values, vectors = np.linalg.eigh(states[0])
    state, *nearby = (vectors.conj().T @ one @ vectors for one in states)
    slope, sums = five_point(nearby, step), values[:, None] + values
    terms = np.where(sums > 1e-13, np.abs(slope) ** 2 / sums.clip(1e-13), 0.0)
    sld, empty = float(2 * terms.sum()), values <= 5e-14
    bend = (16 * (nearby[1] + nearby[2]) - nearby[0] - nearby[3] - 30 * state) / (12 * step**2)
    hidden = 2 * float(bend.diagonal().real[empty].sum() - 2 * terms[empty].sum())
    return sld + hidden * (hidden * step**2 > _RESOLVED), sld


def _purified_qfi(state: Array, slope: Array) -> tuple[float, float]:
    """Sum 2|ρ'_ij|²/(λ_i + λ_j) in the Schmidt basis, and what flows between empty levels."""
    left, weights, right = np.linalg.svd(state, full_matrices=False)
    occupied = weights**2 > 5e-15
    left, weights, right = left[:, occupied], weights[occupied], right[occupied].conj().T
    inner = left.conj().T @ slope @ right
    change = inner * weights + (inner * weights).conj().T
    within = 2 * (np.abs(change) ** 2 / (weights[:, None] ** 2 + weights**2)).sum()
    leaving = slope - left @ (left.conj().T @ slope)
    across = leaving @ right
    sld = within + 4 * np.linalg.norm(across) ** 2
    return float(sld + 4 * np.linalg.norm(leaving - across @ right.conj().T) ** 2), float(sld)
