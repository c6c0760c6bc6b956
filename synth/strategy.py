"""A strategy is held as gates, and as the steps of one run, which simulators and exporters read."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from optimize.orders import ALL, Orders
from synth.controls import control_count
from synth.gates import Gate, Gates, Pair, cnot_count, every_gate, in_gates
from synth.gateset import CNOT, TwoQubitGate

_MOST_BITS = 12  # up to which all values of some bits are listed


class Slot(NamedTuple):
    """A slot is a pause in which the channel acts. The uses of Par share one.

    Attributes:
        uses: The number of each use, from 0, and the qubits that it acts on.
        idle: The qubits that only wait.
    """

    uses: tuple[tuple[int, range], ...]
    idle: range


class Switch(NamedTuple):
    """A SWITCH opens by superposing the orders, and closes by sorting the uses' environments."""

    opens: bool


class Measure(NamedTuple):
    """These qubits are read into the bits from `first` on. Earlier bits were read on the way."""

    qubits: Sequence[int]
    first: int = 0


Step = Gate | Slot | Switch | Measure


def unknown_step(step: object) -> TypeError:
    """Make the error for a reader to raise, since a skipped step would spoil every result."""
    return TypeError(f"{step!r} is no step that this reader knows")


@dataclass(frozen=True)
class GateStrategy:
    """A gate strategy has teeth, all on `width` qubits.

    Tooth k runs before use k. Par has one tooth, and a probe of its own for each use. SWI has
    gates in its first tooth only. Under a coupling map, `layout` names each qubit's place in it.
    If there is a `readout`, those gates follow the last use, and then all qubits are measured.

    SWI and Sup superpose the `orders`. A SWITCH that keeps to a coupling map has its `wiring`: the
    pairs that a CNOT may join, among the teeth's qubits, the controls and the environments.

    The SWITCH and the emulated uses are written in `gate`. The `silent` qubits are never read.
    """

    family: str
    uses: int
    probe: int
    width: int
    teeth: tuple[Gates, ...]
    layout: tuple[int, ...] = ()
    readout: Gates | None = None
    orders: Orders = ALL
    wiring: tuple[Pair, ...] = ()
    gate: TwoQubitGate = CNOT
    silent: tuple[int, ...] = ()

    @property
    def cnots(self) -> int:
        return most_cnots(tuple(itertools.chain(*self.teeth)))

    @property
    def probes(self) -> int:
        """Return the number of qubits that pass through a use."""
        return self.probe * (self.uses if self.family == "par" else 1)

    @property
    def switched(self) -> bool:
        return self.family in ("swi", "sup") and self.uses > 1 and len(self.orders) != 1

    @property
    def resets(self) -> bool:
        return any(gate.name == "reset" for tooth in self.teeth for gate in tooth)

    @cached_property
    def early_bits(self) -> int:
        """Return the number of measurements before the last."""
        gates = itertools.chain(*self.teeth, self.readout or ())
        return sum(gate.name == "measure" for gate in gates)

    @property
    def dynamic(self) -> bool:
        return self.early_bits > 0

    @property
    def chooses(self) -> bool:
        """Say whether some gate depends on a measurement."""
        return any(gate.cases for gate in itertools.chain(*self.teeth, self.readout or ()))

    @property
    def deferrable(self) -> bool:
        """Say whether only the readout measures on the way, and leaves measured qubits alone.

        Those measurements could then as well come last, with their qubits as controls.
        """
        done = set[int]()
        for gate in self.readout or ():
            if done & set(gate.qubits) or any(one.name == "reset" for one in every_gate([gate])):
                return False
            done |= set(gate.qubits if gate.name == "measure" else ())
        return 0 < len(done) == self.early_bits and self.system <= _MOST_BITS

    @property
    def unread(self) -> list[int]:
        """List the qubits that are read at the end: all that the readout has not just read."""
        last = {qubit: gate.name for gate in self.readout or () for qubit in gate.qubits}
        readable = (qubit for qubit in range(self.system) if qubit not in self.silent)
        return [qubit for qubit in readable if last.get(qubit) != "measure"]

    @property
    def bits(self) -> int:
        """Return the number of bits in an outcome."""
        return self.early_bits + len(self.unread) * (self.readout is not None)

    @property
    def controls(self) -> int:
        """Return the number of the SWITCH's control qubits."""
        return control_count(self.uses, self.orders) if self.switched else 0

    @property
    def system(self) -> int:
        """Return the qubits of the teeth, and the SWITCH's controls after them."""
        return self.width + self.controls

    @property
    def own_cnots(self) -> int:
        """Count the two-qubit gates of teeth and readout. A SWITCH's depend on the channel."""
        return self.cnots + cnot_count(self.readout or ())

    def with_readout(self, gates: Gates | None) -> "GateStrategy":
        return replace(self, readout=gates)

    def written_in(self, gate: TwoQubitGate) -> "GateStrategy":
        """Make each of its CNOTs of this gate."""
        if gate is CNOT:
            return self
        written = {tooth: in_gates(tooth, gate) for tooth in set(self.teeth)}
        teeth = tuple(written[tooth] for tooth in self.teeth)
        readout = self.readout and in_gates(self.readout, gate)
        return replace(self, teeth=teeth, readout=readout, gate=gate)

    def steps(self) -> Iterator[Step]:
        idle = range(self.probes, self.system)
        if self.switched:
            yield Switch(opens=True)
        for number, tooth in enumerate(self.teeth):
            yield from tooth
            if self.family == "par":
                firsts = enumerate(range(0, self.probes, self.probe))
                yield Slot(tuple((use, range(at, at + self.probe)) for use, at in firsts), idle)
            else:
                yield Slot(((number, range(self.probe)),), idle)
        if self.switched:
            yield Switch(opens=False)
        if self.readout is not None:
            yield from self.readout
            yield Measure(self.unread, self.early_bits)


def handed_on(strategy: GateStrategy) -> GateStrategy:
    """Copy the result of a lone probe to a neighbour, for a probe that cannot be read itself."""
    readout = *(strategy.readout or ()), Gate("cx", (0, 1))
    return replace(strategy, width=2, readout=readout) if strategy.width == 1 else strategy


def most_cnots(gates: Gates) -> int:
    """Count the most two-qubit gates of one shot. Branches on one bit take the same case."""
    inner = [
        one for gate in gates if gate.cases and cnot_count([gate]) for one in every_gate([gate])
    ]
    if not (bits := sorted({gate.bit for gate in inner if gate.cases})) or len(bits) > _MOST_BITS:
        return cnot_count(gates)

    def count(run: Gates, values: Mapping[int, int]) -> int:
        return sum(
            count(g.cases[values.get(g.bit, 0)], values) if g.cases else g.entangles for g in run
        )

    choices = itertools.product((0, 1), repeat=len(bits))
    return max(count(gates, dict(zip(bits, choice, strict=True))) for choice in choices)
