"""A channel and its errors as the arrays that the kernel reads, and the cost of running them."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag, orth

from optimize.channel.dynamics import environment_start, period_of
from optimize.linalg import Array, column_space, dagger
from optimize.sdp.orbits import pair_orbits
from optimize.sdp.packing import unpack
from synth.noise import ErrorTable
from synth.objectives.base import Objective, Scenario
from synth.search.ansatz import Ansatz, Op
from synth.search.kernel import GATE, RESET, USE, Chain, Free, Measured, Purified
from synth.search.kernel.dispatch import Model
from synth.search.kernel.purified import MIXED_COLUMNS
from synth.search.kernel.scores import address_of
from synth.search.kernel.simulation import apply_use, forward
from synth.uses.embedding import qubit_steps
from synth.uses.frames import Use
from synth.uses.links import Hidden, hidden_components, purified_links
from synth.uses.pauli import in_pauli_basis, reading, transfer_matrix


def purified_model(use: Use, uses: int, family: str, ceiling: float) -> Purified:
    orbits, maps = np.zeros(0, np.int64), purified_links(use.steps, use.start, uses)
    shapes = np.array([link.shape[1:3] for link in maps], np.int64)
    if family in ("swi", "sup"):
        strings = np.indices((shapes[0, 0] ** uses,) * 2).reshape(2, -1)
        orbits = pair_orbits(strings[0], strings[1], shapes[0, 0], uses).astype(np.int64)
    links = np.zeros((len(maps), len(maps[0]), *shapes.max(axis=0), *maps[0].shape[3:]), use.dtype)
    for padded, link in zip(links, maps, strict=True):
        padded[:, : link.shape[1], : link.shape[2]] = link
    links[:, 1:] /= np.sqrt(ceiling)
    start = np.eye(1, links.shape[1], dtype=use.dtype)
    return Purified(start, links, shapes, orbits, 1e-14, 0, np.zeros(0), use.sign)


def chain_model(
    use: Use, repeats: Sequence[int], ceiling: float, sheds: bool, floor: float
) -> Chain:
    maps, start, trace = use.hidden
    maps = maps.copy()
    maps[:, 1:] /= np.sqrt(ceiling)
    counts, no_basis = np.array(repeats, np.int64), np.zeros((0, 0), maps.dtype)
    return Chain(maps, start, trace, use.sign, counts, sheds, floor, no_basis)


def _chain_cost(chain: Chain, width: int, dimension: int) -> float:
    """With the most repeated tooth squared on a basis of this dimension, unless that is 0."""
    rows, kept, most = 2**width, 2 ** (width - chain.sheds), int(chain.repeats.max())
    runs = chain.repeats.sum() + (dimension - most if dimension else 0)
    each = len(chain.start) * (kept**2 * 30 + 8 * rows * kept**2 + 5000)
    squaring = dimension**3 * (0.7 if chain.maps.dtype == float else 0.25)  # it is real either way
    return float(runs * each + squaring * most.bit_length())


def leaping(chain: Chain, width: int) -> Chain:
    """The same chain for one width, with the most repeated tooth squared if that is cheaper."""
    size, real = 2 ** (width - chain.sheds), chain.maps.dtype == float
    dimension = len(chain.start) * size**2 * (1 if real else 2)
    if len(chain.maps) > 1 or _chain_cost(chain, width, dimension) >= _chain_cost(chain, width, 0):
        return chain
    if real:  # ρ is symmetric, and its derivative that or the opposite
        units = np.eye(size**2).reshape(-1, size, size)
        sums = (units + sign * units.swapaxes(1, 2) for sign in (1, chain.sign))
        parts = [orth(summed.reshape(size**2, -1)).T for summed in sums]
    else:
        parts = [unpack(np.eye(size**2), size, False).reshape(size**2, -1)] * 2
    parts = (parts[:1] + parts[1:] * (chain.maps.shape[1] - 1)) * len(chain.start)
    return chain._replace(basis=np.ascontiguousarray(block_diag(*parts)))


def strategy_skeleton(use: Use, uses: int, family: str, spare: int | None = None) -> Ansatz:
    """One-qubit gates around the uses. A spare qubit is reset at the start of each later tooth."""
    probe = use.qubits
    width = probe * uses if family == "par" else probe if spare is None else spare + 1
    ops: list[Op] = [(GATE, qubit, 0) for qubit in range(width)]
    for number in range(uses):
        if number and spare is not None:
            ops += [(RESET, spare, 0), (GATE, spare, 0)]
        if number and family in ("seq", "sup"):
            ops += [(GATE, qubit, 0) for qubit in range(probe)]
        ops.append((USE, number * probe if family == "par" else 0, 0))
    return Ansatz.of(ops, width, use.real)


def scored(model: Purified, objective: Objective, floor: float) -> Purified:
    """The same run, valued by the objective's score of its bits, with a floor under each chance."""
    settings = np.array([floor, 1.0])
    return model._replace(score=address_of(objective.score), settings=settings, floor=floor)


def fixed_state_model(jet: Array) -> Purified:
    """For a purification and its derivatives, indexed (order, system, environment)."""
    start = np.moveaxis(jet, 0, 2).reshape(jet.shape[1], -1)
    no_use = np.zeros((1, len(jet), 1, 1, 2, 2), complex), np.ones((1, 2), np.int64)
    return Purified(start, *no_use, np.zeros(0, np.int64), 0.0, 0, np.zeros(0))


