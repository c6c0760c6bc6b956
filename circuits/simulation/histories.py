"""Follow a Qiskit circuit that measures on the way through the histories of its outcomes.

Aer only samples such a circuit. So here it gives the exact map of each stretch without a choice,
and those maps are chained along each history. A state is the vector of its Pauli expectations.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, reduce
from typing import Any, NamedTuple, cast

import numpy as np
from qiskit.circuit import Instruction, QuantumCircuit
from qiskit.quantum_info import pauli_basis
from qiskit_aer.library import SaveSuperOp
from qiskit_aer.noise import depolarizing_error

from circuits.building.assembly import Experiment
from circuits.building.flow import CHOICES, chosen_block
from circuits.simulation.aer import kraus_instruction, simulate, use_instructions
from optimize.channel.dynamics import period_of
from optimize.linalg import Array
from optimize.machine import require_memory
from synth.gateset import TWO_QUBIT_GATES
from synth.noise import ErrorTable
from synth.strategy import unknown_step

_STRETCH = 3  # qubits; a map of more is dearer than its parts
_IMPOSSIBLE = 1e-13  # of an outcome, given those before it
_Step = tuple[Instruction, tuple[int, ...]]


class Histories(NamedTuple):
    """Histories are the states that the outcomes so far have left.

    Attributes:
        states: Indexed (history, φ, Pauli string). Each history is scaled by exp(-`logs`).
        shots: How often each history was drawn.
    """

    bits: Array
    states: Array
    logs: Array
    shots: Array

    @property
    def log_chances(self) -> Array:
        return self.logs[:, None] + np.log(self.states[..., 0].clip(1e-300))

    def densities(self, qubits: int) -> Array:
        """Return those of the first qubits, indexed (history, φ, row, column)."""
        return np.tensordot(self.states[..., : 4**qubits], _paulis(qubits), 1) / 2**qubits


class _Map(NamedTuple):
    number: int
    qubits: tuple[int, ...]


class _Use(NamedTuple):
    number: int
    qubits: tuple[int, ...]


class _Reading(NamedTuple):
    qubit: int
    bit: int


class _Choice(NamedTuple):
    operation: Instruction
    places: dict[Any, int]
    blocks: list[list[Any]]


@cache
def _paulis(qubits: int) -> Array:
    return np.array(pauli_basis(qubits).to_matrix(array=True))


def _transfer_matrices(stretches: Iterable[Sequence[_Step]]) -> list[Array]:
    circuits = []
    for steps in stretches:
        circuits.append(circuit := QuantumCircuit(1 + max(max(wires) for _, wires in steps)))
        for operation, wires in (
            *steps,
            (SaveSuperOp(circuit.num_qubits, "saved"), circuit.qubits),
        ):
            circuit.append(operation, wires, copy=False)
    matrices: dict[int, Array] = {}
    for width in {circuit.num_qubits for circuit in circuits}:  # Aer fails on a mix of widths
        alike = {k: circuit for k, circuit in enumerate(circuits) if circuit.num_qubits == width}
        rows = _paulis(width).reshape(4**width, -1)
        for k, superop in zip(alike, simulate(list(alike.values()), "superop"), strict=True):
            matrices[k] = (rows @ superop @ rows.conj().T).real / 2**width
    return [matrices[k] for k in range(len(circuits))]


def _applied(matrices: Array, states: Array, qubits: tuple[int, ...]) -> Array:
    """Return one matrix, or one for each φ."""
    count = (states.shape[2].bit_length() - 1) // 2
    axes, last = [-1 - qubit for qubit in qubits[::-1]], range(-len(qubits), 0)
    split = np.moveaxis(states.reshape(*states.shape[:2], *[4] * count), axes, last)
    if matrices.ndim == 2:
        moved = split.reshape(-1, len(matrices)) @ matrices.T
    else:
        rows = split.reshape(*states.shape[:2], -1, matrices.shape[1])
        moved = np.stack([np.tensordot(rows[:, k], m, (2, 1)) for k, m in enumerate(matrices)], 1)
    return np.moveaxis(moved.reshape(split.shape), last, axes).reshape(states.shape)


class DynamicRun:
    """This runs a circuit with `slot_k` for its uses, under the errors of a table."""

    def __init__(
        self,
        circuit: QuantumCircuit,
        experiment: Experiment | None = None,
        table: ErrorTable | None = None,
    ) -> None:
        self._experiment, self._table, self._bits = experiment, table, circuit.num_clbits
        self._qubits = self._width = circuit.num_qubits
        if experiment is not None and experiment.lasting:
            self._qubits, start = experiment.lasting.stop, QuantumCircuit(experiment.lasting.stop)
            start.add_register(*circuit.cregs)
            circuit = experiment.with_environment_prepared(start, experiment.lasting).compose(
                circuit
            )
        self._stretches: dict[Any, tuple[int, list[_Step]]] = {}
        self._errors = cache(self._error)
        self._nodes = self._compiled(circuit, range(self._qubits), range(self._bits))
        self._maps = _transfer_matrices(steps for _, steps in self._stretches.values())

    def _error(
        self, kind: str, qubits: tuple[int, ...], use: int = 0, angle: float = np.pi / 2
    ) -> Instruction:
        table = cast(ErrorTable, self._table)
        if kind in ("gate", "cnot"):
            share = table.by_angle[qubits] if kind == "cnot" else 0.0
            chance = getattr(table, kind)[qubits] * (1 - share + share * 2 * angle / np.pi)
            return kraus_instruction(depolarizing_error(chance, len(qubits)))
        return kraus_instruction(
            (table.idle[use] if kind == "idle" else getattr(table, kind))[qubits[0]]
        )

    def _after(
        self, name: str, qubits: tuple[int, ...], bit: int, angles: Sequence[Any]
    ) -> list[_Step]:
        """List the errors that follow an instruction."""
        if (table := self._table) is None or self._experiment is None:
            return []
        strategy, others = (
            self._experiment.strategy,
            [(q,) for q in range(self._width) if q not in qubits],
        )
        errors: list[tuple[Any, ...]] = [("gate", qubits)] * (name == "u3")
        if name in TWO_QUBIT_GATES:
            pauses = (("pause", other) for other in others if table.pause)
            errors = [("cnot", qubits, 0, *angles), *pauses]
        elif name == "measure" and bit < strategy.early_bits and table.hold:
            errors = [("hold", other) for other in others]
        elif name.startswith("slot_") and qubits[0] == 0:
            turn = (int(name[5:]) - 1) % len(table.idle)
            errors = [("idle", other, turn) for other in others if other[0] >= strategy.probes]
        return [(self._errors(*error), error[1]) for error in errors]

    def _compiled(
        self, circuit: QuantumCircuit, qubits: Sequence[int], bits: Sequence[int]
    ) -> list[Any]:
        wires, places = (
            dict(zip(circuit.qubits, qubits, strict=True)),
            dict(zip(circuit.clbits, bits, strict=True)),
        )
        nodes: list[Any] = []
        steps: list[_Step] = []
        for item in circuit.data:
            on, into = (
                tuple(wires[qubit] for qubit in item.qubits),
                [places[bit] for bit in item.clbits],
            )
            if item.name in ("measure", *CHOICES) or item.name.startswith("slot_"):
                nodes, steps = [*nodes, *self._maps_of(steps)], []
            if item.name in CHOICES:
                blocks = [self._compiled(block, on, into) for block in item.operation.blocks]
                nodes.append(_Choice(item.operation, places, blocks))
            elif item.name == "measure":
                nodes.append(_Reading(on[0], into[0]))
            elif item.name.startswith("slot_"):
                nodes.append(_Use(int(item.name[5:]) - 1, (*on, *range(self._width, self._qubits))))
            elif item.name not in ("barrier", "delay"):
                steps.append((item.operation, on))
            steps += self._after(item.name, on, into[0] if into else 0, item.params)
        return [*nodes, *self._maps_of(steps)]

    def _maps_of(self, steps: list[_Step]) -> Iterator[_Map]:
        while steps:
            spans = itertools.accumulate((set(wires) for _, wires in steps), lambda a, b: a | b)
            count = max(1, sum(len(span) <= _STRETCH for span in spans))
            qubits = sorted({qubit for _, wires in steps[:count] for qubit in wires})
            local = [(one, tuple(map(qubits.index, wires))) for one, wires in steps[:count]]
            key = tuple(
                (one.name, *(np.asarray(p, complex).tobytes() for p in one.params), wires)
                for one, wires in local
            )
            yield _Map(
                self._stretches.setdefault(key, (len(self._stretches), local))[0], tuple(qubits)
            )
            steps = steps[count:]

    def every(self, phis: Sequence[float]) -> Histories:
        return self._walked(phis, np.zeros((1, self._bits), np.int8), 1, None)

    def drawn(self, phis: Sequence[float], shots: int, seed: int) -> Histories:
        """Draw them by their chances at the first φ."""
        return self._walked(
            phis, np.zeros((1, self._bits), np.int8), shots, np.random.default_rng(seed)
        )

    def following(self, phis: Sequence[float], bits: Array) -> Histories:
        return self._walked(phis, bits, 0, None)

    def _walked(
        self, phis: Sequence[float], bits: Array, shots: int, rng: np.random.Generator | None
    ) -> Histories:
        self._require_room(len(bits) * len(phis))
        blank = reduce(np.kron, [np.array([1.0, 0, 0, 1])] * self._qubits)
        now = Histories(
            bits,
            np.tile(blank, (len(bits), len(phis), 1)),
            np.zeros(len(bits)),
            np.full(len(bits), shots),
        )
        uses = self._uses(phis)
        for node in self._nodes:
            if isinstance(node, _Reading):
                now = self._measured(now, node, rng, given=not shots)
            elif isinstance(node, _Use):
                now = now._replace(
                    states=_applied(uses[node.number % len(uses)], now.states, node.qubits)
                )
            elif isinstance(node, _Map):
                now = now._replace(
                    states=_applied(self._maps[node.number], now.states, node.qubits)
                )
            else:
                self._choose(now, node, np.arange(len(now.bits)))
        return now

    def _require_room(self, states: int) -> None:
        what = f"following the measurements of {self._qubits} qubits"
        require_memory(50.0 * states * 4 ** min(self._qubits, 60), what)

    def _uses(self, phis: Sequence[float]) -> Array:
        if self._experiment is None:
            return np.zeros(0)
        channel = self._experiment.channel
        period = min(period_of(channel), self._experiment.strategy.uses)
        listed = [
            use for phi in phis for use in itertools.islice(use_instructions(channel, phi), period)
        ]
        maps = np.array(_transfer_matrices([(use, tuple(range(use.num_qubits)))] for use in listed))
        return maps.reshape(len(phis), period, *maps.shape[1:]).swapaxes(0, 1)

    def _choose(self, now: Histories, choice: _Choice, which: Array) -> None:
        chosen = chosen_block(
            choice.operation, lambda bit: now.bits[which, choice.places[bit]].astype(int)
        )
        for number, block in enumerate(choice.blocks):
            rows = which[np.broadcast_to(chosen == number, which.shape)]
            for node in block if len(rows) else ():
                if isinstance(node, _Map):
                    now.states[rows] = _applied(
                        self._maps[node.number], now.states[rows], node.qubits
                    )
                elif isinstance(node, _Choice):
                    self._choose(now, node, rows)
                else:
                    raise unknown_step(node)

    def _measured(
        self, now: Histories, reading: _Reading, rng: np.random.Generator | None, *, given: bool
    ) -> Histories:
        up, down = self._table.readout[reading.qubit] if self._table else (0.0, 0.0)
        zero, one = np.array([[1 - up, up], [down, 1 - down]])
        means, gaps = (zero + one) / 2, (zero - one) / 2  # for each outcome
        z = 3 * 4**reading.qubit
        chances = (means * now.states[..., :1] + gaps * now.states[..., z, None]).clip(0)
        if given:
            rows, values, shots = np.arange(len(now.bits)), now.bits[:, reading.bit], now.shots
        elif rng is None:
            rows, values = np.nonzero(chances.max(axis=1) > _IMPOSSIBLE)
            shots = now.shots[rows]
        else:
            ones = rng.binomial(now.shots, chances[:, 0, 1] / chances[:, 0].sum(axis=1))
            rows, values = np.nonzero(split := np.column_stack([now.shots - ones, ones]))
            shots = split[rows, values]
        self._require_room(len(rows) * now.states.shape[1])
        scale, bits = chances.max(axis=1)[rows, values].clip(_IMPOSSIBLE), now.bits[rows]
        bits[:, reading.bit] = values
        states = now.states[rows].reshape(len(rows), -1, 4, 4**reading.qubit)
        mean, gap = ((part[values] / scale)[:, None, None] for part in (means, gaps))
        plain, polar = states[:, :, 0].copy(), states[:, :, 3]
        states[:, :, 0], states[:, :, 3] = mean * plain + gap * polar, gap * plain + mean * polar
        states[:, :, 1:3] = 0
        return Histories(
            bits, states.reshape(-1, *now.states.shape[1:]), now.logs[rows] + np.log(scale), shots
        )
