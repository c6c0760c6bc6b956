"""What a search is asked to do: the frame of the circuit, its limits, and its objective."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from optimize.channel import Channel
from optimize.linalg import Array
from optimize.sdp.orbits import pair_orbits
from synth.embedding import probe_qubits, qubit_tangent
from synth.search import kernel
from synth.search.ansatz import Ansatz, Op
from synth.search.kernel import CX, GATE, RESET, USE, Measured, Objective

Pair = tuple[int, int]


@dataclass(frozen=True)
class Task:
    """Values are in units of an upper bound on the objective.

    Attributes:
        skeleton: The circuit without any CNOT, on the qubits that must be there.
        open_teeth: The teeth, counted in uses before them, that may hold CNOTs.
        goal: The value that ends the growth of a circuit.
        ceiling: The most that a circuit is expected to reach.
        edges: The pairs that a CNOT may join, or None for all.
        maps: Superoperators of a use, if a density matrix is carried and not a purification.
    """

    objective: Any  # an Objective, or Measured
    skeleton: Ansatz
    open_teeth: tuple[int, ...]
    goal: float
    max_qubits: int
    max_cnots: int
    ceiling: float = 1.0
    edges: tuple[Pair, ...] | None = None
    maps: Array | None = None

    def pairs(self, width: int) -> list[Pair]:
        width = min(width, self.max_qubits)
        every = itertools.combinations(range(width), 2) if self.edges is None else self.edges
        return [pair for pair in every if max(pair) < width]

    def places(self, ansatz: Ansatz) -> Array:
        """The positions where a CNOT can go: before another, or at the end of a tooth."""
        kinds = np.append(ansatz.ops[:, 0], USE)
        tooth = np.cumsum(kinds == USE) - (kinds == USE)
        return np.flatnonzero(((kinds == CX) | (kinds == USE)) & np.isin(tooth, self.open_teeth))

    def tidy(self, ansatz: Ansatz) -> Ansatz:
        return ansatz.narrowed(self.skeleton.width, renumber=self.edges is None)

    def cost(self, ansatz: Ansatz) -> float:
        """Roughly the seconds that one evaluation takes. It meters work without a clock.

        The coefficients are nanoseconds, fitted to timings of the kernel. Only their ratios matter.
        """
        kinds, rows = ansatz.ops[:, 0], 2**ansatz.width
        gates, uses = kinds == GATE, kinds == USE
        if isinstance(self.objective, Measured):
            entries = 2 * len(self.objective.uses) * rows**2
            passes = gates.sum() + (~gates).sum() * (
                3 + ansatz.width * bool(len(self.objective.pause))
            )
            return 1e-9 * float(1500 + 1.5 * entries * passes + 250 * gates.sum())
        if self.maps is not None:
            amplitudes, size = gates.sum() * rows**2, rows
            algebra = uses.sum() * (rows**2 * 30 + rows**3 + 4000)
        else:
            columns = self.objective.start.shape[1] * float(len(self.objective.kraus)) ** np.cumsum(
                uses
            )
            amplitudes, size = rows * columns[gates].sum(), columns[-1] / 2
            algebra = rows * size * (30 + size)
        if not self.objective.classical:
            algebra += 3000 + 120 * size**2 + 2 * size**3
        return 1e-9 * float(2500 + 5 * amplitudes + 280 * gates.sum() + 1.8 * algebra)

    def evaluate(self, ansatz: Ansatz) -> float:
        x = ansatz.columns[ansatz.ops[:, 0] == GATE].view(float).ravel()
        return kernel.evaluate(
            x, ansatz.ops, ansatz.width, self.objective, self.maps, np.empty_like(x)
        )

    def climb(
        self, ansatz: Ansatz, rival: float, patience: float, limit: int
    ) -> tuple[Ansatz, int]:
        """The local optimum near an ansatz, and the evaluations that it took."""
        gates, columns = ansatz.ops[:, 0] == GATE, ansatz.columns.copy()
        x = columns[gates].view(float).ravel()
        circuit = ansatz.ops, ansatz.width, self.objective, self.maps
        value, calls = kernel.climb(
            x, *circuit, float(self.goal), float(rival), float(patience), limit
        )
        found = x.view(complex).reshape(-1, 2)
        columns[gates] = found / np.linalg.norm(found, axis=1, keepdims=True)
        return Ansatz(ansatz.ops, columns, ansatz.width, value), calls


def strategy_objective(channel: Channel, uses: int, family: str, ceiling: float) -> Objective:
    kraus, slopes = qubit_tangent(channel)
    orbits = np.zeros(0, np.int64)
    if family in ("swi", "sup"):
        strings = np.indices((len(kraus) ** uses,) * 2).reshape(2, -1)
        orbits = pair_orbits(strings[0], strings[1], len(kraus), uses).astype(np.int64)
    start = np.array([[1, 0]], complex)
    return Objective(False, start, kraus, slopes / np.sqrt(ceiling), orbits, 1e-14)


def superoperators(objective: Objective) -> Array:
    half = np.einsum("koi,kpj->opij", objective.slopes, objective.kraus.conj())
    value = np.einsum("koi,kpj->opij", objective.kraus, objective.kraus.conj())
    return np.ascontiguousarray([value, half + half.transpose(1, 0, 3, 2).conj()])


def strategy_skeleton(channel: Channel, uses: int, family: str, spare: int | None = None) -> Ansatz:
    """One-qubit gates around the uses. A spare qubit is reset at the start of each later tooth."""
    probe = probe_qubits(channel)
    width = probe * uses if family == "par" else probe if spare is None else spare + 1
    ops: list[Op] = [(GATE, qubit, 0) for qubit in range(width)]
    for use in range(uses):
        if use and spare is not None:
            ops += [(RESET, spare, 0), (GATE, spare, 0)]
        if use and family in ("seq", "sup"):
            ops += [(GATE, qubit, 0) for qubit in range(probe)]
        ops.append((USE, use * probe if family == "par" else 0, 0))
    return Ansatz.of(ops, width)
