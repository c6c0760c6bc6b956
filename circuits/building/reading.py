"""The gates of a user's teeth and readout, whose conditions may read what earlier ones measured."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
from qiskit import transpile
from qiskit.circuit import QuantumCircuit
from qiskit.exceptions import QiskitError

from circuits.building.flow import CHOICES, bits_read, chosen_block
from optimize.errors import InputError, TooLargeError
from optimize.linalg import Array
from synth.gates import Gate, Gates, branch

_BASIS = ["u3", "cx", "reset", "measure", "delay", *CHOICES]
_MOST_READ = 12  # bits in one condition


def split_at_slots(
    circuit: QuantumCircuit, parallel: bool
) -> tuple[list[QuantumCircuit], QuantumCircuit | None, int]:
    """The teeth, the readout and the uses of a circuit with a gate `slot_k` for each use."""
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
    """It numbers the measurements on the way. A bit is known by its register's name and its place.

    Attributes:
        overwrites: Whether some bit was measured into twice.
    """

    def __init__(self) -> None:
        self._written: dict[Any, int] = {}
        self._count, self.overwrites = 0, False

    def gates(
        self, name: str, circuit: QuantumCircuit, *, last: bool = False
    ) -> tuple[Gates, set[int]]:
        """With nothing merged. For the `last` circuit, also the qubits measured at its end."""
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
        body, measured, needed = [], set[int](), set[Any]()
        for item in (item for item in plain.data[::-1] if item.name != "barrier"):
            if last and item.name == "measure" and not needed & {*item.qubits, *item.clbits}:
                measured.add(plain.find_bit(item.qubits[0]).index)
            else:
                body.append(item)
                needed |= {*item.qubits, *item.clbits}
        wires = {qubit: index for index, qubit in enumerate(plain.qubits)}
        places = {bit: plain.find_bit(bit) for bit in plain.clbits}
        keys = {
            bit: next(((register.name, k) for register, k in at.registers), at.index)
            for bit, at in places.items()
        }
        return self._read(name, body[::-1], wires, keys, inner=False), measured

    def _read(
        self,
        name: str,
        items: Iterable[Any],
        wires: Mapping[Any, int],
        keys: Mapping[Any, Any],
        *,
        inner: bool,
    ) -> Gates:
        gates: list[Gate] = []
        for item in items:
            qubits = tuple(wires[qubit] for qubit in item.qubits)
            if item.name in CHOICES:
                gates += self._choice(name, item, qubits, keys)
            elif item.name == "measure" and not inner:
                self.overwrites |= keys[item.clbits[0]] in self._written
                self._written[keys[item.clbits[0]]] = self._count
                gates.append(Gate("measure", qubits, bit=self._count))
                self._count += 1
            elif item.name == "measure":
                raise InputError(
                    f"{name} measures under a condition, and every shot must have the same bits"
                )
            elif item.name == "delay":
                raise InputError(f"{name} holds a delay, which belongs in the process")
            elif item.name in _BASIS:
                gates.append(Gate(item.name, qubits, tuple(map(float, item.params))))
            elif item.name != "barrier":
                raise InputError(f"{name} holds {item.name}, which is no gate")
        return tuple(gates)

    def _choice(
        self, name: str, item: Any, qubits: tuple[int, ...], keys: Mapping[Any, Any]
    ) -> Gates:
        """A bit that nothing has measured yet is 0, as on a device."""
        numbers = {bit: self._written.get(keys[bit]) for bit in bits_read(item.operation)}
        if not (known := sorted({number for number in numbers.values() if number is not None})):
            raise InputError(
                f"{name} has a condition on bits that nothing has measured; give their register "
                "the same name in each tooth"
            )
        if len(known) > _MOST_READ:
            raise TooLargeError(
                f"{name} has a condition on {len(known)} bits, and the limit is {_MOST_READ}"
            )
        inner = [keys[bit] for bit in item.clbits]
        cases = [
            self._read(
                name,
                block.data,
                dict(zip(block.qubits, qubits, strict=True)),
                dict(zip(block.clbits, inner, strict=True)),
                inner=True,
            )
            for block in item.operation.blocks
        ]
        values = np.arange(2 ** len(known))

        def read(bit: Any) -> Array:
            return (
                0 * values
                if (number := numbers[bit]) is None
                else values >> known.index(number) & 1
            )

        level = [[*cases, ()][number] for number in chosen_block(item.operation, read)]
        for bit in known:
            level = list(map(partial(branch, bit), level[::2], level[1::2]))
        return level[0]
