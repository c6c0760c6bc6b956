"""A user's Qiskit circuits are unrolled, and put back on the qubits that they were written for."""

from collections.abc import Iterable

from qiskit.circuit import Instruction, Measure, QuantumCircuit, Reset

from circuits.building.flow import CHOICES
from optimize.errors import InputError

_MOST_INSTRUCTIONS = 10**6  # after loops are written out
_MID_CIRCUIT = {("measure", 1, 1): Measure, ("reset", 1, 0): Reset}  # as IBM's measure_2 is


def unrolled(name: str, circuit: QuantumCircuit, *, choices: bool = False) -> QuantumCircuit:
    """Return a copy with its loops and boxes written out, also those inside other instructions."""
    if circuit.num_stretches:
        raise InputError(f"{name} has a stretch, which has no fixed length; give it a number")
    plain = circuit.copy_empty_like()
    for item in circuit.data:
        if choices and item.name in CHOICES:
            blocks = (unrolled(name, block, choices=True) for block in item.operation.blocks)
            plain.append(item.operation.replace_blocks(blocks), item.qubits, item.clbits)
            continue
        kind = item.name.split("_")[0], len(item.qubits), len(item.clbits)
        if "_" in item.name and (ibm := _MID_CIRCUIT.get(kind)) and not item.operation.definition:
            item = item.replace(operation=ibm())
        if (parts := _parts(name, item.operation)) is None:
            plain.append(item)
        for part in parts or ():
            inner = unrolled(name, part, choices=choices)
            plain.compose(inner, item.qubits, item.clbits, inplace=True, inline_captures=True)
            if len(plain) > _MOST_INSTRUCTIONS:
                raise InputError(f"{name} has more than {_MOST_INSTRUCTIONS:,} instructions")
    return plain


def _parts(name: str, operation: Instruction) -> Iterable[QuantumCircuit] | None:
    """Return None for an instruction that stays as it is."""
    if operation.name == "for_loop":
        values, variable, body = operation.params
        if len(values) * max(1, len(body)) > _MOST_INSTRUCTIONS:
            raise InputError(f"{name} has more than {_MOST_INSTRUCTIONS:,} instructions")
        free = variable is not None and variable in body.parameters
        return (body.assign_parameters({variable: value}) if free else body for value in values)
    if operation.name == "box":
        if operation.duration is not None:
            raise InputError(f"{name} has a box of a set duration; write the wait as a delay")
        return operation.blocks
    if operation.name in ("if_else", "while_loop", "switch_case", "break_loop", "continue_loop"):
        raise InputError(f"{name} has {operation.name}, and only loops of a fixed length are read")
    return [operation.definition] if _hides_timing_or_flow(operation) else None


def _hides_timing_or_flow(operation: Instruction) -> bool:
    """Say whether to unroll it. Others stay whole, since a noise model may know their names."""
    inner = (type(operation) is Instruction and operation.definition) or ()
    return any(
        item.name == "delay" or item.is_control_flow() or _hides_timing_or_flow(item.operation)
        for item in inner
    )


def on_virtual_qubits(
    circuit: QuantumCircuit, *, first_spare: int = 0, blank: bool = False, measured: bool = False
) -> QuantumCircuit:
    """Return a transpiled circuit on the qubits that it was written for, in their order.

    Args:
        first_spare: Qubits that only routing has brought in come after those, and from here on.
        blank: All qubits start in |0⟩, so it does not matter where each begins.
        measured: All qubits are measured next, so it does not matter where each ends.
    """
    if (starts := first_places(circuit)) is None:
        return circuit
    ends = circuit.layout.final_index_layout(filter_ancillas=True)
    busy = [
        circuit.find_bit(qubit).index
        for item in circuit.data
        if item.name not in ("barrier", "delay")
        for qubit in item.qubits
    ]
    wires = {place: wire for wire, place in enumerate(ends if blank else starts)}
    spare = [place for place in dict.fromkeys([*busy, *ends]) if place not in wires]
    wires |= {place: wire for wire, place in enumerate(spare, max(first_spare, len(starts)))}
    plain = QuantumCircuit(max(wires.values()) + 1, global_phase=circuit.global_phase)
    plain.add_bits(circuit.clbits)
    plain.add_register(*circuit.cregs)
    for variable in circuit.iter_declared_vars():
        plain.add_uninitialized_var(variable)
    for item in circuit.data:
        places = (circuit.find_bit(qubit).index for qubit in item.qubits)
        qubits = [wires[place] for place in places if place in wires]
        if qubits and item.name == "barrier":
            plain.barrier(qubits)
        elif qubits or not item.qubits:
            plain.append(item.operation, qubits, item.clbits)
    held = [] if measured else [wires[place] for place in ends]  # where each virtual qubit is
    for wire in range(len(held)):
        if (other := held[wire]) != wire:
            plain.swap(wire, other)
            held = [wire if at == other else other if at == wire else at for at in held]
    return plain


def first_places(circuit: QuantumCircuit) -> list[int] | None:
    """Return where the transpiler has put each of a circuit's qubits, if it has."""
    try:
        return circuit.layout and circuit.layout.initial_index_layout(filter_ancillas=True)
    except TypeError:  # OpenQASM 3 with physical qubits gives a layout that has no virtual ones
        return None


def virtual_width(circuit: QuantumCircuit) -> int:
    return len(first_places(circuit) or circuit.qubits)
