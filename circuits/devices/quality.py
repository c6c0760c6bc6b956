"""This chooses the qubits of a device, and gives their errors in the terms of the search."""

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from qiskit import transpile
from qiskit.circuit import Gate, QuantumCircuit
from qiskit.transpiler import TranspilerError

from circuits.building.assembly import append_gates
from circuits.devices.aer_model import Qubits
from circuits.devices.device import EARLY, OUT_OF_ORDER, Device, located
from optimize.channel.foreign import as_noise
from optimize.errors import InputError, whole_number
from optimize.linalg import Array
from synth.gates import Gate as PlainGate
from synth.gateset import CNOT, FULL, TwoQubitGate
from synth.noise import UNTOUCHED, ErrorTable, infidelity

_LINK_USES = 4  # CNOTs that an ancilla typically takes part in, against one readout and one wait
_DETOUR = 0.05  # the loss that a qubit is charged for not being next to its partner


class Durations(NamedTuple):
    """These are the seconds of a two-qubit gate, any other, a readout, a reset and a condition."""

    cnot: float = 0.0
    gate: float = 0.0
    readout: float = 0.0
    reset: float = 0.0
    condition: float = 0.0


def _depolarising(device: Device, name: str, qubits: Qubits) -> float:
    """Return the chance of depolarising that has the same fidelity as a gate's error."""
    if (error := device.gate_error(name, qubits)) is None:
        return 0.0
    return min(1.0, infidelity(as_noise(name, error).kraus) / (1 - 0.25 ** len(qubits)))


@lru_cache(maxsize=8)
def links(device: Device) -> dict[int, dict[int, float]]:
    """Map each qubit to its neighbours, with the least stated error of a gate between them."""
    target = device.target
    found: dict[int, dict[int, float]] = {qubit: {} for qubit in range(target.num_qubits)}
    for name in target.operation_names:
        operation = target.operation_from_name(name)
        if isinstance(operation, Gate) and operation.num_qubits == 2:
            for a, b in target.qargs_for_operation_name(name) or itertools.combinations(found, 2):
                error = min(device.stated("error", name, (a, b)), found[a].get(b, 1.0))
                found[a][b] = found[b][a] = error
    return found


def _loss(device: Device, qubit: int, wait: float) -> float:
    """Estimate the logarithm of the Fisher information that one wait and readout cost."""
    contrast = max(1e-9, 1 - sum(device.flips(qubit)))
    return 2 * wait / device.coherence.get(qubit, (0, math.inf))[1] - 2 * math.log(contrast)


def checked_qubit(name: str, qubit: object, device: Device) -> int:
    if (index := whole_number(name, qubit, 0)) >= device.target.num_qubits:
        raise InputError(
            f"{name} is {index}, and the qubits of {device.name} are 0 to "
            f"{device.target.num_qubits - 1}"
        )
    return index


def best_probe(device: Device, wait: float) -> int:
    """Take the best for a Ramsey experiment, with a little weight on its best neighbour."""

    def loss(qubit: int) -> float:
        beside = (_LINK_USES * e + _loss(device, q, wait) for q, e in links(device)[qubit].items())
        return _loss(device, qubit, wait) + 0.25 * min(beside, default=10)

    read = [q for q in links(device) if not device.traits.source or q in device.readout]
    return min([q for q in read if q in device.coherence] or read, key=loss)


def qubits_around(
    device: Device,
    start: Sequence[int],
    count: int,
    wait: float,
    partners: Mapping[int, int] | None = None,
    rng: np.random.Generator | None = None,
) -> list[int]:
    """Grow a connected set to `count` qubits, or as far as it goes, the best neighbour first.

    Args:
        partners: For a place in the result, the earlier place that it should be next to.
        rng: Shakes the choice, for another try.
    """
    chosen, graph = list(start), links(device)
    while len(chosen) < count:
        partner = chosen[(partners or {}).get(len(chosen), 0)]
        options = [
            (_LINK_USES * error + _loss(device, other, wait) + _DETOUR * (held != partner), other)
            for held in chosen
            for other, error in graph[held].items()
            if other not in chosen
        ]
        if not options:
            break
        shakes = np.zeros(len(options)) if rng is None else rng.exponential(_DETOUR, len(options))
        chosen.append(options[int(np.argmin(shakes + [loss for loss, _ in options]))][1])
    return chosen


