"""A design must beat these plain experiments, each tuned to the channel and the errors."""

import itertools
import math
from collections.abc import Callable
from functools import lru_cache, reduce

import numpy as np
from scipy.optimize import minimize

from optimize.channel import Dynamics
from optimize.linalg import PAULIS, Array, norm
from synth.gates import Gate, Gates, u3_matrix
from synth.gateset import CNOT
from synth.noise import ErrorTable
from synth.objectives.risk import Risk
from synth.reference.fisher import Distribution
from synth.strategy import GateStrategy
from synth.trains import Train, best_trains, train_jets
from synth.uses.embedding import probe_qubits
from synth.uses.pauli import reading, transfer_jets, transfer_links, transfer_matrix

_STARTS = 5  # the fringe has few kinds of local maximum
_FLOOR = 1e-11  # added to probabilities, so that rounding cannot pass for information


def _best_angles(fisher: Callable[[Array], float], count: int) -> tuple[float, Array]:
    """Maximise on a logarithmic scale, where a fringe that has all but faded still has a slope."""
    rng = np.random.default_rng(0)
    starts = np.pi / 2 + rng.normal(size=(_STARTS, count)) * np.geomspace(0.3, 2, _STARTS)[:, None]
    runs = [
        minimize(lambda x: -np.log(fisher(x) + 1e-300), start, options={"maxiter": 20 * count})
        for start in starts
    ]
    angles = min(runs, key=lambda run: run.fun).x
    return fisher(angles), angles


def _direction(theta: float, phi: float, length: float) -> Array:
    sine = length * math.sin(theta)
    return np.array([1, sine * math.cos(phi), sine * math.sin(phi), length * math.cos(theta)])


def _effects(theta: float, phi: float, error: float, read: Array) -> Array:
    """Return the map from a qubit's Pauli expectations to the chances of 0 and 1 along an axis."""
    effects = read[:, 1:] * _direction(theta, phi, 1 - error)
    effects[:, 0] = read[:, 0]
    return effects


def _product_setting(x: Array, errors: Array, reads: Array) -> tuple[Array, Array]:
    """Return a state and the effects of its measurement, from four angles for each qubit."""
    angles = list(enumerate(x.reshape(-1, 4).tolist()))[::-1]
    state = reduce(np.kron, [_direction(a, b, 1 - errors[q]) for q, (a, b, _, _) in angles])
    return state, reduce(
        np.kron, [_effects(c, d, errors[q], reads[q]) for q, (_, _, c, d) in angles]
    )


def _turned_to_z(theta: float, phi: float, qubit: int) -> Gate:
    return Gate("u3", (qubit,), (-float(theta), 0.0, -float(phi)))


def ramsey(channel: Dynamics, table: ErrorTable, uses: int = 1) -> tuple[GateStrategy, float]:
    """Give each use a probe of its own, prepared and measured along its best axes.

    The information is that of each use in a run of its own.
    """
    size, jets = probe_qubits(channel), itertools.cycle(transfer_jets(channel))
    tuned = [
        _tuned(jet, table, size, use * size) for use, jet in zip(range(uses), jets, strict=False)
    ]
    values, teeth, readouts = zip(*tuned, strict=True)
    family, tooth = "seq" if uses == 1 else "par", sum(teeth, ())
    strategy = GateStrategy(family, uses, size, uses * size, (tooth,), readout=sum(readouts, ()))
    return strategy, sum(values)


def trains(
    channel: Dynamics, table: ErrorTable, uses: int
) -> dict[str, tuple[GateStrategy, float]]:
    """Return the best plain repetition and the best train of echoes, of up to so many uses."""
    size, found = probe_qubits(channel), {}
    for name, (train, jet) in best_trains(channel, table, uses).items():
        value, tooth, readout = _tuned(jet, table, size)
        teeth = tooth, *train.teeth(size)
        found[name] = GateStrategy("seq", train.uses, size, size, teeth, readout=readout), value
    return found


def _tuned(jet: Array, table: ErrorTable, size: int, first: int = 0) -> tuple[float, Gates, Gates]:
    """Return the best information of a probe from qubit `first` on, its tooth and its readout."""
    errors = tuple(zip(table.gate[:size].tolist(), *table.readout[:size].T.tolist(), strict=True))
    value, angles = _ramsey_angles(jet.tobytes(), errors)
    rows = list(enumerate(angles.reshape(size, 4).tolist(), first))
    tooth = tuple(Gate("u3", (qubit,), (a, b, 0.0)) for qubit, (a, b, _, _) in rows)
    return value, tooth, tuple(_turned_to_z(c, d, qubit) for qubit, (_, _, c, d) in rows)


