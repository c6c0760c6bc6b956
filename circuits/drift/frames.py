"""These changes to a scheduled circuit cost no time, since they are made of rz alone."""

import math
from collections.abc import Iterable, Iterator

from qiskit.circuit import CircuitInstruction, QuantumCircuit, Qubit
from qiskit.circuit.library import RZGate

from circuits.devices.aer_model import Qubits
from circuits.devices.device import Device
from circuits.devices.timing import seconds_of
from optimize.errors import InputError

_REAL = ("cz", "cx", "id", "delay", "barrier", "measure", "reset")
_FLIPPED_BY_Z = ("sx", "x", "rx", "ecr")  # on their first qubit


def turn(angle: float, qubit: Qubit) -> CircuitInstruction:
    return CircuitInstruction(RZGate(angle), (qubit,))


def with_items(like: QuantumCircuit, items: Iterable[CircuitInstruction]) -> QuantumCircuit:
    """Return the circuit on the same qubits, with each run of rz as one gate."""
    circuit, angles = like.copy_empty_like(), dict[Qubit, float]()
    for item in items:
        if item.name == "rz":
            angles[item.qubits[0]] = angles.get(item.qubits[0], 0.0) + float(item.params[0])
            continue
        for qubit in item.qubits:
            if abs(angle := math.remainder(angles.pop(qubit, 0.0), math.tau)) > 1e-14:
                circuit._append(turn(angle, qubit))
        circuit._append(item)
    return circuit


def mirrored(items: Iterable[CircuitInstruction]) -> Iterator[CircuitInstruction]:
    """Conjugate each pulse. The result sees -φ, and the same T1, readout and angles."""
    for item in items:
        if item.name == "rz":
            yield turn(-float(item.params[0]), item.qubits[0])
        elif item.name in _FLIPPED_BY_Z:
            yield from (turn(math.pi, item.qubits[0]), item, turn(math.pi, item.qubits[0]))
        elif item.name in _REAL:
            yield item
        else:
            raise InputError(f"drift needs the mirror image of each gate, and {item.name} has none")


def felt_seconds(device: Device, name: str, qubits: Qubits) -> float:
    """A detuning during a gate acts as it would for this long, half before it and half after."""
    return device.stated("duration", name, qubits) * (4 / math.pi if name == "sx" else 1)


def tracking(
    like: QuantumCircuit,
    items: Iterable[CircuitInstruction],
    device: Device,
    probe: int,
    detuning: float,
    share: float = 1.0,
) -> QuantumCircuit:
    """Put a circuit that was made for no detuning in the frame of a probe that has this one.

    Args:
        share: Of the detuning, that the probe feels during a gate.
    """
    wire, turned = like.qubits[probe], []
    for item in items:
        if wire not in item.qubits or item.name in ("rz", "barrier", "measure"):
            turned.append(item)
        elif item.name == "delay":
            turned += [item, turn(-detuning * seconds_of(item.operation, device), wire)]
        else:
            qubits = tuple(like.find_bit(qubit).index for qubit in item.qubits)
            half = turn(-detuning * share * felt_seconds(device, item.name, qubits) / 2, wire)
            turned += [half, item, half]
    return with_items(like, turned)
