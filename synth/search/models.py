"""This turns a channel and its errors into the arrays that the kernel reads."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag, orth

from optimize.channel.dynamics import environment_start, period_of
from optimize.linalg import Array, column_space, dagger
from optimize.orders import Orders
from optimize.sdp.orbits import pair_orbits
from optimize.sdp.packing import unpack
from synth.gateset import FULL, TwoQubitGate
from synth.noise import ErrorTable
from synth.objectives.base import Objective, Scenario
from synth.objectives.qfi import Qfi
from synth.search.kernel import Chain, Measured, Purified
from synth.search.kernel.calls import score_address
from synth.search.kernel.measured import tiled
from synth.uses.embedding import probe_qubits, qubit_steps
from synth.uses.frames import Use
from synth.uses.links import hidden_components
from synth.uses.pauli import in_pauli_basis, reading, transfer_matrix

_NONE = np.zeros(0, np.int64)


def _table(gate: TwoQubitGate) -> Array:
    free = [gate.matrix, gate.generator @ gate.matrix, gate.generator] * gate.free
    return np.array([*[gate.matrix] * 4, *free], complex).reshape(-1, 16)


def _planes(action: Array) -> Array:
    """List the Pauli strings that a quarter turn moves, each before its image, and the others."""
    moved = np.argwhere((action > 0) & (action.T < 0))[:, ::-1]
    return np.concatenate([moved.ravel(), np.flatnonzero(action.diagonal())[1:]])


def purified_model(gate: TwoQubitGate, maps: Sequence[Array], sign: float = 1.0) -> Purified:
    """Model the QFI after links that are indexed (order, new column, old column, output, input)."""
    shapes, jet = np.array([link.shape[1:3] for link in maps], np.int64), max(map(len, maps))
    links = np.zeros(
        (len(maps), jet, *shapes.max(axis=0), *maps[0].shape[3:]), np.result_type(*maps)
    )
    for padded, link in zip(links, maps, strict=True):
        padded[: len(link), : link.shape[1], : link.shape[2]] = link
    start = np.eye(1, jet, dtype=links.dtype)
    model = Purified(_table(gate), start, links, shapes, _NONE, 1e-14, 0, np.zeros(0), sign)
    return model._replace(mixing=np.zeros((0, 0), links.dtype))


def switched(model: Purified, uses: int, orders: Orders) -> Purified:
    """Put the uses of a model in a superposition of these orders."""
    rank = model.shapes[0, 0]
    rows, columns = np.indices((rank**uses,) * 2).reshape(2, -1)
    return model._replace(orbits=pair_orbits(rows, columns, rank, uses, orders).astype(np.int64))


def scored(model: Purified, floor: float) -> Purified:
    """Value a run by the Fisher information of its bits, with a floor under each chance."""
    settings = np.array([floor, 1.0])
    return model._replace(score=score_address(Qfi.score), settings=settings, floor=floor)


def blurred(model: Purified, width: int, background: float) -> Purified:
    """Score a run as if errors scattered this share of the shots evenly over the outcomes."""
    return scored(model, background / (model.marks.max(initial=0) + 1 << width))


def fixed_state_model(gate: TwoQubitGate, jet: Array) -> Purified:
    """Model a purification and its derivatives, indexed (order, system, environment)."""
    unused = purified_model(gate, [np.zeros((len(jet), 1, 1, 2, 2), complex)])
    return unused._replace(start=np.ascontiguousarray(np.hstack(list(jet))))


def comb_links(jet: Array, size: int, steps: int) -> list[Array]:
    """Split any operator of so many steps, each from `size` levels to as many, into links.

    The jet is indexed (order, (in_1, out_1, ...), column). Its orders part in the last link.
    """
    rest, maps = np.moveaxis(jet, 0, -1)[None], []
    for _ in range(steps - 1):
        flat = rest.reshape(len(rest) * size**2, -1)
        basis = column_space(flat, 1e-12)
        maps.append(basis.reshape(len(rest), size, size, -1, 1).transpose(4, 3, 0, 2, 1))
        rest = dagger(basis) @ flat
    return [*maps, rest.reshape(len(rest), size, size, -1, len(jet)).transpose(4, 3, 0, 2, 1)]


def chain_model(
    gate: TwoQubitGate, use: Use, repeats: Sequence[int], ceiling: float, sheds: bool, floor: float
) -> Chain:
    maps, start, trace = use.hidden
    maps = maps.copy()
    maps[:, 1:] /= np.sqrt(ceiling)
    counts, no_basis = np.array(repeats, np.int64), np.zeros((0, 0), maps.dtype)
    return Chain(_table(gate), maps, start, trace, use.sign, counts, int(sheds), floor, no_basis)


def leaping(chain: Chain, width: int) -> Chain:
    """Fit a chain to one width, with the most repeated tooth squared if that is cheaper."""
    size, real = 2 ** (width - chain.sheds), chain.maps.dtype == float
    dimension = len(chain.start) * size**2 * (1 if real else 2)
    if len(chain.maps) > 1 or chain.carrying(width, dimension) >= chain.carrying(width, 0):
        return chain
    if real:  # ρ is symmetric, and its derivative that or the opposite
        units = np.eye(size**2).reshape(-1, size, size)
        sums = (units + sign * units.swapaxes(1, 2) for sign in (1, chain.sign))
        parts = [orth(summed.reshape(size**2, -1)).T for summed in sums]
    else:
        parts = [unpack(np.eye(size**2), size, False).reshape(size**2, -1)] * 2
    return chain._replace(basis=np.ascontiguousarray(block_diag(*parts * len(chain.start))))


def measured_model(
    gate: TwoQubitGate,
    table: ErrorTable,
    objective: Objective,
    scenarios: Sequence[Scenario],
    share: float = 1.0,
) -> Measured:
    """Model a run of one use at a time, after each of which this share of the probe survives.

    All scenarios share the environment's components.
    """
    channel, jet = scenarios[0].channel, 1 + objective.derivatives
    steps = [step for scenario in scenarios for step in qubit_steps(scenario.channel)]
    maps, start, trace = hidden_components(steps, environment_start(channel))
    maps = in_pauli_basis(maps.reshape(len(scenarios), period_of(channel), *maps.shape[1:]))
    maps[np.abs(maps) < 1e-15 * np.abs(maps).max(axis=(3, 4, 5, 6), keepdims=True)] = 0
    maps[..., 1:, :] *= share
    rule = np.array([np.eye(jet), np.outer(np.arange(jet) > 0, np.arange(jet) == 0)])
    whole = np.einsum("sexnoab,xij,st->easnibtoj", maps, rule, np.eye(len(scenarios)))
    scenario, component, order = np.indices(whole.shape[2:5]).reshape(3, -1)
    whole = whole.reshape(len(whole), *(maps.shape[-1], len(order)) * 2)
    ends = start[component] * (order == 0), trace[component], scenario * jet + order
    return _measured(gate, table, objective, scenarios, whole, ends)


def linked_model(
    gate: TwoQubitGate,
    table: ErrorTable,
    objective: Objective,
    scenarios: Sequence[Scenario],
    links: Sequence[Array],
) -> Measured:
    """Model a run from links that start with one column, and end with a state and its slope."""
    size = max(link.shape[1] for link in links)
    whole = np.zeros((len(links), 4, size, 4, size))
    for padded, link in zip(whole, links, strict=True):
        padded[:, : link.shape[1], :, : link.shape[3]] = np.where(np.abs(link) > 1e-14, link, 0)
    ends = np.eye(size)[0], np.ones(2), np.arange(2)
    return _measured(gate, table, objective, scenarios, whole, ends)


def _measured(
    gate: TwoQubitGate,
    table: ErrorTable,
    objective: Objective,
    scenarios: Sequence[Scenario],
    maps: Array,
    ends: tuple[Array, Array, Array],
) -> Measured:
    """The `ends` are each column's first weight, its last weight, and its row in the table."""
    start, trace, rows = ends
    spare = (0, len(start) % 2)  # the kernel takes columns in pairs
    action, probe = transfer_matrix(gate.matrix[None]).round(), probe_qubits(scenarios[0].channel)

    def losses(noises: Sequence[Sequence[Array]]) -> Array:
        matrices = np.array([list(map(transfer_matrix, turn)) for turn in noises])
        if not matrices.size or np.abs(matrices - np.eye(4)).max() < 1e-15:
            return np.zeros((0, 0, 2, 4, 4))
        return np.ascontiguousarray(np.stack([matrices, matrices.swapaxes(2, 3)], axis=2))

    return Measured(
        np.abs(action).argmax(axis=1),
        action.sum(axis=1),
        _planes(action) if gate.free else _NONE,
        *tiled(np.pad(maps, ((0, 0), (0, 0), spare, (0, 0), spare))),
        np.pad(start, spare),
        trace,
        rows,
        probe,
        probe,
        losses(table.idle),
        losses([table.pause]),
        1 - table.gate,
        1 - table.cnot.clip(objective.least_cnot_error),
        table.cnot * table.by_angle / FULL,
        reading(table.readout),
        _NONE,
        score_address(objective.score),
        np.array(objective.settings(scenarios), float),
        (len(scenarios), 1 + objective.derivatives),
        1.0,
    )