def comb_model(
    jet: Array, size: int, steps: int, score: int, settings: Sequence[float]
) -> Purified:
    """For any operator of so many steps, each from `size` levels to as many, as a chain of links.

    The jet is indexed (order, (in_1, out_1, ...), column). Its orders part in the last link.
    """
    rest, maps = np.moveaxis(jet, 0, -1)[None], []
    for _ in range(steps - 1):
        flat = rest.reshape(len(rest) * size**2, -1)
        basis = column_space(flat, 1e-12)
        maps.append(basis.reshape(len(rest), size, size, -1, 1).transpose(4, 3, 0, 2, 1))
        rest = dagger(basis) @ flat
    maps.append(rest.reshape(len(rest), size, size, -1, len(jet)).transpose(4, 3, 0, 2, 1))
    shapes = np.array([link.shape[1:3] for link in maps], np.int64)
    links = np.zeros((steps, len(jet), *shapes.max(axis=0), size, size), complex)
    for padded, link in zip(links, maps, strict=True):
        padded[: len(link), : link.shape[1], : link.shape[2]] = link
    start = np.eye(1, len(jet), dtype=complex)
    return Purified(
        start, links, shapes, np.zeros(0, np.int64), 0.0, score, np.array(settings, float)
    )


def last_state(model: Purified, ansatz: Ansatz) -> Array:
    """What a circuit leaves, laid out as a model's `start` is."""
    x, ops, state = ansatz.parameters, ansatz.ops, np.eye(2**ansatz.width, 1) @ model.start
    at, index = forward(x, 0, ops, 0, state)
    for link, shape in itertools.cycle(zip(model.links, model.shapes, strict=True)):
        if index == len(ops):
            break
        before, state = (
            state,
            np.zeros((len(state), state.shape[1] // shape[1] * shape[0]), state.dtype),
        )
        apply_use(before, state, link, shape, ops[index, 1], np.bool_(False))
        at, index = forward(x, at, ops, index + 1, state)
    return state


def scenario_links(scenarios: Sequence[Scenario], derivatives: int) -> Hidden:
    """Found for all scenarios at once, so that they share the environment's components."""
    channel = scenarios[0].channel
    steps = [step for scenario in scenarios for step in qubit_steps(scenario.channel)]
    maps, start, trace = hidden_components(steps, environment_start(channel))
    maps = in_pauli_basis(maps.reshape(len(scenarios), period_of(channel), *maps.shape[1:]))
    maps = maps.swapaxes(0, 1)[:, :, : 1 + derivatives].copy()
    largest = np.abs(maps).max(axis=(3, 4, 5, 6), keepdims=True)
    maps[np.abs(maps) < 1e-15 * largest] = 0
    return Hidden(maps, start, trace)


def measured_model(
    links: Hidden,
    table: ErrorTable,
    probes: int,
    objective: Objective,
    scenarios: Sequence[Scenario],
    unit: float,
) -> Measured:
    *idle, pause = (
        np.array([transfer_matrix(kraus) for kraus in noises]).reshape(-1, 4, 4)
        for noises in (*table.idle, table.pause)
    )
    return Measured(
        *links,
        probes,
        1 - table.gate,
        1 - table.cnot.clip(objective.least_cnot_error),
        reading(table.readout),
        np.array(idle),
        pause,
        np.zeros(0, np.int64),
        address_of(objective.score),
        np.array(objective.settings(scenarios), float),
        float(unit),
    )


def cost(model: Model, ansatz: Ansatz) -> float:
    """Roughly the seconds that one evaluation takes. It meters work without a clock.

    The coefficients are nanoseconds, fitted to timings of the kernel. Only their ratios matter.
    """
    kinds, rows = ansatz.ops[:, 0], 2**ansatz.width
    gates, uses = kinds == GATE, kinds == USE
    if isinstance(model, Measured):
        runs = np.append(model.repeats, 1)[np.minimum(np.cumsum(uses) - uses, len(model.repeats))]
        entries = math.prod(model.uses.shape[1:4]) * rows**2
        turns, others = runs[gates].sum(), runs[~gates].sum()
        passes = turns + others * (3 + ansatz.width * bool(len(model.pause)))
        return 1e-9 * float(1500 + 1.5 * entries * passes + 250 * turns)
    if isinstance(model, Purified):
        new, old = model.shapes[(np.cumsum(uses) - 1) % len(model.shapes)].T
        columns = model.start.shape[1] * np.cumprod(np.where(uses, new / old, 1))
        amplitudes, size = rows * columns[gates].sum(), columns[-1] / 2
        if model.flagged:
            return 1e-9 * float(1500 + amplitudes + 60 * gates.sum() + gates.sum() ** 2 / 2)
        mixed = not (model.score or len(model.orbits)) and size >= max(MIXED_COLUMNS, 2 * rows)
        entries, size = rows * size, rows if mixed else size
        algebra, quantum = entries * (30 + size), not model.score
        if model.score and model.shapes[:, 1].max() > 1:  # then the links may be dense
            amplitudes += rows * model.links[0, :, 0, 0, 0].size * (new * old)[uses].sum() / 2
    else:
        chain = model.chain if isinstance(model, Free) else model
        amplitudes, size = gates.sum() * rows * (rows >> chain.sheds), rows
        algebra, quantum = _chain_cost(chain, ansatz.width, len(chain.basis)), True
    if quantum:
        algebra += 3000 + 120 * size**2 + 2 * size**3
    complex_cost = 2500 + 5 * amplitudes + 280 * gates.sum() + 1.8 * algebra
    return 1e-9 * float(complex_cost) * (0.35 if ansatz.real else 1)
