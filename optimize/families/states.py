"""This builds the programs of Par and SWI.

The strategy is one input state, so Q is λ times the identity.

h commutes with permutations of the uses. The environments are therefore coupled into irreducible
blocks as each use is added, and whatever h cannot touch is compressed away.
"""

from collections.abc import Sequence
from functools import partial
from operator import itemgetter

import numpy as np
from scipy.linalg import block_diag

from optimize.channel.run import Run
from optimize.channel.symmetry import Frame
from optimize.families.base import Formulation, jet_product, state_block
from optimize.linalg import Array, triangular_factor
from optimize.optimum import Populations
from optimize.sdp.program import Gauge, Program, Term, Variables
from optimize.sdp.schur import Label, Tower, charges_of, invariant_count

_Jets = dict[Label, Array]  # for each block of h: (2, row, spectator, index of h)
_START = np.array([1.0, 0.0]).reshape(2, 1, 1, 1)


def parallel_memory(frame: Frame, uses: int) -> float:
    gauge = invariant_count(sum(len(sector.kraus) ** 2 for sector in frame.sectors), uses)
    states = invariant_count(sum(len(levels) ** 2 for levels in frame.inputs), uses)
    terms = invariant_count(len(frame.sectors), uses) * invariant_count(len(frame.inputs), uses)
    return float(50 * gauge**2 + 300 * gauge * states + 4000 * terms + 1000 * uses)


def parallel(frame: Frame, uses: int) -> Formulation:
    inputs = Tower([len(levels) for levels in frame.inputs])
    environment = Tower([len(sector.kraus) for sector in frame.sectors])
    level = {inputs.root: {environment.root: _START}}
    for _ in range(uses):
        previous, level = level, {}
        for label, jets in previous.items():
            for group, row, child in inputs.first_children(label):
                coupling, local = (
                    inputs.coupling(label, group, row),
                    frame.jet[:, frame.inputs[group]],
                )
                step = np.einsum("pic,xiok->xokcp", coupling, local)
                steps = [step[:, :, sector.kraus] for sector in frame.sectors]
                level[child] = _add_use(jets, steps, environment)
    sizes = {label: jet.shape[3] for jets in level.values() for label, jet in jets.items()}
    variables = Variables(1, frame.field)
    gauges = {label: variables.free_gauge(size) for label, size in sizes.items()}
    program = _program(list(level.values()), gauges, variables.count, frame.real)
    diagonal = inputs.dimensions == (1, 1)
    populations = partial(_populations, frame, list(level)) if diagonal else None
    return Formulation(program, partial(_expand_inputs, frame, uses, list(level)), populations)


def switch_memory(frame: Frame, uses: int) -> float:
    gauge = invariant_count(frame.jet.shape[3] ** 2, uses)
    kept = gauge // (uses if len(frame.sectors) > 1 else 1)
    return float(50 * kept**2 + 200 * gauge * frame.d_in**4 + 1000 * uses)


def switch(frame: Frame, uses: int) -> Formulation:
    """The SWITCH conserves only the total charge, since it has no control between the uses."""
    size, rank = frame.d_in, frame.jet.shape[3]
    environment = Tower([rank])
    step = np.einsum("ab,xiok->xkaobi", np.eye(size), frame.jet).reshape(2, 1, rank, size**2, -1)
    jets = {environment.root: _START * np.eye(size).reshape(-1, 1, 1)}
    for _ in range(uses):
        jets = _add_use(jets, [step], environment)
    local = np.zeros(rank)
    for sector in frame.sectors:
        local[sector.kraus] = sector.charge
    variables, gauges = Variables(1, frame.field), {}
    for label in jets:
        charges = charges_of(label[0], local)
        allowed = np.abs(charges[:, None] - charges) < 1e-6
        entries = np.arange(allowed.size).reshape(allowed.shape)
        gauges[label] = variables.gauges([np.where(allowed, entries, -1)])[0]
    groups = [
        {k: jet.reshape(2, size, -1, jet.shape[3])[:, levels] for k, jet in jets.items()}
        for levels in frame.inputs
    ]
    program = _program(groups, gauges, variables.count, frame.real)
    return Formulation(program, partial(_expand_probe, frame))


