"""What a search is asked to do: the frame of the circuit, its limits, and its objective."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag, orth

from optimize.linalg import Array
from optimize.sdp.orbits import pair_orbits
from optimize.sdp.packing import unpack
from synth.search import kernel
from synth.search.ansatz import Ansatz, Op
from synth.search.kernel import CX, GATE, RESET, USE, Chain, Measured, Objective
from synth.uses.frames import Use
from synth.uses.links import purified_links

Pair = tuple[int, int]


@dataclass(frozen=True)
class Task:
    """Values are in units of an upper bound on the objective.

    Attributes:
        skeleton: The circuit without any CNOT, on the qubits that must be there.
        open_teeth: The teeth, counted in uses before them, that may hold CNOTs.
        goal: The value that ends the growth of a circuit.
        ceiling: The most that a circuit is expected to reach.
        frugal: Whether a small circuit must earn each further qubit with more CNOTs.
        edges: The pairs that a CNOT may join, or None for all.
    """

    objective: Any  # one of the kernel's goals
    skeleton: Ansatz
    open_teeth: tuple[int, ...]
    goal: float
    max_qubits: int
    max_cnots: int
    ceiling: float = 1.0
    edges: tuple[Pair, ...] | None = None
    frugal: bool = True

    @property
    def flagged(self) -> bool:
        return getattr(self.objective, "flagged", False)

    def pairs(self, width: int, tooth: int = 0) -> list[Pair]:
        """What a CNOT may join. The flag of each earlier use can be a control."""
        qubits = range(-tooth if self.flagged else 0, min(width, self.max_qubits))
        every = itertools.combinations(qubits, 2) if self.edges is None else self.edges
        return [pair for pair in every if 0 <= max(pair) < qubits.stop]

    def places(self, ansatz: Ansatz) -> Array:
        """The positions where a CNOT can go: before another, or at the end of a tooth."""
        kinds = np.append(ansatz.ops[:, 0], USE)
        tooth = np.cumsum(kinds == USE) - (kinds == USE)
        return np.flatnonzero(((kinds == CX) | (kinds == USE)) & np.isin(tooth, self.open_teeth))

    def movable(self, ansatz: Ansatz) -> Array:
        """The positions of the CNOTs in the open teeth."""
        if len(self.open_teeth) > 1:
            return ansatz.entanglers
        tooth = np.cumsum(ansatz.ops[:, 0] == USE)[ansatz.entanglers]
        return ansatz.entanglers[tooth == self.open_teeth[0]]

    def tidy(self, ansatz: Ansatz) -> Ansatz:
        return ansatz.narrowed(self.skeleton.width, renumber=self.edges is None)

    def cost(self, ansatz: Ansatz) -> float:
        """Roughly the seconds that one evaluation takes. It meters work without a clock.

        The coefficients are nanoseconds, fitted to timings of the kernel. Only their ratios matter.
        """
        kinds, rows = ansatz.ops[:, 0], 2**ansatz.width
        gates, uses = kinds == GATE, kinds == USE
        if isinstance(self.objective, Measured):
            entries = 2 * self.objective.uses.shape[1] * len(self.objective.start) * rows**2
            passes = gates.sum() + (~gates).sum() * (
                3 + ansatz.width * bool(len(self.objective.pause))
            )
            return 1e-9 * float(1500 + 1.5 * entries * passes + 250 * gates.sum())
        if isinstance(chain := getattr(self.objective, "chain", self.objective), Chain):
            kept = rows >> chain.sheds
            amplitudes, size = gates.sum() * rows * kept, rows
            algebra = _chain_cost(chain, ansatz.width, len(chain.basis))
        else:
            new, old = self.objective.shapes[(np.cumsum(uses) - 1) % len(self.objective.shapes)].T
            columns = self.objective.start.shape[1] * np.cumprod(np.where(uses, new / old, 1))
            amplitudes, size = rows * columns[gates].sum(), columns[-1] / 2
            algebra = rows * size * (30 + size)
        if self.flagged:
            return 1e-9 * float(1500 + amplitudes + 60 * gates.sum() + gates.sum() ** 2 / 2)
        if not getattr(self.objective, "classical", False):
            algebra += 3000 + 120 * size**2 + 2 * size**3
        complex_cost = 2500 + 5 * amplitudes + 280 * gates.sum() + 1.8 * algebra
        return 1e-9 * float(complex_cost) * (0.35 if ansatz.real else 1)

    def evaluate(self, ansatz: Ansatz) -> float:
        x = ansatz.parameters
        return kernel.evaluate(x, ansatz.ops, ansatz.width, self.objective, np.empty_like(x))

    def climb(
        self, ansatz: Ansatz, rival: float, patience: float, limit: int
    ) -> tuple[Ansatz, int]:
        """The local optimum near an ansatz, and the evaluations that it took."""
        x, aims = ansatz.parameters, (float(self.goal), float(rival), float(patience))
        value, calls = kernel.climb(x, ansatz.ops, ansatz.width, self.objective, *aims, limit)
        return ansatz.with_parameters(x, value), calls


def strategy_objective(use: Use, uses: int, family: str, ceiling: float) -> Objective:
    orbits, own = np.zeros(0, np.int64), purified_links(use.steps, use.start, uses)
    shapes = np.array([link.shape[1:3] for link in own], np.int64)
    if family in ("swi", "sup"):
        strings = np.indices((shapes[0, 0] ** uses,) * 2).reshape(2, -1)
        orbits = pair_orbits(strings[0], strings[1], shapes[0, 0], uses).astype(np.int64)
    links = np.zeros((len(own), 2, *shapes.max(axis=0), *own[0].shape[3:]), use.dtype)
    for padded, link in zip(links, own, strict=True):
        padded[:, : link.shape[1], : link.shape[2]] = link
    links[:, 1] /= np.sqrt(ceiling)
    return Objective(False, np.array([[1, 0]], use.dtype), links, shapes, orbits, 1e-14, use.sign)


def chain_objective(
    use: Use, repeats: Sequence[int], ceiling: float, sheds: bool, floor: float
) -> Chain:
    maps, start, trace = use.hidden
    maps = maps.copy()
    maps[:, 1] /= np.sqrt(ceiling)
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
    """The same objective for one width, with the most repeated tooth squared if that is cheaper."""
    size, real = 2 ** (width - chain.sheds), chain.maps.dtype == float
    dimension = len(chain.start) * size**2 * (1 if real else 2)
    if len(chain.maps) > 1 or _chain_cost(chain, width, dimension) >= _chain_cost(chain, width, 0):
        return chain
    if real:  # ρ is symmetric, and its derivative that or the opposite
        units = np.eye(size**2).reshape(-1, size, size)
        sums = (units + sign * units.swapaxes(1, 2) for sign in (1, chain.sign))
        parts = [orth(own.reshape(size**2, -1)).T for own in sums]
    else:
        parts = [unpack(np.eye(size**2), size, False).reshape(size**2, -1)] * 2
    return chain._replace(basis=np.ascontiguousarray(block_diag(*parts * len(chain.start))))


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
