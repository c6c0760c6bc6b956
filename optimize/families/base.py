"""What defines a family of strategies."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from optimize.channel.symmetry import Frame
from optimize.linalg import Array, dagger
from optimize.optimum import Populations
from optimize.sdp.program import Program


@dataclass(frozen=True)
class Formulation:
    """A program, and the way from its multipliers to one dense operator in the same frame."""

    program: Program
    expand: Callable[[Sequence[Array]], Array]
    populations: Callable[[Sequence[Array]], Populations] | None = None


@dataclass(frozen=True)
class Family:
    """One strategy set.

    Attributes:
        formulate: Builds its program.
        memory: Estimates the bytes that solving takes, without building anything.
        legs: The spaces that its strategy operator acts on: "i" for an input, "o" for an output.
        tied: Whether outputs are wired straight to inputs.
    """

    title: str
    formulate: Callable[[Frame, int], Formulation]
    memory: Callable[[Frame, int], float]
    legs: Callable[[int], str]
    tied: bool = False


def jet_product(first: Array, second: Array, product: Callable[[Array, Array], Array]) -> Array:
    """The Leibniz rule for a bilinear product of two (value, derivative) pairs."""
    slope = product(first[1], second[0]) + product(first[0], second[1])
    return np.array([product(first[0], second[0]), slope])


def to_user_basis(multiplier: Array, frame: Frame, legs: str) -> Array:
    """The strategy's operator: it meets the transposed Choi matrix, in the channel's own basis."""
    local = {"i": frame.basis_in, "o": frame.basis_out.conj()}
    rotation = reduce(np.kron, [local[leg] for leg in legs])
    return rotation @ multiplier.conj() @ dagger(rotation)
