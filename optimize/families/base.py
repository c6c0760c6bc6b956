"""This is what defines a family of strategies."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from optimize.channel.run import Run
from optimize.linalg import Array, dagger
from optimize.optimum import Populations
from optimize.sdp.packing import pack
from optimize.sdp.program import Block, Program, Term


@dataclass(frozen=True)
class Formulation:
    """A formulation is a program, and the way from its multipliers to one dense operator."""

    program: Program
    expand: Callable[[Sequence[Array]], Array]
    populations: Callable[[Sequence[Array]], Populations] | None = None


@dataclass(frozen=True)
class Family:
    """A family is one set of strategies.

    Attributes:
        formulate: Builds its program.
        memory: Estimates the bytes that solving takes, without building anything.
        legs: The spaces that its strategy operator acts on: "i" for an input, "o" for an output.
        tied: Whether outputs are wired straight to inputs.
    """

    title: str
    formulate: Callable[[Run], Formulation]
    memory: Callable[[Run], float]
    legs: Callable[[int], str]
    tied: bool = False


def jet_product(first: Array, second: Array, product: Callable[[Array, Array], Array]) -> Array:
    """Apply the Leibniz rule for a bilinear product of two (value, derivative) pairs."""
    slope = product(first[1], second[0]) + product(first[0], second[1])
    return np.array([product(first[0], second[0]), slope])


def state_block(terms: Sequence[Term], weight: float, real: bool) -> Block:
    """Where the strategy is one input state, Q is λ times the identity."""
    return Block(
        size=1,
        copies=terms[0].jet.shape[1],
        variables=np.zeros(1, int),
        basis=pack(np.ones((1, 1, 1)), real),
        terms=terms,
        weight=weight,
        real=real,
    )


def to_user_basis(multiplier: Array, run: Run, legs: str) -> Array:
    """Return the operator that meets the transposed Choi matrix in the channel's own basis."""
    frames = (run.slots[legs.count("i", 0, k + 1) - 1] for k in range(len(legs)))
    local = (
        frame.basis_in if leg == "i" else frame.basis_out.conj()
        for leg, frame in zip(legs, frames, strict=True)
    )
    rotation = reduce(np.kron, local)
    return rotation @ multiplier.conj() @ dagger(rotation)