def usable_pairs(device: Device, qubits: Sequence[int]) -> tuple[tuple[int, int], ...]:
    """List them by their places in `qubits`."""
    return tuple(
        (a, b)
        for a, b in itertools.combinations(range(len(qubits)), 2)
        if links(device)[qubits[a]].get(qubits[b], 1.0) < OUT_OF_ORDER
    )


@lru_cache(maxsize=256)
def native_cost(device: Device, qubits: Qubits, gate: TwoQubitGate = CNOT) -> tuple[float, float]:
    """Return the depolarising and seconds of a generic one-qubit gate, or of an entangler.

    The one-qubit gates around a native entangler merge with their neighbours, so they are free.
    """
    circuit = QuantumCircuit(len(qubits))
    whole = PlainGate(gate.name, (0, 1), (FULL,) * gate.free)
    append_gates(circuit, [whole if qubits[1:] else PlainGate("u3", (0,), (0.7, 0.4, 1.1))])
    try:
        native = transpile(
            circuit, target=device.target, initial_layout=list(qubits), optimization_level=1
        )
    except TranspilerError as error:
        raise InputError(f"{device.name} has no gates for the qubits {qubits}: {error}") from None
    gates = [(name, wires) for name, wires in located(native) if len(wires) == len(qubits)]
    survives = math.prod(1 - _depolarising(device, *gate) for gate in gates)
    return 1 - survives, sum(device.stated("duration", *gate) for gate in gates)


def _idle(device: Device, qubit: int, seconds: float) -> Array:
    error = device.idle_error(qubit, seconds)
    return UNTOUCHED if error is None else as_noise("idle", error).kraus


def durations_of(device: Device, qubits: Sequence[int], gate: TwoQubitGate = CNOT) -> Durations:
    pairs = [(qubits[a], qubits[b]) for a, b in usable_pairs(device, qubits)]
    readout, reset = (
        max(device.stated("duration", name, (q,)) for q in qubits) for name in ("measure", "reset")
    )
    cnot = float(np.mean([native_cost(device, pair, gate)[1] for pair in pairs] or [0]))
    single = native_cost(device, (qubits[0],))[1]
    return Durations(cnot, single, readout, reset, device.traits.condition)


def error_table(
    device: Device,
    qubits: Sequence[int],
    waits: Sequence[float],
    gate: TwoQubitGate = CNOT,
    *,
    holds: bool = False,
) -> ErrorTable:
    """Make it for uses that take these seconds in turn. Gates are taken to run one after another.

    Args:
        holds: Whether it is for a circuit that measures on the way.
    """
    cnot, lengths = np.ones((len(qubits),) * 2), durations_of(device, qubits, gate)
    by_angle = np.zeros(cnot.shape)
    for a, b in usable_pairs(device, qubits):
        cnot[a, b] = cnot[b, a] = native_cost(device, pair := (qubits[a], qubits[b]), gate)[0]
        by_angle[a, b] = by_angle[b, a] = device.by_angle(pair)
    early = max(device.stated("duration", EARLY, (qubit,)) for qubit in qubits) or lengths.readout
    held = early + lengths.reset + lengths.condition
    return ErrorTable(
        np.array([native_cost(device, (qubit,))[0] for qubit in qubits]),
        cnot,
        by_angle,
        np.array([device.flips(qubit) for qubit in qubits]),
        tuple(tuple(_idle(device, qubit, wait) for qubit in qubits) for wait in waits),
        tuple(_idle(device, qubit, lengths.cnot + lengths.gate) for qubit in qubits),
        tuple(_idle(device, qubit, held) for qubit in qubits if holds),
    )
