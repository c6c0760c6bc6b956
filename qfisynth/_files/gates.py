"""This saves and reads the gates of design.json."""

from typing import Any

from optimize.errors import InputError, real_number, whole_number
from synth.gates import Gate, Gates, branch
from synth.gateset import FULL, TWO_QUBIT_GATES

_SHAPES = {"u3": (1, 3), "reset": (1, 0), "measure": (1, 0)}
_SHAPES |= {name: (2, int(gate.free)) for name, gate in TWO_QUBIT_GATES.items()}


def gates_data(gates: Gates) -> list[Any]:
    return [
        ["branch", gate.bit, list(map(gates_data, gate.cases))] if gate.cases else gate[:3]
        for gate in gates
    ]


def gates_of_data(saved: list[Any], width: int, bits: list[int], *, inner: bool = False) -> Gates:
    """Read gates. `bits` lists those that have been measured, and grows with each measurement."""
    gates: list[Gate] = []
    for name, first, second in saved:
        if name == "branch":
            if whole_number("a bit", first, 0) >= len(bits):
                raise InputError(f"it is damaged: bit {first} is read before it is measured")
            zero, one = (gates_of_data(case, width, bits, inner=True) for case in second)
            gates += branch(first, zero, one)
            continue
        wires = {whole_number("a qubit", qubit, 0) for qubit in first}
        shaped = _SHAPES.get(name) == (len(wires), len(second)) and len(wires) == len(first)
        if not shaped or max(wires) >= width or (inner and name == "measure"):
            raise InputError(f"it is damaged: {str([name, first, second])[:80]} is not a gate")
        ends = (0.0, FULL) if name in TWO_QUBIT_GATES else ()
        angles = tuple(real_number("an angle", angle, *ends) for angle in second)
        gates.append(Gate(name, tuple(first), angles, len(bits) if name == "measure" else -1))
        bits += [len(bits)] * (name == "measure")
    return tuple(gates)
