"""A user's teeth and readout are read as gates, whose conditions may read earlier results."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from qiskit import transpile
from qiskit.circuit import Instruction, QuantumCircuit
from qiskit.exceptions import QiskitError

from circuits.building.flow import CHOICES, bits_read, chosen_block
from circuits.building.memory import ALWAYS, Memory, Value
from optimize.errors import InputError
from optimize.linalg import Array
from synth.gates import Gate, Gates, branch, merged
from synth.gateset import TWO_QUBIT_GATES

_BASIS = ["u3", *TWO_QUBIT_GATES, "reset", "measure", "delay", *CHOICES]


def split_at_slots(
    circuit: QuantumCircuit, parallel: bool
) -> tuple[list[QuantumCircuit], QuantumCircuit | None, int]:
    """Return the teeth, the readout and the uses of a circuit with a gate `slot_k` for each use."""
    parts, uses = [circuit.copy_empty_like()], 0
    for item in circuit.data:
        if not item.name.startswith("slot_"):
            parts[-1].append(item)
            continue
        first = circuit.find_bit(item.qubits[0]).index
        if first != parallel * uses * len(item.qubits):
            raise InputError(
                f"{item.name} is on qubit {first}; the probes must be the first qubits, in turn"
            )
        if parallel and uses and len(parts[-1]):
            raise InputError(
                "the uses of Par run together, so no gate may stand between their slots"
            )
        parts += [circuit.copy_empty_like()] * (not (parallel and uses))
        uses += 1
    return parts[:-1], parts[-1] if len(parts[-1]) else None, uses


class GateReader:
    """A reader turns instructions into gates, and numbers the measurements on the way.

    A bit is known by its register's name and place.
    """

    def __init__(self) -> None:
        self._memory, self._count, self._last = Memory(), 0, set[int]()
        self._latest: dict[int, int] = {}  # each qubit's last measurement on the way

    @property
    def overwrites(self) -> bool:
        """Say whether some result is in no bit of its own at the end."""
        kept = (v.sources for v in self._memory.output() if len(v.sources) == 1 and np.ptp(v.table))
        return len(set(kept)) < self._count + len(self._last)

    def records(self, unread: Sequence[int]) -> Array:
        """Number what the bits hold at the end, for each outcome of all the measurements."""
        sources = [*range(self._count), *(-1 - qubit for qubit in unread)]
        index = np.arange(2 ** len(sources))
        results = {source: index >> k & 1 for k, source in enumerate(sources)}
        # A last measurement of a qubit that was left alone repeats the one before it.
        results |= {-1 - q: results[self._latest[q]] for q in self._last - set(unread)}
        bits = [value.at(results) + 0 * index for value in self._memory.output()]
        bits += [results[-1 - qubit] for qubit in unread if qubit not in self._last]
        return np.unique(bits, axis=1, return_inverse=True)[1].ravel()

    def gates(
        self, name: str, circuit: QuantumCircuit, *, last: bool = False
    ) -> tuple[Gates, set[int]]:
        """Return them unmerged and, for the `last` circuit, the qubits measured at its end."""
        if circuit.num_parameters:
            raise InputError(f"{name} has the free parameter {circuit.parameters[0]}; bind it")
        try:
            plain = transpile(
                circuit, basis_gates=_BASIS, optimization_level=0, qubits_initially_zero=False
            )
        except QiskitError as error:
            raise InputError(
                f"{name} cannot be made of one-qubit gates and CNOTs: {error}"
            ) from None
        body, needed, chosen = [], set[Any](), False
        for item in (item for item in plain.data[::-1] if item.name != "barrier"):
            if last and item.name == "measure" and not needed & {*item.qubits, *item.clbits}:
                body.append(item.replace(operation=Instruction("last", 1, 1, [])))
                continue
            body.append(item)
            chosen |= item.name in CHOICES
            needed |= {*item.qubits, *item.clbits}
            needed |= {*plain.clbits} if chosen and item.name == "store" else set()
        wires = {qubit: index for index, qubit in enumerate(plain.qubits)}
        places = {bit: plain.find_bit(bit) for bit in plain.clbits}
        keys = {
            bit: next(((register.name, k) for register, k in at.registers), at.index)
            for bit, at in places.items()
        }
        return self._read(name, body[::-1], wires, keys, ALWAYS), self._last

    def _read(
        self,
        name: str,
        items: Iterable[Any],
        wires: Mapping[Any, int],
        keys: Mapping[Any, Any],
        where: Value,
    ) -> Gates:
        gates: list[Gate] = []
        for item in items:
            qubits = tuple(wires[qubit] for qubit in item.qubits)
            if item.name in CHOICES:
                gates += self._choice(name, item, qubits, keys, where)
            elif item.name == "store":
                self._memory.store(item.operation, keys, where)
            elif item.name == "last":
                self._memory.measure(keys[item.clbits[0]], -1 - qubits[0])
                self._last.add(qubits[0])
            elif item.name == "measure" and where is ALWAYS:
                self._memory.measure(keys[item.clbits[0]], self._count)
                gates.append(Gate("measure", qubits, bit=self._count))
                self._latest[qubits[0]] = self._count
                self._count += 1
            elif item.name == "measure":
                raise InputError(
                    f"{name} measures under a condition, and every shot must have the same bits"
                )
            elif item.name == "delay":
                raise InputError(f"{name} holds a delay, which belongs in the process")
            elif item.name in _BASIS:
                gate = Gate(item.name, qubits, tuple(map(float, item.params)))
                gates += merged([gate]) if gate.entangles else [gate]  # for its least angle
            elif item.name != "barrier":
                raise InputError(f"{name} holds {item.name}, which is no gate")
        return tuple(gates)

    def _choice(
        self, name: str, item: Any, qubits: tuple[int, ...], keys: Mapping[Any, Any], where: Value
    ) -> Gates:
        chosen, cases = self._memory.computed(partial(chosen_block, item.operation), keys), []
        if not any(keys.get(bit, bit) in self._memory.values for bit in bits_read(item.operation)):
            raise InputError(
                f"{name} has a condition on bits that nothing has measured; give their register "
                "the same name in each tooth"
            )
        for number, block in enumerate(item.operation.blocks):
            inside = self._memory.both(where, Value(chosen.sources, chosen.table == number))
            wires = dict(zip(block.qubits, qubits, strict=True))
            inner = dict(zip(block.clbits, (keys[bit] for bit in item.clbits), strict=True))
            cases.append(self._read(name, block.data, wires, {**keys, **inner}, inside))
        level = [[*cases, ()][number] for number in chosen.table]
        for bit in chosen.sources:
            level = list(map(partial(branch, bit), level[::2], level[1::2]))
        return level[0]
