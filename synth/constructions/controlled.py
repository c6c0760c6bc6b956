"""Here a memory only controls what is done to the probe and a flag, which are then discarded.

A use then multiplies the memory's ρ by a fixed matrix, entry by entry, so the fit costs the same
for any number of uses. It does well for dephasing, and poorly for damping.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from optimize.channel.dynamics import Entry
from optimize.linalg import Array, dagger, orthogonal_complement, polar_with_gradient
from synth.decompose.isometries import write_isometry
from synth.decompose.unitaries import write_multiplexer
from synth.gates import Gate, GateWriter
from synth.strategy import GateStrategy

_STARTS, _STEPS = 3, 1500  # there are few parameters, and few local optima


def _split(x: Array, levels: int) -> list[Array]:
    """Return the memory's first state and, for each level, the probe's state and what follows."""
    first, states, afters = np.split(x.view(complex), [levels, 3 * levels])
    return [first.reshape(-1, 1), states.reshape(-1, 2, 1), afters.reshape(-1, 4, 2)]


def _loss(x: Array, jet: Array, levels: int, uses: int) -> tuple[float, Array]:
    (first, states, afters), backs = zip(*map(polar_with_gradient, _split(x, levels)), strict=True)
    middles = np.einsum("xkoi,ai->xaok", jet, states[..., 0])
    value, slope = (afters @ middles).reshape(2, levels, -1)
    overlap, half = value @ dagger(value), slope @ dagger(value)
    change, start, power = half + dagger(half), first @ dagger(first), overlap ** (uses - 2)
    kept, rate = power * overlap**2, uses * power * overlap * change
    weights, basis = np.linalg.eigh(start * kept)
    inner = dagger(basis) @ (start * rate) @ basis / (np.abs(weights[:, None] + weights) + 1e-10)
    by_slope = 4 * basis @ inner @ dagger(basis)
    by_state = -by_slope @ by_slope / 4
    scaled = uses * (start * power).conj()
    by_overlap = scaled * (by_state * overlap.conj() + (uses - 1) * by_slope * change.conj())
    by_change = scaled * overlap.conj() * by_slope
    pulls = np.array([by_overlap @ value + by_change @ slope, by_change @ value]).reshape(
        2, levels, 4, -1
    )
    gradients = (
        (by_state * kept.conj() + by_slope * rate.conj()) @ first,
        np.einsum("xkoi,xaok->ai", jet.conj(), dagger(afters) @ pulls)[..., None],
        (pulls @ dagger(middles)).sum(axis=0),
    )
    flat = np.concatenate(
        [back(gradient).ravel() for back, gradient in zip(backs, gradients, strict=True)]
    )
    return -np.vdot(by_slope, start * rate).real / 2, -2 * flat.view(float)


def controlled_strategy(
    channel: Entry, uses: int, qubits: int, ceiling: float, seed: int, stopped: Callable[[], bool]
) -> tuple[GateStrategy, float]:
    """Return a strategy for a qubit channel, and a QFI that it reaches. The flag is qubit 1."""
    levels, rng = 2 ** (qubits - 2), np.random.default_rng(seed)
    jet = np.array([channel.kraus, channel.derivative / np.sqrt(ceiling)])

    def check(_: Array) -> None:
        if stopped():
            raise StopIteration

    runs = []
    for _ in range(_STARTS):
        # The levels must be treated almost alike, or the memory would soon lose its coherence.
        x = rng.normal(size=22 * levels) / np.sqrt(uses * levels)
        for part, usual in zip(_split(x, levels), (1, 1, np.eye(4, 2)), strict=True):
            part += usual
        options = {"maxiter": _STEPS, "maxcor": 30, "ftol": 1e-11}
        runs.append(
            minimize(
                _loss, x, (jet, levels, uses), "L-BFGS-B", True, callback=check, options=options
            )
        )
    best = min(runs, key=lambda run: run.fun)
    first, states, afters = (polar_with_gradient(part)[0] for part in _split(best.x, levels))
    memory, parts = range(2, qubits), [GateWriter() for _ in range(3)]
    write_isometry(parts[0], first, memory)
    for writer, isometries, data in (parts[1], states, [0]), (parts[2], afters, [0, 1]):
        write_multiplexer(
            writer,
            [np.hstack([isometry, orthogonal_complement(isometry)]) for isometry in isometries],
            memory,
            data,
        )
    begin, prepare, follow = (writer.finish() for writer in parts)
    tooth = (*follow, Gate("reset", (0,)), Gate("reset", (1,)), *prepare)
    return GateStrategy(
        "seq", uses, 1, qubits, ((*begin, *prepare), *[tooth] * (uses - 1))
    ), -best.fun * ceiling
