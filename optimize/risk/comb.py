"""All uses make one operator C = EE†, with the derivatives or the moments that a risk needs.

A jet is indexed (order, row, column). Order 0 is E, and a further order T stands for TE† + ET†. A
row counts (in_1, out_1, in_2, ...).
"""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.linalg import norm

from optimize.channel import Dynamics
from optimize.channel.dynamics import environment_start, operators_at, scalar_parts
from optimize.channel.kraus import horizontal
from optimize.channel.symmetry import find_frame
from optimize.linalg import Array, dagger, hermitian_part, triangular_factor
from optimize.machine import require_memory
from optimize.risk.prior import Prior
from optimize.risk.quadrature import quadrature

Steps = Callable[[Dynamics], Sequence[Array]]
String = tuple[int, ...]
_FAINT, _LEAK = 1e-7, 1e-11


def _require_room(uses: int, step: Array) -> None:
    rows = float(step.shape[3] * step.shape[5]) ** min(uses, 100)
    require_memory(
        100 * len(step) * min(rows, 1e100) ** 2, f"the risk of {uses} uses", "Try fewer."
    )


def comb_of(channel: Dynamics, uses: int, steps_of: Steps, orders: int | None = None) -> Array:
    steps, start = [step[:orders] for step in steps_of(channel)], environment_start(channel)
    _require_room(uses, steps[0])
    jet = np.eye(len(steps[0]), 1)[:, :, None, None] * start
    for step in itertools.islice(itertools.cycle(steps), uses):
        grown = np.einsum("xrhe,kfoei->xriofhk", jet, step[0], optimize=True)
        grown[1:] += np.einsum("rhe,xkfoei->xriofhk", jet[0], step[1:], optimize=True)
        flat = grown.reshape(-1, math.prod(grown.shape[5:]))
        flat = triangular_factor(flat.T).T if len(flat) < flat.shape[1] else flat
        jet = flat.reshape(len(jet), -1, start.shape[1], flat.shape[1]).swapaxes(2, 3)
    return jet.reshape(*jet.shape[:2], -1)


def averaged_comb(prior: Prior, cost: str, channel: Dynamics, uses: int, steps_of: Steps) -> Array:
    """Return the mean of C over the prior, and the means of C times each of the cost's moments."""
    _require_room(uses, steps_of(channel)[0][:1])
    rule = quadrature(prior, cost, channel, uses)
    parts = [
        comb_of(operators_at(channel, value), uses, steps_of, 1)[0]
        for value in rule.values.tolist()
    ]
    factors = np.sqrt(rule.weights) * np.vstack(
        [np.ones(len(parts)), prior.moments(cost, rule.values) / 2]
    )
    return on_support(
        np.repeat(factors, [part.shape[1] for part in parts], axis=1)[:, None] * np.hstack(parts),
        1e-12,
    )


def on_support(jet: Array, least: float) -> Array:
    """Drop the columns in which E is weaker than this, and take the smallest T of each order."""
    _, sizes, mixes = np.linalg.svd(jet[0], full_matrices=False)
    jet = jet @ dagger(mixes[sizes > least])
    return (
        np.array([jet[0], *(horizontal(jet[0].T, part.T).T for part in jet[1:])])
        if jet.size
        else jet
    )


def by_charges(jet: Array, channel: Dynamics, uses: int) -> dict[String, Array]:
    """List the parts for each string of charges, where each use conserves one at every order."""
    least = _FAINT * min(1.0, *(norm(part) or 1.0 for part in jet[1:]))
    whole = {(0,) * uses: on_support(jet, least)}
    if channel.environment is not None:
        return whole
    frames = [find_frame(scalar_parts(entry)[0], reduce=True) for entry in channel.entries]
    pairs, labels, turned = channel.d_in * channel.d_out, np.zeros((1, 0), int), jet
    for use, frame in zip(range(uses), itertools.cycle(frames), strict=False):
        turn = np.kron(frame.basis_in.T, dagger(frame.basis_out))
        turned = (turn @ turned.reshape(len(jet) * pairs**use, pairs, -1)).reshape(jet.shape)
        charges = np.full(pairs, len(frame.sectors))
        for number, sector in enumerate(frame.sectors):
            charges[sector.pairs] = number
        labels = np.column_stack([labels.repeat(pairs, axis=0), np.tile(charges, len(labels))])
    strings, places = np.unique(labels, axis=0, return_inverse=True)
    apart = places.reshape(-1, 1) != places.ravel()
    if any(
        norm(hermitian_part(part @ dagger(turned[0]))[apart]) > _LEAK * (norm(part) + 1e-3)
        for part in turned
    ):
        return whole
    parts = {
        tuple(string): on_support(turned * (places.reshape(-1, 1) == k), least)
        for k, string in enumerate(strings.tolist())
    }
    return {string: part for string, part in parts.items() if part.size}


def through_switch(jet: Array, size: int, uses: int) -> dict[String, Array]:
    """Wire each output to the next input. A row counts (order, first input, last output)."""
    legs, links = jet.reshape(len(jet), *[size] * (2 * uses), -1), []
    for order in itertools.permutations(range(uses)):
        wires = [wire for use in range(uses) for wire in (order.index(use), order.index(use) + 1)]
        links.append(np.einsum(legs, [50, *wires, 51], [50, 0, uses, 51]))
    linked = np.stack(links, axis=1).reshape(len(jet), -1, jet.shape[2])
    return {
        (0,) * uses: on_support(linked, _FAINT * min(1.0, *(norm(part) or 1.0 for part in jet[1:])))
    }
