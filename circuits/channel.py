"""A channel may be given as a parameterised Qiskit circuit."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from qiskit import transpile
from qiskit.circuit import Gate, QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Kraus, SuperOp
from qiskit.transpiler import Target

from circuits.building.importing import first_places, on_virtual_qubits, unrolled, virtual_width
from optimize.channel import Channel
from optimize.channel.foreign import as_noise
from optimize.channel.operators import MAX_DIMENSION
from optimize.channel.parameters import as_point
from optimize.errors import InputError

_log = logging.getLogger("qfisynth")


def channel_of_circuit(circuit: Any, noise: Any, phi: Any, name: str) -> Channel:
    if not isinstance(circuit, QuantumCircuit):
        raise InputError(f"circuit must be a QuantumCircuit, not a {type(circuit).__name__}")
    circuit = unrolled("circuit", circuit)
    if first_places(circuit) is not None:
        if hasattr(noise, "noise_instructions"):  # its errors belong to the device's qubits
            circuit, noise = _with_errors_written_out(circuit, noise), None
        if (plain := on_virtual_qubits(circuit)).num_qubits > virtual_width(circuit):
            raise InputError(
                "circuit was routed through other qubits, which are no part of a channel"
            )
        circuit = plain
    if not (names := [parameter.name for parameter in circuit.parameters]):
        raise InputError("circuit must have a parameter, and has none")
    if isinstance(phi, Mapping):
        named = {getattr(key, "name", key): value for key, value in phi.items()}
        if set(named) != set(names):
            raise InputError(f"phi must name the circuit's parameters, which are {names}")
        phi = [named[name] for name in names]
    point = as_point(phi, len(names))
    if "measure" in circuit.count_ops():
        raise InputError("circuit must not measure")
    if 2**circuit.num_qubits > MAX_DIMENSION:
        raise InputError(
            f"circuit has {circuit.num_qubits} qubits; the limit is dimension {MAX_DIMENSION}"
        )
    notes: tuple[str, ...] = ()
    if hasattr(noise, "noise_instructions"):
        circuit = _in_basis_of(noise, circuit)
        notes = _ignored_errors(circuit, noise, point)
    elif noise is not None:
        exact = as_noise("noise", noise)
        noise, notes = Kraus(list(exact.kraus)), exact.notes
    channel = Channel.from_function(
        partial(_channel_at, circuit, noise), phi=point, name=name, names=names
    )
    for note in notes:
        _log.warning("%s: %s", name, note)
    return replace(channel, notes=(*channel.notes, *notes))


def _with_errors_written_out(circuit: QuantumCircuit, model: Any) -> QuantumCircuit:
    from circuits.devices.backends import simulated_device  # Aer is slow to import
    from circuits.devices.device import located
    from circuits.devices.timing import seconds_of
    from circuits.simulation.aer import kraus_instruction

    device = simulated_device("the noise model", Target(num_qubits=circuit.num_qubits), model)
    noisy, starts = circuit.copy_empty_like(), circuit.layout.initial_index_layout(True)
    for item, (name, qubits) in zip(circuit.data, located(circuit), strict=True):
        noisy.append(item)
        if name == "barrier" or (name == "delay" and qubits[0] not in starts):
            continue
        decay = (
            device.idle_error(qubits[0], seconds_of(item.operation, device))
            if name == "delay"
            else None
        )
        for error in filter(None, [decay, device.gate_error(item.label or name, qubits)]):
            noisy.append(kraus_instruction(error), item.qubits)
    return noisy


def _in_basis_of(model: Any, circuit: QuantumCircuit) -> QuantumCircuit:
    """Write each gate in the model's own, as a device would run it. Nothing is merged."""
    standard = get_standard_gate_name_mapping()
    basis = [name for name in model.basis_gates if isinstance(standard.get(name), Gate)]
    translated = circuit.copy_empty_like()
    for item in circuit.data:
        operation = item.operation
        known = item.name in model.basis_gates or item.label in model.noise_instructions
        if known or item.name in ("kraus", "quantum_channel", "reset", "delay", "barrier"):
            translated.append(item)
            continue
        if item.name not in standard and getattr(operation, "definition", None) is not None:
            parts = _in_basis_of(model, operation.definition)
        else:
            alone = QuantumCircuit(operation.num_qubits).compose(operation)
            try:
                parts = transpile(alone, basis_gates=basis, optimization_level=0)
            except QiskitError:
                if item.name not in standard:
                    raise InputError(f"the gate {item.name} has no definition") from None
                parts = alone  # the model's gates cannot make it, so none of its errors apply
        translated.compose(parts, item.qubits, inplace=True)
    return translated


def _ignored_errors(circuit: QuantumCircuit, model: Any, phi: Any) -> tuple[str, ...]:
    noisy, clean = (_channel_at(circuit, applied, phi).data for applied in (model, type(model)()))
    notes = []
    if np.abs(noisy - clean).max() < 1e-14:
        notes.append(
            f"no error of the noise model applies: it has errors on "
            f"{', '.join(sorted(model.noise_instructions)) or 'nothing'}, and the circuit runs as "
            f"{', '.join(sorted(circuit.count_ops()))} on the first {circuit.num_qubits} qubit(s)"
        )
    if "measure" in model.noise_instructions:
        notes.append("the noise model's readout errors are no part of the channel")
    return tuple(notes)


def _channel_at(circuit: QuantumCircuit, noise: Any, phi: Any) -> SuperOp:
    try:
        bound = circuit.assign_parameters(np.ravel(phi).tolist())
        if hasattr(noise, "noise_instructions"):
            return _under_model(bound, noise)
        return SuperOp(bound) if noise is None else SuperOp(bound).compose(noise)
    except QiskitError as error:
        raise InputError(f"the circuit and its noise do not make a channel: {error}") from None


def _under_model(circuit: QuantumCircuit, model: Any) -> SuperOp:
    from qiskit_aer.library import SaveSuperOp

    from circuits.simulation.aer import simulate

    circuit.append(SaveSuperOp(circuit.num_qubits, label="saved"), circuit.qubits)
    return SuperOp(simulate([circuit], "superop", model)[0])