def among_orders_memory(run: Run) -> float:
    frame, count = run.frames[0], len(run.orders)
    strings, rows = float(frame.jet.shape[3]) ** run.uses, 2 * count * frame.d_in**2
    return 200 * strings * rows + 50 * min(strings, rows) ** 4


def among_orders(run: Run) -> Formulation:
    """Treat a SWITCH of some orders as one use, from the input to the control and the output."""
    frame = run.frames[0].complex()
    size, step = frame.d_in, frame.jet.swapaxes(2, 3)
    jet = np.array([np.eye(size), np.zeros((size, size))])  # (2, input, operators..., output)
    for _ in range(run.uses):
        jet = jet_product(jet, step, partial(np.tensordot, axes=1))
    branches = [jet.transpose(0, 1, -1, *(2 + use for use in order)) for order in run.orders]
    whole = np.stack(branches, axis=2).reshape(2 * len(branches) * size**2, -1)
    whole = triangular_factor(whole.T).T / np.sqrt(len(branches))
    variables = Variables(1, "complex")
    term = Term(whole.reshape(2, size, -1, whole.shape[1]), variables.free_gauge(whole.shape[1]))
    program = Program((state_block([term], 1 / size, False),), variables.count)
    return Formulation(program, itemgetter(0))


def _add_use(jets: _Jets, steps: list[Array], environment: Tower) -> _Jets:
    """Apply one more use. Each sector's step is indexed (2, spectator, operator, row, old row)."""
    steps = [step[:, step.any(axis=(0, 2, 3, 4))] for step in steps]
    parts: dict[Label, list[Array]] = {}
    for label, jet in jets.items():
        for sector, row, child in environment.children(label):
            if steps[sector].size:
                coupling = environment.coupling(label, sector, row)
                moved = jet_product(steps[sector], jet, _applied)
                parts.setdefault(child, []).append(moved @ coupling.reshape(-1, coupling.shape[2]))
    return {label: _compressed(np.concatenate(pieces, axis=2)) for label, pieces in parts.items()}


def _applied(step: Array, state: Array) -> Array:
    outputs, operators, rows, _ = step.shape
    moved = (step @ state.reshape(len(state), -1)).reshape(
        outputs, operators, rows, *state.shape[1:]
    )
    return moved.transpose(2, 0, 3, 4, 1).reshape(rows, outputs * state.shape[1], -1)


def _compressed(jet: Array) -> Array:
    """Return the same Gram matrix with as few spectator levels as its size guarantees."""
    _, rows, spectators, size = jet.shape
    if spectators <= 2 * rows * size:
        return jet
    factor = triangular_factor(jet.transpose(2, 0, 1, 3).reshape(spectators, -1))
    return np.ascontiguousarray(factor.reshape(-1, 2, rows, size).transpose(1, 2, 0, 3))


def _program(groups: list[_Jets], gauges: dict[Label, Gauge], count: int, real: bool) -> Program:
    sizes = [next(iter(jets.values())).shape[1] for jets in groups]
    terms = ([Term(jet, gauges[label]) for label, jet in jets.items()] for jets in groups)
    blocks = [state_block(group, 1 / sum(sizes), real) for group in terms]
    return Program(tuple(blocks), count)


def _expand_inputs(frame: Frame, uses: int, labels: list[Label], blocks: Sequence[Array]) -> Array:
    tower = Tower([len(levels) for levels in frame.inputs])
    return tower.expand(dict(zip(labels, blocks, strict=True)), frame.inputs, frame.d_in, uses)


def _populations(frame: Frame, labels: list[Label], blocks: Sequence[Array]) -> Populations:
    shares = {
        sum(label[1]): float(block.real.item()) for label, block in zip(labels, blocks, strict=True)
    }
    total = sum(shares.values())
    basis = frame.basis_in[:, np.concatenate(frame.inputs)].astype(complex)
    return Populations(tuple(shares[k] / total for k in sorted(shares)), basis)


def _expand_probe(frame: Frame, blocks: Sequence[Array]) -> Array:
    order = np.argsort(np.concatenate(frame.inputs))
    return block_diag(*blocks)[np.ix_(order, order)]
