"""For ICO, Q is a no-signalling channel: a polynomial of degree N in the operators of one slot."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.special import gammaln

from optimize.channel.symmetry import Frame
from optimize.families.base import Formulation, jet_product
from optimize.families.slot import Slot, fill_unused_sectors, slot_basis, slot_sizes
from optimize.linalg import Array
from optimize.sdp.packing import pack
from optimize.sdp.program import Block, Program, Term, Variables
from optimize.sdp.schur import Label, Tower, invariant_count


def memory(frame: Frame, uses: int) -> float:
    entries, monomials = (invariant_count(size, uses) for size in slot_sizes(frame))
    gauge = invariant_count(sum(len(sector.kraus) ** 2 for sector in frame.sectors), uses)
    unknowns = (monomials + gauge) // (2 if frame.real else 1)
    return float(32 * entries * monomials + 16 * entries * gauge + 50 * unknowns**2 + 1000 * uses)


def formulate(frame: Frame, uses: int) -> Formulation:
    tower = Tower([len(sector.pairs) for sector in frame.sectors])
    powers, odd, polynomials = _polynomials(slot_basis(frame), tower, uses)
    kept = np.flatnonzero(~odd if frame.real else np.ones_like(odd))
    # Each coefficient sums a multinomial number of products.
    scales = np.exp(gammaln(powers[kept] + 1).sum(axis=1) - gammaln(uses + 1))
    variables, jets = Variables(len(kept), frame.field), _jets(frame, tower, uses)
    counts, labels, blocks = tower.multiplicities(uses), list(polynomials), []
    for label in labels:
        matrices = polynomials.pop(label)[kept]
        basis = pack(matrices, frame.real).T * scales
        used = np.flatnonzero(basis.any(axis=0))
        terms = []
        if label in jets:
            gauge = variables.free_gauge(jets[label].shape[2])
            terms.append(Term(jets[label][:, :, None], gauge))
        blocks.append(
            Block(
                size=matrices.shape[1],
                copies=1,
                variables=used,
                basis=basis[:, used],
                terms=terms,
                weight=counts[label] / frame.d_in**uses,
                real=frame.real,
            )
        )
    program = Program(tuple(blocks), variables.count)
    return Formulation(program, partial(_expand, frame, uses, labels))


def _polynomials(slot: Slot, tower: Tower, uses: int) -> tuple[Array, Array, dict[Label, Array]]:
    """Return the monomials' powers, whether each is antisymmetric, and their blocks.

    An antisymmetric real matrix stands for i times itself, as it does when packed.
    """
    letters, odd = slot.letters()
    powers, level = np.zeros((1, len(letters)), int), {tower.root: np.ones((1, 1, 1))}
    for _ in range(uses):
        raised = (powers + np.eye(len(letters), dtype=int)[:, None]).reshape(-1, len(letters))
        negated, places = np.unique(-raised, axis=0, return_inverse=True)  # centre^N comes first
        powers, targets = -negated, places.reshape(len(letters), -1)
        previous, level = level, {}
        for label, matrices in previous.items():
            for sector, row, child in tower.first_children(label):
                legs = tower.coupling(label, sector, row).transpose(1, 0, 2)
                grown = np.zeros((len(powers), legs.shape[2], legs.shape[2]))
                for letter, target in zip(letters[:, slot.entries[sector]], targets, strict=True):
                    for a, b in np.argwhere(letter):
                        grown[target] += letter[a, b] * legs[a].T @ matrices @ legs[b]
                level[child] = grown
    return powers, powers[:, odd].sum(axis=1) % 2 == 1, level


def _jets(frame: Frame, tower: Tower, uses: int) -> dict[Label, Array]:
    """Write N uses as a map from each block of h to the block of Q with the same label."""
    environment = Tower([len(sector.kraus) for sector in frame.sectors])
    level = {tower.root: np.array([[[1.0]], [[0.0]]])}
    for _ in range(uses):
        previous, level = level, {}
        for label, jet in previous.items():
            for sector, row, child in environment.first_children(label):
                if row < tower.dimensions[sector]:
                    left, right = (
                        side.coupling(label, sector, row) for side in (tower, environment)
                    )
                    product = jet_product(jet, frame.local(frame.sectors[sector]), np.kron)
                    left, right = (side.reshape(-1, side.shape[2]) for side in (left, right))
                    level[child] = left.T @ product @ right
    return level


def _expand(frame: Frame, uses: int, labels: list[Label], blocks: Sequence[Array]) -> Array:
    pairs = [sector.pairs for sector in frame.sectors]
    named = dict(zip(labels, blocks, strict=True))
    operator = Tower(list(map(len, pairs))).expand(named, pairs, frame.d_in * frame.d_out, uses)
    return fill_unused_sectors(operator, [frame] * uses)