@lru_cache(maxsize=256)  # each design, and each point of a frontier, asks for the same
def _ramsey_angles(
    data: bytes, errors: tuple[tuple[float, float, float], ...]
) -> tuple[float, Array]:
    """Tune Ramsey to a transfer matrix with its derivative, and to each qubit's errors."""
    size, (gates, *flips) = len(errors), np.array(errors).T
    jet, reads = np.frombuffer(data).reshape(2, 4**size, -1), reading(np.transpose(flips))
    scale = norm(jet[1]) or 1.0
    jet = np.array([jet[0], jet[1] / scale])

    def fisher(x: Array) -> float:
        state, effects = _product_setting(x, gates, reads)
        return Distribution(*(jet @ state @ effects.T)).fisher(_FLOOR)

    value, angles = _best_angles(fisher, 4 * size)
    return value * scale**2, angles


def ghz(channel: Dynamics, uses: int, table: ErrorTable) -> tuple[GateStrategy, float]:
    """Return a chain of CNOTs with the same gates on each probe, and its parity's information.

    Every qubit has the errors of the table's first, and every CNOT those of its best pair.
    """
    jets, start, trace = transfer_links(channel)
    scale, size = max(map(norm, jets[:, 1])) or 1.0, 4 * len(start)
    jets[:, 1] /= scale
    pairs = table.cnot[~np.eye(table.width, dtype=bool)]
    survives, share = 1 - (pairs.min() if pairs.size else table.cnot[0, 0]), 1 - table.gate[0]
    read = reading(table.readout[:1])[0]
    # link[a, c, t]: the observables c on a control and t on its target, seen before the CNOT.
    action = transfer_matrix(CNOT.matrix[None]).round() * np.where(np.arange(16), survives, 1)
    link = np.einsum("batc,b->act", action.reshape(4, 4, 4, 4), [1, 0, 0, 1])

    def fisher(x: Array) -> float:
        gate = u3_matrix(*x[:3])
        turn = np.einsum("aij,jk,bkl,il->ab", PAULIS, gate, PAULIS, gate.conj()).real / 2
        # Indexed (entry, 2, new component of the environment, old component, observable).
        parity = (
            [1, -1]
            @ _effects(x[3], x[4], table.gate[0], read)
            @ jets
            @ turn
            * [1, share, share, share]
        )
        parts = np.einsum("act,exnoc->exoant", link, parity).reshape(len(jets), 2, size, size)
        steps = np.zeros((len(jets), 2 * size, 2 * size))
        steps[:, :size, :size] = steps[:, size:, size:] = parts[:, 0]
        steps[:, size:, :size] = parts[:, 1]
        rounds, rest = divmod(uses - 1, len(steps))
        chain = np.tensordot(parity[rest], trace, (1, 0)).ravel()
        chain = reduce(
            np.matmul,
            [np.linalg.matrix_power(reduce(np.matmul, steps), rounds), *steps[:rest], chain],
        )
        mean, rate = start @ chain.reshape(2, -1, 4) @ [1, share, 0, 0]
        return float(rate**2 / (abs(1 - mean**2) + _FLOOR * uses))

    value, x = _best_angles(fisher, 5)
    tooth = (
        Gate("u3", (0,), (np.pi / 2, 0.0, np.pi)),
        *(Gate("cx", (qubit, qubit + 1)) for qubit in range(uses - 1)),
        *(Gate("u3", (qubit,), tuple(x[:3].tolist())) for qubit in range(uses)),
    )
    readout = tuple(_turned_to_z(x[3], x[4], qubit) for qubit in range(uses))
    return GateStrategy("par", uses, 1, uses, (tooth,), readout=readout), value * scale**2


def ramsey_for_risk(
    objective: Risk, channel: Dynamics, table: ErrorTable, uses: int, train: Train | None = None
) -> float:
    """Return the best merit of probes that are each prepared and read along axes of their own.

    If merits add, the shots are shared among a few settings. Otherwise each use of a run has one.
    With a `train`, one probe passes through all the uses.
    """
    scenarios, size = objective.scenarios(channel, uses), probe_qubits(channel)
    unit = objective.unit(channel, uses)
    if train is None:
        listed = [transfer_jets(one.channel) for one in scenarios]
    else:
        runs = (train_jets(one.channel, [train], table.gate[:size], uses) for one in scenarios)
        listed, uses = [list(run)[-1] for run in runs], 1
    jets = np.array(listed)[:, :, : 1 + objective.derivatives].swapaxes(0, 1)
    count = len(scenarios) * len(jets) if objective.adds else uses
    reads = reading(table.readout[:size])

    def merit(x: Array) -> float:
        settings = x[: 4 * size * count].reshape(count, -1)
        shares = np.exp(np.sin(x[4 * size * count :]) * 5)
        tables = []
        for jet, angles in zip(itertools.cycle(jets), settings, strict=False):
            state, effects = _product_setting(angles, table.gate, reads)
            tables.append(jet @ state @ effects.T)
        if objective.adds:
            pooled = np.concatenate(
                np.array(tables) * (uses * shares / shares.sum())[:, None, None, None], axis=2
            )
        else:
            pooled = reduce(
                lambda a, b: (a[..., None] * b[:, :, None]).reshape(len(a), 1, -1), tables
            )
        return objective.merit_of(pooled, scenarios) / unit

    return unit * _best_angles(merit, count * (4 * size + objective.adds))[0]
