"""Check circuits measure the channel that each emulated use really is, by process tomography."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from qiskit import transpile
from qiskit.circuit import ClassicalRegister, QuantumCircuit
from qiskit.transpiler import TranspilerError

from circuits.building.assembly import SLOT_END, SLOT_START, append_gates
from circuits.devices.device import Device
from circuits.devices.timing import scheduled
from circuits.witness.plan import Plan
from optimize.algorithm import optimum_of
from optimize.channel import Channel
from optimize.channel.repair import repaired_choi
from optimize.channel.sequence import sequence
from optimize.errors import InputError
from optimize.linalg import PAULIS, Array
from synth.gates import Gate, Gates

_QUARTER = math.pi / 2
_INPUTS = (0, 0, 0), (math.pi, 0, 0), (_QUARTER, 0, 0), (_QUARTER, _QUARTER, 0)  # 0, 1, + and +i
_AXES = (-_QUARTER, 0, 0), (-_QUARTER, 0, -_QUARTER), (0, 0, 0)  # X, Y and Z
EACH = 2 + len(_INPUTS) * len(_AXES)  # the first two read |0⟩ and |1⟩ with no use
_RESAMPLES, ALLOWED_ERRORS = 12, 3


def _around(use: QuantumCircuit, first: int, last: int, *, fenced: bool) -> list[QuantumCircuit]:
    """List the checks of a use that takes its probe from one qubit, and leaves it on another."""
    circuits, alone = [], [(state, None) for state in _INPUTS[:2]]
    for state, axis in [*alone, *itertools.product(_INPUTS, _AXES)]:
        circuit = QuantumCircuit(*use.qregs, ClassicalRegister(1, "meas"), name="check")
        append_gates(circuit, [Gate("u3", (first if axis else last,), state)])
        if axis:
            if fenced:
                circuit.barrier(first)
            circuit.compose(use, inplace=True)
            if fenced:
                circuit.barrier(last)
            append_gates(circuit, [Gate("u3", (last,), axis)])
        circuit.measure(last, 0)
        circuits.append(circuit)
    return circuits


def plain_checks(gates: Gates) -> list[QuantumCircuit]:
    width = 1 + max((max(gate.qubits) for gate in gates), default=0)
    return _around(append_gates(QuantumCircuit(width), gates), 0, 0, fenced=False)


def _slots(placed: QuantumCircuit, parallel: bool) -> Iterator[tuple[QuantumCircuit, int, int]]:
    """A barrier lists the logical qubits in order, wherever routing has put them."""
    use, first, probe = None, 0, 0
    for item in placed.data:
        if item.label == SLOT_START:
            use, first = QuantumCircuit(*placed.qregs), placed.find_bit(item.qubits[probe]).index
        elif item.label == SLOT_END:
            yield use, first, placed.find_bit(item.qubits[probe]).index
            use, probe = None, probe + parallel
        elif use is not None and item.name not in ("delay", "measure"):
            use.append(item)


def placed_checks(placed: QuantumCircuit, device: Device, parallel: bool) -> list[QuantumCircuit]:
    """List the checks of each use in turn, with the very gates and qubits of a placed circuit."""
    checks = [one for slot in _slots(placed, parallel) for one in _around(*slot, fenced=True)]
    options = {"initial_layout": list(range(placed.num_qubits)), "num_processes": 1}
    try:
        native = transpile(checks, target=device.target, optimization_level=1, **options)
    except TranspilerError as error:
        raise InputError(f"{device.name} cannot run the check circuits: {error}") from None
    return [scheduled(one, device) for one in native]


def _channel(plan: Plan, ones: Array) -> Channel:
    """Return the channel nearest to the shares of 1 in a use's checks, less readout errors."""
    bloch = 1 - 2 * (ones[2:].reshape(4, 3) - ones[0]) / (ones[1] - ones[0])
    centre = (bloch[0] + bloch[1]) / 2
    images = np.vstack([centre, bloch[[2, 3, 0]] - centre])
    outputs = np.tensordot(np.column_stack([np.eye(4)[0], images]), PAULIS, 1)
    choi = np.einsum("kji,kab->iajb", PAULIS, outputs).reshape(4, 4) / 2
    kraus, signal = repaired_choi("a use", choi, 2, True, typed=False).kraus, plan.signal
    return Channel.from_noise(kraus, signal.generator, phi=0.0, noise_first=signal.noise_first)


def checked_limit(plan: Plan, counts: Array) -> tuple[float, float]:
    """Return the lesser family's bound for the channels that were found, and its standard error."""
    shots = counts.sum(axis=1).reshape(-1, EACH)
    ones, rng = counts[:, 1].reshape(-1, EACH) / shots, np.random.default_rng(0)
    if (ones[:, 1] - ones[:, 0]).min() < 0.5 or shots.min() < 100:
        raise InputError(
            "the checks need at least 100 shots each, in the order of checks(), whose first two "
            "must tell |0> from |1>"
        )

    def bound(shares: Array) -> float:
        found = [_channel(plan, row) for row in shares]
        return optimum_of(sequence(found) if found[1:] else found[0], plan.uses, plan.beats).upper

    drawn = (rng.binomial(shots.astype(np.int64), ones) / shots for _ in range(_RESAMPLES))
    return bound(ones), float(np.std(list(map(bound, drawn)), ddof=1))
