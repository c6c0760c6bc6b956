"""A link is what passes from use to use through an environment, as the search carries it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optimize.families.base import jet_product
from optimize.families.branches import on_support
from optimize.linalg import Array, column_space
from optimize.machine import require_memory
from optimize.sdp.packing import pack, unpack

_ROUNDING = 1e-13


class Hidden(NamedTuple):
    """This holds an environment as the real components of its density matrix that are reached.

    Attributes:
        maps: A use and its derivative on the probe's ρ, indexed (entry, 2, new component, old
            component, row, column, old row, old column).
        start, trace: The components at first, and the weights that sum them to the probe's ρ.
    """

    maps: Array
    start: Array
    trace: Array


def hidden_components(steps: Sequence[Array], start: Array, sign: float = 1.0) -> Hidden:
    """Find those components. With `sign` -1, the derivatives are i times what stands for them."""
    levels = start.shape[1]
    basis = unpack(np.eye(levels**2), levels, False) if levels > 1 else np.ones((1, 1, 1))
    first = pack(start.T @ start.conj(), False)
    kept, images = np.flatnonzero(np.abs(first) > _ROUNDING).tolist(), []
    for component in kept:  # it grows as more are reached
        images.append(np.array([_image(step, basis, component, sign) for step in steps]))
        sizes = np.abs(images[-1]).max(axis=(3, 4, 5, 6))
        units = np.array([np.abs(step).max(axis=(1, 2, 3, 4, 5)) for step in steps])[..., None]
        reached = np.flatnonzero((sizes > _ROUNDING * units).any(axis=(0, 1)))
        kept += [level for level in reached.tolist() if level not in kept]
    maps = np.stack(images, axis=3)[:, :, kept]
    largest = np.abs(maps).max(axis=tuple(range(2, 8)), keepdims=True)
    maps[np.abs(maps) < 1e-15 * largest] = 0
    return Hidden(np.ascontiguousarray(maps), first[kept], pack(np.eye(levels), False)[kept])


def _image(step: Array, basis: Array, component: int, sign: float) -> Array:
    moved = np.tensordot(step, basis[component], (4, 0))
    pairs = np.tensordot(moved, step[0].conj(), ((1, 5), (0, 3)))  # (2, f, o, i, g, p, j)
    value, half = np.tensordot(basis, pairs, ((2, 1), (1, 4))).transpose(1, 0, 2, 4, 3, 5)
    return np.array([value, half + sign * half.transpose(0, 2, 1, 4, 3).conj()])


def purified_links(steps: Sequence[Array], start: Array, uses: int) -> list[Array]:
    """Return each use as a map of a purification's columns, indexed (2, new, old, output, input).

    The columns are as few as the comb's rank allows. Without an environment, each old column just
    gains an index, so there is one map for each entry, with one old column.
    """
    if start.size == 1:
        return [step[:, :, :, :, 0].copy() for step in steps]
    links, jet, columns = [], np.array([1.0, 0.0]).reshape(2, 1, 1), start[None]
    for use in range(uses):
        step = steps[use % len(steps)]
        require_memory(3e3 * jet.size * columns[0].size * step[0, :, 0].size, f"{uses} linked uses")
        # (2, output, input, old, (history, operator, environment))
        moved = np.einsum("che,xkfoei->xoichkf", columns, step, optimize=True)
        moved = moved.reshape(*moved.shape[:4], -1)
        grown = jet_product(jet, moved, np.matmul).reshape(2, -1, moved.shape[4])
        basis = column_space(grown.reshape(-1, grown.shape[2]).T, _ROUNDING)
        links.append((moved @ basis.conj()).transpose(0, 4, 3, 1, 2))
        jet, columns = on_support(grown @ basis.conj())[1], basis.T
        columns = on_support(columns.reshape(len(columns), -1, start.shape[1]))[1]
    return links
